"""Entries of a sparse matrix's inverse, by the recursion of Takahashi, Fagan and Chin (1973)."""

from itertools import pairwise, starmap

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
    indices = below.sorted_indices().indices.astype(int)
    rows = [indices[start:end] for start, end in pairwise(below.indptr.tolist())]
    children: list[list[int]] = [[] for _ in range(size)]
    roots: list[int] = []
    for column in range(size):
        own = rows[column]
        (children[own[0]] if len(own) else roots).append(column)
        if len(own) > 1 and not set(own[1:].tolist()) <= set(rows[own[0]].tolist()):
            rows[own[0]] = np.union1d(rows[own[0]], own[1:])

    stored_at, asked_at = (list(starmap(slice, pairwise(each.indptr.tolist()))) for each in (lower, wanted))
    values, waiting = np.empty(wanted.nnz), [(root, np.empty(0, int), np.empty((0, 0))) for root in roots]
    while waiting:
        column, parent_rows, parent_block = waiting.pop()
        own, places = rows[column], parent_rows.searchsorted(rows[column])
        stored, asked = stored_at[column], asked_at[column]
        multipliers, block = np.zeros(len(own)), np.empty((len(own) + 1,) * 2)
        multipliers[own.searchsorted(lower.indices[stored])] = lower.data[stored]
        block[1:, 1:] = among = parent_block.take(places, 0).take(places, 1)
        block[0, 1:] = block[1:, 0] = across = -among.dot(multipliers)
        block[0, 0] = 1 / pivots[column] - multipliers.dot(across)
        own = np.concatenate([[column], own])
        values[asked] = block[0].take(own.searchsorted(wanted.indices[asked]))
        waiting += [(child, own, block) for child in children[column]]
    half = sparse.csc_array((values, wanted.indices, wanted.indptr), wanted.shape)
    return sparse.csr_array(half + sparse.tril(half, -1).T)[factor.perm_c][:, factor.perm_c]
