"""GRAVSOFT's text grids, in degrees or in UTM."""

from pathlib import Path

import numpy as np
import pyproj

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.raster import Attributes, Raster, check_shape
from rbfgeoid.formats.grids.text import Numbers, formatted
from rbfgeoid.formats.numbers import to_number
from rbfgeoid.formats.staging import write_text
from rbfgeoid.support.errors import bad_file

VOID = 9999
# The EPSG code before that of UTM zone 1, on WGS84, ED50 and NAD27.
_UTM_CODES = {1: 32600, 2: 23000, 3: 26700}


def is_gravsoft(text: str) -> bool:
    rows = [line.split() for line in text[:4000].split("\n") if line.strip()]
    label = np.array([to_number(cell) for row in rows for cell in row][:6])
    is_list = {len(row) for row in rows[:-1][:20]} in ({3}, {4})
    return (
        not is_list
        and len(label) == 6
        and np.isfinite(label).all()
        and label[0] < label[1]
        and min(label[4:]) > 0
        and label[2] != label[3]
        and not np.isnan([to_number(cell) for cell in rows[0]]).any()
    )


def read_gravsoft(path: FilePath, text: str, crs: pyproj.CRS | None) -> Raster:
    """The first grid; further ones may follow it."""
    numbers = Numbers(path, text)
    south, north, west, east, lat_step, lon_step = numbers.take(6, "label's 6 numbers").tolist()
    if not (lat_step > 0 and lon_step > 0):
        raise bad_file(
            path, "the label is not south, north, west, east and two steps. Mend it.", numbers.line
        )
    if max(abs(south), abs(north)) >= 100:
        ellipsoid, zone = numbers.take(2, "ellipsoid and zone").tolist()
        crs = crs or _utm(path, ellipsoid, zone, numbers.line)
    else:
        east, crs = east + 360 * (east < west), None
    # Labels round their steps, so the limits decide.
    shape = check_shape(path, (north - south) / lat_step + 1, (east - west) / lon_step + 1, numbers.line)
    what = f"{shape[0]} × {shape[1]} values"
    values = numbers.take(shape[0] * shape[1], what)
    if numbers.left_on_line:
        raise bad_file(path, f"the label's {what} end within this line. Check the label.", numbers.line)
    # The format's voids are all values from 9999 up, but a geoid in mm has many such values that are none.
    is_code = values >= VOID if len(np.unique(values[values >= VOID + 1])) < 3 else np.floor(values) == VOID
    values[is_code] = np.nan
    return Raster.of_nodes(values.reshape(shape), (north, south), (west, east), crs)


def _utm(path: FilePath, ellipsoid: float, zone: float, line: int) -> pyproj.CRS:
    known = {1: range(1, 61), 2: range(28, 39), 3: range(1, 23)}
    if ellipsoid not in known or zone not in known[int(ellipsoid)]:
        raise bad_file(
            path, f"ellipsoid {ellipsoid:g} with UTM zone {zone:g} is unknown. Give its crs.", line
        )
    return pyproj.CRS(_UTM_CODES[int(ellipsoid)] + int(zone))


def write_gravsoft(path: Path, grid: Lattice, _: Attributes) -> None:
    if np.nanmax(grid.values, initial=0) >= VOID:
        raise bad_file(
            path.name, f"GRAVSOFT takes values of {VOID} and more for voids. Choose another format."
        )
    label = " ".join(f"{each:.10f}" for each in (*grid.lat[[0, -1]], *grid.lon[[0, -1]], *grid.steps))
    write_text(path, f"{label}\n" + formatted(np.nan_to_num(grid.values[::-1], nan=VOID), " %10.4f", 7))
