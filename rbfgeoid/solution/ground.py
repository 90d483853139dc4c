"""The gravity of the terrain that no DEM gave, as far as the stations tell it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.terms.smooth import TerrainErrors
from rbfgeoid.model.terms.trends import PLATE, UnseenTerrain
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.surveys.ground import SQUARE, nearby

# The mean ground is that of so many stations. The smooth part is taken from so few that its own short waves stay.
NEIGHBOURS, SMOOTH_NEIGHBOURS = 16, 6


@dataclass(frozen=True, eq=False)
class GroundGravity:
    """It belongs to the gravity on the ground, but not to ζ: stations in valleys do not show the mean of the rock.

    Attributes
    ----------
    xyz, height : of the stations that stand for the ground, in m.
    smooth : the part that does not follow a point's own height, at each of them, in m/s².
    band : how far above or below the mean ground a point may lie there, in m, and still be on the ground.
    slope : the gravity for each metre above the mean ground, in 1/s².
    length : the distance from the stations at which they tell little, in m.
    scatter : the sd of what is missed at each station, in m/s².
    slope_sd : that of the slope from one hill to the next.
    """

    xyz: Floats
    height: Floats
    smooth: Floats
    band: Floats
    slope: float
    length: float
    scatter: Floats
    slope_sd: float

    @classmethod
    def of(
        cls, rows: Observations, model: ResidualModel, solved: Mapping[str, pd.DataFrame]
    ) -> "GroundGravity | None":
        """From rows that hold the residuals, and the `value` of each term's unknowns; None if there is no need."""
        if "unseen_terrain" not in solved:
            return None
        rows = rows.take(rows.relief > 0)
        rows = rows.take(first_in_squares(rows.sites.xyz, SQUARE))
        level = rows.changed(off_ground=0 * rows.off_ground)
        smooth: Any = sum(
            design_of(term, level)[:, solved[name].index] @ solved[name]["value"].to_numpy()
            for name, term in model.trends.items()
            if isinstance(term, UnseenTerrain | TerrainErrors)
        )
        slope, priors = PLATE * solved["unseen_terrain"]["value"].get(0, 0.0), model.priors
        # Valley floors show little of the relief, but their gravity tells how deep they lie.
        band = priors.ground_band * np.hypot(rows.relief, np.minimum(smooth, 0) / PLATE)
        # The fit counts heights from a narrower mean. That is too rough to interpolate, and partly in the residuals.
        wider = nearby(rows.sites.xyz, rows.sites.xyz, NEIGHBOURS)[0](rows.height)
        smooth = smooth + rows.value + slope * (wider - rows.height + rows.off_ground)
        # The ridges between the stations may have another slope than any that they show.
        slope_sd, by_relief = PLATE * np.sqrt(
            model.terrain_shares(rows) + np.array([priors.terrain_error**2, 0])
        )
        sizes = float(slope), 1000 * priors.error_length, by_relief * rows.relief, float(slope_sd)
        return cls(rows.sites.xyz, rows.height, smooth, band, *sizes)

    def _parts(self, xyz: Floats, height: Floats) -> tuple[Floats, Floats, Floats]:
        """How likely each point is on the ground and near the stations; and if so, its gravity and the variance."""
        mean, nearest = nearby(self.xyz, xyz, NEIGHBOURS)
        rise = height - mean(self.height)
        share = np.exp(-((rise / mean(self.band)) ** 6) - (nearest / self.length) ** 4)
        gravity = self.slope * rise + nearby(self.xyz, xyz, SMOOTH_NEIGHBOURS)[0](self.smooth)
        return share, gravity, mean(self.scatter**2) + (self.slope_sd * rise) ** 2

    def at(self, xyz: Floats, height: Floats) -> Floats:
        """In m/s², at points with these normal heights. It fades above the ground, and away from the stations."""
        share, gravity, _ = self._parts(xyz, height)
        return share * gravity

    def variances(self, xyz: Floats, height: Floats) -> Floats:
        share, gravity, variance = self._parts(xyz, height)
        return share * (variance + (1 - share) * gravity**2)
