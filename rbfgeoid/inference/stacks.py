"""Some blocks of values, with the columns that they see: on the host, or on a device.

A CPU takes each block with just its own columns. An accelerator is quicker with all of them, for many blocks at once.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from rbfgeoid.inference.columns import Marginal
from rbfgeoid.inference.conditionals import Block
from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.model.observations import Indices
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import devices


class Stack(NamedTuple):
    """Some blocks: their rows' `numbers`, those rows, and their `values`.

    For each block, `columns` has the numbers of those that it sees, and their (values, seen) matrix.
    """

    numbers: Indices
    blocks: Block
    values: Floats
    columns: list[tuple[Indices, Floats]]

    def moments(self, marginal: Marginal) -> tuple[Floats, Floats]:
        """What the columns leave of the values, and its expected products in each block."""
        residuals, products = self.values.copy(), np.empty((*self.values.shape, self.values.shape[1]))
        for (seen, matrix), residual, product in zip(self.columns, residuals, products, strict=True):
            residual -= matrix @ marginal.mean[seen]
            np.matmul(matrix @ marginal.covariance[seen[:, None], seen], matrix.T, out=product)
            product += np.outer(residual, residual)
        return residuals, products

    def gram(self, whitening: Floats) -> tuple[Indices, Floats]:
        """The columns that any block sees, and last the values; and their products, once whitened."""
        every = np.unique(np.concatenate([seen for seen, _ in self.columns]))
        white = np.zeros((len(every) + 1, len(whitening), OWN))
        for at, (seen, matrix) in enumerate(self.columns):
            white[np.searchsorted(every, seen), at] = matrix.T @ whitening[at].T
        white[-1] = (whitening @ self.values[..., None])[..., 0]
        flat = white.reshape(len(white), -1)
        return np.append(every, -1), flat @ flat.T


def by_block(matrix: sparse.csr_array, index: Indices) -> list[tuple[Indices, Floats]]:
    own, found = matrix[index.ravel()], []
    for at, rows in enumerate(index):
        starts = own.indptr[at * len(rows) : (at + 1) * len(rows) + 1]
        numbers, is_seen = own.indices[starts[0] : starts[-1]].astype(int), np.zeros(own.shape[1], bool)
        is_seen[numbers] = True
        seen, place = np.flatnonzero(is_seen), np.empty(len(is_seen), np.int32)
        place[seen] = np.arange(len(seen))
        entries = own.data[starts[0] : starts[-1]], place[numbers], starts - starts[0]
        block = sparse.csr_array(entries, (len(rows), len(seen))).toarray()
        block[rows < 0] = 0
        found.append((seen, block))
    return found


def spread_out(index: Any, numbers: Any, entries: Any, count: int) -> Array:
    """(blocks, values, count) from the column numbers and the entries of the rows with this `index`, or −1."""
    places = jnp.arange(index.size)[:, None], numbers.reshape(index.size, -1)
    own = (entries * (index >= 0)[..., None]).reshape(index.size, -1)
    return jnp.zeros((index.size, count)).at[places].add(own, mode="drop").reshape(*index.shape, count)


@devices.step(is_brief=True)
def _moments(index: Array, values: Array, rows: tuple, mean: Array, covariance: Array) -> tuple[Array, Array]:
    columns = spread_out(index, rows[0][index], rows[1][index], len(mean))
    residuals = values - columns @ mean
    return residuals, columns @ covariance @ columns.mT + residuals[..., None] * residuals[:, None]


@devices.step(static=("count",), is_brief=True)
def _gram(index: Array, values: Array, rows: tuple, whitening: Array, count: int) -> Array:
    columns = spread_out(index, rows[0][index], rows[1][index], count + 1).at[..., count].set(values)
    white = (whitening @ columns).reshape(-1, count + 1)
    return white.T @ white


class DeviceStack(NamedTuple):
    """As a `Stack`. `columns` are all `Columns`."""

    numbers: Indices
    blocks: Block
    values: Floats
    columns: Any

    def moments(self, marginal: Marginal) -> tuple[Array, Array]:
        return _moments(self.numbers, self.values, self.columns.on_device, *marginal.on_device)

    def gram(self, whitening: Floats) -> tuple[None, Array]:
        count = self.columns.matrix.shape[1]
        return None, _gram(self.numbers, self.values, self.columns.on_device, whitening, count=count)
