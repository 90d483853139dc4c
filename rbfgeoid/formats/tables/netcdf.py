"""Points in netCDF, as a table."""

import numpy as np
import xarray as xr

from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.netcdf import open_netcdf
from rbfgeoid.formats.tables.columns import parse_title
from rbfgeoid.formats.tables.heighttitles import height_by_words
from rbfgeoid.formats.tables.table import Table
from rbfgeoid.support.errors import bad_file

SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_GRAVITY = {"gravity", "anomaly", "disturbance", "dg"}


def netcdf_table(path: FilePath) -> Table | None:
    """Points along one dimension, or the nodes of a grid of gravity that states its heights. Rows count from 1."""
    if read_start(path, 4) not in SIGNATURES:
        return None
    try:
        with open_netcdf(path, decode_times=False) as dataset:
            return _table(path, dataset)
    except (OSError, RuntimeError, UnicodeError, AttributeError) as error:
        raise bad_file(path, f"the file is damaged or cut short ({error}). Fetch it again.") from None


def _table(path: FilePath, dataset: xr.Dataset) -> Table | None:
    names = {
        key: parse_title(str(key))[0] or (height_by_words(str(key)) or [None])[0] for key in dataset.variables
    }
    places = [dataset[key] for key, name in names.items() if name in ("lat", "lon", "easting", "northing")]
    dims = {dim for each in places for dim in each.dims}
    has_heights = bool({"height", "h", "H"} & {*names.values()} and _GRAVITY & {*names.values()})
    if len(places) < 2 or not (len(dims) == 1 or has_heights):
        return None
    kept = [
        key for key, data in dataset.variables.items() if set(data.dims) <= dims and (data.ndim or names[key])
    ]
    titles, columns = [], []
    for key, data in zip(kept, xr.broadcast(*(dataset[key] for key in kept)), strict=True):
        said: list = [
            data.attrs.get("units"),
            names[key] in ("height", "h", "H") and data.attrs.get("standard_name"),
        ]
        titles.append(f"{key} [{', '.join(filter(None, said))}]" if any(said) else str(key))
        values = data.to_numpy().ravel()
        columns.append(
            values.astype(float) if values.dtype.kind in "fiu" else values.astype(str).astype(object)
        )
    return Table(
        path,
        titles,
        None,
        np.arange(1, len(columns[0]) + 1),
        columns,
        lambda at: np.char.mod("%.15g", columns[at]),
    )
