"""A project without a spacing, through every command that needs one."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import cli

import rbfgeoid as rg
from experiments.benchmark.restoring import losses
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.workflow.gridspacing import grid_spacing
from rbfgeoid.workflow.loading import load_project

LAT, LON = np.linspace(44.6, 45.4, 81), np.linspace(6.5, 7.5, 81)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """As `init` writes it for ridges 7 km apart, beside a dry basin."""
    folder = tmp_path_factory.mktemp("ridges")
    ridges = 900 + 500 * np.cos(LAT[:, None] * 100) + 0 * LON
    bowl = 2500 * np.exp(-((LAT[:, None] - 45) ** 2 + (LON - 7) ** 2) / 0.05**2)
    dem = labelled_grid(LAT, LON, np.maximum(ridges - bowl, -300))
    rg.write_grid(dem, folder / "dem.nc")
    ggm = rg.read_ggm(write_normal_field(folder / "m.gfc"))
    lat, lon = np.random.default_rng(0).uniform([[44.8], [6.75]], [[45.2], [7.25]], (2, 250))
    points = xr.Dataset({"lat": ("point", lat), "lon": ("point", lon)})
    true = (ggm + rg.ResidualTerrain(dem, ggm.max_degree, sea=False)).predict(points).to_dataframe()
    true["value"] = true.anomaly + np.random.default_rng(1).normal(0, 1, len(true)) + 5 * np.sin(20 * lon)
    true[["lat", "lon", "height", "value"]].to_csv(folder / "g.csv", index=False)
    true.loc[(abs(lat - 45) < 0.1) & (abs(lon - 7) < 0.1), ["lat", "lon", "zeta"]].to_csv(
        folder / "gnss.csv", index=False
    )
    path = rg.init_project(
        folder / "g.csv", folder / "p.toml", kind="anomaly", ggm=folder / "m.gfc", dem=folder / "dem.nc"
    )
    text = path.read_text("utf-8") + '[validation]\nfile = "gnss.csv"\n[model]\ngamma = 2000\n'
    path.write_text(text, "utf-8")
    return path


def write_normal_field(path, degree=120):
    zonals = rg.Reference().normal_zonals(3.986004415e14, 6378136.3)
    rows = [
        f"gfc {n} {m} {zonals[n] if m == 0 and n < len(zonals) else 0} 0 1e-12 1e-12\n"
        for n in range(degree + 1)
        for m in range(n + 1)
    ]
    head = "earth_gravity_constant 3.986004415e14\nradius 6378136.3\ntide_system tide_free\nerrors formal\n"
    path.write_text(f"{head}end_of_head\n{''.join(rows)}", "utf-8")
    return path


def test_init_leaves_the_spacing_to_the_run_which_keeps_to_its_memory(project):
    assert "spacing" not in tomllib.loads(project.read_text("utf-8"))["region"]
    job, terrain = load_project(project, {"compute.memory": 1}), rg.read_terrain(project)
    with job.resources():
        (free, _), source = grid_spacing(job, terrain, None)
        assert free < 0.02 and source == "chosen"
        assert grid_spacing(job, terrain, None, beside=1e9) == ([0.02, 0.02], "limit")


@pytest.mark.slow
def test_a_run_chooses_a_grid_that_adds_under_5_percent_and_stores_its_dry_land(
    project, tmp_path, monkeypatch
):
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    result = cli("run", project, "--out", tmp_path)
    chosen = json.loads((tmp_path / "summary.json").read_text("utf-8"))["result_grid"]
    assert "{:g} by {:g} degrees apart, as chosen".format(*chosen["spacing"]) in result.stdout
    model, grid = rg.read_model(tmp_path / "model.nc"), rg.read_grid(tmp_path / "quasigeoid.nc")
    assert np.diff(grid.lat)[0] == pytest.approx(chosen["spacing"][0]) and chosen["spacing"][0] < 0.02
    (true, _), error = (
        losses(model, load_project(project).settings.region.box, [chosen["spacing"]], 500)[0],
        0.02,
    )
    assert np.hypot(true, error) < 1.05 * error
    assert true == pytest.approx(chosen["interpolation_rms_m"], rel=0.3)
    centre = xr.Dataset({"lat": ("point", [45.0]), "lon": ("point", [7.0])})
    assert model.predict(centre).height.item() == pytest.approx(-300)


@pytest.mark.slow
def test_check_sweep_and_simulate_need_no_spacing(project, tmp_path):
    assert rg.check_project(project)["seconds"] > 0
    (sweep := project.with_name("s.toml")).write_text(
        'project = "p.toml"\n[vary]\n"model.regularization" = [1.0]\n', "utf-8"
    )
    assert cli("sweep", sweep, "--out", tmp_path / "sweep").exit_code == 0
    assert pd.read_csv(tmp_path / "sweep/sweep.csv", comment="#")["validation_sd_m"][0] < 0.05
    assert load_project(rg.simulate(project, tmp_path / "simulated")).settings.region.spacing is None
