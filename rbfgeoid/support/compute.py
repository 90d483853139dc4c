"""Running blocks of work in double precision, on all cores, with a progress bar if one is shown."""

import timeit
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from threadpoolctl import ThreadpoolController

from rbfgeoid.support.machine import usable_cores

if TYPE_CHECKING:
    from rich.progress import Progress

Floats = NDArray[np.float64]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_bars: ContextVar["Progress | None"] = ContextVar("bars", default=None)
# True in a thread that has one core to itself, and so shares no work out.
_is_worker: ContextVar[bool] = ContextVar("is_worker", default=False)


@contextmanager
def show_progress() -> Iterator[None]:
    """Draw progress bars for the long steps that run inside this block.

    The bars go to standard error, and only if that is a terminal.

    Examples
    --------
    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> with rg.show_progress():
    ...     grid = ggm.grid(rg.Region(61, 62, 5, 7), spacing=0.5)
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        token = _bars.set(bars)
        try:
            yield
        finally:
            _bars.reset(token)


def track(items: Iterable[Item], label: str | None, total: int | None) -> Iterator[Item]:
    bars = _bars.get()
    if bars is None or label is None:
        yield from items
        return
    task = bars.add_task(label, total=total)
    try:
        for item in items:
            yield item
            bars.advance(task)
    finally:
        bars.remove_task(task)


@cache
def _thread_pools() -> ThreadpoolController:
    # The controller sees only the libraries that are loaded, and SciPy brings a BLAS of its own.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def single_threaded_blas() -> AbstractContextManager:
    """For many small products. NumPy's and SciPy's idle BLAS threads spin, and starve each other."""
    return nullcontext() if _is_worker.get() else _thread_pools().limit(limits=1, user_api="blas")


def set_blas_threads(count: int) -> None:
    _thread_pools().limit(limits=count, user_api="blas")


@contextmanager
def workers(count: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that keep one core busy each."""
    pool = ThreadPoolExecutor(count, initializer=_is_worker.set, initargs=(True,))
    with single_threaded_blas():
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_threads(
    work: Callable[[Item], Outcome], items: Sequence[Item], label: str | None = None
) -> list[Outcome]:
    """Apply `work` to each item on a pool of threads, which take JAX's devices in turn.

    Every JAX call goes through here. Float64 is switched on for these threads alone, so a program
    that imports rbfgeoid keeps its own JAX settings.
    """
    import jax

    devices = jax.local_devices()

    def in_double_precision(number: int, item: Item) -> Outcome:
        with jax.enable_x64(True), jax.default_device(devices[number % len(devices)]):
            return work(item)

    if _is_worker.get():
        return list(map(in_double_precision, range(len(items)), items))
    with workers(max(usable_cores(), len(devices))) as pool:
        return list(track(pool.map(in_double_precision, range(len(items)), items), label, len(items)))


def device_name() -> str:
    """What JAX computes on, such as "cpu" or "2 × NVIDIA H100"."""
    import jax

    devices = jax.local_devices()
    return f"{len(devices)} × " * (len(devices) > 1) + devices[0].device_kind


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def pad_rows(array: NDArray, rows: int) -> NDArray:
    """Repeat the last row up to `rows`: one shape means one compilation."""
    return np.pad(array, [(0, rows - len(array))] + [(0, 0)] * (array.ndim - 1), mode="edge")


def resized(values: Floats, count: int) -> Floats:
    """Cut, or continued with zeros."""
    return np.pad(values[:count], (0, max(count - len(values), 0)))


def narrow(matrix: sparse.sparray) -> sparse.csr_array:
    """With 32-bit indices. One part with wider ones would widen all that it is stacked with."""
    own = sparse.csr_array(matrix)
    return sparse.csr_array((own.data, own.indices.astype(np.int32), own.indptr.astype(np.int32)), own.shape)


def operations_per_second() -> float:
    """What BLAS does on this machine."""
    from scipy.linalg.blas import dsyrk

    matrix = np.asfortranarray(np.ones((1500, 1500)))
    return 1500**3 / min(timeit.repeat(lambda: dsyrk(1.0, matrix), number=1, repeat=3))
