"""Grids as lists of nodes in any order: plain xyz, and ICGEM's gdf."""

import re
from pathlib import Path

import numpy as np
import pyproj
from numpy.typing import NDArray

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.formats.crs import has_northing_first, lies_in_area
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.raster import Attributes, Raster, evened
from rbfgeoid.formats.grids.text import end_of_head
from rbfgeoid.formats.numbers import to_angle, to_number
from rbfgeoid.formats.staging import write_text
from rbfgeoid.formats.tables.columns import is_header, name_columns
from rbfgeoid.formats.tables.table import read_table
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

GDF_VOID = 9999999.0
_FUNCTIONALS = {"topography": "terrain", "water_column": "a water column"}
# How ICGEM's names begin, the longer first. Any other kind goes by its own name.
_KINDS = {
    "geoid": "geoid",
    "height_anomaly": "quasigeoid",
    "gravity_anomaly_bg": "bouguer",
    "gravity_anomaly": "anomaly",
    "gravity_disturbance": "disturbance",
}
# Keys of our own, which other readers pass over.
_OWN_KEYS = ("base_kind", "horizontal_crs", "vertical_datum", "epoch", "datum_W0", "notice")


def read_xyz(path: FilePath, text: str, crs: pyproj.CRS | None) -> Raster:
    table = read_table(path, is_header, text)
    unknown = bad_file(
        path, "this is no grid in a known format. Give rows of lat, lon and a value, or a GeoTIFF."
    )
    if not table.header and not 3 <= len(table.columns) <= 6:
        raise unknown
    columns = name_columns(table, None, ("value",))
    names = ("lat", "lon") if "lat" in columns else ("northing", "easting")
    places = [columns[name].place for name in names if name in columns]
    others = [place for place in range(len(table.columns)) if place not in places]
    named = [columns[name].place for name in ("zeta", "value", "height", "H") if name in columns]
    value = others[0] if len(others) == 1 else next(iter(named), None)
    if value is None or len(places) < 2:
        raise unknown
    y, x = (table.numbers(place, name, to_angle) for place, name in zip(places, names, strict=True))
    if not table.header and (crs or _is_longitude_first(path, y, x)):
        y, x, places = x, y, places[::-1]
    if crs is None and (beyond := (np.abs(y) > 90) & (np.abs(y) <= 360)).any():
        raise bad_file(
            path, "the latitude lies beyond a pole. Check the header.", table.lines[beyond.argmax()]
        )
    is_x = (table.header[places[1]] if table.header else "x")[0] in "xX"
    if crs and is_x and has_northing_first(crs) and lies_in_area(path, crs, y, x):
        if lies_in_area(path, crs, x, y):
            message = f"in {crs.name}, x may be the easting or the northing."
            raise bad_file(
                path, f"{message} Name the axes easting and northing in a header.", table.header_line
            )
        y, x, places = x, y, places[::-1]
    unit = next((each.unit for each in columns.values() if each.place == value), "")
    axes = "northing, easting" if crs else "lat, lon"
    order = f"columns {places[0] + 1}, {places[1] + 1} and {value + 1} as {axes} and value"
    attrs = {"units": unit, "remarks": [order], "title": table.header[value] if table.header else ""}
    raster = gridded(path, y, x, table.numbers(value, "the value"), table.lines, crs, attrs)
    if len(y) < raster.values.size and (_ends_within_a_run(y, x) or _ends_within_a_run(x, y)):
        message = f"it seems to be cut short, and lacks its last {raster.values.size - len(y):,} nodes."
        raise bad_file(path, f"{message} Fetch it again, or list them as NaN.", table.lines[-1])
    return raster


def _ends_within_a_run(slow: Floats, fast: Floats) -> bool:
    """Whether the list goes over the same values of `fast` again and again, and stops before the last time is done."""
    run = int(np.argmax(slow != slow[0]))
    return run > 1 and len(fast) % run > 0 and np.array_equal(fast, np.resize(fast[:run], len(fast)))


