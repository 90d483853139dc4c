"""A Dask cluster: what its workers have, and plain words for the ways in which it fails."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

from rbfgeoid.support.compute import set_blas_threads
from rbfgeoid.support.errors import InputError, listed
from rbfgeoid.support.machine import source_digest, usable_cores, usable_memory

if TYPE_CHECKING:
    from distributed import Future, Worker

# In seconds: how long a scheduler may take to answer, and how long it may be without a worker.
ANSWER_SECONDS, WORKERLESS_SECONDS = 10.0, 30.0
_OTHER_CODE = "Install the same version of rbfgeoid there as here, and start it again."
_RESUMES = "Run the command again: it goes on from the steps that the cache holds."


class ClusterError(InputError):
    """No fault of one setting, so a sweep stops at it."""


class _WorkerFacts(NamedTuple):
    host: str
    threads: int
    memory_limit: float | None
    host_memory: float
    source: str


class Cluster:
    """`task_memory` is what one task may take on any of the workers, in bytes."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. Install it with: pip install "rbfgeoid[cluster]"'
            ) from None
        self.address = address
        try:
            self._client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"the scheduler {address} does not answer ({error}). Start it with: dask scheduler"
            ) from None
        try:
            self.slots()
            self.task_memory = self._share_out()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._client.close()

    def slots(self) -> int:
        """How many tasks run at once. A worker that has died is given time to come back."""
        deadline = time.monotonic() + WORKERLESS_SECONDS
        with self._watched():
            while not (slots := sum(self._client.nthreads().values())):
                if time.monotonic() > deadline:
                    raise ClusterError(
                        f"the scheduler {self.address} has no workers. Start one with: dask worker {self.address}"
                    )
                time.sleep(0.2)
        return slots

    def submit(self, work: Callable[..., object], *arguments: object) -> "Future":
        # Arguments go through the scheduler, which can then hand them out again when a worker dies.
        with warnings.catch_warnings(), self._watched():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"{work.__name__}-{uuid4().hex}"
            return self._client.submit(_if_same_code, source_digest(), work, *arguments, key=key)

    def outcome(self, future: "Future") -> Any:
        from distributed import KilledWorker

        while not future.done():
            self.slots()
            with suppress(TimeoutError), self._watched():
                future.exception(timeout=1)
        if future.status == "error":
            if isinstance(error := future.exception(), KilledWorker):
                raise ClusterError(
                    f"one task has killed several workers of {self.address}, most likely for lack of memory. "
                    "Start them with a larger --memory-limit, or lower compute.memory."
                )
            raise error
        with self._watched():
            return future.result()

    def _share_out(self) -> float:
        """Check each worker's code, and let its tasks have their share of the machine's cores."""
        with self._watched():
            facts = self._client.run(_facts, on_error="return")
        if others := [
            name for name, each in facts.items() if getattr(each, "source", None) != source_digest()
        ]:
            raise ClusterError(f"the worker {listed(others)} has another rbfgeoid, or none. {_OTHER_CODE}")
        tasks: Counter[str] = Counter()
        for each in facts.values():
            tasks[each.host] += each.threads
        with self._watched():
            self._client.run(_take_cores, tasks)
        return min(
            min((each.memory_limit or float("inf")) / each.threads, each.host_memory / tasks[each.host])
            for each in facts.values()
        )

    @contextmanager
    def _watched(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, CancelledError | OSError) and not isinstance(error, TimeoutError)
            if is_lost or self._client.status != "running":
                raise ClusterError(f"the scheduler {self.address} was lost. {_RESUMES}") from None
            raise


def _facts(dask_worker: "Worker") -> _WorkerFacts:
    threads, limit = dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit
    return _WorkerFacts(dask_worker.ip, threads, limit, usable_memory(), source_digest())


def _take_cores(tasks: Counter[str], dask_worker: "Worker") -> None:
    """Dask starts every worker with one thread of BLAS, even if it has a whole machine."""
    set_blas_threads(max(usable_cores() // max(tasks[dask_worker.ip], 1), 1))


def _if_same_code(source: str, work: Callable[..., object], *arguments: object) -> object:
    """A worker may join after the others were checked."""
    if source != source_digest():
        raise ClusterError(f"a worker that joined has another rbfgeoid. {_OTHER_CODE}")
    return work(*arguments)
