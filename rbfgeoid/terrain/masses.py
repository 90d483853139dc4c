"""Potential and attraction of terrain cells, for G·ρ = 1, in a point's east-north-up frame."""

import jax
import jax.numpy as jnp
from jax import Array


def _corner(x: Array, y: Array, z: Array) -> Array:
    r = jnp.sqrt(x**2 + y**2 + z**2)

    def log(a: Array, b: Array, c: Array) -> Array:
        # a + r cancels for negative a. Where it vanishes, so does its factor.
        argument = jnp.where(a >= 0, a + r, (b**2 + c**2) / jnp.where(a >= 0, 1, r - a))
        return jnp.log(jnp.where(argument > 0, argument, 1))

    def angle(a: Array, b: Array, c: Array) -> Array:
        return a * jnp.arctan(b * c / jnp.where(a == 0, 1, a * r))

    log_x, log_y, log_z = log(x, y, z), log(y, z, x), log(z, x, y)
    angle_x, angle_y, angle_z = angle(x, y, z), angle(y, z, x), angle(z, x, y)
    potential = x * y * log_z + y * z * log_x + z * x * log_y - (x * angle_x + y * angle_y + z * angle_z) / 2
    east = angle_x - y * log_z - z * log_y
    north = angle_y - z * log_x - x * log_z
    up = angle_z - x * log_y - y * log_x
    return jnp.stack([potential, east, north, up], axis=-1)


@jax.jit
def prism_faces(east: Array, north: Array, up: Array, width: Array, length: Array) -> Array:
    """(..., 4) potential and gradient of a prism are this at its top less this at its bottom.

    The arguments give the centre of a level face relative to the point, and its sides, in m.
    After Nagy, Papp and Benedek (2000), J. Geod. 74.
    """
    x = east[..., None] + width[..., None] * jnp.array([-0.5, 0.5, -0.5, 0.5])
    y = north[..., None] + length[..., None] * jnp.array([-0.5, -0.5, 0.5, 0.5])
    return jnp.sum(_corner(x, y, up[..., None]) * jnp.array([1.0, -1, -1, 1])[:, None], axis=-2)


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

    def mean_line(x: Array, y: Array, z: Array) -> Array:
        r = jnp.sqrt(x**2 + y**2 + z**2)
        q = z + r
        spread = (width**2 + length**2) / (r * q) - ((x * width) ** 2 + (y * length) ** 2) * (r + q) / (
            r**3 * q**2
        )
        relief = x * width * roughness[0] + y * length * roughness[1] + z * roughness[2] / 2
        return width * length * (jnp.log(q) + spread / 24 - relief / r**3)

    potential, pull_back = jax.vjp(mean_line, *jnp.broadcast_arrays(east, north, up))
    # Moving the point is moving the cell the other way.
    return potential, *pull_back(-jnp.ones_like(potential))
