"""The one place that opens and writes netCDF files.

On Windows the netCDF library cannot open a path with a letter beyond ASCII. There Python opens the file, and the
library works on its bytes. Elsewhere the library gets the name, since it cannot append to what it wrote in memory.
"""

import mmap
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from rbfgeoid.formats.files import FilePath

# The library reads a classic header in blocks, and fails if the last one reaches past the end of the bytes.
_PADDING_BYTES = 2**16
_MAPPED_FROM_BYTES = 2**26


def open_netcdf(path: FilePath, **options: Any) -> xr.Dataset:
    """One group, by default the root. Values are read when they are used, so use it in a `with` block."""
    return xr.open_dataset(_source(path), engine="netcdf4", **options)


def open_netcdf_tree(path: FilePath, **options: Any) -> xr.DataTree:
    """All the groups, likewise."""
    return xr.open_datatree(_source(path), engine="netcdf4", **options)


@contextmanager
def open_netcdf_groups(path: FilePath) -> Iterator[dict[str, xr.Dataset]]:
    """All the groups by their paths. Unlike a tree's, they may give one dimension different sizes."""
    with ExitStack() as stack:
        groups = xr.open_groups(_source(path), engine="netcdf4", decode_times=False)
        yield {name: stack.enter_context(each) for name, each in groups.items()}


def write_netcdf(content: xr.Dataset | xr.DataTree, path: Path) -> None:
    try:
        if _opens_by_name(path.absolute()):
            content.to_netcdf(path.absolute(), engine="netcdf4")
        else:
            path.write_bytes(content.to_netcdf(engine="netcdf4"))
    except RuntimeError as error:
        # The library's word for a full disk.
        raise OSError(f"{error}; the disk may be full") from None


def _opens_by_name(path: Path) -> bool:
    return sys.platform != "win32" or str(path).isascii()


def _source(path: FilePath) -> Path | bytes | memoryview:
    path = Path(path).absolute()
    if _opens_by_name(path):
        return path
    if path.stat().st_size < _MAPPED_FROM_BYTES:
        return path.read_bytes() + bytes(_PADDING_BYTES)
    # Of a global DEM, only the window that is used is then read.
    with path.open("rb") as file:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
