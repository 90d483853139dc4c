"""The errors of the DEM, as the stations' heights and their gravity have measured them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.fields.functionals import FUNCTIONALS, GRAVITY
from rbfgeoid.fields.quantities import Places
from rbfgeoid.fields.source import Lie, Source
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.terms.trends import PLATE
from rbfgeoid.support.compute import Floats

# These are in plates as thick as a point's height above the DEM, and for the potential times a cell's side. They hold
# to a third for real DEMs of 2 to 9 km cells, held against finer ones.
# The terrain raises whole cells to a point, though the hill under it is narrower. So much potential is too much.
OVERSTATED = 0.45
# The rms of what is still wrong then; of the potential at a point on the DEM's own surface; and of a deflection.
POTENTIAL_LEFT, POTENTIAL_ON_DEM, DEFLECTION = 0.2, 0.3, 0.7


@dataclass(frozen=True, eq=False)
class DemErrors:
    """
    Attributes
    ----------
    shift : how far the DEM lies off the stations, in m. Either may be at fault, so it is not corrected.
    local_share : of the variance of the stations' heights above the DEM, the part that is not due to that shift.
    by_relief : the rms of that part, over the relief.
    missed : the gravity that the DEM misses, as a share of a plate as thick as that rms.
    gravity : the variance of the rest, as `ResidualModel.terrain_shares` gives it.
    """

    shift: float
    local_share: float
    by_relief: float
    missed: float
    gravity: Floats

    @classmethod
    def of(
        cls, archive: Archive, model: ResidualModel, solved: Mapping[str, pd.DataFrame]
    ) -> "DemErrors | None":
        if (shift := archive.dem_shift) is None:
            return None
        rows, local_share = archive.used.take(archive.on_dem), 1 - shift.explained
        by_relief = np.sqrt(local_share * np.sum(rows.off_ground**2) / np.sum(rows.relief**2))
        missed = float(solved["dem_errors"]["value"].sum()) if "dem_errors" in solved else 0.0
        return cls(shift.length, local_share, float(by_relief), missed, model.terrain_shares(rows))

    def disturbing(self, lie: Lie) -> Floats:
        """(points, 4) what is to be added to the terrain's potential and its gradient."""
        potential = -OVERSTATED * self.local_share * lie.cell * lie.off_ground
        down = self.missed * self.by_relief * lie.relief_sd
        return PLATE * lie.standing[:, None] * np.column_stack([potential, 0 * down, 0 * down, -down])

    def variances(self, terrain: Source, places: Places, names: Sequence[str], base: int | None) -> Floats:
        """(quantities, points) in SI; of the differences from the point `base`, if given."""
        if (lie := terrain._lie(places)) is None:
            return np.zeros((len(names), len(places)))
        relief = lie.relief_sd
        unseen = (PLATE * self.by_relief * relief / MEAN_GRAVITY) ** 2
        has_own_height = (lie.standing > 0) & (np.abs(lie.off_ground) > 1e-3)
        zeta = unseen * (lie.cell * np.where(has_own_height, POTENTIAL_LEFT, POTENTIAL_ON_DEM)) ** 2
        # High above the DEM, it is in doubt whether there is rock under the point.
        shares = self.gravity[0] + 1 - lie.standing, self.gravity[1]
        gravity = lie.standing * PLATE**2 * (shares[0] * lie.off_ground**2 + shares[1] * relief**2)
        slope = lie.standing * unseen * DEFLECTION**2
        # Its waves are about two cells long.
        by_power = np.array([zeta, slope, slope * (np.pi / lie.cell) ** 2])
        scales = {name: 1 if FUNCTIONALS[name].over_gravity else MEAN_GRAVITY**2 for name in names}
        found = np.array(
            [
                gravity if each in GRAVITY else scales[each] * by_power[FUNCTIONALS[each].power]
                for each in names
            ]
        )
        if base is not None:
            # Points that are under a cell apart share these errors.
            north, east = places.lat - places.lat[base], near_longitude(places.lon - places.lon[base], 0)
            apart = 111e3 * np.hypot(north, east * np.cos(np.radians(places.lat)))
            shared = np.exp(-((apart / lie.cell) ** 2)) * np.sqrt(found * found[:, [base]])
            found = np.maximum(found + found[:, [base]] - 2 * shared, 0)
        if self.shift and "zeta" in names:
            tilt = terrain._disturbing(places)[:, 1:3] / MEAN_GRAVITY
            tilt -= 0 if base is None else tilt[base]
            found[list(names).index("zeta")] += self.shift**2 * np.mean(tilt**2, axis=1)
        return found
