"""Heights by GNSS, from a grid."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rbfgeoid.earth.heights import (
    GNSS_TIDE_SYSTEM,
    HeightReference,
    Surface,
    convert_height,
    unit_name,
)
from rbfgeoid.fields.quantities import is_ellipsoidal
from rbfgeoid.formats.grids.labels import references_of
from rbfgeoid.formats.grids.raster import CONVENTIONS
from rbfgeoid.formats.tables.heightcolumns import label_columns
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.points import source_of
from rbfgeoid.support.settings import checked
from rbfgeoid.workflow.heights import interpolate, is_on_grid, sigma_of
from rbfgeoid.workflow.surfaces import of_kind
from rbfgeoid.workflow.validation import Levelled


def convert_heights(
    grid: xr.Dataset | xr.DataArray, points: xr.Dataset, *, to: str | None = None
) -> xr.Dataset:
    """Give points both their heights, by h = H + ζ.

    The points' frame and tide system are converted to the grid's. Heights of another kind or datum than the grid's
    are refused, unless the grid is a run's whose other surface is at hand.

    Parameters
    ----------
    grid : xarray.Dataset or xarray.DataArray
        A quasigeoid, a geoid or a hybrid surface in m, from `Field.grid`, `read_grid` or `fit_hybrid`.
    points : xarray.Dataset
        From `read_points`. Their `height` in m is ellipsoidal, unless their attribute `heights` is "normal",
        which here stands for any levelled height.
    to : str, optional
        "normal" or "orthometric", the kind of H that is wanted; by default the grid's.

    Returns
    -------
    xarray.Dataset
        A copy with `h`, `H` and their difference `zeta`, in place of `height`. Off the grid, the two that are computed
        are NaN. If the grid says so, `H_system` tells whether H is normal or orthometric, and `vertical_datum` names
        its datum. All are in m, but H is in feet or is a depth where that datum is, and `H_unit` then says so.
        If the grid holds its σ, that of the computed height is `H_sigma` or `h_sigma`.

    Examples
    --------
    >>> model = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> grid = model.grid(rg.Region(61.4, 62.6, 4.7, 7.3), spacing=0.1)
    >>> point = xr.Dataset({"lat": ("point", [62.0]), "lon": ("point", [6.0]), "height": ("point", [100.0])})
    >>> found = rg.convert_heights(grid, point)
    >>> round((found.H + found.zeta).item(), 3)
    100.0
    """
    source, to = source_of(points), checked("to", to, Levelled)
    if "height" not in points:
        raise bad_file(source, "it has no heights. Add a column named h or H.")
    gnss, stated = HeightReference.gnss(points.attrs), HeightReference.levelled(points.attrs)
    is_gnss = is_ellipsoidal(points.attrs.get("heights", "ellipsoidal"))
    zeta = of_kind(grid, to or (None if is_gnss else stated.kind))
    surface = Surface(interpolate(zeta, points), *references_of(zeta.attrs))
    lat, lon, given = (points[name].to_numpy().astype(float) for name in ("lat", "lon", "height"))
    levelled = replace(surface.levelled, kind=to or surface.levelled.kind)
    if is_gnss:
        h, H = given, convert_height(given, lat, lon, gnss, levelled, source, surface)
    else:
        levelled = replace(levelled, tide_system=stated.tide_system or levelled.tide_system)
        wanted = replace(gnss, frame=gnss.frame or surface.ellipsoidal.frame)
        h = convert_height(given, lat, lon, stated, wanted, source, surface)
        H = convert_height(given, lat, lon, stated, levelled, source)
    _warn_of_gaps(zeta, surface.values, points)

    unit = unit_name(levelled.unit)
    found = {"h": (h, "m"), "H": (H, unit), "zeta": (h - H * levelled.unit, "m")}
    if (sigma := sigma_of(zeta)) is not None:
        error = interpolate(sigma, points)
        found |= {"H_sigma": (error / abs(levelled.unit), unit)} if is_gnss else {"h_sigma": (error, "m")}
    dims = points["lat"].dims
    columns: dict = {name: (dims, values, {"units": own}) for name, (values, own) in found.items()}
    kind = levelled.kind or (None if is_gnss else stated.kind)
    labels = label_columns(gnss, replace(levelled, kind=kind, datum=zeta.attrs.get("vertical_datum")))
    columns |= {name: (dims, np.full(lat.size, each, object)) for name, each in labels.items()}
    conventions = {key: zeta.attrs.get(key, "unknown") for key in CONVENTIONS}
    conventions |= {"tide_system": levelled.tide_system or "unknown"}
    conventions |= {"gnss_tide_system": gnss.tide_system or GNSS_TIDE_SYSTEM}
    return points.drop_vars("height").assign(columns).assign_attrs(conventions)


def _warn_of_gaps(zeta: xr.DataArray, values: Floats, points: xr.Dataset) -> None:
    lost, on = (
        np.isnan(values) & np.isfinite((points["lat"] + points["lon"]).to_numpy()),
        is_on_grid(zeta, points),
    )
    for off, where in ((lost & ~on, "outside the grid"), (lost & on, "beside a void of the grid")):
        if off.any():
            first = f", the first on line {int(points['line'][off.argmax()])}" if "line" in points else ""
            log.warning(
                "%s: %d of %d points lie %s, and get no value%s.",
                *(source_of(points), off.sum(), off.size, where, first),
            )
