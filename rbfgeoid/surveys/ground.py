"""How each station lies in the terrain: from the DEM, or else from the heights of the stations around it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M, MGAL
from rbfgeoid.fields.quantities import GRAVITY
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.surveys.screening import AIRBORNE

# Without a DEM, one station in each square of so many metres stands for it, and so many of those for the ground.
SQUARE, NEIGHBOURS = 2000.0, 16
# The relief is that among more of them, so that it spans a valley and varies smoothly.
RELIEF_NEIGHBOURS = 48
# A station's rise counts from those within about so many metres. Wider hills show the rock, which ζ needs.
RISE_LENGTH = 2000.0
# The gravity has to rise with the height by this share of a plate, and by so many of that slope's sds.
LEAST_SLOPE, LEAST_SCORE = 0.15, 3.0


def with_ground(rows: pd.DataFrame, xyz: Floats) -> pd.DataFrame:
    """Add `off_ground`, the height above the DEM; `relief`, the sd of the heights nearby; and `rise`, in m.

    They are zero but for gravity on land. The rise is the height above the stations around, where there is a DEM.
    """
    off_ground = rows["normal_height"] - rows["dem_height"]
    is_low = ~(off_ground.groupby(rows["survey"]).transform("median") >= AIRBORNE)
    is_on_land = (rows["quantity"].isin(GRAVITY) & is_low).to_numpy()
    # The range of nine heights is three times their sd.
    found = np.array([off_ground, rows["dem_relief"] / 3])
    # Without a DEM, a named track is taken for an aircraft's or a ship's.
    lacking = is_on_land & np.isnan(found[0]) & (rows["track_name"] == "").to_numpy()
    found[:, lacking] = _among_stations(xyz[lacking], *rows[["normal_height", "value"]].to_numpy()[lacking].T)
    found = np.nan_to_num(found) * is_on_land
    rise, on_dem = np.zeros(len(rows)), found[1] > 0
    if (on_dem := on_dem & ~lacking).any():
        rise[on_dem] = _rise(xyz[on_dem], rows["normal_height"].to_numpy()[on_dem])
    return rows.assign(off_ground=found[0], relief=found[1], rise=rise)


def _rise(xyz: Floats, height: Floats) -> Floats:
    ground = first_in_squares(xyz, RISE_LENGTH / 2)
    distances, near = KDTree(xyz[ground]).query(xyz, range(1, min(NEIGHBOURS, len(ground)) + 1), workers=-1)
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
