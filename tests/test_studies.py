"""Sweeps, simulations, budgets and comparisons, on one small project."""

import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import cli, points_at
from threadpoolctl import threadpool_limits

import rbfgeoid as rg
from experiments.twin import twin
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.cache import sweep_folder
from rbfgeoid.formats.files import files_in
from rbfgeoid.harmonics.packets import WavePackets
from rbfgeoid.harmonics.series import SolidSeries
from rbfgeoid.support.compute import device_name
from rbfgeoid.support.regularization import batch
from rbfgeoid.workflow.sweeps import running as sweeping

SCORES = ["alpha", "nodes", "gcv", "cv_rms_mgal", "validation_sd_m"]
VARY = (
    '"model.gamma" = [500, 800]\nmodel.regularization = ["gcv", '
    + str(np.geomspace(0.01, 1, 11).tolist())[1:]
)


@pytest.fixture(scope="module")
def project(shared, tmp_path_factory):
    path = twin(tmp_path_factory.mktemp("studies"), quick=True)
    path.write_text(path.read_text("utf-8").partition("[model]")[0] + "[output]\nfigures = []\n")
    return path


def sweep_file(project, vary, more=""):
    path = project.with_name("sweep.toml")
    path.write_text(f'project = "project.toml"\n{more}\n[vary]\n{vary}\n')
    return path


@pytest.fixture(scope="module")
def swept(project):
    result = cli("sweep", sweep_file(project, VARY), "--out", project.with_name("swept"))
    assert "Fitted 24 of 24 settings" in result.stdout and "is a bound" in result.stderr
    return pd.read_csv(project.with_name("swept") / "sweep.csv")


