"""Points, observations and GNSS/levelling from tables."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.tides import check_tide_system
from rbfgeoid.fields.functionals import FUNCTIONALS, GRAVITY, QUANTITIES_OF_KIND, TENSOR, USUAL, Kind
from rbfgeoid.fields.quantities import ERROR_SOURCES, Heights
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import references_of
from rbfgeoid.formats.grids.reading import is_grid, read_grid
from rbfgeoid.formats.tables.columns import is_grav_d
from rbfgeoid.formats.tables.control import with_control_columns
from rbfgeoid.formats.tables.heighttitles import is_lone
from rbfgeoid.formats.tables.limits import believable
from rbfgeoid.formats.tables.netcdf import netcdf_table
from rbfgeoid.formats.tables.pointtable import PointTable, numbered_points
from rbfgeoid.formats.tables.sea import as_sea_surface
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.settings import Between, checked
from rbfgeoid.support.words import as_seen

# Names that results add, and so that an input's own column may not keep.
_RESERVED = [
    name + end for name in (*USUAL, *TENSOR) for end in ("", "_sigma", "_difference", "_difference_sigma")
]
_RESERVED += [f"zeta_sigma_{source}" for source in ERROR_SOURCES]
_RESERVED += [name + end for name in ("bouguer", "potential", "geopotential") for end in ("", "_sigma")]
_RESERVED += ["height_kind", "point", "height", "reason", "h", "H", "ellipsoid", "W0", "tide_system"]
_RESERVED += ["h_sigma", "H_sigma", "H_system", "H_unit", "h_frame", "vertical_datum", "gnss_tide_system"]
FilterLength = Annotated[float, Between(0.01, 500, "km")]
VALUE_NAMES = {
    "gravity": ("value", "gravity"),
    "anomaly": ("value", "anomaly", "dg", "gravity"),
    "disturbance": ("value", "disturbance", "dg", "gravity"),
}


def read_points(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    crs: str | None = None,
    heights: str | None = None,
    gnss_tide_system: str | None = None,
) -> xr.Dataset:
    """Read a table of places.

    Parameters
    ----------
    path : str or pathlib.Path
        The table.
    columns, crs : optional
        As for `read_observations`.
    heights : str, optional
        "normal" or "ellipsoidal": the kind of a height whose title does not say or is a lone h or H, and the choice
        between h and H. By default h is ellipsoidal, and H or a plain height is normal.
    gnss_tide_system : str, optional
        That of ellipsoidal heights; by default "tide_free", as in the ITRF.

    Returns
    -------
    xarray.Dataset
        `id`, `lat` and `lon` in degrees, any `height` in m, and the other columns as text. A `reason` marks rows that
        lack a value. The attributes `heights` and `reading` say how the table was read, and others hold what it
        states of its heights' frame or datum.

    Examples
    --------
    >>> rg.read_points("demo/synthetic/gnss.csv").heights
    'normal'
    """
    return read_places(PointTable(path, columns, crs, ()), "normal", heights, gnss_tide_system)


def read_places(
    table: PointTable, usual: str, given: str | None, gnss_tide_system: str | None, is_binding: bool = False
) -> xr.Dataset:
    """See `read_points` and `HeightColumns.choose`."""
    given = checked("heights", given, Heights | None)
    points = _with_tides(
        table.with_heights(table.heights.choose(usual, given, is_binding)), None, gnss_tide_system
    )
    header = table.table.header or []
    # Projected coordinates are kept too, since users find their points by them.
    kept = {table.columns[name].place for name in ("easting", "northing") if name in table.columns}
    for place in sorted(set(range(len(table.table.columns))) - set(table.used) | kept):
        title = next(filter(None, (*header[place : place + 1], table.titles[place], "skip")))
        title = f"column{place + 1}" if title == "skip" else title
        while title in (*points.variables, *_RESERVED):
            title += "_input"
        points[title] = ("point", table.table.text(place))
    points = table.described(points, "kept as text")
    return points.assign(reason=("point", table.reasons)) if table.warn_of_gaps() else points


def read_levelling(
    path: FilePath,
    *,
    columns: Sequence[str] | None = None,
    crs: str | None = None,
    tide_system: str | None = None,
    gnss_tide_system: str | None = None,
    vertical_datum: str | None = None,
) -> xr.Dataset:
    """Read GNSS/levelling points, with a column of height anomalies or with both h and H.

    Parameters
    ----------
    path : str or pathlib.Path
        The table.
    columns, crs, tide_system, gnss_tide_system : optional
        As for `read_observations`.
    vertical_datum : str, optional
        A code such as "EPSG:6360", whose unit and direction H has unless the table states its own.

    Returns
    -------
    xarray.Dataset
        `id`, `lat` and `lon` in degrees, and `zeta` in m, which is NaN in a row that has a `reason`. The levelled
        height `H` and the `sigma` of ζ, in m, if the table has them. The attribute `levelled` is "normal" or
        "orthometric" if a title tells, as `zeta` and `N` do.

    Examples
    --------
    >>> rg.read_levelling("demo/synthetic/gnss.csv").zeta.size
    30
    """
    table = PointTable(path, columns, crs, ("zeta",), vertical_datum)
    points, zeta = table.points(()), table.height_anomaly()
    table.warn_of_gaps()
    zeta = np.where(table.reasons == "", zeta, np.nan)
    points = points.assign(zeta=("point", zeta, {"units": "m"}), reason=("point", table.reasons))
    points = with_control_columns(table, points).assign_attrs(table.anomaly_references(points))
    return _with_tides(table.described(points), tide_system, gnss_tide_system)


def read_observations(
    path: FilePath,
    kind: str,
    *,
    columns: Sequence[str] | None = None,
    crs: str | None = None,
    heights: str | None = None,
    atmosphere: bool | None = None,
    tide_system: str | None = None,
    gnss_tide_system: str | None = None,
    drift: bool = False,
    keep: Sequence[str | int] = (),
    reject: Sequence[str | int] = (),
    filter_length: float | None = None,
    dynamic_topography: FilePath | xr.DataArray | None = None,
    ellipsoid: str | None = None,
) -> xr.Dataset:
    """Read a table of observations, or the nodes of a grid.

    Parameters
    ----------
    path : str or pathlib.Path
        The file.
    kind : str
        "gravity", "anomaly" or "disturbance" in mGal; "height_anomaly" or "sea_surface" in m; "deflection" in
        arc-seconds, as observed against the ellipsoid's normal; "gradients" in eötvös, with any of the columns `nn`,
        `ee`, `dd`, `ne`, `nd`, `ed` and `uv`; or a name that `add_functional` was given.
    columns : list of str, optional
        Titles in place of a header, such as "lat", "H [ft]" or "skip". In "lat:8.4", 8 is a fixed width and 4 the
        implied decimals.
    crs : str, optional
        The system of projected coordinates, such as "EPSG:32632". It may also state the heights' frame and
        epoch, as "EPSG:6318@2010.0" does, or their datum and unit, as "EPSG:2260+6360" does.
    heights : str, optional
        "normal" or "ellipsoidal". By default h is ellipsoidal and H normal, and a title that does not say is
        ellipsoidal for a disturbance only.
    atmosphere : bool, optional
        Whether the atmospheric correction is still to be added. By default only for "gravity".
    tide_system : str, optional
        "tide_free", "zero_tide" or "mean_tide". By default that of the field which is removed, and for the sea
        surface "mean_tide".
    gnss_tide_system : str, optional
        That of ellipsoidal heights, and of those behind a height anomaly; by default "tide_free", as in the ITRF.
    drift : bool
        Whether each track gets an offset and a linear drift.
    keep, reject : list of str or int
        The ids of rows that are used, or not, whatever the screening finds.
    filter_length : float, optional
        In km: the values were smoothed along their tracks, by a filter that halves a wave of this length.
    dynamic_topography : str, pathlib.Path or xarray.DataArray, optional
        A grid in m that is to be taken off sea surface heights. The fit estimates what remains.
    ellipsoid : str, optional
        That of sea surface heights: "TOPEX", "GRS80" or "WGS84". By default that of the field which is removed.

    Returns
    -------
    xarray.Dataset
        `id`, `lat` and `lon` in degrees, any `height` in m, and `value` or each component. A row that lacks a
        value has a `reason`. The attribute `reading` says what each column became.

    Examples
    --------
    >>> rg.read_observations("demo/synthetic/land.csv", "gravity").reading
    '3,000 rows; id, lat, lon, height in m, value as gravity in mGal; normal heights'
    """
    kind = checked("kind", kind, Kind)
    if atmosphere and kind not in VALUE_NAMES:
        raise bad_file(path, f"the atmospheric correction applies to gravity, not to a {kind}. Leave it out.")
    heights = checked("heights", heights, Heights | None)
    if is_grid(path) and not netcdf_table(path):
        observations = _grid_nodes(path, kind, crs, heights)
    else:
        observations = _table_rows(
            PointTable(path, columns, crs, ("xi", "eta") if kind == "deflection" else ("value",)),
            kind,
            heights,
        )
    observations = _overruled(
        observations, {as_seen(str(id)) for id in keep}, {as_seen(str(id)) for id in reject}
    )
    # netCDF has no booleans among its attributes.
    corrects = kind == "gravity" if atmosphere is None else atmosphere
    observations = observations.assign_attrs(kind=kind, atmosphere=int(corrects), drift=int(drift))
    if filter_length is not None:
        observations.attrs["filter_length"] = checked("filter_length", filter_length, FilterLength)
    if kind == "sea_surface":
        if not isinstance(dynamic_topography, xr.DataArray | None):
            dynamic_topography = read_grid(dynamic_topography)
        observations = as_sea_surface(observations, dynamic_topography, ellipsoid)
    elif dynamic_topography is not None or ellipsoid:
        raise bad_file(
            path, f"dynamic_topography and ellipsoid apply to a sea_surface, not to a {kind}. Leave them out."
        )
    if kind == "height_anomaly" and observations.attrs.get("levelled") == "orthometric":
        message = (
            "it holds geoid heights, or h less orthometric heights, which differ from height anomalies by"
        )
        raise bad_file(
            path, f"{message} decimetres in mountains. Give height anomalies, in a column named zeta."
        )
    return _with_tides(observations, tide_system, gnss_tide_system)


def _overruled(rows: xr.Dataset, kept: set[str], rejected: set[str]) -> xr.Dataset:
    if not kept | rejected:
        return rows.assign(keep=("point", np.zeros(rows.sizes["point"], bool)))
    ids = np.array([as_seen(str(each)) for each in rows["id"].to_numpy()])
    if odd := (kept | rejected) - set(ids.tolist()) or kept & rejected:
        message = f"the id {min(odd)!r} is not in this file, or is both kept and rejected. Mend the lists."
        raise bad_file(rows.attrs["source"], message)
    reason = np.where(np.isin(ids, list(rejected)), "listed in reject", rows["reason"])
    return rows.assign(keep=("point", np.isin(ids, list(kept))), reason=("point", reason))


def _table_rows(table: PointTable, kind: str, heights: str | None) -> xr.Dataset:
    chosen = table.heights.choose("ellipsoidal" if kind == "disturbance" else "normal", heights)
    rows = table.points(()) if kind == "sea_surface" else table.with_heights(chosen, kind != "height_anomaly")
    if not heights and chosen == "ellipsoidal" and "h" in table.columns and is_lone(table.title_of("h")):
        rows.attrs["doubted"] = "heights"
    # Here this attribute is the tide system of the values, of which a label of the heights says nothing.
    rows.attrs.pop("tide_system", None)
    if len(names := QUANTITIES_OF_KIND[kind]) > 1:
        if kind == "gradients" and not (names := tuple(filter(table.columns.__contains__, names))):
            message = f"no column is named {', '.join(TENSOR)} or uv, by the axes north, east and down."
            raise bad_file(
                table.path, f"{message} Rename them, or list them all as columns.", table.table.header_line
            )
        values = {name: table.numbers(name, name) for name in names}
    elif kind == "height_anomaly":
        values = {"value": table.height_anomaly()}
        rows.attrs |= table.anomaly_references(rows)
    elif kind in VALUE_NAMES:
        values = {"value": table.gravity(kind, VALUE_NAMES[kind], rows)}
    else:
        values = {"value": table.numbers(kind, "value", *["ssh", "h"] * (kind == "sea_surface"))}
    unit = FUNCTIONALS[QUANTITIES_OF_KIND[kind][0]].unit
    if "sigma" in table.columns:
        values["sigma"] = believable(table.converted(unit, "sigma"), "sigma", table.path, table.table.lines)
    if "track" in rows and "survey" not in rows and is_grav_d(table.table):
        rows["survey"] = "point", np.array([line[:4] for line in rows["track"].to_numpy()], object)
    table.warn_of_gaps()
    rows = rows.assign({name: ("point", each, {"units": unit}) for name, each in values.items()})
    return table.described(rows.assign(reason=("point", table.reasons)))


def _grid_nodes(path: FilePath, kind: str, crs: str | None, heights: str | None) -> xr.Dataset:
    if len(QUANTITIES_OF_KIND[kind]) > 1:
        raise bad_file(
            path, f"a grid holds one value per node, and the kind {kind} has several. Give a table."
        )
    grid, unit = read_grid(path, crs=crs), FUNCTIONALS[QUANTITIES_OF_KIND[kind][0]].unit
    if grid.attrs.get("units", unit) != unit:
        raise bad_file(path, f"its values are in {grid.attrs['units']}, and so are no {kind}. Check kind.")
    if grid.attrs.get("holds") not in (None, "a geoid" if unit == "m" else "gravity"):
        raise bad_file(path, f"it says that it holds {grid.attrs['holds']}, and so no {kind}. Check kind.")
    if (stated := grid.attrs.get("kind")) in GRAVITY and stated != kind:
        raise bad_file(path, f'it says that its kind is {stated}. Set kind = "{stated}".')
    if stated in ("geoid", "hybrid"):
        raise bad_file(
            path, f"it says that its kind is {stated}, and so no height anomaly. Give a quasigeoid."
        )
    rows, columns = np.nonzero(np.isfinite(grid.to_numpy()))
    meaning = "zeta" if kind == "height_anomaly" else kind
    values = believable(grid.to_numpy()[rows, columns].astype(float), meaning, path, None)
    nodes = numbered_points(path, grid["lat"].to_numpy()[rows], grid["lon"].to_numpy()[columns])
    if kind == "height_anomaly":
        nodes.attrs |= {key: each for end in references_of(grid.attrs) for key, each in end.attrs().items()}
    if "height" in grid.coords:
        nodes["height"] = (
            "point",
            grid["height"].broadcast_like(grid).to_numpy()[rows, columns],
            {"units": "m"},
        )
        nodes.attrs["heights"] = heights or grid["height"].attrs["heights"]
    return nodes.assign_attrs(reading=grid.attrs["reading"]).assign(
        value=("point", values, {"units": unit}), reason=("point", np.zeros(len(values), str))
    )


def _with_tides(points: xr.Dataset, system: str | None, gnss_system: str | None) -> xr.Dataset:
    given = {"tide_system": system, "gnss_tide_system": gnss_system}
    return points.assign_attrs({key: check_tide_system(each) for key, each in given.items() if each})
