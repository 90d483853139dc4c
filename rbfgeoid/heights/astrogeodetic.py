"""The geoid along a profile, from deflections."""

import numpy as np
import pyproj
import xarray as xr

from rbfgeoid.earth.reference import ARCSECOND
from rbfgeoid.support.points import column


def astrogeodetic_profile(line: xr.Dataset) -> xr.Dataset:
    """Add `geoid`, the rise of the geoid from the first station in m, to stations with `lat`, `lon`, `xi` and `eta`.

    The plumb line's curvature is taken from `correction`, the orthometric one of `levelling_corrections`, if the line
    has it; else from `xi_curvature` and `eta_curvature`; else it is left out.
    """
    lat, lon, xi, eta = (column(line, name, "a profile") for name in ("lat", "lon", "xi", "eta"))
    if "correction" not in line and "xi_curvature" in line:
        xi, eta = xi + line["xi_curvature"].to_numpy(), eta + line["eta_curvature"].to_numpy()
    ahead, back, length = map(
        np.array,
        pyproj.Geod(ellps="GRS80").inv(*(each.tolist() for each in (lon[:-1], lat[:-1], lon[1:], lat[1:]))),
    )
    ahead, back = np.radians(ahead), np.radians(back)
    slopes = (
        xi[:-1] * np.cos(ahead) + eta[:-1] * np.sin(ahead) - xi[1:] * np.cos(back) - eta[1:] * np.sin(back)
    )
    rise = -np.concatenate([[0], np.cumsum(slopes / 2 * ARCSECOND * length)])
    if "correction" in line:
        rise -= line["correction"].to_numpy() - line["correction"].to_numpy()[0]
    return line.assign(geoid=(line["lat"].dims, rise, {"units": "m"}))
