"""Which of a DEM's basins below sea level hold the sea, as the coast and the stations show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.support.points import usable
from rbfgeoid.terrain.dem import Dem

Mask = NDArray[np.bool_]
# In m. No land lies lower than the Dead Sea's shore, and none beside a sea lower than the Caspian's.
LOWEST_LAND, LOWEST_SHORE = -450.0, -30.0
# A ship's gravity refers to a height between these, in m, and shows the sea where that is deeper than the last.
SHIP_HEIGHTS, SHALLOW = (-1.0, 10.0), 20.0
# A basin that takes this share of the DEM's edge is the open sea, whatever stands in it.
OPEN_SHARE = 0.2
# A DEM's cells may close a sound or a fjord for so many metres, or for two cells.
WIDEST_SILL = 3000.0
# In m²: a smaller hollow in a DEM that has a sea floor is a fjord or a lake. Dry ones are wide desert floors.
SMALLEST_DRY = 100e6
# In a basin that also holds the sea, a station shows dry land up to so many metres around it.
STATION_REACH = 10e3
_ALL_AROUND = np.ones((3, 3))


def station_table(stations: Sequence[xr.Dataset]) -> pd.DataFrame:
    """`lat`, `lon`, `height` and a number for the `survey`, of the points that have heights above sea level."""
    tables = [pd.DataFrame({name: np.empty(0) for name in ("lat", "lon", "height", "set", "survey")})]
    for number, each in enumerate(stations):
        if "height" in each and each.attrs.get("heights") != "ellipsoidal":
            own = usable(each) if "reason" in each else each
            columns = {name: own[name].to_numpy() for name in ("lat", "lon", "height")}
            survey = pd.factorize(own["survey"].to_numpy())[0] if "survey" in own else 0
            tables.append(pd.DataFrame(columns | {"set": number, "survey": survey}))
    table = pd.concat(tables, ignore_index=True).dropna()
    return table.assign(survey=table.groupby(["set", "survey"]).ngroup())


@dataclass(frozen=True, eq=False)
class Basins:
    """The connected parts of a DEM below zero. Arrays by basin count from 1; the first entry stands for the land."""

    dem: Dem
    stations: pd.DataFrame

    @cached_property
    def numbers(self) -> NDArray:
        return ndimage.label(self.dem.values < 0, _ALL_AROUND)[0]

    @cached_property
    def _size(self) -> int:
        return int(self.numbers.max()) + 1

    def _count(self, where: Mask) -> NDArray:
        """By basin, its cells that are marked."""
        return np.bincount(self.numbers[where], minlength=self._size)

    @cached_property
    def _edge_share(self) -> Floats:
        edge = edge_of(self.numbers)
        return np.bincount(edge[edge > 0], minlength=self._size) / edge.size

    @cached_property
    def _is_deep(self) -> Mask:
        return self._count(self.dem.values < LOWEST_LAND) > 0

    @cached_property
    def _witnesses(self) -> pd.DataFrame:
        """The stations over each `basin` that stand on its floor, and so show it `is_land`, or float above it."""
        table = self.stations.assign(
            is_ashore=(self.stations["height"] > SHIP_HEIGHTS[1])
            .groupby(self.stations["survey"])
            .transform("mean")
            > 0.1
        )
        table = table[self.dem.covers(table["lat"].to_numpy(), table["lon"].to_numpy())]
        cell = self.dem.nearest(table["lat"].to_numpy(), table["lon"].to_numpy())
        basin, floor, height = self.numbers[cell], self.dem.values[cell], table["height"]
        is_down = (basin > 0) & (height < np.minimum(floor / 2, SHIP_HEIGHTS[0]))
        is_ship = (floor < -SHALLOW) & height.between(*SHIP_HEIGHTS)
        # Some surveys give the sea's depth as their height, and some do measure on its floor.
        is_sunk = is_down & (
            height < np.where(self._edge_share[basin] >= OPEN_SHARE, LOWEST_SHORE, LOWEST_LAND)
        )
        is_marine = (
            is_sunk.groupby(table["survey"]).transform("sum")
            > is_down.groupby(table["survey"]).transform("sum") / 10
        )
        is_land = is_down & ~is_marine & (table["is_ashore"] | (self._edge_share[basin] == 0))
        return table.assign(basin=basin, is_land=is_land)[is_land | is_ship]

    def _votes(self, is_land: bool) -> NDArray:
        own = self._witnesses[self._witnesses["is_land"] == is_land]
        return np.bincount(own["basin"].to_numpy(int), minlength=self._size)

    @property
    def is_land(self) -> Mask:
        """By the stations on its floor. A few of them may lie at zero where the DEM is lower, as ships do."""
        may_be = ~self._is_deep & (self._edge_share < OPEN_SHARE)
        return may_be & (self._votes(True) > 3 * self._votes(False))

    @property
    def is_sailed(self) -> Mask:
        return self._votes(False) > np.maximum(self._votes(True) / 3, 1)

    @property
    def is_sea(self) -> Mask:
        """By ships, by its depth, since it runs off the DEM, or as a fjord: small, or behind a sill."""
        is_sea = (self.is_sailed | self._is_deep | (self._edge_share > 0)) & ~self.is_land
        if is_sea[1:].all() or not is_sea.any():
            return is_sea
        sill = np.maximum(WIDEST_SILL / self.dem.metres, 2).astype(int)
        is_open = np.append(False, ~self.is_land[1:])[self.numbers]
        joined, count = ndimage.label(ndimage.maximum_filter(is_open, tuple(sill + 1)), _ALL_AROUND)
        of_basin = np.zeros(self._size, int)
        of_basin[self.numbers[is_open]] = joined[is_open]
        is_small = self._count(is_open) * self.dem.metres.prod() < SMALLEST_DRY
        return (np.bincount(of_basin[is_sea], minlength=count + 1) > 0)[of_basin] | (
            is_small & (of_basin > 0)
        )

    def shores(self, is_wet: Mask) -> Mask:
        """The cells of these basins that are land all the same, such as polders: near a station, and not much lower."""
        found, seen = np.zeros(self.numbers.shape, bool), self._witnesses
        seen = seen[is_wet[seen["basin"].to_numpy(int)]]
        if seen["is_land"].any():
            lat, lon, height, is_land = (
                seen[name].to_numpy() for name in ("lat", "lon", "height", "is_land")
            )
            lowest = np.where(is_land, 1.5 * height - 5, 0)
            row, column = np.nonzero(is_wet[self.numbers] & (self.dem.values > lowest.min()))
            nearest = KDTree(unit_vectors(lat, lon)).query(
                unit_vectors(self.dem.lat[row], self.dem.lon[column]),
                distance_upper_bound=STATION_REACH / MEAN_RADIUS,
            )[1]
            found[row, column] = self.dem.values[row, column] > np.append(lowest, 0)[nearest]
        return found


def edge_of(values: NDArray) -> NDArray:
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])
