"""The choice of a writer by a file's name."""

from collections.abc import Callable, Sequence
from pathlib import Path

import xarray as xr

from rbfgeoid.earth.heights import HeightReference
from rbfgeoid.earth.lattice import SIGMAS, Lattice
from rbfgeoid.formats.files import PACKED_ENDING, FilePath
from rbfgeoid.formats.grids import binary, gdal, ggxf, gravsoft, isg, netcdf, xyz
from rbfgeoid.formats.grids.labels import heights_of, to_write
from rbfgeoid.formats.grids.raster import Attributes
from rbfgeoid.formats.grids.reading import ending_of
from rbfgeoid.formats.grids.sidecar import sidecar_of, write_sidecar
from rbfgeoid.formats.staging import staged
from rbfgeoid.support.errors import bad_file

WRITERS: dict[str, Callable[[Path, Lattice, Attributes], None]] = {
    "tif": gdal.write_geotiff,
    "nc": netcdf.write_layer,
    "ggxf": ggxf.write_ggxf,
    "gtx": binary.write_gtx,
    "bin": binary.write_ngs,
    "byn": binary.write_byn,
    "isg": isg.write_isg,
    "gri": gravsoft.write_gravsoft,
    "gdf": xyz.write_gdf,
    "xyz": xyz.write_xyz,
}
_WITH_SIDECAR = ("gtx", "bin", "byn", "gri", "xyz")
# These hold a grid's standard deviations too.
WITH_SIGMA = ("tif", "nc", "ggxf")


def written_names(name: str) -> Sequence[str]:
    """The files that writing a grid of this name makes."""
    if ending_of(name) not in WRITERS or PACKED_ENDING.search(name.lower()):
        raise bad_file(name, f"its ending names no format that can be written. Use .{', .'.join(WRITERS)}.")
    return [name, sidecar_of(Path(name)).name][: 1 + (ending_of(name) in _WITH_SIDECAR)]


def layer_of(layers: xr.Dataset, name: str) -> xr.DataArray:
    """One layer as `read_grid` would give it: with the labels of the whole, and with its standard deviations."""
    usual = {"kind": "quasigeoid"} if name == "zeta" else {}
    layer = layers[name].assign_attrs(usual | layers[name].attrs | layers.attrs)
    # A run's datum is that of its quasigeoid or of its geoid, if the datum knows its kind.
    if HeightReference.of_datum(layer.attrs.get("vertical_datum")).kind not in (
        None,
        heights_of(layer.attrs),
    ):
        del layer.attrs["vertical_datum"]
    return layer.assign_coords(
        {key: layers[f"{name}_{key}"].variable for key in SIGMAS if f"{name}_{key}" in layers}
    )


def write_grid(grid: xr.DataArray | xr.Dataset, path: FilePath) -> None:
    """Write a grid in the format that its name ends in: tif, nc, ggxf, gtx, bin, byn, isg, gri, gdf or xyz.

    Parameters
    ----------
    grid : xarray.DataArray or xarray.Dataset
        In its `units`, by default m. Of a dataset, netCDF keeps every layer, and the others `zeta`.
        The attributes `kind`, `model_name`, `horizontal_crs` and `vertical_datum` go into the header. The kind is
        "quasigeoid", "geoid", "hybrid", "sigma", "anomaly", "disturbance", "bouguer", "xi" or "eta".
        GeoTIFF, netCDF and GGXF also keep standard deviations: a coordinate `sigma`, or a dataset's `zeta_sigma`.
    path : str or pathlib.Path
        The file.

    Examples
    --------
    >>> rg.write_grid(rg.read_grid("demo/synthetic/dem.tif"), "dem.nc")
    """
    path = Path(path)
    has_sidecar = len(written_names(path.name)) > 1
    with staged(path.parent) as scratch:
        if isinstance(grid, xr.Dataset):
            if ending_of(path) == "nc":
                return netcdf.write_layers(scratch / path.name, grid)
            grid = layer_of(grid, "zeta")
        lattice = Lattice.of(grid)
        labels = to_write(grid.attrs, lattice.lat.mean(), lattice.lon.mean())
        labels |= {
            key: Lattice.of(grid[key].broadcast_like(grid)).values for key in SIGMAS if key in grid.coords
        }
        WRITERS[ending_of(path)](scratch / path.name, lattice, labels)
        if has_sidecar:
            write_sidecar(scratch / path.name, labels)
    return None
