"""The DEMs of a project."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from rbfgeoid.earth.heights import HeightReference, Surface, convert_height
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.heights import own_references
from rbfgeoid.formats.demtiles import COPERNICUS, ETOPO, MARGINS
from rbfgeoid.formats.grids.reading import read_grid, read_tiles
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.compute import slices
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.ledger import note_heights
from rbfgeoid.support.points import usable
from rbfgeoid.terrain.coast import SMALLEST_SEA, STRIP_ROWS
from rbfgeoid.terrain.dem import Dem
from rbfgeoid.workflow.loading import Project

# Degrees of arc of DEM that are kept around the region: the observations' reach and the far zone beyond it.
DEM_MARGIN = 6.0
# Codes for a void that files often fail to declare.
_VOIDS = (-9999, 9999, -32767, -32768, 32767, -99999, 99999, -999999)
# No sea has nothing but cliffs of so many metres around it.
CLIFF = 300.0
# A void in the region is filled up to so many metres, or two cells, from its rim.
WIDEST_FILL = 3000.0
# A smooth surface from the DEM alone needs so many of the global model's shortest waves around the region.
WAVES_AROUND = 2
# The step in degrees at which ζ is found for a DEM of ellipsoidal heights.
ZETA_STEP = 0.05
# Masses within this distance make the rough part of a station's terrain effect. So many stations may lack them.
EDGE_METRES, EDGE_SHARE = 10e3, 0.05


def read_dems(project: Project, ggm: Callable[[], Field]) -> list[Lattice]:
    section, region = project.settings.terrain, project.settings.region.box
    if section is None:
        return []
    tiles = project.named_dems()
    wholes = [_copernicus(tiles[COPERNICUS], region)] if COPERNICUS in tiles else []
    for name in section.file:
        grid = read_grid(project.resolve(name), crs=section.crs, within=region.widened(DEM_MARGIN))
        if grid.attrs.get("units", "m") != "m":
            raise bad_file(grid.attrs["source"], f"its values are in {grid.attrs['units']}. Give a DEM.")
        if (holds := grid.attrs.get("holds", "terrain")) != "terrain":
            raise bad_file(grid.attrs["source"], f"it says that it holds {holds}. Give a DEM.")
        whole = Lattice.of(grid)
        for rows in slices(len(whole.lat), STRIP_ROWS):
            odd = (strip := whole.values[rows])[is_odd := np.abs(strip) >= 9999]
            strip[is_odd] = np.where(np.isin(odd, _VOIDS) | (np.abs(odd) > 1e30), np.nan, odd)
        size = 1.0 if "units" in grid.attrs else unit_size(section.unit, "m")
        whole = whole if size == 1 else replace(whole, values=whole.values * size)
        if grid.attrs.get("heights") == "ellipsoidal":
            whole = _above_the_sea(whole.around(region, DEM_MARGIN) or whole, ggm())
        wholes.append(whole)
    wholes += [_etopo(tiles[ETOPO], region)] if ETOPO in tiles else []
    dems = []
    for whole in wholes:
        if (dem := whole.around(region, DEM_MARGIN)) is None:
            is_mirrored = whole.covers(np.array(region.centre[0]), np.array(-region.centre[1]))
            cure = "The sign of the longitudes seems wrong: they count east" if is_mirrored else "Check both"
            raise bad_file(whole.source, f"the DEM ({whole.extent}) misses the region ({region}). {cure}.")
        if whole.source not in tiles:
            _void_zeros(dem, project.settings.model.screen)
        dems.append(dem)
    if COPERNICUS in tiles:
        # It has the sea at 0, so what lies lower in it is dry, however far the coast is.
        dems[0] = Dem(dems[0].lat, dems[0].lon, dems[0].values, COPERNICUS, dems[0].values < 0)
    lat = np.linspace(region.south, region.north, 101)[:, None]
    lon = region.west + np.linspace(0, region.width, 101)
    covered = np.any([dem.covers(lat, lon, rim=1.0) for dem in dems], axis=0)
    if not covered.all():
        raise bad_file(
            dems[-1].source,
            f"the DEM ({dems[-1].extent}) misses {100 * (1 - covered.mean()):.0f}% of the region ({region}). "
            f"List a wider DEM after it, or shrink [region] in {project.path}.",
        )
    if project.settings.model.screen:
        _check_voids(dems, region)
    return dems


def _above_the_sea(dem: Lattice, ggm: Field) -> Lattice:
    """By the global model's ζ. Its error is smooth, and so hardly changes the residual terrain."""
    axes = [np.linspace(axis[0], axis[-1], int(np.ptp(axis) / ZETA_STEP) + 2) for axis in (dem.lat, dem.lon)]
    nodes = np.meshgrid(*axes, indexing="ij")
    zeta = ggm._zeta(ggm._on_ground(*(each.ravel() for each in nodes))).reshape(nodes[0].shape)
    coarse, values, (start, end) = (
        Lattice(axes[0], axes[1], zeta),
        np.empty_like(dem.values),
        own_references(ggm),
    )
    for rows in slices(len(dem.lat), STRIP_ROWS):
        lat, lon = np.meshgrid(dem.lat[rows], dem.lon, indexing="ij")
        via, gnss = Surface(coarse.bilinear(lat, lon), start, end), HeightReference("ellipsoidal")
        values[rows] = convert_height(dem.values[rows], lat, lon, gnss, end, dem.source, via)
    note_heights(dem.source, ["h is converted to H with the global model"])
    return replace(dem, values=values)


