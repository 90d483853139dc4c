"""Heights as a series of surface harmonics."""

from dataclasses import dataclass, replace

import numpy as np

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.harmonics.series import Complexes, SolidSeries
from rbfgeoid.harmonics.synthesis import synthesise_surface
from rbfgeoid.support.errors import bad_file


@dataclass(frozen=True, eq=False)
class HarmonicTopography:
    """Rock-equivalent heights in m, as (degree, order) fully normalised C − iS."""

    name: str
    coefficients: Complexes

    def __call__(self, heights: Lattice, max_degree: int) -> Lattice:
        """The series to `max_degree` on the grid of `heights`, which are what a DEM says there."""
        if max_degree >= len(self.coefficients):
            raise bad_file(
                self.name,
                f"it ends at degree {len(self.coefficients) - 1}, and the global model at {max_degree}. "
                "Give a topography that reaches as far, or none, so that the DEM is smoothed instead.",
            )
        series = SolidSeries(self.coefficients[: max_degree + 1, : max_degree + 1], gradient=False)
        squeeze = 1 - Reference().level.first_eccentricity ** 2
        geocentric = np.degrees(np.arctan(squeeze * np.tan(np.radians(heights.lat))))
        # Files do not say which latitude they were analysed in. The two lie up to 21 km apart: ask the DEM.
        readings = [synthesise_surface(series, lat, heights.lon) for lat in (geocentric, heights.lat)]
        return replace(heights, values=min(readings, key=lambda values: np.std(values - heights.values)))
