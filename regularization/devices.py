"""Matrices that stay on JAX's devices, and their algebra.

Each is padded with zeros to one of a few shapes, so that systems of like sizes share their compiled code.
Arrays pass between the host and the devices through `put`, `put_on_first` and `fetch` alone.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike, NDArray

from .criteria import Floats

BACKENDS = ("auto", "blas", "jax")
# A float32 product sums so many rows. Those sums are added up in float64.
SINGLE_ROWS = 256
# What is assumed of a device that does not tell its memory, in bytes.
UNTOLD_MEMORY = 4e9


def is_used() -> bool:
    """Whether large matrices are held on the devices. By default they are, unless there is just one CPU."""
    if (backend := os.environ.get("RBFGEOID_BACKEND") or "auto") not in BACKENDS:
        raise ValueError(f"RBFGEOID_BACKEND = {backend!r} cannot be used. Give one of {', '.join(BACKENDS)}.")
    return backend == "jax" or (backend == "auto" and (is_accelerator() or jax.local_device_count() > 1))


def is_accelerator() -> bool:
    return jax.default_backend() != "cpu"


def memory() -> float:
    """Of one device, in bytes."""
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", UNTOLD_MEMORY)


def block_rows(columns: int) -> int:
    """So many rows fit on the devices at once, beside the copies that the work on them makes."""
    return max(int(memory() * jax.local_device_count() / 16 / (8 * padded_size(columns))), SINGLE_ROWS)


def padded_size(count: int) -> int:
    """At most an eighth more, unless it is small."""
    step = max(SINGLE_ROWS, 2 ** (int(count).bit_length() - 4))
    return int(max(-(-count // step), 1) * step)


def padded(values: ArrayLike, *sizes: int) -> NDArray:
    """With zeros, to these sizes along the first axes, and else to their `padded_size`."""
    shape = np.shape(values)
    wanted = (*sizes, *map(padded_size, shape[len(sizes) :]))
    return np.pad(values, [(0, each - own) for each, own in zip(wanted, shape, strict=True)])


def put(tree: Any, by_rows: bool = False) -> Any:
    """Onto every device; or `by_rows`, shared out among as many devices as evenly divide padded rows."""
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices[: 2 ** (len(devices).bit_length() - 1)]), ("rows",))
    with jax.enable_x64(True):
        return jax.device_put(tree, NamedSharding(mesh, PartitionSpec(*["rows"] * by_rows)))


def put_on_first(tree: Any) -> Any:
    """For work that is too small to share out."""
    with jax.enable_x64(True):
        return jax.device_put(tree, jax.local_devices()[0])


def mapped(function: Callable, stack: Any) -> Any:
    """Along the first axis. A CPU takes one at a time, since its batched factorisations can deadlock."""
    return jax.vmap(function)(stack) if is_accelerator() else jax.lax.map(function, stack)


def fetch(tree: Any) -> Any:
    return jax.device_get(tree)


def step(function: Callable | None = None, *, static: tuple[str, ...] = ()) -> Any:
    """Compile a function for the devices, in float64 and with whole float32 products, whatever the caller's settings.

    Its arguments have to be there already, but for the `static` ones, which are given by name.
    """
    if function is None:
        return partial(step, static=static)
    compiled = jax.jit(function, static_argnames=static)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with jax.enable_x64(True), jax.default_matmul_precision("highest"):
            return compiled(*arguments, **options)

    return call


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
def _with_gram(total: Array, rows: Array, sign: Array, is_turned: bool, is_single: bool) -> Array:
    rows = rows.T if is_turned else rows
    if not is_single:
        return total + sign * (rows.T @ rows)
    blocks = rows.astype(jnp.float32).reshape(-1, SINGLE_ROWS, rows.shape[1])
    return jax.lax.scan(lambda sums, own: (sums + sign * (own.T @ own), None), total, blocks)[0]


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
        return cls(_zeros(put(0.0), shape=(padded_size(rows), padded_size(columns))), (rows, columns))

    @classmethod
    def of(cls, values: Any) -> "Held":
        """A vector becomes a column."""
        if isinstance(values, Held):
            return values
        matrix = np.asarray(values, float)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        return cls(put(padded(matrix)), (matrix.shape[0], matrix.shape[1]))

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def T(self) -> "Held":
        return Held(self.array, self.shape[::-1], not self.is_turned)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        whole = fetch(self.array)
        return np.array((whole.T if self.is_turned else whole)[: self.shape[0], : self.shape[1]], dtype)

    def __getitem__(self, index: tuple[slice, slice]) -> "Held":
        if self.is_turned:
            return self.T[index[::-1]].T
        rows, columns = (range(size)[each] for size, each in zip(self.shape, index, strict=True))
        size = len(rows), len(columns)
        where = put((np.array([rows.start, columns.start]), np.array(size)))
        return Held(_window(self.array, *where, shape=tuple(map(padded_size, size))), size)

    def add(self, block: "Held", row: int = 0, column: int = 0) -> None:
        """In place, from this corner on. Neither matrix may be turned; and so in `scale`."""
        self.array = _added(self.array, block.array, put(np.array([row, column])))

    def scale(self, rows: Floats, columns: Floats) -> None:
        self.array = _scaled(self.array, *put((padded(rows), padded(columns))))

    def times(self, other: Any) -> "Held":
        right = Held.of(other)
        found = _product(self.array, right.array, turned=(self.is_turned, right.is_turned))
        return Held(found, (len(self), right.shape[1]))

    def __matmul__(self, other: Any) -> Floats:
        return _shaped_as(self.times(other), other)

    def __rmatmul__(self, other: Floats) -> Floats:
        return (self.T @ other.T).T

    def add_gram(self, rows: Any, is_single: bool, sign: float) -> None:
        own = Held.of(rows)
        self.array = _with_gram(
            self.array, own.array, put(sign), is_turned=own.is_turned, is_single=is_single
        )

    def sizes(self) -> Floats:
        return fetch(_sizes(self.array))

    def cholesky(self, shift: float | Floats) -> "Held":
        diagonal = np.ones(len(self.array))
        diagonal[: len(self)] = shift
        factor, is_definite = _cholesky(self.array, put(diagonal))
        if not fetch(is_definite):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return Held(factor, self.shape)

    def substituted(self, right: Floats, twice: bool) -> Floats:
        """L⁻¹ right for this lower factor L, or (LLᵀ)⁻¹ right."""
        own = Held.of(np.asarray(right))
        return _shaped_as(Held(_substituted(self.array, own.array, twice=twice), own.shape), right)

    def eigh(self) -> tuple[Floats, Floats]:
        values, vectors = fetch(_eigh(self.array, put(np.arange(len(self.array)) >= len(self))))
        return values[: len(self)], vectors[: len(self), : len(self)]


def _shaped_as(found: Held, operand: Any) -> Floats:
    return np.asarray(found)[:, 0] if len(operand.shape) == 1 else np.asarray(found)