def _check_voids(dems: Sequence[Lattice], region: Region) -> None:
    """A void takes the nearest cell's height, which tells nothing of the middle of a wide one."""
    for dem in filter(None, (each.around(region, 0.1) for each in dems)):
        if not (is_void := np.isnan(dem.values)).any():
            continue
        reach = np.maximum(WIDEST_FILL / Dem(dem.lat, dem.lon, dem.values).metres, 2).astype(int)
        row, column = np.nonzero(ndimage.minimum_filter(is_void, tuple(2 * reach + 1), mode="nearest"))
        lat, lon = dem.lat[row], dem.lon[column]
        is_lacking = region.distance(lat, lon) == 0
        for other in dems:
            is_lacking &= ~other.covers(lat, lon) | np.isnan(other.bilinear(lat, lon))
        if is_lacking.any():
            raise bad_file(
                dem.source,
                f"it has a void in the region that is too wide to fill, at latitude {lat[is_lacking][0]:.3f}, "
                f"longitude {lon[is_lacking][0]:.3f}. List a DEM with the land or the sea floor there after it, or "
                f'add name = "{ETOPO}" to [terrain]. With model.screen = false, the nearest heights fill it.',
            )


def _void_zeros(dem: Lattice, is_mended: bool) -> None:
    """Zeros that no low ground borders are voids, not sea."""
    if (is_zero := dem.values == 0).sum() < SMALLEST_SEA:
        return
    patches, count = ndimage.label(is_zero)
    is_void = np.bincount(patches[is_zero], minlength=count + 1) >= SMALLEST_SEA
    is_void &= np.bincount(patches[is_zero & _beside(dem.values >= CLIFF)], minlength=count + 1) > 0
    is_void[patches[is_zero & _beside((dem.values < CLIFF) & ~is_zero)]] = False
    if is_void.any():
        voids = is_void[patches]
        row, column = np.unravel_index(voids.argmax(), voids.shape)
        fate = (
            "They are taken for voids; model.screen = false keeps them" if is_mended else "They may be voids"
        )
        log.warning(
            "%s: %s cells are 0 amid ground above %.0f m, the first at latitude %.3f, longitude %.3f. %s.",
            *(dem.source, f"{voids.sum():,}", CLIFF, dem.lat[row], dem.lon[column], fate),
        )
        dem.values[voids & is_mended] = np.nan


def _beside(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The four neighbours of each marked cell. SciPy's dilation takes ten times as long."""
    wider = np.pad(marked, 1)
    return wider[:-2, 1:-1] | wider[2:, 1:-1] | wider[1:-1, :-2] | wider[1:-1, 2:]


def warn_if_narrow(dem: Lattice, region: Region, max_degree: int) -> None:
    """A fit makes up for most of this, so it counts where the terrain's effect is itself the result."""
    wanted = region.widened(margin := min(WAVES_AROUND * 360 / max_degree, DEM_MARGIN - 0.5))
    if not dem.covers(
        np.array([wanted.south, wanted.north]), np.array([wanted.west, wanted.east]), 1.0
    ).all():
        log.warning(
            "%s: the DEM reaches less than %.1f° beyond the region, so the long waves of the residual terrain "
            "depend on its extent. List a wider DEM after it, or give terrain.reference.",
            *(dem.source, margin),
        )


def warn_if_near_data(dems: Sequence[Lattice], observations: Sequence[xr.Dataset]) -> None:
    lat, lon = (np.concatenate([usable(each)[name] for each in observations]) for name in ("lat", "lon"))
    step = np.degrees(EDGE_METRES / MEAN_RADIUS)

    def covered(north: float, east: float) -> NDArray[np.bool_]:
        corner = np.clip(lat + north, -90, 90), lon + east / np.maximum(np.cos(np.radians(lat)), 0.1)
        return np.any([dem.covers(*corner) for dem in dems], axis=0)

    is_near = ~np.all([covered(*each) for each in product((-step, step), repeat=2)], axis=0)
    if is_near.sum() > EDGE_SHARE * len(lat):
        log.warning(
            "%s: the DEM (%s) ends too near the data. Of %s points, %s lie within %.0f km of its edge or beyond it, "
            "so their terrain effect is incomplete. List a wider DEM after it; a coarse one will do.",
            *(dems[-1].source, dems[-1].extent, f"{len(lat):,}", f"{is_near.sum():,}", EDGE_METRES / 1000),
        )


def _etopo(tiles: list[Path], region: Region) -> Lattice:
    whole = Lattice.of(read_tiles(ETOPO, tiles, within=region.widened(MARGINS[ETOPO])))
    return whole.around(region, MARGINS[ETOPO]) or whole


def _copernicus(tiles: list[Path], region: Region) -> Lattice:
    """With the sea at zero, also the open sea that has no tiles."""
    whole = Lattice.of(read_tiles(COPERNICUS, tiles)).padded_to(region.widened(MARGINS[COPERNICUS]))
    # Tiles widen their cells towards the poles, which can leave a column or two void at their edges.
    for _ in range(2):
        for into, beside in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :-1], np.s_[:, 1:])):
            np.copyto(whole.values[into], whole.values[beside], where=np.isnan(whole.values[into]))
    return replace(whole, values=np.nan_to_num(whole.values, copy=False))
