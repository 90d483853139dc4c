"""Points, observations and GNSS/levelling from tables."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import LAT_ATTRS, LON_ATTRS
from rbfgeoid.fields.quantities import ERROR_SOURCES, QUANTITIES_OF_KIND, UNITS
from rbfgeoid.formats.columns import is_header, name_columns
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.rasters import is_raster, read_grid
from rbfgeoid.formats.table import read_table
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file

# Lowest and highest believable value, and what to do about one beyond them.
_LIMITS = {
    "lat": (-90, 90, "Give decimal degrees, and check that latitude and longitude are not swapped."),
    "lon": (-360, 360, "Give decimal degrees east."),
    "height": (-11_100, 1e6, "Give metres, and remove rows whose height is unknown."),
    "gravity": (950_000, 990_000, 'Give mGal. If these are anomalies, set kind = "anomaly".'),
    "anomaly": (-900, 1500, 'Give mGal, with no code for gaps. For observed g, set kind = "gravity".'),
    "zeta": (-150, 150, "Give a height anomaly in metres."),
    "xi": (-300, 300, "Give arc-seconds."),
    "sigma": (1e-12, 1e4, "Give a standard deviation above zero, in the unit of the value."),
}
_LIMITS |= {"disturbance": _LIMITS["anomaly"], "eta": _LIMITS["xi"]}
_PREDICTED = [name + end for name in UNITS for end in ("", "_sigma", "_difference", "_difference_sigma")]
_PREDICTED += [f"zeta_sigma_{source}" for source in ERROR_SOURCES]
_VALUE_TITLES = {
    "gravity": ("value", "gravity"),
    "anomaly": ("value", "anomaly", "dg"),
    "disturbance": ("value", "disturbance", "dg"),
}


class _PointTable:
    def __init__(self, path: FilePath, columns: Sequence[str] | None, values: Sequence[str]) -> None:
        self.table = read_table(path, is_header)
        self.index = name_columns(self.table, columns, values)

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self.index), None)

    def numbers(self, meaning: str, *names: str) -> Floats:
        name, table = self.first_of(*names), self.table
        if name is None:
            found = f"The header has {', '.join(table.header)}" if table.header else "There is no header"
            message = f"no column is named {' or '.join(names)}. {found}. Rename one, or name the columns."
            raise bad_file(table.path, message, table.header_line)
        values = table.numbers(self.index[name], name)
        return _believable(values, meaning, table.path, table.lines)

    def height_anomaly(self) -> Floats:
        if not self.first_of("zeta", "value") and "h" in self.index and self.first_of("H", "height"):
            zeta = self.numbers("height", "h") - self.numbers("height", "H", "height")
            return _believable(zeta, "zeta", self.table.path, self.table.lines)
        return self.numbers("zeta", "zeta", "value")

    def points(self, height_titles: Sequence[str]) -> xr.Dataset:
        points = _positions(self.table.path, self.numbers("lat", "lat"), self.numbers("lon", "lon"))
        points["line"] = ("point", self.table.lines)
        for name in ("id", "survey", "track"):
            if name in self.index:
                points[name] = ("point", np.array(self.table.columns[self.index[name]], object))
        if self.first_of(*height_titles):
            points["height"] = ("point", self.numbers("height", *height_titles), {"units": "m"})
        return points


def _positions(path: FilePath, lat: Floats, lon: Floats) -> xr.Dataset:
    ids = np.arange(1, len(lat) + 1).astype(str).astype(object)
    variables = {"id": ("point", ids), "lat": ("point", lat, LAT_ATTRS), "lon": ("point", lon, LON_ATTRS)}
    return xr.Dataset(variables, attrs={"source": str(path)})


def _believable(values: Floats, meaning: str, path: FilePath, lines: Sequence[int] | None) -> Floats:
    low, high, cure = _LIMITS[meaning]
    bad = np.flatnonzero((values < low) | (values > high))
    if bad.size:
        message = (
            f"{meaning} {values[bad[0]]:.10g} is not between {low:,g} and {high:,g} "
            f"({bad.size:,} of {values.size:,} rows are not). {cure}"
        )
        raise bad_file(path, message, lines[bad[0]] if lines else None)
    return values


def _height_titles(ellipsoidal: bool) -> tuple[str, ...]:
    # A lone h or H is the height that the job expects; where both stand, the case decides.
    return ("h", "height", "H") if ellipsoidal else ("H", "height", "h")


def read_points(
    path: FilePath, *, columns: Sequence[str] | None = None, heights: str = "normal"
) -> xr.Dataset:
    """Read `id`, `lat`, `lon` and, if it is there, `height`. Other columns are kept as text.

    `heights` picks the column in a table that has both h ("ellipsoidal") and H ("normal").
    """
    table, titles = _PointTable(path, columns, ()), _height_titles(heights == "ellipsoidal")
    points = table.points(titles)
    used = {
        table.index.get(name or "")
        for name in ("id", "lat", "lon", "survey", "track", table.first_of(*titles))
    }
    for index, cells in enumerate(table.table.columns):
        if index not in used:
            title = (table.table.header[index] if table.table.header else "") or f"column{index + 1}"
            while title in (
                *points.variables,
                *_PREDICTED,
                "point",
                "height",
                "ellipsoid",
                "W0",
                "tide_system",
            ):
                title += "_input"
            points[title] = ("point", np.array(cells, object))
    return points


def read_levelling(path: FilePath, *, columns: Sequence[str] | None = None) -> xr.Dataset:
    """Read GNSS/levelling points: `id`, `lat`, `lon`, and `zeta` from such a column or from h and H."""
    table = _PointTable(path, columns, ("zeta",))
    return table.points(()).assign(zeta=("point", table.height_anomaly(), {"units": "m"}))


def read_observations(
    path: FilePath,
    kind: str,
    *,
    columns: Sequence[str] | None = None,
    atmosphere: bool | None = None,
    drift: bool = False,
    keep: Sequence[str | int] = (),
    reject: Sequence[str | int] = (),
) -> xr.Dataset:
    """Read a table of observations, or the nodes of a GeoTIFF or netCDF grid.

    Parameters
    ----------
    kind : "gravity", "anomaly" or "disturbance" in mGal, "height_anomaly" in m, "deflection" in arc-seconds.
    columns : names for a table with no header; "skip" ignores a column.
    atmosphere : whether the atmospheric correction is still to be added. By default only for "gravity".
    drift : whether each track gets an offset and a linear drift.
    keep, reject : ids of rows that are used, or not, whatever the screening finds.
    """
    if kind not in QUANTITIES_OF_KIND:
        raise InputError(f"kind = {kind!r} is unknown. Use {', '.join(QUANTITIES_OF_KIND)}.")
    if atmosphere and kind not in _VALUE_TITLES:
        raise bad_file(path, f"the atmospheric correction applies to gravity, not to a {kind}. Leave it out.")
    units = {"units": UNITS[QUANTITIES_OF_KIND[kind][0]][0]}
    if is_raster(path):
        observations = _grid_nodes(path, kind)
    else:
        table = _PointTable(path, columns, ("xi", "eta") if kind == "deflection" else ("value",))
        has_difference = kind == "height_anomaly" and "h" in table.index
        observations = table.points(
            ("H", "height") if has_difference else _height_titles(kind == "disturbance")
        )
        if kind == "deflection":
            observations.update({name: ("point", table.numbers(name, name), units) for name in ("xi", "eta")})
        elif kind == "height_anomaly":
            observations["value"] = ("point", table.height_anomaly(), units)
        else:
            observations["value"] = ("point", table.numbers(kind, *_VALUE_TITLES[kind]), units)
        if "sigma" in table.index:
            observations["sigma"] = ("point", table.numbers("sigma", "sigma"), units)
    ids, kept, rejected = observations["id"].to_numpy(), {str(id) for id in keep}, {str(id) for id in reject}
    if odd := (kept | rejected) - set(ids) or kept & rejected:
        raise bad_file(
            path, f"the id {min(odd)!r} is not in this file, or is both kept and rejected. Mend the lists."
        )
    return observations.assign(
        keep=("point", [id in kept for id in ids]),
        reason=("point", np.array(["listed in reject" if id in rejected else "" for id in ids], object)),
    ).assign_attrs(kind=kind, atmosphere=kind == "gravity" if atmosphere is None else atmosphere, drift=drift)


def _grid_nodes(path: FilePath, kind: str) -> xr.Dataset:
    if kind == "deflection":
        raise bad_file(path, "a grid holds one value per node, and a deflection has two. Give a table.")
    grid = read_grid(path)
    rows, columns = np.nonzero(np.isfinite(grid.to_numpy()))
    meaning = "zeta" if kind == "height_anomaly" else kind
    values = _believable(grid.to_numpy()[rows, columns].astype(float), meaning, path, None)
    nodes = _positions(path, grid["lat"].to_numpy()[rows], grid["lon"].to_numpy()[columns])
    return nodes.assign(value=("point", values, {"units": UNITS[QUANTITIES_OF_KIND[kind][0]][0]}))
