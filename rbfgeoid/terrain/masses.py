"""Potential and attraction of terrain cells, for G·ρ = 1, in a point's east-north-up frame."""

import jax
import jax.numpy as jnp
from jax import Array


def _corner(x: Array, y: Array, z: Array) -> tuple[Array, ...]:
    r = jnp.sqrt(x**2 + y**2 + z**2)

    def log(a: Array, b: Array, c: Array) -> Array:
        # a + r cancels for negative a. Where it vanishes, so does its factor.
        argument = jnp.where(a >= 0, a + r, (b**2 + c**2) / jnp.where(a >= 0, 1, r - a))
        return jnp.log(jnp.where(argument > 0, argument, 1))

    def angle(a: Array, b: Array, c: Array) -> Array:
        return a * jnp.arctan(b * c / jnp.where(a == 0, 1, a * r))

    # The barrier keeps XLA from working these out anew for each of the four results.
    log_x, log_y, log_z, angle_x, angle_y, angle_z = jax.lax.optimization_barrier(
        (log(x, y, z), log(y, z, x), log(z, x, y), angle(x, y, z), angle(y, z, x), angle(z, x, y))
    )
    potential = x * y * log_z + y * z * log_x + z * x * log_y - (x * angle_x + y * angle_y + z * angle_z) / 2
    east = angle_x - y * log_z - z * log_y
    north = angle_y - z * log_x - x * log_z
    up = angle_z - x * log_y - y * log_x
    return potential, east, north, up


def prism_faces(east: Array, north: Array, up: Array, width: Array, length: Array) -> tuple[Array, ...]:
    """A prism's potential and its three derivatives are these at its top less these at its bottom.

    The arguments give the centre of a level face relative to the point, and its sides, in m.
    After Nagy, Papp and Benedek (2000), J. Geod. 74.
    """
    east, north, up, width, length = jnp.broadcast_arrays(east, north, up, width, length)
    x = jnp.stack([east - width / 2, east + width / 2])
    y = jnp.stack([north - length / 2, north + length / 2])
    corners = _corner(*jax.lax.optimization_barrier(jnp.broadcast_arrays(x[:, None], y[None], up)))
    return tuple(part[0, 0] - part[0, 1] - part[1, 0] + part[1, 1] for part in corners)


def rough_faces(
    east: Array, north: Array, up: Array, width: Array, length: Array, roughness: Array
) -> tuple[Array, ...]:
    """As `prism_faces`, for a distant cell whose face is not level.

    A vertical mass line has the potential ln(z + r) at its top less that at its bottom. This is the mean of
    ln(z + r) over the face, expanded to second order about the face's centroid.

    Parameters
    ----------
    roughness : (3, ...) covariance of the face's height with east and with north, each counted in cell
        sides, and the variance of its height.
    """
    r = jnp.sqrt(east**2 + north**2 + up**2)
    # With q = z + r, a = 1/r and b = 1/q, all else is a polynomial.
    a, b, log_q = jax.lax.optimization_barrier((1 / r, 1 / (up + r), jnp.log(up + r)))
    sides = (width**2 + length**2) / 24
    offset = ((east * width) ** 2 + (north * length) ** 2) / 24
    relief = east * width * roughness[0] + north * length * roughness[1] + up * roughness[2] / 2
    bend = a**2 * b * (a + b)
    by_r = a**2 * (offset * a * b * (3 * a + 2 * b) - sides * b + 3 * relief * a**2)
    by_q = b + a * b**2 * (offset * a * (a + 2 * b) - sides)
    outward, area = a * (by_r + by_q), width * length
    # Moving the point is moving the cell the other way.
    return (
        area * (log_q + sides * a * b - offset * bend - relief * a**3),
        area * (east * (width**2 * bend / 12 - outward) + width * roughness[0] * a**3),
        area * (north * (length**2 * bend / 12 - outward) + length * roughness[1] * a**3),
        area * (roughness[2] * a**3 / 2 - up * outward - by_q),
    )
