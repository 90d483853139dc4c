"""The seam where dense algebra meets its back end. On a CPU, BLAS through SciPy is twice as fast as XLA.

On the host, symmetric matrices are in Fortran order, and only their lower triangles count.
A matrix that is `Held` on the devices stays there, and so does its factor. All else comes back as NumPy's.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import blas, lapack, qr

from .criteria import Floats
from .matrices import Held

# NumPy's array, or a `Held` one.
Matrix = Any


def _in_fortran_order(matrix: Floats) -> tuple[Floats, bool]:
    """It or its transpose, whichever BLAS takes without a copy; and whether that is the transpose."""
    return (matrix.T, True) if matrix.flags.c_contiguous else (matrix, False)


def zeros(size: int) -> Floats:
    return np.zeros((size, size), order="F")


def add_gram(total: Matrix, rows: Matrix, is_single: bool = False) -> None:
    """total += rowsᵀ rows, in place. With `is_single`, this one product is formed in float32."""
    if isinstance(total, Held):
        total.add_gram(rows, is_single)
        return
    if is_single:
        total += blas.ssyrk(1.0, rows.T.astype(np.float32), lower=1)
    else:
        own, is_turned = _in_fortran_order(rows)
        blas.dsyrk(1.0, own, 1.0, total, trans=not is_turned, lower=1, overwrite_c=1)


def set_rows(total: Matrix, start: int, block: Matrix) -> None:
    """Fill rows that are still zero."""
    if isinstance(total, Held):
        total.add(Held.of(block), start)
    else:
        total[start : start + len(block)] = block


def trace(matrix: Matrix) -> float:
    return float(matrix.sizes()[0] if isinstance(matrix, Held) else np.trace(matrix))


def norm(matrix: Matrix) -> float:
    """Frobenius's, of a symmetric matrix."""
    if isinstance(matrix, Held):
        return float(matrix.sizes()[1])
    return float(np.sqrt(2 * np.linalg.norm(matrix) ** 2 - np.sum(matrix.diagonal() ** 2)))


def eigh(matrix: Matrix) -> tuple[Floats, Floats]:
    if isinstance(matrix, Held):
        return matrix.eigh()
    return linalg.eigh(matrix, lower=True, driver="evd", check_finite=False)


def product(left: Matrix, right: Floats) -> Floats:
    """left @ right. Between two calls of `add_gram`, NumPy's own BLAS threads would spin in SciPy's way."""
    if not right.size:
        return np.empty((len(left), 0))
    if isinstance(left, Held):
        return left @ right
    own, is_turned = _in_fortran_order(left)
    return blas.dgemm(1.0, own, right, trans_a=is_turned)


def cholesky(matrix: Matrix, shift: float | Floats) -> Matrix:
    """The lower factor of matrix + diag(shift)."""
    if isinstance(matrix, Held):
        return matrix.cholesky(shift)
    shifted = np.array(matrix, float, order="F")
    shifted[np.diag_indices_from(shifted)] += shift
    return linalg.cholesky(shifted, lower=True, overwrite_a=True, check_finite=False)


def solve(factor: Matrix, right: Floats) -> Floats:
    if isinstance(factor, Held):
        return factor.substituted(right, twice=True)
    return linalg.cho_solve((factor, True), right, check_finite=False)


def whiten(factor: Matrix, right: Floats) -> Floats:
    if isinstance(factor, Held):
        return factor.substituted(right, twice=False)
    return linalg.solve_triangular(factor, right, lower=True, check_finite=False)


def row_space(rows: Floats, tolerance: float) -> Floats:
    """(columns, rank) an orthonormal basis that holds rows of unit length to about `tolerance`.

    A pivoted Cholesky factor stops at the rank, and so takes a fraction of an eigendecomposition's time.
    """
    few_rows = len(rows) < rows.shape[1]
    gram = zeros(min(rows.shape))
    # Among rows of one length, rounding would pick the first pivot, and so the basis would differ between machines.
    add_gram(gram, rows.T * np.linspace(1.001, 1, len(rows)) if few_rows else rows)
    factor, order, rank, _ = lapack.dpstrf(gram, tolerance**2 * len(rows) / len(gram), lower=1, overwrite_a=1)
    spanning = rows[order[:rank] - 1].T if few_rows else np.tril(factor[:, :rank])[np.argsort(order)]
    return qr(spanning, mode="economic", check_finite=False)[0]


def spanning_rows(gram: Floats, tolerance: float) -> tuple[NDArray[np.int_], Floats]:
    """The fewest vectors that give all others to a squared error of `tolerance`, and what makes them orthonormal.

    `gram` holds their inner products, and is overwritten.
    """
    factor, order, rank, _ = lapack.dpstrf(
        gram, min(tolerance, np.diag(gram).max() / 2), lower=1, overwrite_a=1
    )
    return order[:rank] - 1, lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=1, overwrite_c=1)[0].T
