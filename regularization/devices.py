"""JAX's devices: whether they are used, what fits on them, and the steps that are compiled for them.

`Held` matrices pass between the host and the devices through `put` and `fetch` alone.
"""

import os
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import ArrayLike, NDArray

BACKENDS = ("auto", "blas", "jax")
# A float32 product sums so many rows. Those sums are added up in float64.
SINGLE_ROWS = 256
# What is assumed of a device that does not tell its memory, in bytes.
UNTOLD_MEMORY = 4e9
# A GPU would else time many kernels for each product, which takes far longer than all the products do.
UNTUNED = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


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
    """The steps that take any of this run on the first device."""
    with jax.enable_x64(True):
        return jax.device_put(tree, jax.local_devices()[0])


def mapped(function: Callable, stack: Any) -> Any:
    """Along the first axis. A CPU takes one at a time, since its batched factorisations can deadlock."""
    return jax.vmap(function)(stack) if is_accelerator() else jax.lax.map(function, stack)


def fetch(tree: Any) -> Any:
    return jax.device_get(tree)


def step(function: Callable | None = None, *, static: tuple[str, ...] = (), is_brief: bool = False) -> Any:
    """Compile a function for the devices, in float64 and with whole float32 products, whatever the caller's settings.

    Its arguments have to be there already, but for the `static` ones, which are given by name.
    A step that `is_brief` is not tuned to a GPU, and cannot be called inside another `jit`.
    """
    if function is None:
        return partial(step, static=static, is_brief=is_brief)
    compiled = jax.jit(function, static_argnames=static, compiler_options=UNTUNED if is_brief else None)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with jax.enable_x64(True), jax.default_matmul_precision("highest"):
            try:
                return jax.block_until_ready(compiled(*arguments, **options))
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                raise MemoryError(f"The device has too little memory. {error}") from None

    return call
