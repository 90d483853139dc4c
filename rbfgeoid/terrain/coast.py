"""Where the sea is in a list of DEMs, and how deep."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from rbfgeoid.earth.reference import MEAN_GRAVITY, G
from rbfgeoid.support.compute import Floats, slices
from rbfgeoid.support.ledger import note_reading
from rbfgeoid.terrain.basins import LOWEST_LAND, Basins, Mask, edge_of
from rbfgeoid.terrain.dem import Dem

SEA_WATER_DENSITY = 1030.0
# A sea at zero has at least so many cells.
SMALLEST_SEA = 9
# It is no matter whether a basin holds water that would raise ζ by less than this, in m.
LEAST_EFFECT = 0.005
# A large DEM is gone through in strips, which need no copies of the whole.
STRIP_ROWS = 256


class Doubt(NamedTuple):
    """A basin that may be land or water: its cells' latitudes, longitudes and heights, and its area in m²."""

    source: str
    lat: Floats
    lon: Floats
    floor: Floats
    area: float


def with_coast(dems: Sequence[Dem], stations: pd.DataFrame, floods: bool) -> tuple[list[Dem], list[Doubt]]:
    """DEMs, the finest first, with their dry land marked and a floor under their sea at zero; and what is in doubt.

    That is sea if `floods`, and else dry. A DEM that comes with its `dry` cells keeps them.
    """
    found, doubts = list(dems), []
    for index, dem in enumerate(dems):
        if dem.dry is None and dem.values.min() < 0:
            found[index], own = _with_dry_land(dem, found[:index], stations, floods)
            doubts += own
    for index in reversed(range(len(found) - 1)):
        found[index] = _with_sea_floor(found[index], found[index + 1 :])
    return found, doubts


def _has_sea_at_zero(dem: Dem) -> bool:
    """Such a DEM is of the land. One of the sea floor has zeros too, on tidal flats, but more that lies below."""
    zeros, edge = np.count_nonzero(dem.values == 0), edge_of(dem.values)
    if zeros < SMALLEST_SEA or not dem.values.max() > 0 or dem.values.min() < LOWEST_LAND:
        return False
    runs_off = np.sum(edge == 0) > np.maximum(np.sum(edge < 0), SMALLEST_SEA)
    return bool(runs_off or zeros > np.count_nonzero(dem.values < 0))


def _with_dry_land(
    dem: Dem, finer: Sequence[Dem], stations: pd.DataFrame, floods: bool
) -> tuple[Dem, list[Doubt]]:
    basins = Basins(dem, stations)
    is_sea = basins.is_sailed if (is_of_land := _has_sea_at_zero(dem)) else basins.is_sea
    is_land = ~is_sea if is_of_land else basins.is_land
    is_doubtful, doubts = ~is_sea & ~is_land, []
    is_doubtful[0] = False
    boxes = ndimage.find_objects(basins.numbers) if is_doubtful.any() else []
    for number in np.flatnonzero(is_doubtful):
        rows, columns = boxes[number - 1]
        row, column = np.nonzero(basins.numbers[rows, columns] == number)
        lat, lon, floor = dem.lat[rows][row], dem.lon[columns][column], dem.values[rows, columns][row, column]
        is_shown, is_shown_wet = _shown_by(finer, lat, lon)
        if is_shown.any():
            is_doubtful[number], is_land[number] = False, is_shown_wet.sum() < is_shown.sum() / 2
        elif _effect(floor, area := floor.size * float(dem.metres.prod())) > LEAST_EFFECT:
            doubts.append(Doubt(dem.source, lat, lon, floor, area))
    is_dry = is_land | (is_doubtful & (not floods))
    is_wet = np.append(False, ~is_dry[1:])
    dry = (is_dry[basins.numbers] & (basins.numbers > 0)) | basins.shores(is_wet)
    if not dry.any():
        return dem, doubts
    area = np.count_nonzero(dry) * dem.metres.prod() / 1e6
    note_reading(f"the heights below zero in {dem.source}", f"{area:,.1f} km² of them as dry land")
    return replace(dem, dry=dry), doubts


def _shown_by(finer: Sequence[Dem], lat: Floats, lon: Floats) -> tuple[Mask, Mask]:
    """Whether a finer DEM covers each place, and whether it has the sea there."""
    is_shown, is_wet = np.zeros((2, len(lat)), bool)
    for dem in reversed(finer):
        on = dem.covers(lat, lon)
        is_shown |= on
        is_wet[on] = (dem.values[dem.nearest(lat[on], lon[on])] <= 0) & ~dem.is_dry_at(lat[on], lon[on])
    return is_shown, is_wet


def _effect(floor: Floats, area: float) -> float:
    """On ζ in m, in the middle of a disc of water as large and as deep as a basin."""
    return float(2 * G * SEA_WATER_DENSITY * -floor.mean() * np.sqrt(np.pi * area) / MEAN_GRAVITY)


def _with_sea_floor(dem: Dem, wider: Sequence[Dem]) -> Dem:
    """The DEM says where the sea is, and the wider ones how deep."""
    is_sea = dem.values == 0
    if np.count_nonzero(is_sea) < SMALLEST_SEA or not any(each.is_wet.any() for each in wider):
        return dem
    if dem.is_wet.any():
        # Beside a sea floor of its own, single zeros are just the shore.
        is_sea = ndimage.maximum_filter(ndimage.minimum_filter(is_sea, 3), 3)
    values = dem.values.copy()
    for rows in slices(len(dem.lat), STRIP_ROWS):
        row, column = np.nonzero(is_sea[rows])
        lat, lon = dem.lat[rows][row], dem.lon[column]
        floor = np.zeros(len(lat))
        for each in reversed(wider):
            depth = np.minimum(each.bilinear(lat, lon), 0) * ~each.is_dry_at(lat, lon)
            floor = np.where(each.covers(lat, lon), depth, floor)
        values[rows][row, column] = floor
    return replace(dem, values=values)
