"""What a job may use: memory, a cache of finished steps, and a cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from rbfgeoid.support.cluster import Cluster
from rbfgeoid.support.compute import Item, Outcome, track, workers
from rbfgeoid.support.machine import usable_memory

Shared = TypeVar("Shared")
# What Python and the libraries take before any data are read.
BASE_BYTES = 0.6e9


class Store(Protocol):
    def key(self, parts: object) -> str: ...
    def get(self, key: str) -> Any | None: ...
    def put(self, key: str, value: object) -> None: ...


@dataclass(frozen=True)
class Resources:
    """In bytes, `memory` is what this process may take, and `task_memory` what a task of `map_tasks` may."""

    memory: float = field(default_factory=usable_memory)
    task_memory: float = field(default_factory=usable_memory)
    store: Store | None = None
    cluster: Cluster | None = None


_current: ContextVar[Resources | None] = ContextVar("resources", default=None)


def resources() -> Resources:
    return _current.get() or Resources()


@contextmanager
def using(memory: float | None, store: Store | None, scheduler: str | None) -> Iterator[None]:
    cluster, here = Cluster(scheduler) if scheduler else None, memory or usable_memory()
    there = min(memory or cluster.task_memory, cluster.task_memory) if cluster else here
    token = _current.set(Resources(here, there, store, cluster))
    try:
        yield
    finally:
        _current.reset(token)
        if cluster:
            cluster.close()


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
    at_once: int = 1,
) -> Iterator[Outcome]:
    """`work(shared, item)` for each item in turn: from the cache, else on the cluster, else here.

    `identity()` stands for `shared` in the cache's keys, and the cache takes the outcomes that `keeps`
    accepts. Only a few items are held at a time. Here, so many are worked on `at_once`, on one core each.
    """
    own = resources()
    store, cluster = own.store, own.cluster
    prefix = store.key((work.__module__, work.__qualname__, identity())) if store else ""
    sent = cluster.submit(_same, shared) if cluster else None
    waiting: deque[Callable[[], Outcome]] = deque()

    def kept(key: str, outcome: Outcome) -> Outcome:
        if store and keeps(outcome):
            store.put(key, outcome)
        return outcome

    def in_a_thread(key: str, item: Item) -> Outcome:
        _current.set(own)
        return kept(key, work(shared, item))

    def begun(item: Item) -> Callable[[], Outcome]:
        key = store.key((prefix, item)) if store else ""
        if store and (known := store.get(key)) is not None:
            return lambda: known
        if cluster:
            task = cluster.submit(work, sent, item)
            return lambda: kept(key, cluster.outcome(task))
        return pool.submit(in_a_thread, key, item).result if pool else lambda: kept(key, work(shared, item))

    with workers(at_once) if at_once > 1 and not cluster else nullcontext() as pool:
        for item in track(items, label, count):
            waiting.append(begun(item))
            if len(waiting) > (3 * cluster.slots() if cluster else 2 * (at_once - 1)):
                yield waiting.popleft()()
        while waiting:
            yield waiting.popleft()()


def _same(value: Shared) -> Shared:
    return value