def _is_longitude_first(path: FilePath, first: Floats, second: Floats) -> bool:
    """GRAVSOFT puts latitude first, and GMT and GDAL longitude. All of them run along the parallels."""
    runs_in_first = np.count_nonzero(np.diff(first)) > np.count_nonzero(np.diff(second)) * 1.5
    if runs_in_first and np.abs([first, second]).max() <= 90:
        message = (
            "it has no header, and longitude may come first. Add the line lon lat value, or lat lon value."
        )
        raise bad_file(path, message)
    return bool(
        np.abs(second).max() <= 90 < np.abs(first).max() <= 360 and np.mean(np.abs(first) > 90) > 0.01
    )


def read_gdf(path: FilePath, text: str) -> Raster:
    start = end_of_head(path, text)
    said = {cells[0]: cells[1:] for cells in map(str.split, text[:start].split("\n")) if len(cells) > 1}
    header = {key: words[0] for key, words in said.items()}
    if not re.search(r"\d", text[start:]):
        raise bad_file(path, "no values follow the header. Fetch it again.")
    table = read_table(path, lambda _: False, "\n" * text.count("\n", 0, start) + text[start:])
    if len(table.columns) not in (3, 4):
        raise bad_file(path, "the rows are not longitude, latitude and a value. Give a grid.", table.lines[0])
    if to_number(header.get("number_of_gridpoints", "")) > len(table.lines):
        message = f"the grid ends after {len(table.lines):,} of its {header['number_of_gridpoints']} values."
        raise bad_file(path, f"{message} Fetch it again.", table.lines[-1])
    lon, lat, values = (table.numbers(place, "the value") for place in (0, 1, -1))
    values = np.where(values == to_number(header.get("gapvalue", "")), np.nan, values)
    functional = header.get("functional", "")
    attrs: dict = {
        "holds": next((each for start, each in _FUNCTIONALS.items() if functional.startswith(start)), None),
        "units": header.get("unit", ""),
        "tide_system": named_tide_system(header.get("tide_system", "")),
        "ellipsoid": header.get("refsysname"),
        "W0": header.get("w0"),
        "kind": next((each for start, each in _KINDS.items() if functional.startswith(start)), functional),
        "model_name": " ".join(said.get("modelname", [])),
        **{key: " ".join(said.get(key, [])) for key in _OWN_KEYS},
    }
    height = (
        table.numbers(2, "the height")
        if len(table.columns) == 4
        else 0 * lat + to_number(header.get("height_over_ell", ""))
    )
    if np.isfinite(height).all():
        attrs["height"] = gridded(path, lat, lon, height, table.lines, None, {})
        attrs["heights"] = (
            "normal"
            if len(table.columns) == 4 and not re.search(r"\sh_over_ell", text[:start])
            else "ellipsoidal"
        )
    return gridded(path, lat, lon, values, table.lines, None, attrs)


def gridded(
    path: FilePath,
    y: Floats,
    x: Floats,
    given: Floats,
    lines: NDArray[np.int_],
    crs: pyproj.CRS | None,
    attrs: Attributes,
) -> Raster:
    if (lost := ~(np.abs(x) + np.abs(y) < 1e9)).any():
        raise bad_file(path, "the node has no position. Mend or remove it.", lines[lost.argmax()])
    if (
        crs is None
        and np.ptp(x % 360) < np.ptp(x) - 180 < 180
        and len(np.unique(x % 360)) == len(np.unique(x))
    ):
        x = x % 360
    (ys, row), (xs, column) = (_distinct(values) for values in (y, x))
    # Where every node is there, the steps need not be even.
    is_whole = min(len(ys), len(xs)) > 2 and len(ys) * len(xs) == len(y)
    is_whole = is_whole and all(np.abs(np.diff(np.log(np.diff(each)))).max() < 0.3 for each in (ys, xs))
    if not is_whole:
        (ys, row), (xs, column) = (_axis(path, lines, values) for values in (y, x))
    if (row.max() + 1.0) * (column.max() + 1.0) > 20 * len(y):
        raise bad_file(path, "the points are scattered, not a grid. Give values on a regular lattice.")
    values = np.full((row.max() + 1, column.max() + 1), np.nan)
    values[row, column] = given
    if (clash := np.flatnonzero(np.abs(values[row, column] - given) > 0)).size:
        raise bad_file(path, "this node comes again with another value. Keep one.", lines[clash[0]])
    values, remarks = evened(path, values, ys, xs) if is_whole else (values, [])
    attrs = {**attrs, "remarks": [*attrs.get("remarks", []), *remarks]}
    return Raster.of_nodes(values, (ys[0], ys[-1]), (xs[0], xs[-1]), crs, **attrs)


