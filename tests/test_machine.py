"""How much memory a job may count on."""

import ctypes
import os
import sys

import pytest

from rbfgeoid.support.machine import usable_memory
from rbfgeoid.support.resources import resources


@pytest.fixture(autouse=True)
def asked_anew():
    usable_memory.cache_clear()
    yield
    usable_memory.cache_clear()


def installed_bytes():
    if sys.platform != "win32":
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    # MEMORYSTATUSEX: its own size comes first, and the physical memory second.
    status = (ctypes.c_uint64 * 8)(64)
    assert ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
    return status[1]


def test_a_job_counts_on_no_more_memory_than_is_installed():
    assert 1e9 < resources().memory <= 1.001 * installed_bytes()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_a_container_s_limit_is_the_job_s(monkeypatch):
    import proclimits

    budget = proclimits.MemoryBudget(limit=2**30, used=2**28, available=3 * 2**28)
    monkeypatch.setattr(proclimits, "get_memory_budget", lambda: budget)
    assert resources().memory == 2**30
