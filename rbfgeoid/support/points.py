"""What every function that takes a table of points asks of it."""

import xarray as xr

from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file


def source_of(points: xr.Dataset) -> str:
    """Its name in messages."""
    return points.attrs.get("source", "points")


def column(points: xr.Dataset, name: str, purpose: str) -> Floats:
    if name not in points:
        raise bad_file(source_of(points), f"{purpose} needs `{name}`. Add it to the points.")
    return points[name].to_numpy().astype(float)


def usable(points: xr.Dataset) -> xr.Dataset:
    """Those that have no `reason` against them."""
    return points.isel(point=points["reason"].to_numpy() == "")
