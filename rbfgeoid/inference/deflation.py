"""A second part of the preconditioner, for the waves that the global model has taken out of dense data.

Smooth weights on such data see hardly any signal, so their variance is little more than the noise's. The neighbours
cannot tell that, and overstate it up to 10,000 times. So the equations are solved exactly among such weights
(Nicolaides 1987).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from rbfgeoid.kernels.convolution import Sparse
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.regularization import dense

# So many steps take the signal out of even weights.
STEPS = 40
# Of the diagonal. B-splines that reach few values depend on each other.
JITTER = 1e-9
WAVES_AT_ONCE, UNKNOWNS_AT_ONCE = 16, 4096


def blind_weights(design: Any, is_signal: Any, steering: Any, even: Floats) -> Floats:
    """What is left of `even` weights once the part that conjugate gradients find quickly is taken away.

    They make up for the stations' uneven spacing, and fade toward the edges of the data.
    """

    def operator(function: Any) -> LinearOperator:
        return LinearOperator((len(even),) * 2, lambda each: function(each[:, None])[:, 0], dtype=even.dtype)

    covariance = operator(lambda each: design.times(is_signal[:, None] * design.transposed(each)) + each)
    return even - cg(covariance, covariance @ even, rtol=0, maxiter=STEPS, M=operator(steering))[0]


class Deflation(NamedTuple):
    """Z (Zᵀ C Z)⁻¹ Zᵀ for the (values, cells) `waves` Z. The inverse is rootᵀ root."""

    waves: Sparse
    root: Floats

    @classmethod
    def of(cls, design: Any, waves: sparse.csc_array) -> "Deflation":
        """In the precision of the design and the waves."""
        seen = np.empty((len(design), waves.shape[1]), waves.dtype)

        def fill(part: slice) -> None:
            seen[:, part] = design.transposed(waves[:, part].toarray(order="C"))

        in_threads(fill, slices(waves.shape[1], WAVES_AT_ONCE), "Long waves")
        matrix = (waves.T @ waves.astype(float)).toarray()
        for part in slices(len(seen), UNKNOWNS_AT_ONCE):
            matrix += (own := seen[part].astype(float)).T @ own
        root = dense.whiten(dense.cholesky(matrix, JITTER * np.diag(matrix)), np.eye(len(matrix)))
        return cls(Sparse.of(waves), root.astype(waves.dtype))

    def __call__(self, values: Any) -> Any:
        white = self.root @ (self.waves.transposed @ values.astype(self.root.dtype))
        return (self.waves.plain @ (self.root.T @ white)).astype(values.dtype)
