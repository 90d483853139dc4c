"""The preconditioner of the conjugate gradients."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rbfgeoid.inference.columns import Marginal
from rbfgeoid.inference.covariance import Factors
from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.kernels.convolution import Sparse
from rbfgeoid.model.observations import Indices
from rbfgeoid.support.compute import Floats


class Steering(NamedTuple):
    """The inverse of the `Covariance`, for values in units of their white noise.

    Attributes
    ----------
    numbers, whitening : (blocks, values) and (blocks, own, values), as in `conditionals.whitenings`.
    gather : (rows, blocks × values) adds up what the blocks give each row.
    columns, covariance : B, and the covariance matrix of its unknowns. That is always in double precision: the data
        fix some sums of a bias and the long waves so well that rounding would make the steering indefinite.
    """

    numbers: Indices
    whitening: Floats
    gather: Any
    columns: Sparse
    covariance: Floats

    @classmethod
    def of(cls, factors: Factors, sd: Floats, dtype: Any) -> "Steering":
        """In this precision."""
        index = np.vstack(factors.stacks).astype(np.int32)
        whitening = np.empty((len(index), OWN, index.shape[1]), dtype)
        gram = factors.whitened(whitening)[0]
        marginal = Marginal(factors.columns, gram, factors.variances)
        whitening *= (sd[index] * (index >= 0))[:, None]
        places = np.maximum(index, 0).ravel(), np.arange(index.size, dtype=np.int32)
        gather = sparse.csr_array((np.ones(index.size, dtype), places), (len(sd), index.size))
        columns = Sparse.of((sparse.diags_array(1 / sd) @ factors.columns.matrix).astype(dtype))
        return cls(np.maximum(index, 0), whitening, gather, columns, marginal.covariance)

    def _by_neighbours(self, values: Any) -> Any:
        """V⁻¹ times the values."""
        white = self.whitening @ values[self.numbers]
        return self.gather @ (self.whitening.mT @ white).reshape(self.numbers.size, -1)

    def __call__(self, values: Any) -> Any:
        own = values.astype(self.whitening.dtype)
        unknowns = self.covariance @ (self.columns.transposed @ self._by_neighbours(own))
        return self._by_neighbours(own - self.columns.plain @ unknowns.astype(own.dtype)).astype(values.dtype)

    def among(self, rows: Indices) -> Floats:
        """Its entries among some rows."""
        blocks = np.flatnonzero(np.isin(self.numbers, rows).any(axis=1))
        own = self.whitening[blocks].astype(float)
        columns, starts = (
            np.broadcast_to(self.numbers[blocks, None], own.shape),
            np.arange(own[..., 0].size + 1) * own.shape[2],
        )
        whitening = sparse.csr_array(
            (own.ravel(), columns.ravel(), starts), (len(starts) - 1, self.gather.shape[0])
        )
        inverse = whitening[:, rows].T @ whitening
        seen = (inverse @ self.columns.plain).toarray()
        return inverse[:, rows].toarray() - seen @ self.covariance @ seen.T
