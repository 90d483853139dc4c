"""CF netCDF."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from rbfgeoid.earth.lattice import SIGMAS, Lattice, labelled_grid
from rbfgeoid.earth.region import Region
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids import gdal, ggxf
from rbfgeoid.formats.grids.labels import KINDS, LABELS, crs_labels, kind_of, to_write
from rbfgeoid.formats.grids.raster import Attributes, Raster, check_shape, evened
from rbfgeoid.formats.netcdf import open_netcdf, write_netcdf
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import InputError, bad_file

# Version 1, which has no such attribute, lacks the kinds and the names.
FORMAT_VERSION = 2
_GEOID_NAME = "geoid_height_above_reference_ellipsoid"
_AXIS_NAMES = (("lat", "latitude", "y", "northing"), ("lon", "longitude", "x", "easting"))
_VALUE_NAMES = ("zeta", "elevation", "height", "z")
_OTHER_QUANTITY = re.compile(
    r"temperature|pressure|velocity|speed|potential$|slope|mask|fraction|standard_error"
)


def read_netcdf(path: FilePath, crs: pyproj.CRS | None, within: Region | None) -> Sequence[Raster | None]:
    try:
        with open_netcdf(path, decode_times=False) as dataset:
            if not ggxf.is_ggxf(dataset):
                return [_raster(path, dataset, crs, within)]
        return ggxf.read_ggxf(path)
    except (OSError, RuntimeError, UnicodeError, AttributeError, pyproj.exceptions.CRSError) as error:
        raise bad_file(path, f"the file is damaged or cut short ({error}). Fetch it again.") from None


def _raster(
    path: FilePath, dataset: xr.Dataset, crs: pyproj.CRS | None, within: Region | None
) -> Raster | None:
    axes = []
    for names in _AXIS_NAMES:
        found = [
            key
            for name in names
            for key, data in dataset.variables.items()
            if str(key).lower() == name and data.ndim == 1
        ]
        if not found:
            return _by_gdal(path, dataset, names, crs, within)
        axes.append(dataset[found[0]])
    dims = [axis.dims[0] for axis in axes]
    layers = {str(key): data.squeeze() for key, data in dataset.items() if set(dims) <= set(data.dims)}
    layers = {
        key: data for key, data in layers.items() if data.ndim == 2 and key.lower() not in ("lat", "lon")
    }
    chosen = [key for key in _VALUE_NAMES if key in layers][:1] or [
        key for key in layers if key not in [f"{name}_{each}" for name in layers for each in SIGMAS]
    ]
    if dims[0] == dims[1]:
        raise bad_file(path, "it holds points, and no grid. Give a grid.")
    if len(chosen) != 1:
        message = f"its grids are: {', '.join(layers) or 'none'}. Give one, or name one {' or '.join(_VALUE_NAMES)}."
        raise bad_file(path, message)
    layer = layers[chosen[0]].transpose(*dims)
    sigmas = {key: layers[name] for key in SIGMAS if (name := f"{chosen[0]}_{key}") in layers}
    said = {}
    if (mapping := layer.attrs.get("grid_mapping")) in dataset.variables:
        whole = pyproj.CRS.from_cf(dataset[mapping].attrs)
        crs, said = whole.to_2d(), crs_labels(whole)
    y, x = (axis.to_numpy().astype(float) for axis in axes)
    if crs is not None and crs.is_projected:
        metres = crs.axis_info[0].unit_conversion_factor
        y, x = (each * (unit_size(axes[0].attrs.get("units", ""), "m") or metres) / metres for each in (y, x))
    elif max(np.abs(y).max(), np.abs(x).max()) <= 720:
        x = np.unwrap(x, period=360)
        if within and len(y) > 1:
            rows = np.flatnonzero(
                np.abs(y - within.centre[0]) <= within.north - within.centre[0] + 2 * abs(y[1] - y[0])
            )
            if len(rows) < 2:
                return None
            window = dict(zip(dims, (slice(rows[0], rows[-1] + 1), _columns(x, within)), strict=True))
            y, x, layer = y[rows], x[window[dims[1]]], layer.isel(window)
            sigmas = {key: each.isel(window) for key, each in sigmas.items()}
    check_shape(path, *layer.shape)
    attrs: dict = {key: value for key, value in (dataset.attrs | layer.attrs).items() if key in LABELS}
    values = layer.to_numpy().astype(np.result_type(layer.dtype, np.float32), copy=False)
    values, remarks = evened(path, values, y, x)
    name = str(layer.attrs.get("standard_name", ""))
    attrs["kind"] = kind_of(layer.attrs | attrs) or ("geoid" if name == _GEOID_NAME else None)
    for key, sigma in sigmas.items():
        errors, _ = evened(path, sigma.transpose(*dims).to_numpy(), y, x)
        attrs[key] = Raster.of_nodes(errors, (y[0], y[-1]), (x[0], x[-1]), crs)
    attrs["positive"] = layer.attrs.get("positive", "down" if re.search(r"(^|_)depth", name) else None)
    attrs["units"] = layer.attrs.get("units", "")
    attrs["title"] = chosen[0]
    attrs["holds"] = name if _OTHER_QUANTITY.search(name) else None
    attrs["remarks"] = [f"its layer {chosen[0]}", *remarks]
    attrs |= {key: value for key, value in said.items() if not attrs.get(key)}
    return Raster.of_nodes(values, (y[0], y[-1]), (x[0], x[-1]), crs, **attrs)


def _columns(lon: np.ndarray, within: Region) -> slice:
    """Those that a region needs; or all, if it misses them or has to be rejoined across a global grid's seam."""
    reach = within.width / 2 + 2 * np.abs(np.diff(lon)).max(initial=0)
    columns = np.flatnonzero(np.abs(within.unwrap(lon) - within.centre[1]) <= reach)
    is_one_piece = len(columns) > 1 and np.ptp(columns) < len(columns)
    return slice(columns[0], columns[-1] + 1) if is_one_piece else slice(None)


