"""Conjugate gradients, the cache and a cluster give what the plain run gives."""

import gc
import os
import time
import weakref
from threading import Barrier, Thread

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import cli, points_at

import rbfgeoid as rg
from experiments.world import World
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.cache import StepCache, cached_bytes, work_folder
from rbfgeoid.formats.models import write_ggm
from rbfgeoid.inference import simulation
from rbfgeoid.solution.patchwork import Tiling
from rbfgeoid.support.resources import map_tasks, remembered, using


def test_the_weights_of_stored_patches_sum_to_one_also_beyond_the_data():
    random = np.random.default_rng(0)
    directions = random.normal([0, 0, 1], 0.1, (2000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    tiling, total = Tiling(np.eye(3), np.full(2, -0.2), np.full(2, 0.1), np.full(2, 4), 0.02), np.zeros(2000)
    position = tiling.position(directions)
    for cell, index in tiling.members(position, tiling.blend):
        total[index] += tiling.weights(position[index], cell)
    np.testing.assert_allclose(total, 1)


@pytest.fixture(scope="module")
def job(shared, tmp_path_factory):
    """A closed loop with stations up to 1.4 km high."""
    folder, world = tmp_path_factory.mktemp("job"), World(seed=0, degree=900, stations=3000)
    places = world.scatter()
    data = world.observe(places.assign(height=700 * (1 + np.sin(19 * places.lat) * np.cos(11 * places.lon))))
    pd.DataFrame({name: data[name] for name in ("lat", "lon", "height", "value")}).to_csv(
        folder / "g.csv", index=False
    )
    world.perturb_ggm()
    write_ggm(world.ggm, folder / "cut.gfc")
    lat, lon = np.linspace(60, 64, 41), np.linspace(2, 9, 36)
    rg.write_grid(
        labelled_grid(lat, lon, np.sin(20 * lat[:, None]) * np.sin(9 * lon) - 2), folder / "dem.tif"
    )
    (folder / "project.toml").write_text(
        "[region]\nsouth = 61.5\nnorth = 62.5\nwest = 3.5\neast = 7.5\nspacing = 0.1\n"
        '[ggm]\nfile = "cut.gfc"\n[terrain]\nfile = "dem.tif"\n[[observations]]\nfile = "g.csv"\nkind = "anomaly"\n'
        '[model]\ngamma = 1700\nsolver = "iterative"\nscreen = false\n[output]\nfigures = []\n'
    )
    with pytest.MonkeyPatch.context() as patch:
        # The report is not what these tests are about.
        patch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
        yield folder / "project.toml", rg.run(folder / "project.toml")


def test_conjugate_gradients_agree_with_the_dense_solver_and_survive_the_model_file(job, tmp_path):
    project, iterated = job
    dense = rg.run(project, tmp_path, {"model.solver": "dense"})
    assert (iterated.summary["solver"], dense.summary["solver"]) == ("iterative", "dense")
    assert (iterated.grid.zeta - dense.grid.zeta).std() < 3e-4
    ratio = iterated.grid.zeta_sigma / dense.grid.zeta_sigma
    assert 0.8 < ratio.min() < ratio.median() < 1.05 and ratio.max() < 1.25
    residuals = [pd.read_csv(each.folder / "observations.csv").residual for each in (iterated, dense)]
    assert (residuals[0] - residuals[1]).std() < 0.05
    # Both leave out the same rows, or a sweep could not compare their scores.
    checks = [each.summary["cross_validation"][0] for each in (iterated, dense)]
    assert checks[0] == checks[1] | {"rms": pytest.approx(checks[1]["rms"], rel=0.08)}

    places = points_at([62, 62.01, 61.7, 66], [5.5, 5.5, 7, 5], [0] * 4).assign(id=("point", list("abcd")))
    fields = iterated.field, rg.read_model(iterated.folder / "model.nc"), dense.field
    direct, stored, whole = (each.predict(places, relative_to="a") for each in fields)
    xr.testing.assert_allclose(stored, direct, rtol=1e-4)
    np.testing.assert_allclose(stored.zeta_difference_sigma[1:], whole.zeta_difference_sigma[1:], rtol=0.5)


def test_a_second_run_takes_terrain_tuning_and_draws_from_the_cache(job, tmp_path, monkeypatch):
    project, first = job
    for step in (
        "terrain.sheet.Sheet.attraction",
        "inference.tuning.Evidence.expand",
        "formats.models.read_coefficients",
    ):
        monkeypatch.setattr(f"rbfgeoid.{step}", lambda *_, step=step: pytest.fail(f"{step} ran again"))
    with monkeypatch.context() as patch:
        patch.setattr(simulation, "Goal", lambda *_: pytest.fail("the draws ran again"))
        xr.testing.assert_allclose(rg.run(project, tmp_path).grid, first.grid)
    # They serve for any α.
    assert rg.run(project, tmp_path, {"model.regularization": 0.5}).summary["alpha"] == 0.5
    with pytest.raises(pytest.fail.Exception, match="attraction ran again"):
        rg.run(project, tmp_path, {"terrain.density": 2000.0})


def test_a_sweep_by_conjugate_gradients_equals_its_runs(job, tmp_path):
    project, _ = job
    (tmp_path / "gnss.csv").write_text("lat,lon,zeta\n61.6,4,46\n62.4,5.5,45\n62,7.2,46\n")
    fixed, choices = {"validation.file": (tmp_path / "gnss.csv").as_posix()}, [0.001, "gcv", 0.5]
    vary = "".join(f'"{key}" = ["{value}"]\n' for key, value in fixed.items())
    file = project.with_name("sweep.toml")
    file.write_text(f'project = "project.toml"\n[vary]\n{vary}"model.regularization" = {choices}')
    table = rg.sweep(file, tmp_path / "swept")
    for at in (1, 2):
        result = rg.run(project, tmp_path / "run", fixed | {"model.regularization": choices[at]})
        for name in ("alpha", "nodes", "gcv", "cv_rms_mgal"):
            assert table[name][at] == pytest.approx(result.summary[name], rel=1e-4)
        assert table.validation_sd_m[at] == pytest.approx(result.summary["validation"]["sd_m"], abs=1e-6)
    assert abs(table.validation_sd_m[1] - table.validation_sd_m[2]) > 1e-4


def test_two_workers_give_the_same_zeta_though_one_is_killed(job, tmp_path):
    project, alone = job
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            while not killed and client.status == "running":
                for address, tasks in client.processing().items():
                    if not killed and any(str(each).startswith("_batch_errors") for each in tasks):
                        os.kill(pids[address], 9)
                        killed.append(address)
                time.sleep(0.1)

        Thread(target=kill_a_busy_worker, daemon=True).start()
        spread = rg.run(project, tmp_path, {"compute.cache": 0}, scheduler=cluster.scheduler_address)
    assert killed
    np.testing.assert_allclose(spread.grid.zeta, alone.grid.zeta, rtol=0, atol=1e-5)


def test_a_job_that_cannot_fit_is_refused_before_any_work(job, monkeypatch):
    monkeypatch.setattr(rg.Field, "remove", lambda *_: pytest.fail("the long work began"))
    result = cli("run", job[0], "--set", "compute.memory=300 MB")
    assert result.exit_code == 2
    assert "the limit is 0.3 GB. Raise compute.memory" in result.stderr


def squared(offset, item):
    calls.append(item)
    return np.full(1000, item**2 + offset)


calls = []


def test_the_cache_resumes_mends_and_keeps_to_its_size(tmp_path, monkeypatch):
    def squares(count, most_bytes=1e6):
        calls.clear()
        with using(None, StepCache(most_bytes), None):
            return [each[0] for each in map_tasks(squared, 1, range(count), lambda: 1, "", count)]

    monkeypatch.setenv("RBFGEOID_CACHE", str(tmp_path))
    squares(2)
    assert (squares(4), calls) == ([1, 2, 5, 10], [2, 3])
    damaged, cut, *_ = (work_folder() / "steps").iterdir()
    damaged.write_bytes(damaged.read_bytes()[:4000] + b"\xff" + damaged.read_bytes()[4001:])
    cut.write_bytes(b"")
    assert (squares(4), len(calls)) == ([1, 2, 5, 10], 2)
    squares(9, most_bytes=30_000)
    assert 16_000 < cached_bytes() <= 30_000
    (tmp_path / "EGM96.gfc").write_text("downloaded")
    assert cli("cache", "--clear").exit_code == 0
    assert (cached_bytes(), (tmp_path / "EGM96.gfc").exists()) == (0, True)


def test_what_was_cached_is_freed_without_a_garbage_collection(tmp_path):
    store, array = StepCache(folder=tmp_path), np.ones(9)
    gc.disable()
    try:
        store.put("key", [array])
        alive = weakref.ref(array), weakref.ref(store.get("key")[0])
        del array
        assert [each() for each in alive] == [None, None]
    finally:
        gc.enable()


def test_tasks_that_run_at_once_keep_their_order_and_share_the_cache(tmp_path):
    def meet(barrier, item):
        barrier.wait(timeout=60)
        return remembered(lambda: item, lambda: item**2)

    with using(None, StepCache(folder=tmp_path), None):
        assert list(map_tasks(meet, Barrier(3), range(9), lambda: 1, "", 9, at_once=3)) == [
            n**2 for n in range(9)
        ]
        assert remembered(lambda: 7, lambda: None) == 49


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("RBFGEOID_CACHE", str(tmp_path / "file"))
    with using(None, StepCache(), None):
        assert remembered(lambda: 1, lambda: 2) == 2
    assert "Nothing is cached" in caplog.text
