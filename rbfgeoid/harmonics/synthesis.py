"""A harmonic series at scattered points, each at its own radius."""

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.region import near_longitude
from rbfgeoid.harmonics.series import SolidSeries
from rbfgeoid.support.chebyshev import ChebyshevAxis
from rbfgeoid.support.compute import Floats, slices, track

# Relative error allowed in the highest degree, which holds a small part of the signal.
TOLERANCE = 1e-6
# Radians of phase that the highest degree turns through across one tile. Bounds the lattice's size.
TILE_PHASE = 250.0
POINTS_PER_PASS = 128
LABEL = "Global model"


def synthesise(series: SolidSeries, xyz: Floats) -> Floats:
    """(points, components) values at Earth-centred positions, given in units of the model's radius.

    Where a band of latitude holds many points, the series is summed on a Chebyshev lattice and
    interpolated; the remaining points are summed one by one.
    """
    radius = np.linalg.norm(xyz, axis=1)
    lat, lon = np.arctan2(xyz[:, 2], np.hypot(xyz[:, 0], xyz[:, 1])), np.arctan2(xyz[:, 1], xyz[:, 0])
    values = np.empty((len(xyz), series.components))
    alone = np.ones(len(xyz), bool)
    rate = series.max_degree + 3
    log_scale = np.log(radius / _surface(lat))
    for band in _split(lat, TILE_PHASE / rate):
        lat_axis = ChebyshevAxis.spanning(lat[band], rate, TOLERANCE, waves=True)
        scale_axis = ChebyshevAxis.spanning(log_scale[band], rate, TOLERANCE, waves=False)
        # A further radius costs about a third of a further latitude.
        if len(band) > lat_axis.count * (1 + scale_axis.count / 3):
            values[band] = _interpolate(series, lat_axis, scale_axis, lat[band], lon[band], log_scale[band])
            alone[band] = False
    rest = np.flatnonzero(alone)
    passes = slices(len(rest), POINTS_PER_PASS)
    for part in track(passes, LABEL, len(passes)):
        index = rest[part]
        factors = series.fourier(lat[index], 1 / radius[index], np.ones(1))[:, :, 0]
        waves = np.exp(1j * np.outer(np.arange(len(factors)), lon[index]))
        values[index] = np.einsum("mp,mpc->pc", waves, factors).real
    return values


def synthesise_surface(series: SolidSeries, lat: Floats, lon: Floats) -> Floats:
    """(lat, lon) values on the unit sphere, for axes in degrees."""
    factors = series.fourier(np.radians(lat), np.ones_like(lat), np.ones(1), LABEL)[:, :, 0, 0]
    return (factors.T @ np.exp(1j * np.outer(np.arange(len(factors)), np.radians(lon)))).real


def _surface(lat: Floats) -> Floats:
    """A smooth radius close to the Earth's, so that the lattice need only span the points' heights."""
    return 1 - np.sin(lat) ** 2 / 298.257


def _split(values: Floats, widest: float) -> list[NDArray]:
    """Indices of the values in equal intervals no wider than `widest`."""
    if not values.size:
        return []
    span = np.ptp(values) + 1e-12
    interval = ((values - values.min()) / span * np.ceil(span / widest)).astype(int)
    return [np.flatnonzero(interval == index) for index in np.unique(interval)]


def _interpolate(
    series: SolidSeries,
    lat_axis: ChebyshevAxis,
    scale_axis: ChebyshevAxis,
    lat: Floats,
    lon: Floats,
    log_scale: Floats,
) -> Floats:
    factors = series.fourier(lat_axis.nodes, 1 / _surface(lat_axis.nodes), np.exp(scale_axis.nodes), LABEL)
    orders = np.arange(len(factors))
    factors = factors.reshape(len(factors), -1)
    lon = np.radians(near_longitude(np.degrees(lon), np.degrees(lon[0])))
    values = np.empty((len(lat), series.components))
    for tile in _split(lon, TILE_PHASE / len(orders)):
        lon_axis = ChebyshevAxis.spanning(lon[tile], len(orders), TOLERANCE, waves=True)
        lattice = (np.exp(1j * np.outer(lon_axis.nodes, orders)) @ factors).real.copy()
        for part in slices(len(tile), 1024):
            index = tile[part]
            found = lon_axis.weights(lon[index]) @ lattice
            found = lat_axis.weights(lat[index])[:, None] @ found.reshape(len(index), lat_axis.count, -1)
            found = found.reshape(len(index), scale_axis.count, -1)
            values[index] = np.einsum("ps,psc->pc", scale_axis.weights(log_scale[index]), found)
    return values
