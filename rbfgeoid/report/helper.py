"""A second process that draws figures, since Matplotlib keeps other threads from running."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any


class Helper:
    def __init__(self) -> None:
        # It ends with its input, so that it does not outlive a command that is killed.
        self._process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "rbfgeoid.report.serving"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._queue = ThreadPoolExecutor(1)

    def submit(self, work: Callable[[], Any]) -> Future:
        """Its outcome is None if the process has died, as it does of any error."""
        return self._queue.submit(self._ask, pickle.dumps(work))

    def _ask(self, request: bytes) -> Any:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            self._process.stdin.write(request)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        return None

    def close(self) -> None:
        self._process.kill()
        self._queue.shutdown(cancel_futures=True)
        with suppress(OSError):
            self._process.communicate()


helper: ContextVar[Helper | None] = ContextVar("helper", default=None)


@contextmanager
def second_process() -> Iterator[None]:
    """Enter it early: it loads Matplotlib while a core is still idle."""
    token = helper.set(own := Helper())
    try:
        yield
    finally:
        helper.reset(token)
        own.close()
