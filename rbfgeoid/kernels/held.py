"""Rows of design matrices, made on JAX's devices and left there."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.table import KernelTable, look_up_row
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import Held, devices


@devices.step(static=("spin",))
def _looked_up(
    table: Array, per_chord: Array, nodes: Array, radial: Array, points: Array, turned: Array, spin: int
) -> Array:
    """The fourth row of `nodes` is one, and zero in the padding. `turned` has a real and an imaginary half."""
    values = jax.vmap(look_up_row, (None, None, 0, 0, None))(table, per_chord, radial, points, nodes)
    along, across = (sum(turned[:, half + axis, None] * nodes[axis] for axis in range(4)) for half in (0, 4))
    return values * (along**2 - across**2 if spin == 2 else along)


def looked_up(table: KernelTable, sites: Sites, nodes: Floats, spin: int, amplitude: np.ndarray) -> Held:
    """(sites, nodes) values times their `pattern`. A site whose amplitude is zero may lie outside the table."""
    radial, turned = np.zeros((len(sites), len(table.values))), np.zeros((len(sites), 4), complex)
    if spin:
        turned[:, :3] = sites.horizon * amplitude[:, None].astype(complex) ** (1 / spin)
    else:
        turned[:, 3] = amplitude
    is_used, factors = amplitude != 0, np.hstack([turned.real, turned.imag])
    radial[is_used, : table.radial.count] = table.radial.weights(np.log(sites.radius[is_used]))
    values = devices.padded(table.values, len(table.values), 1 << (table.values.shape[1] - 1).bit_length())
    shared = values, table.per_chord, devices.padded(np.vstack([nodes.T, np.ones(len(nodes))]), 4)
    size = devices.padded_size(len(sites))
    own = [devices.padded(each, size, each.shape[1]) for each in (radial, sites.direction, factors)]
    found = _looked_up(*devices.put(shared), *devices.put(own, by_rows=True), spin=spin)
    return Held(found, (len(sites), len(nodes)))


def _entries(matrix: sparse.csr_array) -> tuple[Array, ...]:
    own = matrix.tocoo()
    size = 1 << max(own.nnz - 1, 255).bit_length()
    return devices.put(tuple(devices.padded(each, size) for each in (own.row, own.col, own.data)))


@devices.step(static=("shape",))
def _scattered(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Array:
    return jnp.zeros(shape).at[rows, columns].add(values)


def scattered(matrix: sparse.csr_array) -> Held:
    return Held(
        _scattered(*_entries(matrix), shape=tuple(map(devices.padded_size, matrix.shape))), matrix.shape
    )


@devices.step(static=("count",))
def _combined(rows: Array, columns: Array, values: Array, block: Array, count: int) -> Array:
    return jax.ops.segment_sum(values[:, None] * block[columns], rows, count)


def combined(factors: sparse.csr_array, block: Held) -> Held:
    """factors @ block."""
    found = _combined(*_entries(factors), block.array, count=devices.padded_size(factors.shape[0]))
    return Held(found, (factors.shape[0], block.shape[1]))


@devices.step
def _squared(block: Array) -> Array:
    return block**2


def squared(block: Held) -> Held:
    return Held(_squared(block.array), block.shape)
