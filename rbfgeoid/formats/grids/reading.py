"""The choice of a reader by a file's content."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from rbfgeoid.earth.lattice import SIGMAS
from rbfgeoid.earth.region import Region
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.formats.crs import parse_crs, split_epoch
from rbfgeoid.formats.files import (
    PACKED_ENDING,
    FilePath,
    files_in,
    is_packed,
    read_start,
    read_text,
    unpacked,
)
from rbfgeoid.formats.grids import binary, gdal, gravsoft, isg, netcdf, xyz
from rbfgeoid.formats.grids.labels import as_read, crs_labels, described
from rbfgeoid.formats.grids.raster import Attributes, Raster, on_lattice
from rbfgeoid.formats.grids.sidecar import read_sidecar
from rbfgeoid.formats.grids.text import check_not_cut
from rbfgeoid.formats.numbers import to_number
from rbfgeoid.formats.tables.netcdf import SIGNATURES
from rbfgeoid.formats.units import base_unit
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.ledger import note_reading
from rbfgeoid.surveys.slips import undeclared_voids

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_TEXT_GRIDS = ("gri", "isg", "gdf", "xyz")
_GRIDS = {*"tif nc ggxf gtx byn bin hgt vrt img bil flt grd gri isg gdf".split()}
# What lies beside tiles without being one.
_COMPANIONS = {
    *"xml prj tfw hdr ovr aux txt md pdf html json csv num png jpg".split(),
    *"kml shp shx dbf md5 sha256 log db ini stx blw vrt wld toml".split(),
}


def ending_of(path: FilePath) -> str:
    name = PACKED_ENDING.sub("", Path(path).name.lower())
    return Path(name).suffix[1:].replace("tiff", "tif")


def is_grid(path: FilePath) -> bool:
    """Whether a file is a grid, and not a table. A list of nodes serves as either, and counts as a table."""
    if Path(path).is_dir():
        return True
    start = read_start(path, 200)
    return (
        start.startswith(_TIFF + SIGNATURES)
        or start.lstrip().lower().startswith(b"ncols")
        or ending_of(path) in _GRIDS
    )


def read_grid(path: FilePath, *, crs: str | None = None, within: Region | None = None) -> xr.DataArray:
    """Read a DEM or a geoid: any raster that GDAL reads, GGXF, ISG, GRAVSOFT, ICGEM's gdf, or a list of nodes.

    Parameters
    ----------
    path : str or pathlib.Path
        A file, plain or packed, or a folder of tiles.
    crs : str, optional
        The system of a grid that does not state its own, such as "EPSG:32632".
    within : Region, optional
        The part that is needed. More may be returned.

    Returns
    -------
    xarray.DataArray
        On rising `lat` and `lon` in degrees, with NaN in voids; in m, mGal or arc-seconds if the file states a unit.
        Declared depths become negative heights. The attributes hold the `reading`, and what the file states of
        `kind`, `units`, `model_name`, `horizontal_crs`, `vertical_datum`, `ellipsoid`, `W0` and `tide_system`.
        Standard deviations that the file holds too are the coordinate `sigma`.

    Examples
    --------
    >>> rg.read_grid("demo/synthetic/dem.tif").units
    'm'
    """
    if not crs:
        return read_tiles(path, [Path(path)], None, within)
    horizontal, said = parse_crs(crs), crs_labels(pyproj.CRS.from_user_input(split_epoch(crs)[0]))
    return read_tiles(path, [Path(path)], horizontal, within, said)


def read_tiles(
    name: FilePath,
    tiles: Sequence[Path],
    crs: pyproj.CRS | None = None,
    within: Region | None = None,
    said: Attributes | None = None,
) -> xr.DataArray:
    """What the user has `said` of the values holds where the files state nothing."""
    found = (each for tile in tiles for each in _rasters(tile, crs, within))
    rasters = [
        _in_our_units(name, replace(each, attrs={**(said or {}), **_stated(each.attrs)})) for each in found
    ]
    if not rasters:
        raise bad_file(name, _why_missed(tiles, crs, within) if within else "it holds no grid.")
    if not within and all(np.isnan(np.fmax.reduce(each.values, axis=None)) for each in rasters):
        raise bad_file(name, "all its values are voids. Check the file, and the code that it has for a void.")
    lattice, attrs = on_lattice(name, rasters), dict(rasters[0].attrs)
    height, remarks = attrs.pop("height", None), attrs.pop("remarks", [])
    heights = None if height is None else attrs.pop("heights")
    parts = [f"{lattice.lat.size:,} × {lattice.lon.size:,} nodes at {lattice.extent}", *remarks]
    parts += [f"joined from {len(rasters)} grids"] * (len(rasters) > 1)
    parts += [f"from {crs.name}" for crs in [rasters[0].crs] if crs and not rasters[0].is_in_degrees]
    parts += [f"at its own {heights} heights"] * (height is not None)
    sigmas = [key for key in SIGMAS if all(key in each.attrs for each in rasters)]
    parts += described(attrs) + ["with its standard deviations"] * bool(sigmas)
    attrs = {key: value for key, value in attrs.items() if key not in SIGMAS}
    grid = lattice.labelled(**attrs, reading=note_reading(name, "; ".join(parts)))
    for key in sigmas:
        grid.coords[key] = grid.dims, on_lattice(name, [each.attrs[key] for each in rasters]).values
    if height is None:
        return grid
    return grid.assign_coords(height=(grid.dims, on_lattice(name, [height]).values, {"heights": heights}))


def _why_missed(tiles: Sequence[Path], crs: pyproj.CRS | None, within: Region) -> str:
    mirrors = {
        "longitudes seem to count west": Region(within.south, within.north, -within.east, -within.west),
        "latitudes seem to count south": Region(-within.north, -within.south, within.west, within.east),
    }
    message = f"it misses the region, and all of {within}."
    for cause, mirrored in mirrors.items():
        if any(_rasters(tile, crs, mirrored) for tile in tiles):
            return f"{message} The {cause}: negate them in [region] and in the tables, or else in this grid."
    return f"{message} Check both."


def _rasters(path: Path, crs: pyproj.CRS | None, within: Region | None) -> list[Raster]:
    if path.is_dir():
        tiles = files_in(path)
        # An ESRI grid is a folder of parts.
        tiles = [each for each in tiles if each.suffix != ".adf" or each.name == "hdr.adf"]
        tiles = [each for each in tiles if ending_of(each) not in {*_COMPANIONS, ""}] or tiles[
            : len(tiles) == 1
        ]
        return [raster for tile in tiles for raster in _rasters(tile, crs, within)]
    if not is_packed(path):
        rasters = filter(None, _read_file(path, crs, within))
        return [replace(each, attrs=read_sidecar(path) | _stated(each.attrs)) for each in rasters]
    with unpacked(path) as folder:
        if any(map(is_packed, files_in(folder))) and len(files_in(folder)) == 1:
            raise bad_file(path, "it is an archive in an archive. Unpack it.")
        try:
            return _rasters(folder, crs, within)
        except InputError as error:
            raise InputError(str(error).replace(str(folder), str(path))) from None


def _read_file(path: Path, crs: pyproj.CRS | None, within: Region | None) -> Sequence[Raster | None]:
    if read_start(path, 4) in SIGNATURES:
        return netcdf.read_netcdf(path, crs, within)
    if reader := {"gtx": binary.read_gtx, "byn": binary.read_byn}.get(ending_of(path)):
        return [reader(path)]
    if read_start(path, 200).lstrip().lower().startswith(b"ncols"):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 200_000, 0))
            check_not_cut(path, file.read().decode("latin-1"))
    if ending_of(path) not in _TEXT_GRIDS:
        with suppress(gdal.NotRaster):
            return gdal.read_rasters(path, crs, within)
        if read_start(path, 4) in _TIFF or ending_of(path) in _GRIDS - {"grd"}:
            raise bad_file(path, "the file is damaged, or in no known format. Fetch it again.")
    raster = _read_text(path, text := read_text(path), crs)
    check_not_cut(path, text)
    return [raster]


def _read_text(path: Path, text: str, crs: pyproj.CRS | None) -> Raster:
    if isg.is_isg(text):
        return isg.read_isg(path, text, crs)
    if "end_of_head" in text[:100_000]:
        return xyz.read_gdf(path, text)
    if ending_of(path) == "gri" or (ending_of(path) != "xyz" and gravsoft.is_gravsoft(text)):
        return gravsoft.read_gravsoft(path, text, crs)
    return xyz.read_xyz(path, text, crs)


def _stated(attrs: Attributes) -> dict:
    return {key: value for key, value in attrs.items() if value}


def _in_our_units(name: FilePath, raster: Raster) -> Raster:
    attrs, values = as_read(raster), raster.values
    for key in ("W0", "epoch", "datum_W0"):
        attrs[key] = np.nan_to_num(to_number(str(attrs.get(key)))).item()
    attrs["tide_system"] = named_tide_system(str(attrs.get("tide_system")))
    values[np.isinf(values)] = np.nan
    for code in undeclared_voids(values):
        log.warning("%s: %g lies far from all other values, and is taken for a void.", name, code)
        values[values == code] = np.nan
    unit = str(attrs.get("units", ""))
    attrs["units"], size = base_unit(unit)
    attrs["remarks"] = [*attrs.get("remarks", []), f"in {unit}" if attrs["units"] else "no known unit stated"]
    attrs |= {key: replace(attrs[key], values=attrs[key].values * size) for key in SIGMAS if key in attrs}
    direction, title = str(attrs.pop("positive", None) or "").lower(), attrs.pop("title", "")
    if direction == "down" or (not direction and "depth" in title.lower() and np.nansum(values) > 0):
        attrs["remarks"].append("depths turned into heights")
        attrs["negated"], size = "depth", -size
    return replace(raster, values=values if size == 1 else values * size, attrs=_stated(attrs))
