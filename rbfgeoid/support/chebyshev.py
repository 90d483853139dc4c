"""Interpolation on Chebyshev nodes, which converges geometrically for band-limited fields."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy.special import ive, jv

from rbfgeoid.support.compute import Floats


@dataclass(frozen=True)
class ChebyshevAxis:
    centre: float
    half_width: float
    count: int

    @classmethod
    def spanning(cls, values: Floats, rate: float, tolerance: float, *, waves: bool) -> "ChebyshevAxis":
        """The fewest nodes that carry cos(rate·x), or exp(rate·x) if not `waves`, over these values."""
        low, high = float(values.min()), float(values.max())
        reach = rate * (high - low) / 2
        # Bessel functions are the Chebyshev coefficients of both, and fall steadily beyond the reach.
        count = int(reach) + 1 if waves else 1
        while 2 * abs((jv if waves else ive)(count, reach)) > tolerance:
            count += 1
        return cls((low + high) / 2, (high - low) / 2, count)

    @property
    def nodes(self) -> Floats:
        return self.centre + self.half_width * chebpts1(self.count)

    @property
    def to_series(self) -> Floats:
        """The matrix from values at the nodes to Chebyshev coefficients."""
        matrix: Floats = np.asarray(
            chebvander(chebpts1(self.count), self.count - 1).T * (2 / self.count), float
        )
        matrix[0] /= 2
        return matrix

    def weights(self, values: Floats) -> Floats:
        """(values, nodes) matrix that interpolates from the nodes."""
        # The barycentric formula. On a node itself, that node's term outweighs all others.
        nodes = chebpts1(self.count)
        apart = ((values - self.centre) / (self.half_width or 1.0))[:, None] - nodes
        terms = (-1) ** np.arange(self.count) * np.sqrt(1 - nodes**2) / np.where(apart == 0, 1e-30, apart)
        return terms / terms.sum(axis=1, keepdims=True)