def scores_of(project, folder, overrides=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
        summary = rg.run(project, folder, overrides).summary
    return pd.Series(summary | {"validation_sd_m": summary["validation"]["sd_m"]})[SCORES].astype(float)


def test_a_row_is_the_single_run_and_the_best_is_a_project(project, swept, tmp_path):
    assert list(swept) == ["model.gamma", "model.regularization", "status", *SCORES, "seconds", "cause"]
    first = scores_of(project, tmp_path, {"model.gamma": 500, "model.regularization": "gcv"})
    np.testing.assert_allclose(swept.loc[0, SCORES].astype(float), first, rtol=1e-4)
    best = scores_of(project.with_name("swept") / "best.toml", tmp_path)
    np.testing.assert_allclose(swept.loc[swept.cv_rms_mgal.idxmin(), SCORES].astype(float), best, rtol=1e-4)
    cube = xr.load_dataset((project.with_name("swept") / "sweep.nc").read_bytes())
    assert cube.gcv.sel({"model.gamma": 800, "model.regularization": "0.01"}) == pytest.approx(swept.gcv[13])
    assert "you spend it" in (project.with_name("swept") / "report.html").read_text("utf-8")


def test_a_killed_sweep_resumes_even_without_a_cache(project, swept, tmp_path, monkeypatch):
    file = sweep_file(project, VARY + '\n"compute.cache" = [0]')
    # The process is killed as it starts on its second γ.
    script = """
import os, signal, sys, rbfgeoid as rg
from rbfgeoid.workflow.sweeps import running
fit = running._trials
running._trials = lambda *each: fit(*each) if each[1].estimator.gamma == 500 else os.kill(os.getpid(), signal.SIGKILL)
rg.sweep(*sys.argv[1:])
"""
    assert subprocess.run([sys.executable, "-c", script, file, tmp_path]).returncode == -signal.SIGKILL
    # Others may write to the folder of the results, so no pickle is ever read from there.
    assert not files_in(tmp_path) and files_in(sweep_folder(tmp_path))
    fit, gammas = sweeping._trials, []
    monkeypatch.setattr(
        sweeping, "_trials", lambda *each: gammas.append(each[1].estimator.gamma) or fit(*each)
    )
    # One Cholesky factor for each α, where the first sweep had one eigendecomposition for all.
    monkeypatch.setattr(batch, "SMALLEST_BATCH", 100)
    np.testing.assert_allclose(rg.sweep(file, tmp_path)[SCORES].astype(float), swept[SCORES], rtol=1e-4)
    assert gammas == [800]
    assert not sweep_folder(tmp_path).exists()


def test_an_unforeseen_failure_is_recorded_and_tried_again_the_next_time(project, tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError("no room")

    file = sweep_file(project, '"model.gamma" = [510]')
    with monkeypatch.context() as patch:
        patch.setattr(sweeping, "_trials", exhausted)
        result = cli("sweep", file, "--out", tmp_path)
    assert result.exit_code == 2 and "every setting failed" in result.stderr
    assert pd.read_csv(tmp_path / "sweep.csv").cause.tolist() == ["MemoryError: no room"]
    assert rg.sweep(file, tmp_path).status.tolist() == ["ok"]


def test_two_workers_and_four_devices_give_the_same_table(project, swept, tmp_path, monkeypatch):
    def scores(vary, cluster):
        rg.clear_cache()
        table = rg.sweep(sweep_file(project, vary), tmp_path / "out", scheduler=cluster.scheduler_address)
        return table[SCORES].astype(float)

    monkeypatch.setenv("RBFGEOID_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("rbfgeoid.workflow.sweeps.results._figures", lambda *_: [])
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    # These two are threads behind real sockets, and so need neither import nor compile anything.
    with (
        threadpool_limits(),
        LocalCluster(n_workers=2, processes=False, protocol="tcp", **options) as cluster,
    ):
        np.testing.assert_allclose(scores(VARY, cluster), swept[SCORES], rtol=1e-5)

    # This one is a process. Each device compiles every step anew, and optimising would be most of that work.
    flags = "--xla_force_host_platform_device_count=4 --xla_backend_optimization_level=0"
    series = SolidSeries(np.tri(128, dtype=complex), False)
    with (
        LocalCluster(n_workers=1, env={"XLA_FLAGS": flags}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        shared_out = scores(VARY.replace("500, ", ""), cluster)
        assert client.submit(device_name).result() == "4 × cpu"
        # A sweep keeps the global model to itself, so the devices are given one apart.
        sums = client.submit(series.fourier, *(places := np.ones((3, 1)))).result()
    # The devices round the distant terrain's float32 sums otherwise, by 0.0005 mGal rms.
    alone = swept[SCORES][swept["model.gamma"] == 800]
    np.testing.assert_allclose(shared_out[SCORES[1:]], alone[SCORES[1:]], rtol=1e-4)
    # GCV's minimum is flat, so its α moves more.
    np.testing.assert_allclose(shared_out["alpha"], alone["alpha"], rtol=1e-3)
    np.testing.assert_allclose(sums, series.fourier(*places), rtol=1e-10, atol=1e-12)


def test_other_methods_are_swept_and_a_failure_stops_nothing(project, tmp_path):
    vary = (
        '"model.method" = ["stokes", "collocation"]\n"ggm.max_degree" = [300, 999]\n"title" = ["=<script>"]'
    )
    table = rg.sweep(sweep_file(project, vary), tmp_path / "swept")
    assert table.status.tolist() == ["ok", "failed"] * 2
    assert "max_degree 999 is not in it" in table.cause[1]
    assert "<script>" not in (tmp_path / "swept/report.html").read_text("utf-8")
    assert ",'=<script>," in (tmp_path / "swept/sweep.csv").read_text("utf-8")
    result = cli(
        "run",
        project,
        "--out",
        tmp_path / "run",
        "--set",
        "model.method=stokes",
        "--set",
        "ggm.max_degree=300",
        "--set",
        "model.gamma=500",
    )
    assert "Stokes's integral" in result.stdout and "has no use for model.gamma" in result.stderr
    assert "error budget against the cap" in (tmp_path / "run/report.html").read_text("utf-8")
    summary = json.loads((tmp_path / "run/summary.json").read_text("utf-8"))
    assert summary["validation"]["sd_m"] == pytest.approx(table.validation_sd_m[0], rel=1e-4)
    assert table.validation_sd_m.max() < summary["validation_ggm"]["sd_m"] / 2


def test_a_sweep_compares_orthometric_heights_with_the_geoid(project, tmp_path):
    fixed = {"validation.heights": "orthometric", "output.separation": "bouguer", "model.gamma": 500}
    table = rg.sweep(
        sweep_file(project, "\n".join(f"{key} = [{json.dumps(each)}]" for key, each in fixed.items())),
        tmp_path / "swept",
    )
    np.testing.assert_allclose(
        table.loc[0, SCORES].astype(float), scores_of(project, tmp_path / "run", fixed), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("vary", "more", "message"),
    [
        ('"model.gama" = [500]', "", "line 4: model.gama: 500 cannot be used"),
        ('"model.gamma" = [500, -3]', "", "model.gamma: -3 cannot be used"),
        (
            '"model.gamma" = [500]\n"model.grid" = ["reuter", "hex"]',
            "",
            "line 5: model.grid: hex cannot be used",
        ),
        ('"model.spectrum" = ["kaula", "kuala"]', "", "Or give one of fit, kaula"),
        ('"terrain.file" = ["dem.tif", "lost.tif"]', "", "line 4: terrain.file: lost.tif cannot be used"),
        ('"model.gamma" = 500', "", "give a list of different values"),
        ('"model.gamma" = [500]\n"model.bandwidth" = [600]', "", "no combination of these values"),
        ('"model.gamma" = [500]', "sample = 3", "sample: unknown key"),
        ('"model.gamma" = [500]', "samples = 0", "samples: 0 cannot be used. Give a whole number from 1"),
        ("", "", "vary: {} cannot be used. Add lines such as"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_work(project, tmp_path, monkeypatch, vary, more, message):
    monkeypatch.setattr(sweeping, "read_inputs", lambda *_: pytest.fail("the work began"))
    result = cli("sweep", sweep_file(project, vary, more), "--out", tmp_path / "out")
    assert (result.exit_code, (tmp_path / "out").exists()) == (2, False)
    assert message in result.stderr


def test_a_sample_follows_its_seed(project):
    def sample(seed):
        return [
            each.places
            for each in sweeping.load_sweep(sweep_file(project, VARY, f"samples = 7\nseed = {seed}")).settings
        ]

    assert len(set(sample(1))) == 7 and sample(1) == sample(1) != sample(2)


def test_wave_packets_are_harmonic_and_have_their_spectrum():
    n, reference, random = np.arange(3000.0), rg.Reference(), np.random.default_rng(0)
    variances = 1e6 * (n > 500) / (n + 1) ** 3
    field = WavePackets.random(
        variances, np.array([1.0, 0, 0]), 0.06, (np.zeros(3), 6378137.0, reference), random
    )

    def field_at(*place):
        return field.predict(points_at(*place), heights="ellipsoidal")

    found = field_at(*random.uniform(-2, 2, (2, 2000)), np.zeros(2000))
    assert found.zeta.std() == pytest.approx(variances.sum() ** 0.5 / 9.78, rel=0.15)
    assert found.disturbance.std() == pytest.approx(1e5 * (variances @ n**2) ** 0.5 / 6378137, rel=0.15)
    # Laplace's equation, from the slopes over 20 m along each axis.
    near = field_at(*np.transpose(np.kron(np.diag([10 / 110_574, 10 / 111_319, 10]), [[1], [-1]])))
    bends = [
        near[name][2 * at].item() - near[name][2 * at + 1].item()
        for at, name in enumerate(("xi", "eta", "disturbance"))
    ]
    bends = np.array(bends) * [4.742, 4.742, 1]
    assert abs(bends.sum()) < 0.01 * np.abs(bends).max()


def test_a_simulation_keeps_the_stations_and_knows_its_truth(project, tmp_path):
    assert cli("simulate", project, "--out", tmp_path, "--noise", "3").exit_code == 0
    real, simulated = (
        pd.read_csv(project.with_name("gravity.csv")),
        pd.read_csv(tmp_path / "observations0.csv"),
    )
    np.testing.assert_allclose(
        simulated[["lat", "lon", "height"]], real[["lat", "lon", "height"]].iloc[simulated.id - 1]
    )
    assert len(simulated) > 990
    others = [rg.simulate(project, tmp_path / str(seed), noise=3, seed=seed) for seed in (1, 2)]
    results = [rg.run(each) for each in (tmp_path / "project.toml", *others)]
    assert [each.summary["surveys"][0]["noise"] for each in results] == pytest.approx([3] * 3, rel=0.15)
    # σ is mostly the error that the whole region shares, of which each simulation has only one draw.
    rms = [np.hypot(*map(each.summary["validation"].get, ("mean_m", "sd_m"))) for each in results]
    assert 0.5 < np.linalg.norm(rms) / np.linalg.norm([each.grid.zeta_sigma.mean() for each in results]) < 1.5
    assert (
        "project.toml: this is a folder or an input"
        in cli("simulate", project, "--out", project.parent).stderr
    )


def test_the_budget_names_a_cap_and_a_survey(project, tmp_path):
    result = cli("budget", project, "--out", tmp_path)
    table, planned = pd.read_csv(tmp_path / "budget.csv"), pd.read_csv(tmp_path / "planning.csv")
    best = json.loads((tmp_path / "summary.json").read_text("utf-8"))["best_cap"]
    assert f"The best cap is {best:g} degrees" in result.stdout and "1 cm" in result.stdout
    np.testing.assert_allclose(np.linalg.norm(table.iloc[:, 2:-1], axis=1), table.total_m)
    totals = table.pivot(index="cap_deg", columns="distance_km", values="total_m")
    assert totals.loc[best, 0] < 1.03 * totals[0].min() and totals.loc[best, 10] < totals.loc[best, 100]
    cube = planned.set_index(list(planned)[:3]).to_xarray().sd_m
    assert all((cube.diff(name) > -1e-5).all() for name in cube.dims)


def test_compare_finds_the_offset_tilt_and_wave_that_were_put_in(tmp_path):
    def grid(lat, lon, more):
        return labelled_grid(lat, lon, 40 + 0.3 * lat[:, None] + 0.1 * (lon % 360 - 180) + more, units="m")

    lat, lon = np.linspace(-1, 1, 101), np.linspace(179, 181, 101)
    wave = 0.02 * np.cos(2 * np.pi * (lon - 180) * 111.2 / 32)
    rg.write_grid(grid(lat, lon, 0.5 + 2e-6 * 111_195 * lat[:, None] + wave), tmp_path / "a.gtx")
    rg.write_grid(grid(np.linspace(-2, 2, 401), np.linspace(178, 182, 401), 0), tmp_path / "b.tif")
    found = json.loads(
        cli("compare", tmp_path / "a.gtx", tmp_path / "b.tif", "--out", tmp_path / "out", "--json").stdout
    )
    expected = {
        "n": 101**2,
        "mean_m": 0.5,
        "tilt_north_ppm": 2,
        "tilt_east_ppm": 0,
        "sd_untilted_m": 0.02 / 2**0.5,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=5e-4)
    spectrum = pd.DataFrame(
        json.loads((tmp_path / "out/summary.json").read_text("utf-8"))["spectrum"]
    ).set_index("wavelength_km")
    assert spectrum.rms_m[32] == pytest.approx(0.02 / 2**0.5, rel=0.03)
    with pytest.raises(rg.InputError, match="Give grids that overlap"):
        rg.compare_grids(tmp_path / "a.gtx", grid(lat + 10, lon, 0))
