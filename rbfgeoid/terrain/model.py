"""The residual terrain model as a field."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS, ROCK_DENSITY, Reference, RockDensity
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.fields.source import Lie
from rbfgeoid.support.compute import Floats, slices
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.points import source_of
from rbfgeoid.support.resources import map_tasks
from rbfgeoid.support.settings import checked
from rbfgeoid.terrain.basins import SHALLOW, station_table
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.terrain.coast import SEA_WATER_DENSITY, Doubt, with_coast
from rbfgeoid.terrain.dem import Dem
from rbfgeoid.terrain.sheet import Sheet, in_blocks, standing_share
from rbfgeoid.terrain.smoothing import (
    align_longitudes,
    fill_voids,
    mosaic,
    reference_surface,
    resample,
    uncovered,
)

POINTS_PER_TASK = 4096


class ResidualTerrain(Field):
    """The field of the masses between a DEM and the smooth surface that a global model already holds.

    Parameters
    ----------
    dem : xarray.DataArray or sequence of them
        Heights in m on `lat` and `lon`, as `read_grid` gives them. Of several grids, give the finest first.
        A sea at zero takes its floor from the later ones. A boolean coordinate `dry` on a grid marks land below zero,
        which the sea then leaves dry.
    max_degree : int
        The global model's last degree.
    density : float
        That of rock, in kg/m³.
    sea : bool or "proven"
        Whether heights below zero are sea floor, except in a DEM with the sea at zero and where stations show land.
        With "proven", a basin is sea only if a ship, its depth or the open sea beside it shows that.
    stations : sequence of xarray.Dataset
        Observations with normal heights. Those on the floor of a basin show that it is dry, and ships that it is not.
    topography : callable, optional
        Gives the smooth surface; `read_topography` makes one. By default the DEM is low-passed.
    reference : Reference, optional
        The ellipsoid and W0, which must be those of the fields that it is added to.

    Examples
    --------
    A point without a height lies on the terrain.

    >>> terrain = rg.ResidualTerrain(rg.read_grid("demo/synthetic/dem.tif"), max_degree=200)
    >>> found = terrain.predict(xr.Dataset({"lat": ("point", [62.2]), "lon": ("point", [7.0])}))
    >>> print(f"{found.zeta[0]:.1f} m, {found.anomaly[0]:.0f} mGal")
    0.3 m, 16 mGal
    """

    _part = "rtm"
    # Off only for a model that was stored without it, so that its predictions stay what they were.
    _has_far_zone = True
    # The basins that nothing shows to be land or sea, and whether any stations were asked.
    _doubts: Sequence[Doubt] = ()
    _knows_stations = True

    def __init__(
        self,
        dem: xr.DataArray | Sequence[xr.DataArray],
        max_degree: int,
        *,
        density: float = ROCK_DENSITY,
        sea: bool | Literal["proven"] = True,
        stations: Sequence[xr.Dataset] = (),
        topography: Callable[[Lattice, int], Lattice] | None = None,
        reference: Reference | None = None,
    ) -> None:
        density = checked("density", density, RockDensity)
        if max_degree < 2:
            raise InputError(f"max_degree = {max_degree} is too low. Give the global model's last degree.")
        grids = [dem] if isinstance(dem, xr.DataArray) else dem
        dems = _without_voids(align_longitudes([Dem.of(grid) for grid in grids]))
        if sea:
            given = [stations] if isinstance(stations, xr.Dataset) else stations
            dems, self._doubts = with_coast(dems, station_table(given), floods=sea != "proven")
            self._knows_stations = bool(given)
            # Water would double the cost of the sums.
            sea = any(each.is_wet.any() for each in dems) or all(each.dry is None for each in dems)
        self._set_up(dems, max_degree, density, bool(sea), topography, reference)

    @classmethod
    def _as_stored(cls, grids: Sequence[xr.DataArray], *settings: Any) -> "ResidualTerrain":
        """With the coast that a fit was made with. The `settings` are those of `_set_up`."""
        terrain = cls.__new__(cls)
        terrain._set_up([Dem.of(grid) for grid in grids], *settings)
        return terrain

    def _set_up(
        self,
        dems: list[Dem],
        max_degree: int,
        density: float,
        sea: bool,
        topography: Callable[[Lattice, int], Lattice] | None,
        reference: Reference | None,
    ) -> None:
        self._dems, self.max_degree, self.density, self.sea = dems, max_degree, density, sea
        self.reference = reference or Reference()
        # Water is pressed into rock before smoothing, so that the residual masses have no long waves.
        self._rock_share = 1 - SEA_WATER_DENSITY / density if sea else 1.0
        rock = [
            replace(dem, values=np.where(dem.is_wet, dem.values * self._rock_share, dem.values))
            for dem in self._dems
        ]
        self._smooth = (topography or reference_surface)(mosaic(rock, max_degree), max_degree)

    def __repr__(self) -> str:
        return f"ResidualTerrain({', '.join(dem.source for dem in self._dems)}, degree {self.max_degree})"

    @cached_property
    def _sheets(self) -> list[Sheet]:
        sheets = []
        for index, dem in enumerate(self._dems):
            smooth = _scale_depths(resample(self._smooth, dem), 1 / self._rock_share)
            top = dem.values
            if index:
                top = smooth + (top - smooth) * uncovered(dem, self._dems[:index])
            wet = self.sea and min(top.min(), smooth.min()) < 0
            layers = np.array(
                [self.density - SEA_WATER_DENSITY, SEA_WATER_DENSITY] if wet else [self.density]
            )
            sheets.append(
                Sheet(
                    replace(dem, values=top),
                    replace(dem, values=smooth),
                    layers,
                    self.reference,
                    dry=dem.dry,
                    has_far_zone=self._has_far_zone,
                )
            )
        return sheets

    def _finest(self, lat: Floats, lon: Floats) -> NDArray:
        """Index of the first DEM that covers each point, or −1."""
        covered = np.array([dem.covers(lat, lon) for dem in self._dems])
        return np.where(covered.any(axis=0), covered.argmax(axis=0), -1)

    def _ground(self, lat: Floats, lon: Floats) -> Floats:
        height = np.full(lat.shape, np.nan)
        for dem in reversed(self._dems):
            # One cell beyond the last centre, since a region's limit is often a DEM's outer edge.
            on = dem.covers(lat, lon, rim=1.0 if dem is self._dems[-1] else 0.5)
            solid = dem.bilinear(lat[on], lon[on])
            height[on] = np.where(self.sea & (solid < 0) & ~dem.is_dry_at(lat[on], lon[on]), 0, solid)
        return height

    def _check_stations(self, observations: xr.Dataset, places: Places) -> None:
        is_flooded = (places.normal < -SHALLOW) & (self._ground(places.lat, places.lon) == 0)
        if self._knows_stations or not self.sea or not is_flooded.any():
            return
        own = observations.assign(height=("point", places.normal)).assign_attrs(heights="normal")
        dems = with_coast([replace(dem, dry=None) for dem in self._dems], station_table([own]), floods=True)[
            0
        ]
        is_dry = [dem.covers(places.lat, places.lon) & dem.is_dry_at(places.lat, places.lon) for dem in dems]
        if count := np.count_nonzero(is_flooded & np.any(is_dry, axis=0)):
            raise bad_file(
                source_of(observations),
                f"{count:,} stations stand on the floor of a basin that the terrain fills with water. "
                "Give them to ResidualTerrain as stations=[...], or set sea=False.",
            )

    def _lie(self, places: Places) -> Lie:
        lat, lon = places.lat, places.lon
        lat_step, lon_step = np.array([dem.steps for dem in self._dems])[self._finest(lat, lon)].T
        around = np.array(
            [[self._ground(lat + i * lat_step, lon + j * lon_step) for j in (-1, 0, 1)] for i in (-1, 0, 1)]
        )
        sides = MEAN_RADIUS * np.radians([lon_step * np.maximum(np.cos(np.radians(lat)), 1e-6), lat_step])
        slope = np.array([around[1, 2] - around[1, 0], around[2, 1] - around[0, 1]]) / (2 * sides)
        relief = np.fmax.reduce(around, axis=(0, 1)) - np.fmin.reduce(around, axis=(0, 1))
        off_ground = places.normal - around[1, 1]
        standing = standing_share(off_ground, relief) * (relief > 0)
        standing *= True if places.is_aloft is None else ~places.is_aloft
        known = (np.nan_to_num(each + 0 * off_ground) for each in (off_ground, standing, relief, slope))
        return Lie(*known, np.sqrt(sides.prod(axis=0)))  # type: ignore[call-arg]

    def __getstate__(self) -> dict[str, object]:
        # A worker builds its own sheets, which are several times the size of the DEM.
        return {name: value for name, value in vars(self).items() if name != "_sheets"}

    def _disturbing(self, places: Places) -> Floats:
        return self._in_tasks(places, gradient=True)

    def _potential(self, places: Places) -> Floats:
        return self._in_tasks(places, gradient=False)[:, 0]

    def _in_tasks(self, places: Places, gradient: bool) -> Floats:
        parts = [(places[part], gradient) for part in slices(len(places), POINTS_PER_TASK)]
        grids = [(each.lat, each.lon, each.values) for each in (*self._dems, self._smooth)]
        sums = map_tasks(
            ResidualTerrain._attraction,
            self,
            parts,
            lambda: (
                grids,
                [dem.dry for dem in self._dems],
                self.density,
                self.sea,
                self.reference,
                self._has_far_zone,
            ),
            "Terrain",
            len(parts),
        )
        return np.concatenate([np.empty((0, 4 if gradient else 1)), *sums])

    def _attraction(self, task: tuple[Places, bool]) -> Floats:
        sheets, (places, gradient) = self._sheets, task

        def attract(block: Places) -> Floats:
            finest = self._finest((block.anchor or block).lat, (block.anchor or block).lon)
            return np.sum(
                [sheet.attraction(block, finest == number, gradient) for number, sheet in enumerate(sheets)],
                axis=0,
            )

        return in_blocks(attract, places, 4 if gradient else 1)

    def _topographic_gravity(self, places: Places) -> Floats:
        # The same cells over sea level, so that what they do to a point on a shore cancels in a Bouguer anomaly.
        whole = copy(self)
        whole._smooth = replace(self._smooth, values=0 * self._smooth.values)
        return -whole._disturbing(places)[:, 3]

    def _whole_masses(self, excess: float) -> list[Masses]:
        return self.whole(self.density * (1 + excess))

    def whole(self, density: float | None = None) -> list[Masses]:
        """All rock above sea level, and the sea's lack of it, by default at the terrain's own density."""
        density, found = density or self.density, []
        for index, dem in enumerate(self._dems):
            heights = dem.values * uncovered(dem, self._dems[:index])
            contrast = np.where(self.sea & dem.is_wet, density - SEA_WATER_DENSITY, density).astype(
                np.float32
            )
            top, level, rho = (replace(dem, values=each) for each in (heights, 0 * heights, contrast))
            found.append(Masses(top, level, rho, is_ground=not index, reference=self.reference))
        return found


def _scale_depths(heights: NDArray, factor: float) -> NDArray:
    return np.where(heights < 0, heights * factor, heights)


def _without_voids(dems: list[Dem]) -> list[Dem]:
    """Fill voids from the coarser DEMs, and failing that from the nearest cell."""
    filled: list[Dem] = []
    for dem in reversed(dems):
        values = dem.values.astype(np.float32, copy=bool(np.isnan(dem.values).any()))
        if np.isnan(values).all():
            raise bad_file(dem.source, "it holds no heights, only voids. Give a DEM of the region.")
        low, high = np.nanmin(values), np.nanmax(values)
        if low < -11_100 or high > 9000:
            raise bad_file(
                dem.source,
                f"heights run from {low:g} to {high:g}, beyond any on Earth. "
                "Give metres, and declare the no-data value in the file.",
            )
        for coarser in filled:
            rows, columns = np.nonzero(np.isnan(values))
            lat, lon = dem.lat[rows], dem.lon[columns]
            values[rows, columns] = np.where(coarser.covers(lat, lon), coarser.bilinear(lat, lon), np.nan)
        if voids := int(np.isnan(values).sum()):
            log.warning(
                "%s: %s void cells (%.1f%%) take the height of the nearest cell. "
                "If they are sea, list a DEM with bathymetry after this one.",
                *(dem.source, f"{voids:,}", 100 * voids / values.size),
            )
        filled.insert(0, replace(dem, values=fill_voids(values)))
    return filled
