"""Which points are in the air.

A station on a hill may stand 100 m above a coarse DEM, and the rock under it is then supplied. One height does not
tell it from an aircraft, but a survey's heights do: stations lie below the DEM as often as above it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.fields.quantities import Places
from rbfgeoid.fields.source import Source
from rbfgeoid.support.ledger import note_reading
from rbfgeoid.support.points import source_of

# An airborne survey has at least so many points, nine in ten of them so many metres above the DEM.
FEWEST_FLOWN, CLEARANCE = 10, 30.0
# A survey of summits is as high, but has this share of its points above the ground so many degrees around them.
SUMMIT_SHARE, SUMMIT_REACH = 0.8, 0.01
# In m, how far the median of points on the ground may lie above the DEM: by its bias, and by one point's chance.
DEM_BIAS, STATION_SCATTER = 10.0, 30.0


def marked_aloft(field: Source, points: xr.Dataset, places: Places, on_ground: bool | None = None) -> Places:
    """The places of the points, with `is_aloft` judged from their heights unless `on_ground` says."""
    if on_ground is not None:
        return replace(places, is_aloft=np.full(len(places), not on_ground))
    if (ground := field._ground(places.lat, places.lon)) is None:
        return places
    rise = pd.Series(places.normal - ground)
    if "kind" in points.attrs:
        is_aloft = _is_flown(field, points, places, rise)
    else:
        count = rise.count()
        is_aloft = np.full(len(places), count > 0 and rise.median() > DEM_BIAS + STATION_SCATTER / count**0.5)
    if is_aloft.any():
        where = "in the air" if is_aloft.all() else "partly in the air"
        note_reading(f"the heights of {source_of(points)}", f"{where}, since they lie well above the DEM")
    return replace(places, is_aloft=is_aloft)


def _is_flown(field: Source, observations: xr.Dataset, places: Places, rise: pd.Series) -> NDArray[np.bool_]:
    """Track by track and survey by survey. Gravity is mostly observed on the ground, so this takes clear evidence."""
    labels = [observations[name].to_numpy() for name in ("survey", "track") if name in observations]
    keys = [np.zeros(len(rise)), *labels]
    lines = rise.groupby(keys, dropna=False)
    is_clear = (lines.transform("count") >= FEWEST_FLOWN) & (lines.transform("quantile", 0.1) > CLEARANCE)
    if not is_clear.any():
        return np.zeros(len(rise), bool)
    steps = SUMMIT_REACH * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
    around = np.array([field._ground(places.lat + north, places.lon + east) for north, east in steps])
    is_summit = pd.Series(places.normal - rise - around.mean(axis=0) > DEM_BIAS)
    return (is_clear & (is_summit.groupby(keys, dropna=False).transform("mean") < SUMMIT_SHARE)).to_numpy()
