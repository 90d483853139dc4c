"""The residual terrain by Harmonica, as an independent truth."""

from collections.abc import Sequence

import boule
import harmonica
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

ROCK, WATER = 2670, 1030


def every_prism(
    dem: xr.DataArray,
    reference: ArrayLike,
    lat: float,
    lon: float,
    height: float,
    fields: Sequence[str] = ("potential", "g_z", "g_n", "g_e"),
) -> list[float]:
    """Harmonica's sum over all cells, each a prism at its true place in the point's horizon."""
    ellipsoid = boule.GRS80
    cell_lat, cell_lon = (axis.ravel() for axis in np.meshgrid(dem.lat, dem.lon, indexing="ij"))
    offset = np.array(ellipsoid.geodetic_to_cartesian((cell_lon, cell_lat, 0 * cell_lat))).T
    offset -= np.array(ellipsoid.geodetic_to_cartesian((lon, lat, 0.0)))
    phi, lam = np.radians([lat, lon])
    up_axis = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east_axis = np.array([-np.sin(lam), np.cos(lam), 0])
    east, north, drop = offset @ east_axis, offset @ np.cross(up_axis, east_axis), offset @ up_axis
    prime = ellipsoid.prime_vertical_radius(np.sin(np.radians(cell_lat)))
    width = prime * np.cos(np.radians(cell_lat)) * np.radians(float(dem.lon[1] - dem.lon[0]))
    length = prime**3 * ellipsoid.semiminor_axis**2 / ellipsoid.semimajor_axis**4
    length *= np.radians(float(dem.lat[1] - dem.lat[0]))
    sides = np.column_stack([east - width / 2, east + width / 2, north - length / 2, north + length / 2])

    # Each column's density changes at these heights; between them, it is the true less the reference one.
    top, smooth = dem.values.ravel(), np.broadcast_to(reference, dem.shape).ravel()
    breaks = np.sort([top, smooth, 0 * top], axis=0)
    prisms, densities = [], []
    for low, high in ((breaks[0], breaks[1]), (breaks[1], breaks[2])):
        middle = (low + high) / 2
        true, assumed = (
            np.where(middle < solid, ROCK, np.where(middle < 0, WATER, 0)) for solid in (top, smooth)
        )
        prisms.append(np.column_stack([sides, low + drop, high + drop]))
        densities.append(true - assumed)
    args = (0, 0, height), np.concatenate(prisms), np.concatenate(densities).astype(float)
    return [float(harmonica.prism_gravity(*args, field=field, parallel=False)) for field in fields]
