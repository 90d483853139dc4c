"""Grids as text: GRAVSOFT's, and rows of latitude, longitude and value in any order."""

from itertools import islice

import numpy as np

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.formats.columns import is_header, name_columns
from rbfgeoid.formats.files import FilePath, read_text
from rbfgeoid.formats.table import read_table, to_number
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

GRAVSOFT_VOID = 9999


def read_text_grid(path: FilePath) -> Lattice:
    rows = [
        (number, line.split()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()
    ]
    widths = {len(cells) for _, cells in rows[:20]}
    label = np.array([to_number(cell) for cell in islice((c for _, cells in rows for c in cells), 6)])
    if (
        widths != {3}
        and len(label) == 6
        and np.isfinite(label).all()
        and label[0] < label[1]
        and np.all(label[4:] > 0)
    ):
        return _gravsoft(path, label, rows)
    return _xyz(path)


def _gravsoft(path: FilePath, label: Floats, rows: list[tuple[int, list[str]]]) -> Lattice:
    south, north, west, east, lat_step, lon_step = label
    if max(abs(south), abs(north)) > 90:
        message = "the GRAVSOFT label is not in degrees. Convert a UTM grid to a GeoTIFF with its CRS."
        raise bad_file(path, message, rows[0][0])
    east += 360 * (east < west)
    # Labels round their steps, so the limits decide.
    shape = round((north - south) / lat_step) + 1, round((east - west) / lon_step) + 1
    count = shape[0] * shape[1]
    # Further grids may follow the first.
    cells = list(islice((cell for _, cells in rows for cell in cells), 6, 6 + count))
    if len(cells) < count:
        message = f"the grid ends after {len(cells):,} of its {shape[0]} × {shape[1]} values. Fetch it again."
        raise bad_file(path, message, rows[-1][0])
    ends = np.cumsum([len(cells) for _, cells in rows]) - 6
    values = np.array([to_number(cell) for cell in cells])
    if (bad := np.flatnonzero(np.isnan(values))).size:
        line = rows[np.searchsorted(ends, bad[0], side="right")][0]
        raise bad_file(path, f"{cells[bad[0]]!r} is not a number. Write {GRAVSOFT_VOID} for a void.", line)
    if count not in ends:
        message = f"the label's {shape[0]} × {shape[1]} values end within this line. Check the label."
        raise bad_file(path, message, rows[np.searchsorted(ends, count)][0])
    values[values >= GRAVSOFT_VOID] = np.nan
    lat, lon = np.linspace(south, north, shape[0]), np.linspace(west, east, shape[1])
    return Lattice(lat, lon, values.reshape(shape)[::-1], str(path))


def _xyz(path: FilePath) -> Lattice:
    table = read_table(path, is_header)
    index = name_columns(table, None, ("value",))
    others = [
        column for column in range(len(table.columns)) if column not in (index.get("lat"), index.get("lon"))
    ]
    named = [index[name] for name in ("zeta", "value", "height") if name in index]
    value = others[0] if len(others) == 1 else next(iter(named), None)
    if value is None or "lat" not in index or "lon" not in index:
        raise bad_file(
            path, "this is no grid. Give GeoTIFF, netCDF, GRAVSOFT, or rows of lat, lon and a value."
        )
    lat, lon = (table.numbers(index[name], name) for name in ("lat", "lon"))
    if np.abs(lat).max() > 90:
        message = "the latitude lies beyond a pole. If longitude comes first, add the header lon lat value."
        raise bad_file(path, message, table.lines[int(np.abs(lat).argmax())])
    if np.ptp(lon % 360) < np.ptp(lon) - 180:
        lon = lon % 360
    (lat_axis, row), (lon_axis, column) = (_axis(path, table.lines, values) for values in (lat, lon))
    if lat_axis.size * lon_axis.size > 20 * len(lat):
        raise bad_file(path, "the points are scattered, not a grid. Give values on a regular lattice.")
    values = np.full((lat_axis.size, lon_axis.size), np.nan)
    given = table.numbers(value, "the value", voids=True)
    values[row, column] = given
    if (clash := np.flatnonzero(np.abs(values[row, column] - given) > 0)).size:
        raise bad_file(path, "this node comes again with another value. Keep one.", table.lines[clash[0]])
    return Lattice(lat_axis, lon_axis, values, str(path))


def _axis(path: FilePath, lines: list[int], coordinates: Floats) -> tuple[Floats, np.ndarray]:
    """The evenly spaced axis that the coordinates lie on, and the index of each."""
    distinct = np.unique(np.round(coordinates, 7))
    if distinct.size < 2:
        raise bad_file(path, "the points lie on one line. Give a grid of at least 2 × 2 nodes.")
    gaps = np.diff(distinct)
    steps = int(np.round(gaps / np.median(gaps)).sum())
    position = (coordinates - distinct[0]) / (distinct[-1] - distinct[0]) * steps
    index = np.round(position).astype(int)
    if np.abs(position - index).max() > 0.1:
        message = "the point is off the grid that the others make. Give values on a regular lattice."
        raise bad_file(path, message, lines[int(np.abs(position - index).argmax())])
    return np.linspace(distinct[0], distinct[-1], steps + 1), index
