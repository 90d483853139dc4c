"""Matrices that stay on JAX's devices, and their algebra.

Each is padded with zeros to one of a few shapes, so that systems of like sizes share their compiled code.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from . import devices
from .criteria import Floats
from .devices import SINGLE_ROWS, padded, padded_size, step


@step(static=("shape",))
def _zeros(zero: Array, shape: tuple[int, int]) -> Array:
    return jnp.full(shape, zero)


def _resized(array: Array, shape: tuple[int, ...]) -> Array:
    array = array[: shape[0], : shape[1]]
    return jnp.pad(array, [(0, each - own) for each, own in zip(shape, array.shape, strict=True)])


@step(static=("shape",))
def _window(array: Array, corner: Array, size: Array, shape: tuple[int, int]) -> Array:
    inside = (jnp.arange(shape[0]) < size[0])[:, None] & (jnp.arange(shape[1]) < size[1])
    return jnp.where(inside, _resized(jnp.roll(array, -corner, (0, 1)), shape), 0)


@step
def _added(total: Array, block: Array, corner: Array) -> Array:
    return total + jnp.roll(_resized(block, total.shape), corner, (0, 1))


@step(static=("turned",))
def _product(left: Array, right: Array, turned: tuple[bool, bool]) -> Array:
    return (left.T if turned[0] else left) @ (right.T if turned[1] else right)


@step(static=("is_turned", "is_single"))
def _with_gram(total: Array, rows: Array, is_turned: bool, is_single: bool) -> Array:
    rows = rows.T if is_turned else rows
    if not is_single:
        return total + rows.T @ rows
    blocks = rows.astype(jnp.float32).reshape(-1, SINGLE_ROWS, rows.shape[1])
    return jax.lax.scan(lambda sums, own: (sums + own.T @ own, None), total, blocks)[0]


@step
def _scaled(array: Array, rows: Array, columns: Array) -> Array:
    return array * rows[:, None] * columns


@step
def _sizes(array: Array) -> Array:
    return jnp.array([jnp.trace(array), jnp.linalg.norm(array)])


@step
def _cholesky(matrix: Array, shift: Array) -> tuple[Array, Array]:
    factor = jax.lax.linalg.cholesky(matrix + jnp.diag(shift), symmetrize_input=False)
    return factor, jnp.isfinite(jnp.diag(factor)).all()


@step(static=("twice",))
def _substituted(factor: Array, right: Array, twice: bool) -> Array:
    half = solve_triangular(factor, right, lower=True)
    return solve_triangular(factor, half, lower=True, trans=1) if twice else half


@step
def _eigh(matrix: Array, is_padding: Array) -> tuple[Array, Array]:
    # The padding gets eigenvalues above all others, so that it comes last.
    return jnp.linalg.eigh(matrix + jnp.diag(is_padding * (2 * jnp.linalg.norm(matrix) + 1e-30)))


@dataclass(eq=False)
class Held:
    """A matrix of this `shape`, as the upper left of a padded `array` or of its transpose.

    Slices stay on the devices. A product with it, and `np.asarray` of it, come back to the host.
    """

    array: Array
    shape: tuple[int, int]
    is_turned: bool = False
    # NumPy then leaves `array @ held` to this class.
    __array_ufunc__ = None

    @classmethod
    def zeros(cls, rows: int, columns: int) -> "Held":
        return cls(_zeros(devices.put(0.0), shape=(padded_size(rows), padded_size(columns))), (rows, columns))

    @classmethod
    def of(cls, values: Any) -> "Held":
        """A vector becomes a column."""
        if isinstance(values, Held):
            return values
        matrix = np.asarray(values, float)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        return cls(devices.put(padded(matrix)), (matrix.shape[0], matrix.shape[1]))

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def T(self) -> "Held":
        return Held(self.array, self.shape[::-1], not self.is_turned)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        whole = devices.fetch(self.array)
        return np.array((whole.T if self.is_turned else whole)[: self.shape[0], : self.shape[1]], dtype)

    def __getitem__(self, index: tuple[slice, slice]) -> "Held":
        if self.is_turned:
            return self.T[index[::-1]].T
        rows, columns = (range(size)[each] for size, each in zip(self.shape, index, strict=True))
        size = len(rows), len(columns)
        where = devices.put((np.array([rows.start, columns.start]), np.array(size)))
        return Held(_window(self.array, *where, shape=tuple(map(padded_size, size))), size)

    def add(self, block: "Held", row: int = 0, column: int = 0) -> None:
        """In place, from this corner on. Neither matrix may be turned; and so in `scale`."""
        self.array = _added(self.array, block.array, devices.put(np.array([row, column])))

    def scale(self, rows: Floats, columns: Floats) -> None:
        self.array = _scaled(self.array, *devices.put((padded(rows), padded(columns))))

    def times(self, other: Any) -> "Held":
        right = Held.of(other)
        found = _product(self.array, right.array, turned=(self.is_turned, right.is_turned))
        return Held(found, (len(self), right.shape[1]))

    def __matmul__(self, other: Any) -> Floats:
        return _shaped_as(self.times(other), other)

    def __rmatmul__(self, other: Floats) -> Floats:
        return (self.T @ other.T).T

    def add_gram(self, rows: Any, is_single: bool) -> None:
        own = Held.of(rows)
        self.array = _with_gram(self.array, own.array, is_turned=own.is_turned, is_single=is_single)

    def sizes(self) -> Floats:
        return devices.fetch(_sizes(self.array))

    def cholesky(self, shift: float | Floats) -> "Held":
        diagonal = np.ones(len(self.array))
        diagonal[: len(self)] = shift
        factor, is_definite = _cholesky(self.array, devices.put(diagonal))
        if not devices.fetch(is_definite):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Held(factor, self.shape)

    def substituted(self, right: Floats, twice: bool) -> Floats:
        """L⁻¹ right for this lower factor L, or (LLᵀ)⁻¹ right."""
        own = Held.of(np.asarray(right))
        return _shaped_as(Held(_substituted(self.array, own.array, twice=twice), own.shape), right)

    def eigh(self) -> tuple[Floats, Floats]:
        values, vectors = devices.fetch(
            _eigh(self.array, devices.put(np.arange(len(self.array)) >= len(self)))
        )
        return values[: len(self)], vectors[: len(self), : len(self)]


def _shaped_as(found: Held, operand: Any) -> Floats:
    return np.asarray(found)[:, 0] if len(operand.shape) == 1 else np.asarray(found)
