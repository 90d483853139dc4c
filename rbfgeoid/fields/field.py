"""The summable field behind the global model, the terrain and a fit."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from pydantic import PositiveInt

from rbfgeoid.earth.reference import Reference
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.evaluation import at_points, error_covariance
from rbfgeoid.fields.functionals import TENSOR
from rbfgeoid.fields.gridding import on_grid
from rbfgeoid.fields.quantities import OMISSION, Places
from rbfgeoid.fields.removal import reduced_observations
from rbfgeoid.fields.source import Lie, Source
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.settings import checked

Answer = TypeVar("Answer")


class Field(Source):
    """A disturbing gravity field, which gives every quantity at any points.

    A global model, the residual terrain, mass models and a fit are all fields. They add with `+`, if they have the
    same `Reference`.

    Examples
    --------
    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> known = ggm + rg.ResidualTerrain(rg.read_grid("demo/synthetic/dem.tif"), ggm.max_degree)
    >>> isinstance(known, rg.Field)
    True
    """

    def in_tide_system(self, system: str) -> "Field":
        """Convert the field to another system of the permanent tide. Only a global model changes.

        Parameters
        ----------
        system : str
            "tide_free", "zero_tide" or "mean_tide".

        Returns
        -------
        Field
            The same field in that system.

        Examples
        --------
        >>> rg.read_ggm("demo/synthetic/satellite.gfc").in_tide_system("zero_tide").tide_system
        'zero_tide'
        """
        return self

    def __add__(self, other: "Field") -> "Field":
        if not isinstance(other, Field):
            return NotImplemented
        if other.reference != self.reference:
            raise InputError(f"Cannot add fields on {self.reference} and {other.reference}. Give both one.")
        return FieldSum(self._parts + other._parts, self.reference)

    def predict(
        self,
        points: xr.Dataset,
        *,
        heights: str | None = None,
        relative_to: str | None = None,
        bouguer: bool = False,
        on_ground: bool | None = None,
        gradients: bool = False,
        quantities: Sequence[str] = (),
    ) -> xr.Dataset:
        """Evaluate the field at points.

        Parameters
        ----------
        points : xarray.Dataset
            With `lat` and `lon` in degrees and perhaps a `height` in m, along one dimension. Without a height they lie
            on the terrain, or at zero normal height if the field has none. Those with a `reason` get NaN.
        heights : str, optional
            "normal" or "ellipsoidal". By default it is what `read_points` found, or else normal. The frame and the tide
            system of ellipsoidal heights, by default the tide-free ITRF, are converted to the field's. Heights that the
            table calls orthometric are converted with the terrain; a global model alone gives them no potential.
        relative_to : str, optional
            The `id` of one of the points. This adds `zeta_difference`, which is ζ less ζ at that point.
        bouguer : bool
            Whether to add the complete Bouguer anomaly, `bouguer`, in mGal. It needs a terrain in the field.
        on_ground : bool, optional
            Whether the points stand on the ground, so that rock which the DEM lacks under them is supplied, as far as
            its relief could hide that. By default they do, unless their median lies clearly above the DEM: by 40 m
            for one point, and by 10 m for many.
        gradients : bool
            Whether to add the second derivatives of the disturbing potential toward north, east and down, in eötvös:
            `nn`, `ee`, `dd`, `ne`, `nd` and `ed`.
        quantities : sequence of str
            More to add, such as "uv" or any that `add_functional` has made known.

        Returns
        -------
        xarray.Dataset
            A copy with the height anomaly `zeta` in m, the gravity `anomaly` and `disturbance` in mGal, and the
            deflections `xi` and `eta` in arc-seconds. `height` is the one that was used, and the attribute `heights`
            its kind. A field that holds a global model adds the gravity `potential` W and the `geopotential` number
            W0 − W, in m²/s². One that holds a fit adds standard deviations: `zeta_sigma` and so on, and that of ζ by
            its source.

        Examples
        --------
        >>> point = xr.Dataset({"lat": ("point", [62.0]), "lon": ("point", [6.0]), "height": ("point", [310.0])})
        >>> found = rg.read_ggm("demo/synthetic/satellite.gfc").predict(point)
        >>> print(f"{found.zeta[0]:.2f} m, {found.anomaly[0]:.1f} mGal")
        -26.36 m, 0.6 mGal
        """
        more = [*TENSOR * gradients, *([quantities] if isinstance(quantities, str) else quantities)]
        return at_points(self, points, heights, relative_to, bouguer, on_ground, more)

    def covariance(self, points: xr.Dataset, quantity: str = "zeta") -> Floats:
        """Give the covariance matrix of a fit's errors.

        Its diagonal is the square of the σ that `predict` gives. The correlations are those of collocation on the fit's
        own values, noise and spectra.

        Parameters
        ----------
        points : xarray.Dataset
            As for `predict`; at most 10,000.
        quantity : str
            Any that `predict` can give, bar the Bouguer anomaly and the potential.

        Returns
        -------
        ndarray of shape (points, points)
            In the square of the quantity's unit. A point with a `reason` has NaN in its row and column.

        Examples
        --------
        >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
        >>> ship = ggm.remove(rg.read_observations("demo/synthetic/ship.csv", "anomaly").isel(point=slice(0, None, 9)))
        >>> fit = rg.Splines(gamma=500).fit(ship)
        >>> fit.covariance(ship[["lat", "lon"]].isel(point=[0, 1, 2])).shape
        (3, 3)
        """
        return error_covariance(self, points, quantity)

    def draws(self, points: xr.Dataset, count: int, quantity: str = "zeta", seed: int = 0) -> Floats:
        """Draw errors that a fit may have, with its `covariance`. Add them to its values to carry σ through any sum.

        Parameters
        ----------
        points, quantity
            As for `covariance`.
        count : int
            How many draws to make.
        seed : int
            The same seed gives the same draws.

        Returns
        -------
        ndarray of shape (count, points)
            In the quantity's unit, with the mean zero.

        Examples
        --------
        >>> fit.draws(points, 100).std(axis=0)  # doctest: +SKIP
        """
        count, covariance = checked("count", count, PositiveInt), self.covariance(points, quantity)
        # A point without a variance has NaN for its mean, and so in every draw.
        mean, random = 0 * covariance.diagonal(), np.random.default_rng(seed)
        return random.multivariate_normal(mean, np.nan_to_num(covariance), count, "ignore", method="eigh")

    def grid(
        self, region: Region, spacing: float | Sequence[float] | None = None, quantities: Sequence[str] = ()
    ) -> xr.Dataset:
        """Evaluate the height anomaly, and perhaps more, on a grid at the surface of the terrain.

        Parameters
        ----------
        region : Region
            The grid starts at its south-west corner, and reaches at least its other limits.
        spacing : float or pair of float, optional
            In degrees: one step for both axes, or those of latitude and longitude. By default it is so fine that
            bilinear interpolation adds under 5% to the error of ζ.
        quantities : sequence of str
            More layers: any of "anomaly", "disturbance" and "bouguer" in mGal, and "xi" and "eta" in arc-seconds.
            They are what `predict` gives at the nodes. The complete Bouguer anomaly needs a terrain in the field.

        Returns
        -------
        xarray.Dataset
            `zeta` in m on `lat` and `lon`, with the share of each part of the field as `zeta_ggm` and so on.
            A field that holds a fit adds standard deviations, in layers whose names end in `_sigma`. They include
            what bilinear interpolation loses, which is also given alone, as `zeta_sigma_interpolation` and so on.
            A fit to sea surface heights adds `dynamic_topography` and `dynamic_topography_sigma`, in m.

        Examples
        --------
        >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
        >>> ggm.grid(rg.Region(61, 62, 5, 7), spacing=0.5).zeta.shape
        (3, 5)
        >>> ggm.grid(rg.Region(61, 62, 5, 7), spacing=0.5, quantities=["anomaly", "xi"]).xi.units
        'arcsec'
        """
        return on_grid(self, region, spacing, quantities)

    def remove(self, observations: xr.Dataset) -> xr.Dataset:
        """Subtract this field from observations, which is the first step of remove–compute–restore.

        Parameters
        ----------
        observations : xarray.Dataset
            As `read_observations` gives them.

        Returns
        -------
        xarray.Dataset
            A copy that gains, on `point` and `quantity` and in the observations' unit: `observed`, `normal_gravity` and
            `atmosphere`; one share for each part of the field (`ggm`, `rtm`); and `reduced`, which is observed −
            normal_gravity + atmosphere − the shares. Rows that cannot be reduced hold NaN and have a `reason`.

        Examples
        --------
        >>> ship = rg.read_observations("demo/synthetic/ship.csv", "anomaly").isel(point=slice(0, None, 20))
        >>> residuals = rg.read_ggm("demo/synthetic/satellite.gfc").remove(ship)
        >>> print(f"{residuals.observed.std():.0f} mGal before, {residuals.reduced.std():.0f} after")
        44 mGal before, 39 after
        """
        return reduced_observations(self, observations)


def _first_known(answers: Iterable[Answer | None]) -> Answer | None:
    return next((answer for answer in answers if answer is not None), None)


@dataclass(frozen=True, eq=False)
class FieldSum(Field):
    terms: tuple[Field, ...]
    reference: Reference

    @property
    def _parts(self) -> tuple[Field, ...]:
        return self.terms

    def in_tide_system(self, system: str) -> Field:
        return FieldSum(tuple(term.in_tide_system(system) for term in self.terms), self.reference)

    def _disturbing(self, places: Places) -> Floats:
        return sum(self._shares(places).values(), np.zeros((len(places), 4)))

    def _potential(self, places: Places) -> Floats:
        return sum(self._shares(places, gradient=False).values(), np.zeros(len(places)))

    def _tensor(self, places: Places) -> Floats:
        return sum(self._tensors(places).values(), np.zeros((len(places), 3, 3)))

    def _correlations(self, places: Places, name: str) -> Floats | None:
        return _first_known(term._correlations(places, name) for term in reversed(self.terms))

    def _dynamic_topography(
        self, places: Places, coast: Callable[[], Floats]
    ) -> tuple[Floats, Floats] | None:
        return _first_known(term._dynamic_topography(places, coast) for term in reversed(self.terms))

    def _separation(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        return sum((term._separation(lat, lon, height) for term in self.terms), np.zeros_like(lat))

    def _ground(self, lat: Floats, lon: Floats) -> Floats | None:
        return _first_known(term._ground(lat, lon) for term in self.terms)

    def _lie(self, places: Places) -> Lie | None:
        return _first_known(term._lie(places) for term in self.terms)

    @property
    def _dem_errors(self) -> Any:
        return _first_known(term._dem_errors for term in reversed(self.terms))

    def _topographic_gravity(self, places: Places) -> Floats | None:
        return _first_known(term._topographic_gravity(places) for term in self.terms)

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats | None:
        # The last fit saw what all the others left.
        found = _first_known(term._variances(places, names, base) for term in reversed(self.terms))
        terrain = next((term for term in self.terms if term._lie(places[:0])), None)
        if found is not None and terrain and self._dem_errors:
            found[:, OMISSION] += self._dem_errors.variances(terrain, places, names, base)
        return found

    def _error_variances(self) -> Floats | None:
        return _first_known(term._error_variances() for term in self.terms)

    def _identity(self) -> dict[str, str]:
        return {key: value for term in self.terms for key, value in term._identity().items()}

    def _conventions(self) -> dict[str, str | float]:
        return super()._conventions() | {
            key: value for term in self.terms for key, value in term._conventions().items()
        }
