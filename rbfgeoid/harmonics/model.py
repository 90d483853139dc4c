"""A global gravity model as a field."""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from rbfgeoid.earth.reference import Reference, local_axes
from rbfgeoid.earth.tides import c20_shift, check_tide_system, permanent_potential
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.harmonics.series import Complexes, SolidSeries
from rbfgeoid.harmonics.synthesis import synthesise
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.resources import remembered

# Higher degrees add a decimetre to ζ, and so about a microgal to gravity through the point's position.
PLACING_DEGREE = 720


@dataclass(frozen=True, eq=False, repr=False)
class GlobalModel(Field):
    """A global gravity model less the normal field, as a `Field`. Get one from `read_ggm`.

    Attributes
    ----------
    name : str
        As its file states it.
    gm : float
        The geocentric gravitational constant of the coefficients, in m³/s².
    radius : float
        Their reference radius, in m.
    coefficients : numpy.ndarray
        (degree, order) fully normalised C − iS.
    error_variances : numpy.ndarray
        (degree,) the sum of σ_C² + σ_S² over the orders, or NaN where it is not known.
    tide_system : str
        "tide_free", "zero_tide", "mean_tide" or "unknown".
    """

    name: str
    gm: float
    radius: float
    coefficients: Complexes
    error_variances: Floats
    tide_system: str = "unknown"
    reference: Reference = field(default_factory=Reference)
    _part = "ggm"

    def __repr__(self) -> str:
        return f"GlobalModel({self.name} to degree {self.max_degree}, {self.tide_system})"

    @property
    def max_degree(self) -> int:
        """The last degree that the model holds."""
        return len(self.coefficients) - 1

    def truncated(self, max_degree: int) -> "GlobalModel":
        """Cut the model at a degree.

        Parameters
        ----------
        max_degree : int
            The last degree to keep, from 2 up to the model's own.

        Returns
        -------
        GlobalModel
            A copy without the higher degrees.

        Examples
        --------
        >>> rg.read_ggm("demo/synthetic/satellite.gfc").truncated(120).max_degree
        120
        """
        if not 2 <= max_degree <= self.max_degree:
            raise bad_file(self.name, f"max_degree {max_degree} is not in it. Give 2 to {self.max_degree}.")
        size = max_degree + 1
        return replace(
            self,
            coefficients=np.ascontiguousarray(self.coefficients[:size, :size]),
            error_variances=self.error_variances[:size],
        )

    def in_tide_system(self, system: str) -> "GlobalModel":
        """The same field in the "tide_free", "zero_tide" or "mean_tide" system."""
        if (system := check_tide_system(system)) == self.tide_system:
            return self
        coefficients = self.coefficients.copy()
        coefficients[2, 0] += c20_shift(check_tide_system(self.tide_system), system)
        return replace(self, coefficients=coefficients, tide_system=system)

    @property
    def _step(self) -> float:  # type: ignore[override]
        return min(self.radius / self.max_degree / 50, 500)

    def _disturbing(self, places: Places) -> Floats:
        values = self._synthesise(places.lat, places.lon, places.ellipsoidal, self.max_degree, gradient=True)
        gradient = np.einsum("pij,pj->pi", local_axes(places.lat, places.lon), values[:, 1:]) / self.radius
        return np.column_stack([values[:, 0], gradient])

    def _potential(self, places: Places) -> Floats:
        return self._synthesise(places.lat, places.lon, places.ellipsoidal, self.max_degree, gradient=False)[
            :, 0
        ]

    def _weighted_potential(self, lat: Floats, lon: Floats, factors: Floats) -> Floats:
        """Σ factors[n] T_n on the ellipsoid."""
        series = SolidSeries(
            self._less_normal(self.max_degree)[: len(factors), : len(factors)] * factors[:, None], False
        )
        return (
            synthesise(series, self.reference.cartesian(lat, lon, 0 * lat) / self.radius)[:, 0]
            * self.gm
            / self.radius
        )

    def _separation(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        potential = self._synthesise(lat, lon, height, PLACING_DEGREE, gradient=False)[:, 0]
        return potential / self.reference.normal_gravity(lat, height)

    def _error_variances(self) -> Floats:
        return self.error_variances

    def _identity(self) -> dict[str, str]:
        # Without degree 2, in which the tide systems of one model differ.
        checksum = zlib.crc32(np.ascontiguousarray(self.coefficients[3:]).data)
        return {"ggm": f"{self.name} to degree {self.max_degree}", "ggm_checksum": f"{checksum:08x}"}

    def _conventions(self) -> dict[str, str | float]:
        return super()._conventions() | {"tide_system": self.tide_system}

    def _less_normal(self, degree: int) -> Complexes:
        zonals = self.reference.normal_zonals(self.gm, self.radius)
        size = min(degree, self.max_degree) + 1
        disturbing = np.pad(self.coefficients[:size, :size], (0, max(len(zonals) - size, 0)))
        disturbing[: len(zonals), 0] -= zonals
        return disturbing

    def _synthesise(self, lat: Floats, lon: Floats, height: Floats, degree: int, gradient: bool) -> Floats:
        disturbing = self._less_normal(degree)
        xyz = self.reference.cartesian(lat, lon, height) / self.radius
        is_mean = self.tide_system == "mean_tide"
        # The Sun's and Moon's share of a mean-tide C20 grows outward, so it is no term of the series.
        disturbing[2, 0] += is_mean * c20_shift("mean_tide", "zero_tide")
        series = SolidSeries(disturbing, gradient)
        values = remembered(lambda: ("synthesis", disturbing, gradient, xyz), lambda: synthesise(series, xyz))
        values = (values + is_mean * permanent_potential(xyz)[:, : values.shape[1]]) * (self.gm / self.radius)
        values[:, 0] -= self.reference.datum_offset
        return values
