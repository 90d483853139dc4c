"""Heights from zenith distances."""

from collections.abc import Sequence

import jax.numpy as jnp
import xarray as xr
from jax import Array

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.heights.networks import Network, NetworkProblem, angle_misfit
from rbfgeoid.support.points import column


def _levelled(own: Array, given: Array) -> Array:
    return (own[1] - own[0] - given[0]) / given[1]


def _trigonometric(own: Array, given: Array) -> Array:
    (start, end, refraction), distance = own, given[2]
    zenith = jnp.arccos((end - start) / distance)
    return angle_misfit(zenith + (1 - refraction) * distance * jnp.sin(zenith) / (2 * MEAN_RADIUS), given)


def adjust_trigonometric(points: xr.Dataset, observations: xr.Dataset, fixed: Sequence[str]) -> Network:
    """Heights from zenith distances, with one refraction coefficient to each `group`.

    Parameters
    ----------
    points : `id`, and a `height` that is exact for the `fixed` ids and rough for the others.
    observations : `kind`, `from`, `to`, `value` and `sigma`. A "zenith" is in degrees with a sigma in arc-seconds,
        between the marks, and has a slope `distance`; a "levelled" rise is in m. Zenith distances that are corrected
        for the deflection give ellipsoidal heights, and raw ones about levelled heights.
    """
    problem = NetworkProblem(
        points,
        observations,
        fixed,
        ("zenith", "levelled"),
        column(points, "height", "the adjustment")[:, None],
    )
    rows = problem.of_kind("zenith")
    unknowns = [
        problem.at(rows["start"]),
        problem.at(rows["end"]),
        problem.parameter("refraction", rows["group"]),
    ]
    problem.add(
        rows, _trigonometric, unknowns, rows.reindex(columns=["value", "sigma", "distance"]).to_numpy(float)
    )
    rows = problem.of_kind("levelled")
    problem.add(rows, _levelled, [problem.at(rows["start"]), problem.at(rows["end"])])
    x, sigma, network = problem.solve(held=1)
    return network(
        points.assign(
            height=("point", x[:, 0], {"units": "m"}), height_sigma=("point", sigma[:, 0], {"units": "m"})
        )
    )
