"""What a job may use: memory, a cache of finished steps, and a cluster."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from rbfgeoid.support.compute import Item, Outcome, track
from rbfgeoid.support.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Shared = TypeVar("Shared")
# What Python and the libraries take before any data are read.
BASE_BYTES = 0.6e9


class Store(Protocol):
    def key(self, parts: object) -> str: ...
    def get(self, key: str) -> Any | None: ...
    def put(self, key: str, value: object) -> None: ...


def physical_memory() -> float:
    """In bytes; infinite where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):
        return np.inf


@dataclass(frozen=True)
class Resources:
    memory: float = field(default_factory=physical_memory)
    store: Store | None = None
    client: "Client | None" = None


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def resources() -> Resources:
    return _current.get() or Resources()


@contextmanager
def using(memory: float | None, store: Store | None, scheduler: str | None) -> Iterator[None]:
    client = _connect(scheduler) if scheduler else None
    token = _current.set(Resources(memory or physical_memory(), store, client))
    try:
        yield
    finally:
        _current.reset(token)
        if client:
            client.close()


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. Install it with: pip install "rbfgeoid[cluster]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"the scheduler {address} does not answer ({error}). Start it with: dask scheduler"
        ) from None
    try:
        client.wait_for_workers(1, timeout=30)
    except OSError:
        client.close()
        raise InputError(
            f"the scheduler {address} has no workers. Start one with: dask worker {address}"
        ) from None
    return client


def remembered(
    identity: Callable[[], object], compute: Callable[[], Outcome], is_worth_it: bool = True
) -> Outcome:
    """`compute()`, or its stored outcome. `identity()` has to hold all that the outcome depends on."""
    if (store := resources().store) is None or not is_worth_it:
        return compute()
    key = store.key(identity())
    if (outcome := store.get(key)) is None:
        store.put(key, outcome := compute())
    return outcome


def map_tasks(
    work: Callable[[Shared, Item], Outcome],
    shared: Shared,
    items: Iterable[Item],
    identity: Callable[[], object],
    label: str,
    count: int,
    keeps: Callable[[Outcome], bool] = lambda _: True,
) -> Iterator[Outcome]:
    """`work(shared, item)` for each item in turn: from the cache, else on the cluster, else here.

    `identity()` stands for `shared` in the cache's keys, and the cache takes the outcomes that `keeps`
    accepts. Only a few items are held at a time.
    """
    store, client = resources().store, resources().client
    prefix = store.key((work.__module__, work.__qualname__, identity())) if store else ""
    sent = _submit(client, _same, shared) if client else None
    waiting: deque[tuple[str, Any, bool]] = deque()

    def finish() -> Outcome:
        key, outcome, is_new = waiting.popleft()
        outcome = outcome.result() if is_new and client else outcome
        if is_new and store and keeps(outcome):
            store.put(key, outcome)
        return outcome

    for item in track(items, label, count):
        key = store.key((prefix, item)) if store else ""
        if store and (known := store.get(key)) is not None:
            waiting.append((key, known, False))
        else:
            waiting.append((key, _submit(client, work, sent, item) if client else work(shared, item), True))
        if not client or len(waiting) > 3 * sum(client.nthreads().values()):
            yield finish()
    while waiting:
        yield finish()


def _same(value: Shared) -> Shared:
    return value


def _submit(client: "Client", *call: Any) -> Any:
    # Arguments go through the scheduler, which can then hand them out again when a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(*call, pure=False)
