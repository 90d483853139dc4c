"""What sea surface heights bring along: their ellipsoid, and a grid of the dynamic topography."""

from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.fields.sea import SEA_ELLIPSOIDS
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.settings import OneOf, checked

SeaEllipsoid = Annotated[str, OneOf(SEA_ELLIPSOIDS)]
# In m. No sea lies farther from the geoid.
MOST_TOPOGRAPHY = 5.0


def as_sea_surface(rows: xr.Dataset, grid: xr.DataArray | None, ellipsoid: str | None) -> xr.Dataset:
    """With the `dynamic_topography` at each row. A row off that grid gets a `reason`."""
    if ellipsoid:
        rows = rows.assign_attrs(values_ellipsoid=checked("ellipsoid", ellipsoid, SeaEllipsoid))
    if grid is None:
        return rows
    lattice, (lat, lon) = Lattice.of(grid), (rows[name].to_numpy() for name in ("lat", "lon"))
    if grid.attrs.get("units", "m") != "m" or np.nanmax(np.abs(lattice.values)) > MOST_TOPOGRAPHY:
        raise bad_file(
            lattice.source, f"a dynamic topography is in m, and within ±{MOST_TOPOGRAPHY:g}. Check its unit."
        )
    found, is_covered = np.full(len(lat), np.nan), lattice.covers(lat, lon)
    found[is_covered] = lattice.bilinear(lat[is_covered], lon[is_covered])
    if np.isnan(found).all():
        raise bad_file(
            lattice.source, f"it covers no row of {rows.attrs['source']}. Give a grid of that sea."
        )
    if (is_off := np.isnan(found) & (rows["reason"].to_numpy() == "")).any():
        log.warning(
            "%s: %s rows lie off the dynamic topography, and are not used.",
            rows.attrs["source"],
            is_off.sum(),
        )
    reason = np.where(is_off, "off the grid of the dynamic topography", rows["reason"])
    return rows.assign(dynamic_topography=("point", found, {"units": "m"}), reason=("point", reason))