def _distinct(coordinates: Floats) -> tuple[Floats, NDArray[np.int_]]:
    _, first, index = np.unique(np.round(coordinates, 7), return_index=True, return_inverse=True)
    return coordinates[first], index


def _axis(path: FilePath, lines: NDArray[np.int_], coordinates: Floats) -> tuple[Floats, NDArray[np.int_]]:
    """The ends of the evenly spaced axis that the coordinates lie on, and the index of each."""
    distinct = _distinct(coordinates)[0]
    if distinct.size < 2:
        raise bad_file(path, "the points lie on one line. Give a grid of at least 2 × 2 nodes.")
    gaps = np.diff(distinct)
    steps = np.round(gaps / np.quantile(gaps, 0.5, method="lower")).sum()
    position = (coordinates - distinct[0]) / (distinct[-1] - distinct[0]) * steps
    index = np.round(position).astype(int)
    if np.abs(position - index).max() > 0.1:
        message = "the point is off the grid that the others make. Give values on a regular lattice."
        raise bad_file(path, message, lines[int(np.abs(position - index).argmax())])
    return distinct[[0, -1]], index


def _rows(grid: Lattice, void: float) -> str:
    lon, lat = np.meshgrid(grid.lon, grid.lat[::-1])
    rows = zip(
        lon.ravel().tolist(),
        lat.ravel().tolist(),
        np.nan_to_num(grid.values[::-1], nan=void).ravel().tolist(),
        strict=True,
    )
    return "".join(f"{x:14.9f} {y:13.9f} {value:12.5f}\n" for x, y, value in rows)


def write_xyz(path: Path, grid: Lattice, _: Attributes) -> None:
    """Longitude first, as GMT and GDAL expect. The header says so, since GRAVSOFT has it the other way."""
    write_text(path, "lon lat value\n" + _rows(grid, np.nan))


def write_gdf(path: Path, grid: Lattice, attrs: Attributes) -> None:
    unit = {"m": "meter", "mGal": "mgal"}.get(attrs.get("units", "m"), attrs.get("units"))
    kind = attrs.get("kind", "unknown")
    header = {
        "product_type": "gravity_field",
        "body": "earth",
        "modelname": attrs.get("model_name") or re.sub(r"[^!-~]", "_", path.stem),
        "tide_system": attrs.get("tide_system", "unknown"),
        "functional": next((name for name, each in _KINDS.items() if each == kind), kind),
        "unit": unit,
        "refsysname": attrs.get("ellipsoid"),
        "w0": attrs.get("W0"),
        **{key: attrs.get(key) for key in _OWN_KEYS},
        "long_lat_unit": "degree",
        "latlimit_north": f"{grid.lat[-1]:.12f}",
        "latlimit_south": f"{grid.lat[0]:.12f}",
        "longlimit_west": f"{grid.lon[0]:.12f}",
        "longlimit_east": f"{grid.lon[-1]:.12f}",
        "gridstep": f"{grid.steps[0]:.12f}" if np.isclose(*grid.steps, rtol=1e-7) else None,
        "latitude_parallels": grid.lat.size,
        "longitude_parallels": grid.lon.size,
        "number_of_gridpoints": grid.values.size,
        "gapvalue": GDF_VOID,
        "grid_format": "long_lat_value",
    }
    lines = [f"{key:>20}     {value}" for key, value in header.items() if value]
    titles = f"longitude latitude {header['functional']}\n[deg.] [deg.] [{unit}]"
    write_text(path, "\n".join([*lines, "", titles, "end_of_head " + "=" * 40, _rows(grid, GDF_VOID)]))
