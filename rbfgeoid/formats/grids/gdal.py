"""Whatever GDAL reads, and GeoTIFF in PROJ's profile."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyproj
import rasterio
from rasterio.enums import ColorInterp
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.io import DatasetReader, MemoryFile
from rasterio.windows import Window

from rbfgeoid.earth.datums import vertical_crs
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import Region
from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.grids.gdalenv import gdal_env
from rbfgeoid.formats.grids.labels import KINDS, LABELS, crs_labels, leads_from_gnss, target_crs
from rbfgeoid.formats.grids.raster import Attributes, Raster, check_shape
from rbfgeoid.support.compute import slices
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import note_input

NO_DATA = -32768.0
# A band is read in strips of about so many cells, which GDAL's cache holds until their mask is read too.
STRIP_CELLS, GDAL_CACHE_BYTES = 2**22, 2**27
# We read the first two more leniently. The others stand for servers, not for files.
_NOT_USED = {
    "XYZ",
    "ISG",
    "WMS",
    "WMTS",
    "WCS",
    "HTTP",
    "EEDAI",
    "DAAS",
    "PLMOSAIC",
    "OGCAPI",
    "STACIT",
    "STACTA",
}
_NO_HEIGHT = re.compile(
    r"(?i)horizontal_off|translation|velocity|deformation|(latitude|longitude|east|north).offset|slope|aspect|hillshade"
)
_UNIT_NAMES = {"m": "metre", "arcsec": "arc-second"}


class NotRaster(Exception):
    """GDAL knows no such format."""


@contextmanager
def _opened(path: FilePath, part: str | None = None) -> Iterator[DatasetReader]:
    # Single precision would round observed gravity to 0.06 mGal.
    with (
        gdal_env(
            AAIGRID_DATATYPE="Float64", GDAL_NUM_THREADS="ALL_CPUS", GDAL_CACHEMAX=GDAL_CACHE_BYTES
        ) as gdal,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        try:
            with DatasetReader(
                part or str(Path(path).absolute()), driver=sorted(set(gdal.drivers()) - _NOT_USED)
            ) as dataset:
                note_input(*dataset.files)
                yield dataset
        except (RasterioError, RasterioIOError, UnicodeError, pyproj.exceptions.CRSError) as error:
            if "not recognized" in str(error):
                raise NotRaster from None
            raise bad_file(path, f"the file is damaged or cut short ({error}). Fetch it again.") from None


def read_rasters(path: FilePath, crs: pyproj.CRS | None, within: Region | None) -> list[Raster | None]:
    """The file's grid; or in PROJ's profile all its grids, with each after the one that it is nested in."""
    with _opened(path) as dataset:
        parts = (
            dataset.subdatasets
            if dataset.driver == "GTiff" and {"TYPE", "grid_name"} & set(dataset.tags())
            else []
        )
    rasters = [read_raster(path, crs, within, part) for part in parts or [None]]
    return sorted(rasters, key=lambda each: -abs(each.transform.determinant) if each else 0)


def _content(dataset: DatasetReader) -> str | None:
    """What the file says that it holds, if that is no height."""
    if ColorInterp.red in dataset.colorinterp:
        return "a picture"
    said = f"{dataset.tags().get('TYPE', '')} {dataset.descriptions[0] or ''}".strip()
    return said if _NO_HEIGHT.search(said) else None


def _band(dataset: DatasetReader, band: int, window: Window) -> np.ndarray:
    """With NaN in its voids."""
    values = np.empty((window.height, window.width), np.result_type(dataset.dtypes[0], np.float32))
    for rows in slices(window.height, STRIP_CELLS // window.width + 1):
        strip = Window(window.col_off, window.row_off + rows.start, window.width, rows.stop - rows.start)
        dataset.read(band, window=strip, out=values[rows])
        values[rows][dataset.read_masks(band, window=strip) == 0] = np.nan
    return values


def read_raster(
    path: FilePath, crs: pyproj.CRS | None, within: Region | None, part: str | None = None
) -> Raster | None:
    """The first band, as far as it lies `within`; None if none of it does. `crs` serves if it states none."""
    with _opened(path, part) as dataset:
        tags = dataset.tags() | (dataset.tags(1) if dataset.count else {})
        if not dataset.count or dataset.transform.is_identity:
            raise bad_file(
                path, "it is no single grid that says where it lies. Save it as a GeoTIFF with its CRS."
            )
        if dataset.crs and (stated := pyproj.CRS(dataset.crs.to_wkt())).geodetic_crs:
            crs = stated.to_2d()
        window = Window(0, 0, dataset.width, dataset.height)
        if within and (window := _window(dataset, crs, within)) is None:
            return None
        check_shape(path, window.height, window.width)
        values = _band(dataset, 1, window)
        scale, offset = dataset.scales[0], dataset.offsets[0]
        if dataset.driver == "PNM" and (scale, offset) == (1, 0):
            # GeographicLib's geoids state them in the comments of their header.
            said = dict(re.findall(rb"# (Scale|Offset) +(-?\d+\.?\d*)", read_start(path, 2000)))
            scale, offset = float(said.get(b"Scale", 1)), float(said.get(b"Offset", 0))
        values *= scale
        values += offset
        attrs: dict = {key: value for key, value in tags.items() if key in (*LABELS, "positive")}
        if "geoid_undulation" in dataset.descriptions and "target_crs_epsg_code" in tags:
            attrs.setdefault("vertical_datum", f"EPSG:{tags['target_crs_epsg_code']}")
        attrs = (crs_labels(stated) if dataset.crs else {}) | attrs
        transform = dataset.transform @ rasterio.Affine.translation(window.col_off, window.row_off)
        if dataset.count == 2 and dataset.descriptions[1] == f"{dataset.descriptions[0]}_accuracy":
            sigma = _band(dataset, 2, window)
            attrs["sigma"] = Raster(sigma * dataset.scales[1] + dataset.offsets[1], transform, crs)
        elif dataset.count > 1:
            attrs["remarks"] = [f"band 1 of {dataset.count}"]
        # GDAL takes whatever is in NGS's format to be in metres.
        units = [dataset.units[0], tags.get("units")][:: -1 if dataset.driver == "NGSGEOID" else 1]
        attrs |= {"holds": _content(dataset), "units": units[0] or units[1] or attrs.get("units", "")}
        attrs["title"] = dataset.descriptions[0] or ""
        return Raster(values, transform, crs, attrs)


def _window(dataset: DatasetReader, crs: pyproj.CRS | None, within: Region) -> Window | None:
    """The cells inside a region, found from a coarse net over the raster, since that needs no inverse projection."""
    whole = Raster(np.broadcast_to(0, dataset.shape), dataset.transform, crs)
    lon, lat = whole.geographic_nodes(65)
    if not np.abs(lat).max() <= 90.01:
        return Window(0, 0, dataset.width, dataset.height)
    mesh = max(np.median(np.abs(np.diff(each, axis=axis))) for each in (lat, lon) for axis in range(2))
    rows, columns = np.nonzero(within.distance(lat, lon) <= 120e3 * mesh)
    if not rows.size:
        return None
    return Window.from_slices(*(
        (max(int(each.min() - 1) * size // 64, 0), min(int(each.max() + 1) * size // 64 + 1, size))
        for each, size in zip((rows, columns), dataset.shape, strict=True)
    ))  # fmt: skip


def write_geotiff(path: Path, grid: Lattice, attrs: Attributes) -> None:
    """Only a surface above GNSS's ellipsoid gets the tags by which PROJ takes a grid for a geoid."""
    tags = {key: str(attrs[key]) for key in LABELS if key in attrs}
    kind, unit = attrs.get("kind"), attrs.get("units", "m")
    if is_surface := leads_from_gnss(grid.values, attrs):
        tags["TYPE"], target = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", target_crs(attrs)
        if vertical_crs(attrs.get("vertical_datum", "")):
            tags["target_crs_epsg_code"] = str(target.to_epsg())
        else:
            tags["target_crs_wkt"] = target.to_wkt()
    if kind:
        tags["TIFFTAG_IMAGEDESCRIPTION"] = ": ".join(
            filter(None, [attrs.get("model_name"), KINDS[kind].words])
        )
    name = "geoid_undulation" if is_surface else kind or "value"
    bands = {name: grid.values} | ({f"{name}_accuracy": attrs["sigma"]} if "sigma" in attrs else {})
    placed = Raster.of_nodes(grid.values, grid.lat[[-1, 0]].tolist(), grid.lon[[0, -1]].tolist())
    profile = {"dtype": "float32", "nodata": NO_DATA, "compress": "deflate", "interleave": "band"}
    # GDAL may close a file on a full disk without a word.
    with gdal_env(), MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            width=grid.lon.size,
            height=grid.lat.size,
            count=len(bands),
            crs=attrs.get("horizontal_crs", "EPSG:4326"),
            transform=placed.transform,
            predictor=3,
            **profile,
        ) as raster:
            raster.update_tags(AREA_OR_POINT="Point", **tags)
            for band, (description, values) in enumerate(bands.items(), 1):
                raster.set_band_description(band, description)
                raster.set_band_unit(band, _UNIT_NAMES.get(unit, unit))
                raster.write(np.nan_to_num(values[::-1], nan=NO_DATA).astype("float32"), band)
        path.write_bytes(memory.read())
