"""The seam where dense algebra meets its back end. On a CPU, BLAS through SciPy is twice as fast as XLA.

On the host, symmetric matrices are in Fortran order, and only their lower triangles count.
A matrix that is `Held` on the devices stays there, and so does its factor. All else comes back as NumPy's.
"""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack, qr

from . import unlocked
from .criteria import Floats
from .matrices import Held

# NumPy's array, or a `Held` one.
Matrix = Any


def zeros(size: int) -> Floats:
    return np.zeros((size, size), order="F")


def add_gram(total: Matrix, rows: Matrix, is_single: bool = False, sign: float = 1.0) -> None:
    """total += sign · rowsᵀ rows, in place. With `is_single`, this one product is formed in float32."""
    if isinstance(total, Held):
        total.add_gram(rows, is_single, sign)
        return
    if is_single:
        unlocked.add_gram(part := np.zeros(total.shape, np.float32, order="F"), rows, sign)
        total += part
    else:
        unlocked.add_gram(total, rows, sign)


def set_rows(total: Matrix, start: int, block: Matrix) -> None:
    """Fill rows that are still zero."""
    if isinstance(total, Held):
        total.add(Held.of(block), start)
    else:
        total[start : start + len(block)] = block


def scale_last(matrix: Matrix, factors: Floats, rows_too: bool) -> None:
    """Multiply the last columns by `factors`, in place."""
    start = matrix.shape[1] - len(factors)
    if isinstance(matrix, Held):
        whole = np.append(np.ones(start), factors)
        matrix.scale(whole if rows_too else np.ones(len(matrix)), whole)
        return
    if rows_too:
        matrix[start:] *= factors[:, None]
    matrix[:, start:] *= factors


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
    return left @ right if isinstance(left, Held) else unlocked.product(left, right)


def cholesky(matrix: Matrix, shift: float | Floats, less: Matrix | None = None) -> Matrix:
    """The lower factor of matrix + diag(shift) − lessᵀ less. Its upper triangle is to be ignored."""
    shifted: Matrix = copy(matrix) if isinstance(matrix, Held) else np.array(matrix, float, order="F")
    if less is not None:
        add_gram(shifted, less, sign=-1.0)
    if isinstance(shifted, Held):
        return shifted.cholesky(shift)
    shifted[np.diag_indices_from(shifted)] += shift
    unlocked.factorise(shifted)
    return shifted


def solve(factor: Matrix, right: Floats) -> Floats:
    if isinstance(factor, Held):
        return factor.substituted(right, twice=True)
    return unlocked.substituted(factor, right, twice=True)


def inverse(factor: Floats) -> Floats:
    unlocked.invert(lower := np.asfortranarray(np.triu(factor.T).T))
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole


def whiten(factor: Matrix, right: Floats) -> Floats:
    if isinstance(factor, Held):
        return factor.substituted(right, twice=False)
    return unlocked.substituted(factor, right, twice=False)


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
