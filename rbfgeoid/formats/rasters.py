"""Grids in GeoTIFF, GTX and netCDF, and the choice of reader for any grid."""

import warnings
from pathlib import Path

import numpy as np
import rasterio
import rasterio.warp
import xarray as xr
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.textgrids import read_text_grid
from rbfgeoid.support.errors import bad_file

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_AXIS_NAMES = {"lat": ("lat", "latitude", "y"), "lon": ("lon", "longitude", "x")}
_VALUE_NAMES = ("zeta", "elevation", "height", "z")
_METRES_IN = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}
_METRES_IN |= {"km": 1e3, "cm": 1e-2, "mm": 1e-3}
NO_DATA = -32768.0


def _format(path: FilePath) -> str | None:
    start = read_start(path, 4)
    if start in _TIFF:
        return "GTiff"
    if start in _NETCDF:
        return "netCDF"
    return "GTX" if Path(path).suffix.lower() == ".gtx" else None


def is_raster(path: FilePath) -> bool:
    return _format(path) is not None


def read_grid(path: FilePath) -> xr.DataArray:
    """Read a DEM or geoid grid onto rising `lat` and `lon`, with NaN in its voids.

    Takes GeoTIFF in any CRS, netCDF, GTX, GRAVSOFT's text grids, and rows of lat, lon and a value.
    """
    driver = _format(path)
    if driver is None:
        return Lattice.of(read_text_grid(path).labelled()).labelled()
    try:
        grid = _read_netcdf(path) if driver == "netCDF" else _read_raster(path, driver)
    except (OSError, RuntimeError, RasterioError) as error:
        raise bad_file(path, f"the file is damaged or cut short ({error}). Fetch it again.") from None
    if scale := _METRES_IN.get(str(grid.attrs.get("units")).lower()):
        grid = grid * scale
    return Lattice.of(grid.assign_attrs(source=str(path))).labelled()


def _read_raster(path: FilePath, driver: str) -> xr.DataArray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        raster = rasterio.open(Path(path).absolute(), driver=driver)
    with raster:
        transform, crs = raster.transform, raster.crs
        if transform.is_identity or (crs is None and max(map(abs, raster.bounds)) > 361):
            raise bad_file(path, "it does not say where it lies. Give it a CRS and a geotransform.")
        precision = np.result_type(raster.dtypes[0], np.float32)
        values = raster.read(1, masked=True, out_dtype=precision).filled(np.nan)
        values = values * raster.scales[0] + raster.offsets[0]
        if crs is not None and (crs.is_projected or not transform.is_rectilinear):
            values, transform = rasterio.warp.reproject(
                values,
                src_transform=transform,
                src_crs=crs,
                dst_crs="EPSG:4326",
                src_nodata=np.nan,
                dst_nodata=np.nan,
                resampling=rasterio.warp.Resampling.bilinear,
            )
            values = values.reshape(values.shape[-2:])
        lat = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
        lon = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
        return labelled_grid(lat, lon, values, units=raster.units[0] or "")


def _read_netcdf(path: FilePath) -> xr.DataArray:
    with xr.open_dataset(Path(path).absolute(), engine="netcdf4", decode_times=False) as dataset:
        axes = {}
        for axis, names in _AXIS_NAMES.items():
            found = [key for name in names for key in dataset.variables if str(key).lower() == name]
            if not found or dataset[found[0]].ndim != 1 or np.abs(dataset[found[0]]).max() > 361:
                raise bad_file(
                    path, f"it has no {names[1]} axis in degrees. Give projected grids as GeoTIFF."
                )
            axes[axis] = dataset[found[0]]
        dims = tuple(axis.dims[0] for axis in axes.values())
        layers = {str(key): data.squeeze() for key, data in dataset.items() if set(dims) <= set(data.dims)}
        layers = {key: data for key, data in layers.items() if data.ndim == 2}
        chosen = [key for key in _VALUE_NAMES if key in layers][:1] or list(layers)
        if len(chosen) != 1:
            found_layers = ", ".join(layers) or "none"
            raise bad_file(
                path, f"its grids are: {found_layers}. Give one, or name one {' or '.join(_VALUE_NAMES)}."
            )
        layer = layers[chosen[0]].transpose(*dims)
        lat, lon = (axis.to_numpy() for axis in axes.values())
        return labelled_grid(lat, lon, layer.to_numpy(), units=layer.attrs.get("units", ""))


def write_geotiff(grid: xr.DataArray, path: Path, tags: dict[str, str], band: str) -> None:
    lattice = Lattice.of(grid)
    lat_step, lon_step = lattice.steps
    corner = lattice.lon[0] - lon_step / 2, lattice.lat[-1] + lat_step / 2
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=lattice.lon.size,
        height=lattice.lat.size,
        count=1,
        dtype="float32",
        crs="EPSG:4326",
        transform=rasterio.Affine(lon_step, 0, corner[0], 0, -lat_step, corner[1]),
        nodata=NO_DATA,
        compress="deflate",
        predictor=3,
    ) as raster:
        raster.update_tags(AREA_OR_POINT="Point", **tags)
        raster.set_band_description(1, band)
        raster.set_band_unit(1, "metre")
        raster.write(np.nan_to_num(lattice.values[::-1], nan=NO_DATA).astype("float32"), 1)


def write_quasigeoid(grid: xr.Dataset, netcdf: Path, geotiff: Path) -> None:
    """CF netCDF with every layer, and `zeta` alone in PROJ's profile of GeoTIFF."""
    no_fill = {name: {"_FillValue": None} for name in ("lat", "lon")}
    grid.assign_attrs(Conventions="CF-1.8", title="Quasigeoid").to_netcdf(netcdf, encoding=no_fill)
    tags = {key: str(value) for key, value in grid.attrs.items()}
    write_geotiff(
        grid["zeta"], geotiff, tags | {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"}, "geoid_undulation"
    )
