"""A grid of h − H, and its values at points."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import LARGEST_ZETA
from rbfgeoid.formats.grids.labels import KINDS
from rbfgeoid.formats.grids.writing import layer_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file


def geoid_of(grid: xr.Dataset | xr.DataArray) -> xr.DataArray:
    zeta = layer_of(grid, "zeta") if isinstance(grid, xr.Dataset) else grid
    largest, unit = float(np.nanmax(np.abs(zeta.to_numpy()), initial=0)), zeta.attrs.get("units", "m")
    source = zeta.attrs.get("source", "grid")
    kind = KINDS.get(zeta.attrs.get("kind", ""))
    if (holds := kind.holds if kind else zeta.attrs.get("holds", "a geoid")) != "a geoid":
        raise bad_file(source, f"it says that it holds {holds}, so it is no geoid. Give one.")
    if unit != "m" or largest > LARGEST_ZETA:
        cure = "For one in mm, use convert --unit mm" if unit == "m" else "Give one"
        raise bad_file(source, f"its values reach {largest:g} {unit}, so it is no geoid. {cure}.")
    return zeta


def sigma_of(zeta: xr.DataArray) -> xr.DataArray | None:
    return zeta["sigma"].broadcast_like(zeta) if "sigma" in zeta.coords else None


def is_on_grid(zeta: xr.DataArray, points: xr.Dataset) -> NDArray[np.bool_]:
    return Lattice.of(zeta).closed().covers(points["lat"].to_numpy(), points["lon"].to_numpy(), rim=0.0)


def interpolate(zeta: xr.DataArray, points: xr.Dataset) -> Floats:
    """Bilinearly, as PROJ does. NaN beyond the outer nodes and next to a void."""
    lattice, lat, lon = Lattice.of(zeta).closed(), points["lat"].to_numpy(), points["lon"].to_numpy()
    on, values = is_on_grid(zeta, points), np.full(lat.shape, np.nan)
    values[on] = lattice.bilinear(lat[on], lon[on])
    return values
