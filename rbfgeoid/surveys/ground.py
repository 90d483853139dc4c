"""How each station lies in the terrain: from the DEM, or else from the heights of the stations around it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M, MGAL
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.fields.source import RANGE_OVER_SD
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares, square_numbers
from rbfgeoid.surveys.screening import is_airborne

# Without a DEM, one station in each square of so many metres stands for it, and so many of those for the ground.
# A wider mean would leave out hills that a combined global model holds, and the fit would take those off ζ.
SQUARE, NEIGHBOURS = 2000.0, 8
# The relief is that among more of them, so that it spans a valley and varies smoothly.
RELIEF_NEIGHBOURS = 48
# A station's rise counts from those within about so many metres. Wider hills show the rock, which ζ needs.
RISE_LENGTH, RISE_NEIGHBOURS = 2000.0, 16
# The gravity has to rise with the height by this share of a plate, and by so many of that slope's sds.
LEAST_SLOPE, LEAST_SCORE = 0.15, 3.0
# A shift of the DEM counts if it explains this share of the stations' heights above it, and has so many of its sds.
LEAST_EXPLAINED, SHIFT_SCORE = 0.1, 5.0
# In m. Heights are this uncertain even in a plain.
PLAIN_SCATTER = 10.0


def with_ground(rows: pd.DataFrame, xyz: Floats) -> pd.DataFrame:
    """Add `off_ground`, the height above the DEM; `relief`, the sd of the heights nearby; `rise` and `dem_error`, in m.

    They are zero but for gravity on land. The last two need a DEM: they are the height above the stations around,
    and how far those typically lie off the DEM.
    """
    off_ground = rows["normal_height"] - rows["dem_height"]
    is_on_land = (rows["quantity"].isin(GRAVITY) & ~is_airborne(rows, rows["dem_height"])).to_numpy()
    found = np.array([off_ground, rows["dem_relief"] / RANGE_OVER_SD])
    # Without a DEM, a named track is taken for an aircraft's or a ship's.
    lacking = is_on_land & np.isnan(found[0]) & (rows["track_name"] == "").to_numpy()
    found[:, lacking] = _among_stations(xyz[lacking], *rows[["normal_height", "value"]].to_numpy()[lacking].T)
    found = np.nan_to_num(found) * is_on_land
    (rise, error), on_dem = np.zeros((2, len(rows))), found[1] > 0
    if (on_dem := on_dem & ~lacking).any():
        rise[on_dem] = _rise(xyz[on_dem], rows["normal_height"].to_numpy()[on_dem])
        error[on_dem] = _dem_error(xyz[on_dem], found[0, on_dem])
    return rows.assign(off_ground=found[0], relief=found[1], rise=rise, dem_error=error)


def _dem_error(xyz: Floats, off_ground: Floats) -> Floats:
    """The rms, from the median, since the heights have not been screened yet."""
    square = square_numbers(xyz, SQUARE)
    ground = np.unique(square, return_index=True)[1]
    near = KDTree(xyz[ground]).query(
        xyz[ground], range(1, min(RELIEF_NEIGHBOURS, len(ground)) + 1), workers=-1
    )[1]
    return (np.median(np.abs(off_ground[ground][near]), axis=1) / ndtri(0.75))[square]


class DemShift(NamedTuple):
    """How far a DEM lies east and north of the stations, in m; and the share of their misfits that this explains."""

    east: float = 0.0
    north: float = 0.0
    explained: float = 0.0

    @classmethod
    def of(cls, rows: pd.DataFrame, xyz: Floats) -> "DemShift":
        """Stations stand above a shifted DEM on the slopes that face one way, and below it on the others."""
        rows = rows.iloc[first_in_squares(xyz, SQUARE / 2)].dropna(subset="dem_slope_east")
        weights = 1 / np.hypot(rows["relief"].to_numpy(), PLAIN_SCATTER)
        design = np.column_stack(
            [rows["dem_slope_east"], rows["dem_slope_north"], rows["relief"], np.ones(len(rows))]
        )
        design, misfits = design * weights[:, None], rows["off_ground"].to_numpy() * weights
        # Stations that keep to valleys or to summits are off by a share of the relief, whichever way the slope faces.
        shifted, plain = (own @ np.linalg.lstsq(own, misfits)[0] for own in (design, design[:, 2:]))
        gain, left = np.sum((shifted - plain) ** 2), np.sum((misfits - shifted) ** 2)
        # Misfits of under a tenth of their scale are those of heights that were taken from the DEM.
        left = max(left, 0.01 * len(rows))
        if gain <= LEAST_EXPLAINED * (gain + left) or gain * (len(rows) - 4) <= SHIFT_SCORE**2 * left:
            return cls()
        east, north = np.linalg.lstsq(design, misfits)[0][:2]
        return cls(float(east), float(north), float(min(gain / np.sum(misfits**2), 1)))

    @property
    def length(self) -> float:
        return float(np.hypot(self.east, self.north))


def _rise(xyz: Floats, height: Floats) -> Floats:
    ground = first_in_squares(xyz, RISE_LENGTH / 2)
    distances, near = KDTree(xyz[ground]).query(
        xyz, range(1, min(RISE_NEIGHBOURS, len(ground)) + 1), workers=-1
    )
    return height - np.average(height[ground][near], 1, np.exp(-((distances / RISE_LENGTH) ** 2)))


def nearby(stations: Floats, xyz: Floats, count: int) -> tuple[Callable[[Floats], Floats], Floats]:
    """What takes a weighted mean over so many stations around each point; and the distance to the nearest."""
    distances, near = KDTree(stations).query(xyz, range(1, min(count, len(stations)) + 1))
    weights = np.exp(-3 * (distances / (distances[:, -1:] + 1e-9)) ** 2)
    return lambda values: np.average(values[near], 1, weights), distances[:, 0]


def _among_stations(xyz: Floats, height: Floats, gravity: Floats) -> Floats | float:
    """Both with the stations for a DEM; or zero where the gravity does not follow them, and so lacks no rock."""
    ground = first_in_squares(xyz, SQUARE)
    if len(ground) <= RELIEF_NEIGHBOURS:
        return 0.0
    stations, level = xyz[ground], height[ground]
    mean = nearby(stations, stations, NEIGHBOURS)[0]
    rise, gain = (each - mean(each) for each in (level, gravity[ground]))
    least = LEAST_SLOPE * BOUGUER_MGAL_PER_M * MGAL * rise @ rise
    if rise @ gain <= max(least, LEAST_SCORE * np.linalg.norm(rise * gain)):
        return 0.0
    mean = nearby(stations, stations, RELIEF_NEIGHBOURS)[0]
    relief = nearby(stations, xyz, RELIEF_NEIGHBOURS)[0](np.sqrt(mean((level - mean(level)) ** 2)))
    return np.array([height - nearby(stations, xyz, NEIGHBOURS)[0](level), relief])
