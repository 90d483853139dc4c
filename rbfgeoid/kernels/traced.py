"""A design matrix as a JAX function of the kernel's weights. `Level` has the same one for weights that are known."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfgeoid.fields.functionals import parts_of
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.table import look_up_rows, pattern, table_axes, table_limits
from rbfgeoid.support.compute import Floats


@partial(jax.jit, static_argnums=2)
def _legendre_table(series: Array, cosines: Array, order: int) -> Array:
    """(radii, cosines) Σ_n series[n] P_n, or its first or second derivative by the cosine."""

    def add_degree(carry: tuple, own: tuple[Array, Array]) -> tuple[tuple, None]:
        (below, here, slope, bend, total), (n, row) = carry, own
        above = ((2 * n + 1) * cosines * here - n * below) / (n + 1)
        total += row[:, None] * (here, slope, bend)[order]
        return (here, above, cosines * slope + (n + 1) * here, cosines * bend + (n + 2) * slope, total), None

    zero = jnp.zeros_like(cosines)
    start = zero, zero + 1, zero, zero, jnp.zeros((series.shape[1], len(cosines)))
    return jax.lax.scan(add_degree, start, (jnp.arange(len(series)), series))[0][-1]


def design_matrix(
    weights: Array, sphere: float, nodes: Floats, sites: Sites, quantity: str, normal_gravity: Floats
) -> Array:
    """(sites, nodes) one quantity in SI, of K = Σ weights[n] (sphere/r)^(n+1) P_n(cos ψ)."""
    limits, total = table_limits(sphere, sites, nodes), jnp.zeros(())
    for profile, amplitude in parts_of(np.full(len(sites), quantity), normal_gravity).items():
        radial, per_chord, cosines, factors = table_axes(len(weights), sphere, profile, *limits)
        table = _legendre_table(weights[:, None] * factors, cosines, profile.spin)
        matrix = look_up_rows(
            table, per_chord, radial.weights(np.log(sites.radius)), sites.direction, nodes.T
        )
        total += matrix * pattern(sites, nodes, profile.spin, amplitude)
    return total
