"""A cluster that fails says how. Its workers here are threads of this process, behind real sockets."""

import ctypes
import sys
import time
from contextlib import contextmanager
from threading import current_thread

import dask
import pytest
from distributed import LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import rbfgeoid as rg
from rbfgeoid.support import cluster as clusters
from rbfgeoid.support.resources import map_tasks, resources, using

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" and hasattr(ctypes.windll.ntdll, "wine_get_version"),
    reason="Dask waits for Windows' coarse clock to repeat a value, which Wine's never does",
)


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(clusters, "WORKERLESS_SECONDS", 0.3)
    monkeypatch.setattr(clusters, "ANSWER_SECONDS", 2)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        threadpool_limits(),
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=8e9, **options) as started,
    ):
        yield started


def slow_sum(first, second):
    time.sleep(0.05)
    return first + second


@contextmanager
def sums(cluster):
    with using(None, None, cluster.scheduler_address):
        found = map_tasks(slow_sum, 1, range(100), lambda: 1, "", 100)
        assert next(found) == 1
        yield found


def test_a_task_gets_its_share_of_the_worker_s_memory_and_cores(cluster, monkeypatch):
    monkeypatch.setattr(clusters, "usable_cores", lambda: 4)
    monkeypatch.setattr(clusters, "usable_memory", lambda: 64e9)
    limit = cluster.workers[0].memory_manager.memory_limit
    for given, expected in ((None, limit / 2), (1e8, 1e8)):
        with using(given, None, cluster.scheduler_address):
            assert resources().task_memory == expected
    assert max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas") == 2


def test_a_run_ends_when_no_worker_is_left(cluster):
    with sums(cluster) as found, pytest.raises(rg.InputError, match="has no workers"):
        cluster.sync(cluster.workers[0].close)
        list(found)


def test_a_lost_scheduler_is_named(cluster):
    with sums(cluster) as found, pytest.raises(rg.InputError, match=r"the scheduler \S+ was lost"):
        cluster.sync(cluster.scheduler.close)
        list(found)


def test_a_worker_with_other_code_is_refused_also_if_it_joins_late(cluster, monkeypatch):
    def here_and_there():
        return current_thread().name

    with sums(cluster) as found, pytest.raises(rg.InputError, match="joined has another rbfgeoid"):
        monkeypatch.setattr(clusters, "source_digest", here_and_there)
        list(found)
    with pytest.raises(rg.InputError, match=r"the worker tcp://127.0.0.1:\d+ has another rbfgeoid"):
        clusters.Cluster(cluster.scheduler_address)


def test_a_task_s_own_error_is_not_blamed_on_the_cluster(cluster):
    with using(None, None, cluster.scheduler_address), pytest.raises(FileNotFoundError):
        list(map_tasks(open, "no such file", ["r"], lambda: 1, "", 1))
