"""Wirth's planar covariance models of the potential and its three derivatives."""

from collections.abc import Callable

import numpy as np
from scipy.special import ive, kve

from rbfgeoid.support.compute import Floats

# Covariances of ζ, ξ, η and gravity over γ, as a 4 × 4 table of arrays, for deflections of unit variance.
Table = list[list[Floats]]


def _table(
    nn: Floats, slope: Floats, bend: Floats, ng: Floats, gg: Floats, pull: Floats, dx: Floats, dy: Floats
) -> Table:
    return [
        [nn, -slope * dx, -slope * dy, ng],
        [slope * dx, slope - bend * dx**2, -bend * dx * dy, pull * dx],
        [slope * dy, -bend * dx * dy, slope - bend * dy**2, pull * dy],
        [ng, -pull * dx, -pull * dy, gg],
    ]


def reciprocal_distance(dx: Floats, dy: Floats, heights: Floats, length: float) -> Table:
    """`dx` and `dy` are north and east, of the first point less the second. `heights` is the sum of theirs."""
    u = length + heights
    inverse = 1 / np.sqrt(dx**2 + dy**2 + u**2)
    third, fifth = (length * inverse) ** 3, 3 * length**3 * inverse**5
    return _table(length**3 * inverse, third, fifth, u * third, u**2 * fifth - third, u * fifth, dx, dy)


def markov3(dx: Floats, dy: Floats, _: Floats, length: float) -> Table:
    """Jordan's (1972) third-order Markov model, which knows no heights."""
    q = np.maximum(np.hypot(dx, dy) / length, 1e-6)
    decay, (i0, i1, i2), (k0, k1, k2) = (
        np.exp(-q),
        *([bessel(order, q / 2) for order in range(3)] for bessel in (ive, kve)),
    )
    first = q / 2 * (1 - q**2 / 2) * (i0 * k1 - i1 * k0) + q**2 / 4 * (i0 * k0 + i1 * k1)
    second = i1 * k1 - q**2 / 12 * (3 * i0 * k0 - 2 * i1 * k1 - i2 * k2)
    nn, gg = length**2 * (3 + 3 * q + q**2) * decay, (2 + 2 * q - q**2) * decay
    return _table(nn, (1 + q) * decay, decay / length**2, 2 * length * first, gg, 3 * second / length, dx, dy)


MODELS: dict[str, Callable[[Floats, Floats, Floats, float], Table]] = {
    "reciprocal-distance": reciprocal_distance,
    "markov3": markov3,
}
