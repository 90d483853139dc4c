"""Entries of a sparse matrix's inverse, by the recursion of Takahashi, Fagan and Chin (1973)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU


def selected_inverse(factor: SuperLU, pattern: sparse.csr_array) -> sparse.csr_array:
    """The inverse of a symmetric matrix where `pattern` has entries. `factor` is its LU without pivoting.

    The inverse among a column's rows is part of that among its parent's, so the work follows the factor's tree.
    """
    size, order = pattern.shape[0], np.argsort(factor.perm_c)
    lower, pivots = sparse.csc_array(sparse.tril(factor.L, -1)), factor.U.diagonal()
    wanted = sparse.csc_array(sparse.tril(pattern[order][:, order] + sparse.eye_array(size)))
    below = sparse.csc_array(abs(lower) + sparse.tril(wanted, -1))
    # An entry of the factor may cancel or underflow, and is needed all the same.
    rows = np.split(below.sorted_indices().indices, below.indptr[1:-1])
    children: list[list[int]] = [[] for _ in range(size)]
    roots: list[int] = []
    for column in range(size):
        own = rows[column]
        (children[own[0]] if len(own) else roots).append(column)
        if len(own) > 1:
            rows[own[0]] = np.union1d(rows[own[0]], own[1:])

    values, waiting = np.empty(wanted.nnz), [(root, np.empty(0, int), np.empty((0, 0))) for root in roots]
    while waiting:
        column, parent_rows, parent_block = waiting.pop()
        own, places = rows[column], np.searchsorted(parent_rows, rows[column])
        stored, asked = slice(*lower.indptr[column : column + 2]), slice(*wanted.indptr[column : column + 2])
        multipliers, block = np.zeros(len(own)), np.empty((len(own) + 1,) * 2)
        multipliers[np.searchsorted(own, lower.indices[stored])] = lower.data[stored]
        block[1:, 1:] = parent_block[places][:, places]
        block[0, 1:] = block[1:, 0] = -block[1:, 1:] @ multipliers
        block[0, 0] = 1 / pivots[column] - multipliers @ block[0, 1:]
        own = np.concatenate([[column], own])
        values[asked] = block[0, np.searchsorted(own, wanted.indices[asked])]
        waiting += [(child, own, block) for child in children[column]]
    half = sparse.csc_array((values, wanted.indices, wanted.indptr), wanted.shape)
    return sparse.csr_array(half + sparse.tril(half, -1).T)[factor.perm_c][:, factor.perm_c]
