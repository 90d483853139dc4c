"""Potential and attraction of terrain cells, for G·ρ = 1, in a point's east-north-up frame. In NumPy or in JAX."""

from collections.abc import Iterator
from typing import Any

# NumPy's, or JAX's.
Array = Any


def _corner(x: Array, y: Array, z: Array) -> Iterator[Array]:
    xp = z.__array_namespace__()
    r = xp.sqrt(x**2 + y**2 + z**2)

    def log(a: Array, b: Array, c: Array) -> Array:
        # a + r cancels for negative a. Where the logarithm has no value, its factor vanishes.
        longer = xp.abs(a) + r + 1e-30
        return xp.log(xp.where(a >= 0, longer, (b**2 + c**2 + 1e-30) / longer))

    def angle(a: Array, b: Array, c: Array) -> Array:
        return a * xp.arctan(b * c / (xp.where(a == 0, 1, a) * r + 1e-30))

    log_x, log_y, log_z = log(x, y, z), log(y, z, x), log(z, x, y)
    angle_x, angle_y, angle_z = angle(x, y, z), angle(y, z, x), angle(z, x, y)
    yield x * y * log_z + z * (y * log_x + x * log_y) - (x * angle_x + y * angle_y + z * angle_z) / 2
    yield angle_x - y * log_z - z * log_y
    yield angle_y - z * log_x - x * log_z
    yield angle_z - x * log_y - y * log_x


def prism_faces(east: Array, north: Array, up: Array, width: Array, length: Array) -> Iterator[Array]:
    """A prism's potential and its three derivatives are these at its top less these at its bottom.

    The arguments give the centre of a level face relative to the point, and its sides, in m. They have the same
    number of axes. After Nagy, Papp and Benedek (2000), J. Geod. 74.
    """
    xp = up.__array_namespace__()
    x = xp.stack([east - width / 2, east + width / 2])
    y = xp.stack([north - length / 2, north + length / 2])
    return (part[0, 0] - part[0, 1] - part[1, 0] + part[1, 1] for part in _corner(x[:, None], y[None], up))


def rough_faces(
    east: Array, north: Array, up: Array, width: Array, length: Array, roughness: Array
) -> Iterator[Array]:
    """As `prism_faces` over the face's area, for a distant cell whose face is not level.

    A vertical mass line has the potential ln(z + r) at its top less that at its bottom. This is the mean of
    ln(z + r) over the face, expanded to second order about the face's centroid.

    Parameters
    ----------
    roughness : (3, ...) covariance of the face's height with east and with north, each counted in cell
        sides, and the variance of its height.
    """
    xp, level, square = up.__array_namespace__(), east**2 + north**2, up**2
    s, r, z = xp.sqrt(level), xp.sqrt(level + square), xp.abs(up)
    # With q = z + r, a = 1/r and b = 1/q, all else is a polynomial. No form here cancels, so float32 suffices:
    # ln q is taken less ln s, which is the same for the top and the bottom.
    log_q = xp.copysign(xp.log1p((z + square / (r + s)) / s), up)
    a, b = 1 / r, xp.exp(-log_q) / s
    sides, offset = (width**2 + length**2) / 24, ((east * width) ** 2 + (north * length) ** 2) / 24
    relief = east * width * roughness[0] + north * length * roughness[1] + up * roughness[2] / 2
    both, product, second = a + b, a * b, a * a
    bend, third, by_sides = a * product * both, second * a, sides * product
    yield log_q + by_sides - offset * bend - relief * third
    by_offset = offset * product
    by_q = b + b * (by_offset * a * (both + b) - by_sides)
    outward = a * (by_q + a * (by_offset * a * (2 * both + a) - by_sides + 3 * relief * third))
    # Moving the point is moving the cell the other way.
    yield east * (width**2 / 12 * bend - outward) + width * roughness[0] * third
    yield north * (length**2 / 12 * bend - outward) + length * roughness[1] * third
    yield roughness[2] * third / 2 - up * outward - by_q