def _by_gdal(
    path: FilePath, dataset: xr.Dataset, names: tuple[str, ...], crs: pyproj.CRS | None, within: Region | None
) -> Raster | None:
    """GDAL finds axes by their attributes."""
    if "x_range" in dataset.variables:
        message = "it has GMT's old layout, with x_range and y_range, which is not read."
        raise bad_file(path, f"{message} Save it anew, as with gmt grdconvert OLD -GNEW.nc.")
    with suppress(gdal.NotRaster, InputError):
        return gdal.read_raster(path, crs, within)
    raise bad_file(
        path, f"it has no axis named {', '.join(names)}, so its format is not known. Convert it to GeoTIFF."
    )


def write_layers(path: Path, layers: xr.Dataset) -> None:
    labels = to_write(layers.attrs, float(layers["lat"].mean()), float(layers["lon"].mean()))
    layers = layers.assign({name: layer.assign_attrs(grid_mapping="crs") for name, layer in layers.items()})
    layers = (
        layers.assign(crs=((), np.int32(0), pyproj.CRS(labels.get("horizontal_crs", 4326)).to_cf()))
        .assign_attrs(labels, Conventions="CF-1.8", format_version=FORMAT_VERSION)
        .copy()
    )
    for name in ("lat", "lon"):
        layers[name].encoding = {"_FillValue": None}
    write_netcdf(layers, path)


def write_layer(path: Path, grid: Lattice, attrs: Attributes) -> None:
    kind, unit = attrs.get("kind"), attrs.get("units", "m")
    name = kind if kind not in (None, "quasigeoid", "hybrid") else "zeta" if unit == "m" else "value"
    own = {key: attrs[key] for key in ("kind", "base_kind") if key in attrs}
    own |= {"long_name": KINDS[kind].words.removeprefix("a ")} if kind else {}
    layers = {name: labelled_grid(grid.lat, grid.lon, grid.values, units=unit, **own)}
    base = {"base_kind": kind} if kind else {}
    for key in filter(attrs.__contains__, SIGMAS):
        layers[f"{name}_{key}"] = labelled_grid(
            grid.lat, grid.lon, attrs[key], units=unit, kind="sigma", **base
        )
    shared = {key: attrs[key] for key in LABELS if key in attrs and key not in own}
    write_layers(path, xr.Dataset(layers, attrs=shared))
