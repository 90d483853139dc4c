"""What Stokes's integral gives: a field on one level, continued to any point, and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.kernels.covariances import difference_variances
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.plane import Plane
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import latitude_longitude

ERROR_MAPS = ("zeta", "gravity", "slope")
_MAP_OF = {"zeta": 0, "sea_surface": 0, "anomaly": 1, "disturbance": 1, "xi": 2, "eta": 2}


@dataclass(frozen=True, eq=False)
class Integral:
    """
    Attributes
    ----------
    potential, downward : T, and −∂T/∂r on the same lattice, on the `sphere` of the fit's frame.
    sharpest : the last degree that the data resolve.
    errors : (ERROR_MAPS, sources, lat, lon) variances in SI, on that level.
    error_spectra : (sources, degrees) of ζ, which say how its errors correlate.
    """

    potential: Lattice
    downward: Floats
    sphere: float
    sharpest: float
    errors: np.ndarray
    error_spectra: Floats

    def _continued(self, modes: list[np.ndarray], sites: Sites) -> Floats:
        rise = np.log(sites.radius / self.sphere)
        lat, lon = latitude_longitude(sites.direction)
        return Plane(self.potential).continued(modes, lat, lon, rise, self.sharpest)

    def values(self, sites: Sites) -> Floats:
        return self._continued([Plane(self.potential).transform(self.potential.values)], sites)[:, 0]

    def disturbing(self, sites: Sites) -> Floats:
        """(sites, 4) potential and its gradient east, north and up."""
        plane = Plane(self.potential)
        modes, (north, east) = plane.transform(self.potential.values), plane.wavenumbers
        slopes = [1j * east * modes, 1j * north * modes, -plane.transform(self.downward)]
        found = self._continued([modes, *slopes], sites)
        found[:, 1] *= plane.shrink / np.maximum(np.hypot(*sites.direction[:, :2].T), 1e-9)
        found[:, 1:3] /= sites.radius[:, None]
        return found

    def error_variances(self, sites: Sites, names: Sequence[str], base: int | None) -> Floats:
        """As `Uncertainty.variances`."""
        if others := sorted(set(names) - set(_MAP_OF)):
            raise InputError(
                f"Stokes's integral has no σ for {others[0]}. Fit splines, or ordinary collocation."
            )
        lat, lon = latitude_longitude(sites.direction)
        maps = [[replace(self.potential, values=each) for each in self.errors[_MAP_OF[one]]] for one in names]
        found = np.array([[each.bilinear(lat, lon) for each in by_source] for by_source in maps])
        if base is not None:
            for source, spectrum in enumerate(self.error_spectra):
                found[:, source] = [
                    difference_variances(each, spectrum, sites.direction, base) for each in found[:, source]
                ]
        return found


def zeta_factor(sphere: float) -> float:
    """R/2γ, which with q_n or Q_n turns a degree of the anomaly into ζ."""
    return sphere / (2 * MEAN_GRAVITY)
