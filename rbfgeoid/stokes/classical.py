"""Rapp and Rummel's (1975) Methods A and B: the geoid from block means on the geoid, in spherical approximation."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS, MGAL
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.stokes.kernels import CLASSICAL_KERNELS, StokesKernel
from rbfgeoid.stokes.quadrature import integrate_blocks
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.settings import Between, OneOf, checked

# Rapp and Rummel's mean gravity, in m/s².
GRAVITY = 9.798


def atmospheric_term(kernel: StokesKernel, correction: float) -> float:
    """What a correction of so many mGal in the cap adds to N, in m."""
    return MEAN_RADIUS * correction * MGAL * kernel.cap_integral / GRAVITY


def zero_degree_term(kernel: StokesKernel, gm_error: float, gravity_error: float) -> float:
    """N0 in m, from the true GM and equatorial gravity less the adopted ones, in m³/s² and mGal."""
    return (
        gm_error / (2 * GRAVITY * MEAN_RADIUS)
        - MEAN_RADIUS * gravity_error * MGAL * (0.5 + kernel.cap_integral) / GRAVITY
    )


def stokes_geoid(
    anomalies: xr.DataArray,
    ggm: GlobalModel,
    cap: float,
    *,
    method: str = "A",
    kernel: str = "stokes",
    kernel_degree: int = 0,
    atmosphere: float = 0.0,
    gm_error: float = 0.0,
    gravity_error: float = 0.0,
) -> xr.DataArray:
    """Compute geoid heights from a grid of mean anomalies, by Rapp and Rummel's (1975) Method A or B.

    This is the textbook computation, without terrain, degrees 0 and 1 or W0. For a quasigeoid use `Stokes`.

    Parameters
    ----------
    anomalies : xarray.DataArray
        Mean gravity anomalies in mGal, on `lat` and `lon`. Empty blocks take the global model's value.
    ggm : GlobalModel
        The global model, as `read_ggm` gives it.
    cap : float
        The radius of the cap that is integrated, in degrees.
    method : str
        "A" removes and restores the model. "B" integrates the whole anomalies, and takes the far zone from the model.
    kernel : str
        "stokes", "meissl", "wong-gore" or "combined".
    kernel_degree : int
        The degree up to which the last two kernels are modified.
    atmosphere : float
        The atmospheric correction that the anomalies still lack, in mGal.
    gm_error : float
        The true GM less the ellipsoid's, in m³/s², for the term of degree zero.
    gravity_error : float
        The true equatorial gravity less the ellipsoid's, in mGal, for that term too.

    Returns
    -------
    xarray.DataArray
        Geoid heights in m at the blocks whose cap the grid fills, and NaN elsewhere.

    Examples
    --------
    In a cap of 1°, 10 mGal more raise the geoid by a little over 10 mGal × 111 km / 9.8 m/s² = 1.1 m.

    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc").truncated(20)
    >>> zeros = xr.DataArray(np.zeros((25, 25)), {"lat": np.linspace(-3, 3, 25), "lon": np.linspace(-3, 3, 25)})
    >>> rise = rg.stokes_geoid(zeros + 10, ggm, cap=1.0) - rg.stokes_geoid(zeros, ggm, cap=1.0)
    >>> print(f"{rise.sel(lat=0, lon=0):.1f}")
    1.2
    """
    method = checked("method", method, Annotated[str, OneOf(("A", "B"))])
    kernel = checked("kernel", kernel, Annotated[str, OneOf(CLASSICAL_KERNELS)])
    kernel_degree = checked("kernel_degree", kernel_degree, Annotated[int, Between(0, ggm.max_degree)])
    means = Lattice.of(anomalies)
    lat, lon = np.meshgrid(means.lat, means.lon, indexing="ij")
    is_filled = _fills_cap(means, cap)
    if cap < 2 * max(means.steps) or not is_filled.any():
        raise bad_file(
            means.source,
            f"it covers {means.extent}, and fills no cap of {cap:g}° around any block. "
            f"Give more data, or a cap that is smaller, but at least {2 * max(means.steps):g}°.",
        )
    degrees = np.arange(ggm.max_degree + 1, dtype=float)
    radius = np.linalg.norm(ggm.reference.cartesian(lat, lon, 0 * lat), axis=-1)
    gamma = ggm.reference.normal_gravity(lat, 0 * lat)

    def model(factors: Floats, north: float = 0, east: float = 0) -> Floats:
        places = (lat + north * means.steps[0]).ravel(), (lon + east * means.steps[1]).ravel()
        return ggm._weighted_potential(*places, factors * (degrees > 1)).reshape(lat.shape)

    is_empty, values = np.isnan(means.values), means.values * MGAL
    if is_empty.any():
        log.warning("%s: %d empty blocks take the global model's value.", means.source, is_empty.sum())
    if method == "A" or is_empty.any():
        gauss = np.array([-1, 1]) / np.sqrt(12)
        modelled = (
            np.mean([model(degrees - 1, north, east) for north in gauss for east in gauss], axis=0) / radius
        )
        values = np.where(is_empty, modelled, values) - modelled * (method == "A")
    own = StokesKernel.classical(kernel, np.radians(cap), kernel_degree)
    share = 1 - own.data_share(len(degrees)) * (method == "B")
    heights = (model(share) + radius * integrate_blocks(own, replace(means, values=values))) / gamma
    heights += atmospheric_term(own, atmosphere) + zero_degree_term(own, gm_error, gravity_error)
    return replace(means, values=np.where(is_filled, heights, np.nan)).labelled(
        units="m", long_name="geoid height"
    )


def _fills_cap(means: Lattice, cap: float) -> np.ndarray:
    north, east = (
        np.minimum(axis - axis[0], axis[-1] - axis) + step / 2
        for axis, step in zip((means.lat, means.lon), means.steps, strict=True)
    )
    across = np.sin(np.radians(np.minimum(east, 90))) * np.cos(np.radians(means.lat))[:, None]
    return (north[:, None] >= cap) & (across >= np.sin(np.radians(cap)))
