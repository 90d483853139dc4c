"""A grid as its file has it, and the way from there to latitude and longitude."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyproj
import rasterio.warp
from numpy.typing import NDArray
from rasterio import Affine
from scipy.interpolate import interp1d

from rbfgeoid.earth.frames import SAME_POSITIONS, to_wgs84
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.formats.crs import to_degrees
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.gdalenv import gdal_env
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.machine import usable_memory

# The whole Earth at 15″ has 3.7 thousand million.
MOST_CELLS = 4e9
CONVENTIONS = ("ellipsoid", "W0", "tide_system")
Attributes = Mapping[str, Any]


def check_shape(path: FilePath, rows: float, columns: float, line: int | None = None) -> tuple[int, int]:
    most = min(MOST_CELLS, usable_memory() / 12)
    if not (rows >= 1 and columns >= 1 and rows * columns <= most):
        message = (
            f"a grid of {rows:,.0f} × {columns:,.0f} cells cannot be held; the limit here is {most:,.0f}."
        )
        raise bad_file(path, f"{message} Check its header, or cut it to your region.", line)
    return round(rows), round(columns)


@dataclass(frozen=True, eq=False)
class Raster:
    """`transform` places the corners of the cells, as in GDAL. Without a `crs` it is in degrees."""

    values: NDArray
    transform: Affine
    crs: pyproj.CRS | None = None
    attrs: Attributes = field(default_factory=dict)

    @classmethod
    def of_nodes(
        cls,
        values: NDArray,
        y: Sequence[float],
        x: Sequence[float],
        crs: pyproj.CRS | None = None,
        **attrs: Any,
    ) -> "Raster":
        """`y` and `x` are the coordinates of the first and of the last node."""
        dy, dx = (
            (last - first) / max(count - 1, 1)
            for (first, last), count in zip((y, x), values.shape, strict=True)
        )
        return cls(values, Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2), crs, attrs)

    def nodes(self, count: int = 21) -> tuple[NDArray, NDArray]:
        """(count, count) x and y, spread from the first node to the last."""
        row, column = np.meshgrid(
            *(np.linspace(0.5, size - 0.5, count) for size in self.values.shape), indexing="ij"
        )
        a, b, c, d, e, f = self.transform[:6]
        return a * column + b * row + c, d * column + e * row + f

    def geographic_nodes(self, count: int = 21) -> tuple[NDArray, NDArray]:
        x, y = self.nodes(count)
        return to_wgs84(self.crs, True).transform(x, y) if self.crs else (x, y)

    @property
    def is_in_degrees(self) -> bool:
        if self.crs is not None:
            (x, y), (lon, lat) = self.nodes(), self.geographic_nodes()
            if (
                self.crs.is_projected
                or not np.median(np.hypot(near_longitude(lon - x, 0), lat - y)) < SAME_POSITIONS
            ):
                return False
        return self.transform.b == self.transform.d == 0


def evened(path: FilePath, values: NDArray, y: NDArray, x: NDArray) -> tuple[NDArray, list[str]]:
    """Values between the same ends at even steps, as fine as the finest; and a remark, if that changes them."""
    remarks = []
    for index, axis in enumerate((y, x)):
        # Coordinates are often stored rounded, or in single precision.
        if np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() <= 0.1 * np.ptp(axis) / axis.size:
            continue
        steps = np.diff(axis) * np.sign(axis[-1] - axis[0])
        if not (steps.min() > 0 and np.abs(np.diff(np.log(steps))).max(initial=0) < 0.3):
            raise bad_file(path, "its nodes are not evenly spaced. Give values on a regular lattice.")
        count, _ = check_shape(path, np.ptp(axis) / steps.min() + 1, values.shape[1 - index])
        values = interp1d(axis, values, axis=index)(np.linspace(axis[0], axis[-1], count))
        remarks = ["resampled to even steps"]
    return values, remarks


@gdal_env()
def on_lattice(path: FilePath, rasters: Sequence[Raster]) -> Lattice:
    """One raster as it is, if it is in degrees. Else all are resampled bilinearly, at the finest of their steps."""
    for raster in rasters:
        _check_placed(path, raster)
    rasters = _joined(path, rasters)
    first = rasters[0]
    if len(rasters) == 1 and first.is_in_degrees:
        (x, y), shape = first.nodes(2), first.values.shape
        lat, lon = np.linspace(y[0, 0], y[1, 0], shape[0]), np.linspace(x[0, 0], x[0, 1], shape[1])
        return Lattice.of(Lattice(lat, lon, first.values, str(path)).labelled())

    centre = float(first.geographic_nodes()[0][10, 10])
    lows, highs, steps = (
        np.array(each) for each in zip(*(_footprint(each, centre) for each in rasters), strict=True)
    )
    # The finest tile keeps its nodes, and so does any other on the same lattice.
    step, origin = steps.min(axis=0), lows[steps.prod(axis=1).argmin()]
    start = origin - step * np.ceil((origin - lows.min(axis=0)) / step - 1e-3)
    shape = check_shape(path, *np.floor((highs.max(axis=0) - start) / step + 1.001))
    values = np.full(shape, np.nan, np.float32)
    target = Affine(step[1], 0, start[1] - step[1] / 2, 0, step[0], start[0] - step[0] / 2)
    for raster, low, high in zip(rasters, lows, highs, strict=True):
        is_plain = raster.crs is None or raster.is_in_degrees
        turns = round((low[1] - raster.nodes(2)[0].min()) / 360) if is_plain else 0
        (i, j), (k, m) = (
            np.maximum((low - start) / step - 2, 0).astype(int),
            ((high - start) / step + 3).astype(int),
        )
        part = np.full(values[i:k, j:m].shape, np.nan, np.float32)
        rasterio.warp.reproject(
            raster.values.astype(np.float32, copy=False),
            part,
            src_transform=Affine.translation(360 * turns, 0) @ raster.transform,
            src_crs="EPSG:4326" if is_plain or raster.crs is None else raster.crs.to_wkt(),
            dst_transform=target @ Affine.translation(j, i),
            dst_crs="EPSG:4326",
            src_nodata=np.nan,
            dst_nodata=np.nan,
            resampling=rasterio.warp.Resampling.bilinear,
        )
        np.copyto(values[i:k, j:m], part, where=np.isfinite(part))
    lat, lon = (start[axis] + step[axis] * np.arange(shape[axis]) for axis in range(2))
    return Lattice.of(Lattice(lat, lon, values, str(path)).labelled())


def _joined(path: FilePath, rasters: Sequence[Raster]) -> list[Raster]:
    """Projected tiles on one lattice become one raster. Resampled apart, they would show their seams."""
    groups: dict[object, list[Raster]] = {}
    for raster in rasters:
        a, b, c, d, e, f = raster.transform[:6]
        is_joinable = raster.crs is not None and raster.crs.is_projected and b == d == 0
        key = (raster.crs, *np.round([a, e, np.round(c / a, 3) % 1, np.round(f / e, 3) % 1], 6))
        groups.setdefault(key if is_joinable else id(raster), []).append(raster)
    return [_pasted(path, tiles) if len(tiles) > 1 else tiles[0] for tiles in groups.values()]


def _pasted(path: FilePath, tiles: list[Raster]) -> Raster:
    first = tiles[0].transform
    corners = np.round(
        [[(each.transform.f - first.f) / first.e, (each.transform.c - first.c) / first.a] for each in tiles]
    )
    low = corners.min(axis=0)
    values = np.full(
        check_shape(path, *(corners + [each.values.shape for each in tiles]).max(axis=0) - low),
        np.nan,
        np.float32,
    )
    for tile, (i, j) in zip(tiles, (corners - low).astype(int), strict=True):
        part = values[i : i + tile.values.shape[0], j : j + tile.values.shape[1]]
        np.copyto(part, tile.values, "same_kind", np.isfinite(tile.values))
    return Raster(values, first @ Affine.translation(low[1], low[0]), tiles[0].crs)


def _check_placed(path: FilePath, raster: Raster) -> None:
    if min(raster.values.shape) < 2 or not 0 < abs(raster.transform.determinant) < np.inf:
        raise bad_file(
            path, "its nodes span no area. Give a grid of at least 2 × 2 nodes, with steps above zero."
        )
    lon, lat = to_degrees(path, raster.crs).transform(*raster.nodes()) if raster.crs else raster.nodes()
    if not (np.abs(lat).max() <= 90.01 and np.abs(lon).max() <= 720):
        cure = (
            f"Check its crs, {raster.crs.name}"
            if raster.crs
            else 'If it is projected, give crs, as in "EPSG:32632"'
        )
        raise bad_file(path, f"its coordinates are not those of a place on Earth. {cure}.")


def _footprint(raster: Raster, centre: float) -> tuple[NDArray, NDArray, NDArray]:
    """The least and greatest latitude and longitude of its nodes, and the steps that keep its detail."""
    lon, lat = raster.geographic_nodes()
    lon = lon if raster.crs is None else near_longitude(lon, lon[10, 10])
    nodes = np.array([lat, lon + near_longitude(lon[10, 10], centre) - lon[10, 10]])
    slopes = [
        np.diff(nodes, axis=axis + 1).mean(axis=(1, 2)) * 20 / (raster.values.shape[axis] - 1)
        for axis in range(2)
    ]
    return nodes.min(axis=(1, 2)), nodes.max(axis=(1, 2)), np.hypot(*slopes)
