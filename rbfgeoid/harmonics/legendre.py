"""Sums over degree of fully normalised Legendre functions, for a block of orders."""

import jax
import jax.numpy as jnp
from jax import Array

ORDERS_PER_BLOCK = 4
DEGREES_PER_CHUNK = 96


@jax.jit
def order_sums(
    coefficients: Array, chunks: Array, orders: Array, log_sectorial: Array, sin_lat: Array, ratio: Array
) -> Array:
    """Σ_k coefficients[m, k] ratio^k P̄_(m+k, m)(sin_lat), by the recursion in degree.

    A sectorial function of high order is far below the smallest float. So each recursion starts at one,
    carries the logarithm of its scale apart, and is rescaled after every chunk of degrees.

    Parameters
    ----------
    coefficients : (orders, chunks, DEGREES_PER_CHUNK, series), where k = n − m runs through the chunks.
    chunks : how many of the chunks hold anything.
    orders : (orders,) m.
    log_sectorial : (orders, latitudes) logarithm of the term k = 0.
    sin_lat, ratio : (latitudes,) sine of the geocentric latitude, and a/r.

    Returns
    -------
    (orders, latitudes, series)
    """
    along, back = sin_lat * ratio, ratio**2

    def step(pair: tuple[Array, Array], factors: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        below, current = pair
        return (current, factors[0][:, None] * along * current - factors[1][:, None] * back * below), current

    def add_chunk(chunk: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        below, current, log_scale, total = state
        n = orders + 1.0 + chunk * DEGREES_PER_CHUNK + jnp.arange(DEGREES_PER_CHUNK)[:, None]
        span = n**2 - orders**2
        first = jnp.sqrt((4 * n**2 - 1) / span)
        second = jnp.sqrt((2 * n + 1) * ((n - 1) ** 2 - orders**2) / (jnp.abs(2 * n - 3) * span))
        (below, current), functions = jax.lax.scan(step, (below, current), (first, second))
        sums = jnp.einsum("kmj,mks->mjs", functions, coefficients[:, chunk])
        size = jnp.maximum(jnp.abs(below) + jnp.abs(current), 1.0)
        total += jnp.exp(log_scale)[..., None] * sums
        return below / size, current / size, log_scale + jnp.log(size), total

    zero = jnp.zeros_like(log_sectorial)
    total = jnp.zeros((*zero.shape, coefficients.shape[-1]))
    return jax.lax.fori_loop(0, chunks, add_chunk, (zero, zero + 1, log_sectorial, total))[3]
