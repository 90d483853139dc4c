"""A grid against GNSS/levelling."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.support.errors import bad_file, log


@dataclass(frozen=True)
class Validation:
    """Statistics of the misfit, which is GNSS/levelling less the grid, over the `n` points on the grid.

    `sd_m` is taken about the mean, with n − 1 degrees of freedom; it is None for a single point.
    `points` holds every point, with `zeta_grid` and `misfit`, which are NaN off the grid.
    """

    n: int
    mean_m: float
    sd_m: float | None
    min_m: float
    max_m: float
    outside: int
    points: xr.Dataset

    def summary(self) -> dict[str, float | None]:
        return {name: getattr(self, name) for name in ("n", "mean_m", "sd_m", "min_m", "max_m", "outside")}


def validate(grid: xr.Dataset | xr.DataArray, points: xr.Dataset) -> Validation:
    """Compare a grid of ζ, interpolated bilinearly as PROJ does, with points from `read_levelling`."""
    lattice = Lattice.of(grid["zeta"] if isinstance(grid, xr.Dataset) else grid)
    source = points.attrs.get("source", "points")
    if "zeta" not in points:
        raise bad_file(source, "the points have no zeta. Read them with read_levelling.")
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    model = np.where(lattice.covers(lat, lon, rim=0.0), lattice.bilinear(lat, lon), np.nan)
    misfit = points["zeta"].to_numpy() - model
    known = misfit[np.isfinite(misfit)]
    if not known.size:
        message = (
            f"no point lies on {lattice.source} ({lattice.extent}). Check the order and signs of lat and lon."
        )
        raise bad_file(source, message)
    outside = misfit.size - known.size
    if outside:
        log.warning("%s: %d of %d points lie off the grid, and do not count.", source, outside, misfit.size)
    dims, metres = points["lat"].dims, {"units": "m"}
    return Validation(
        known.size,
        float(known.mean()),
        float(known.std(ddof=1)) if known.size > 1 else None,
        float(known.min()),
        float(known.max()),
        outside,
        points.assign(zeta_grid=(dims, model, metres), misfit=(dims, misfit, metres)),
    )
