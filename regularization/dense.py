"""The seam where dense algebra meets its back end. On a CPU, BLAS through SciPy is twice as fast as XLA.

Symmetric matrices are held in Fortran order, and only their lower triangles count.
"""

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve, solve_triangular

from regularization.criteria import Floats


def zeros(size: int) -> Floats:
    return np.zeros((size, size), order="F")


def add_gram(total: Floats, rows: Floats) -> None:
    """total += rowsᵀ rows, in place."""
    if rows.flags.f_contiguous:
        blas.dsyrk(1.0, rows, beta=1.0, c=total, trans=1, lower=1, overwrite_c=1)
    else:
        blas.dsyrk(1.0, rows.T, beta=1.0, c=total, lower=1, overwrite_c=1)


def product(left: Floats, right: Floats) -> Floats:
    """left @ right. Between two calls of `add_gram`, NumPy's own BLAS threads would spin in SciPy's way."""
    return blas.dgemm(1.0, left, right) if right.size else np.empty((len(left), 0))


def cholesky(matrix: Floats, shift: float | Floats) -> Floats:
    """The lower factor of matrix + diag(shift). Its upper triangle is to be ignored."""
    shifted = np.array(matrix, order="F")
    shifted[np.diag_indices_from(shifted)] += shift
    return cho_factor(shifted, lower=True, overwrite_a=True, check_finite=False)[0]


def solve(factor: Floats, right: Floats) -> Floats:
    return cho_solve((factor, True), right, check_finite=False)


def whiten(factor: Floats, right: Floats) -> Floats:
    return solve_triangular(factor, right, lower=True, check_finite=False)
