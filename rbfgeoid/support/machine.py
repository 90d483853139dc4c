"""What this process runs on, and which code it runs."""

import hashlib
import os
import sys
from functools import cache

import psutil

from rbfgeoid.support.siblings import INSTALLED_IN


@cache
def usable_memory() -> float:
    """In bytes: the machine's, or on Linux the limit of a container or a batch job, if that is less."""
    if sys.platform == "linux":
        import proclimits

        if budget := proclimits.get_memory_budget():
            return budget.limit
    return psutil.virtual_memory().total


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def source_digest() -> str:
    """The same for two copies of one release, whatever their line ends and their systems' order of files."""
    folders = [INSTALLED_IN / name for name in ("rbfgeoid", "grids", "regularization")]
    digest = hashlib.sha256()
    for path in sorted(
        (path for folder in folders for path in folder.rglob("*.py")), key=lambda each: each.parts
    ):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
