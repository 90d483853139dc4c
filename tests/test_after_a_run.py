"""What is done with a finished run, on a small world whose truth is known and whose stations leave one gap."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, points_at, table
from numpy.polynomial.legendre import legval

import rbfgeoid as rg
from experiments import planning
from rbfgeoid.demo.world import random_coefficients
from rbfgeoid.formats.models import write_ggm
from rbfgeoid.formats.netcdf import open_netcdf
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.kernels.spectra import kaula
from rbfgeoid.report import saving, style
from rbfgeoid.solution import covariance

REGION, GAP, CUT = rg.Region(59, 62, 2, 8), (60.5, 6.0), 100
PROJECT = """
[region]
south = 59
north = 62
west = 2
east = 8
spacing = [0.1, 0.2]
[ggm]
file = "cut.gfc"
[[observations]]
file = "gravity.csv"
kind = "anomaly"
[validation]
file = "gnss.csv"
deflections = "astro.csv"
[output]
figures = []
"""


def km_from_gap(lat, lon):
    return 111.2 * np.hypot(lat - GAP[0], (lon - GAP[1]) * np.cos(np.radians(GAP[0])))


@pytest.fixture(scope="module")
def truth():
    coefficients = random_coefficients(np.random.default_rng(0), kaula(np.arange(301.0)))
    reference, gm, radius = rg.Reference(), 3.986004415e14, 6378136.3
    zonals = reference.normal_zonals(gm, radius)
    coefficients[:3] = 0
    coefficients[: len(zonals), 0] += zonals
    return GlobalModel("truth", gm, radius, coefficients, np.full(301, np.nan), "tide_free")


def observed(truth, random, lat, lon, name, noise):
    values = truth.predict(points_at(lat, lon, 0 * lat))[name].to_numpy()
    return pd.DataFrame({"lat": lat, "lon": lon, "H": 0.0, name: values + random.normal(0, noise, len(lat))})


@pytest.fixture(scope="module")
def run(truth, tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("world"), np.random.default_rng(1)
    lat, lon = random.uniform([[57.5], [-1]], [[63.5], [11]], (2, 400))
    far = km_from_gap(lat, lon) > 110
    observed(truth, random, lat[far], lon[far], "anomaly", 1).to_csv(folder / "gravity.csv", index=False)
    lat, lon = random.uniform([[59], [2]], [[62], [8]], (2, 40))
    observed(truth, random, lat, lon, "zeta", 0.005).to_csv(folder / "gnss.csv", index=False)
    astro = observed(truth, random, lat, lon, "xi", 0.1).assign(
        eta=observed(truth, random, lat, lon, "eta", 0.1).eta
    )
    astro.to_csv(folder / "astro.csv", index=False)
    write_ggm(replace(truth.truncated(CUT), error_variances=np.full(CUT + 1, 1e-22)), folder / "cut.gfc")
    (folder / "project.toml").write_text(PROJECT)
    return run_without_report(folder / "project.toml")


def run_without_report(*arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
        return rg.run(*arguments)


@pytest.fixture(autouse=True)
def without_pdf(monkeypatch):
    """It would draw each figure a second time."""
    monkeypatch.setattr(
        saving, "rendered", lambda figure, kind: style.rendered(figure, kind) if kind == "png" else b""
    )


@pytest.mark.slow
def test_the_plan_fills_the_gap_first_and_starts_from_the_run_s_sigma(run, tmp_path):
    result = cli("plan", run.folder / "model.nc", "--stations", 12, "--out", tmp_path / "plan.csv")
    plan = pd.read_csv(tmp_path / "plan.csv")
    assert (result.exit_code, len(plan)) == (0, 12)
    assert (km_from_gap(plan.lat, plan.lon)[:3] < 110).all()
    assert (plan.gain > 0).all() and plan.gain[0] > 10 * plan.gain[11]
    # The run's σ comes from 96 draws of its splines, and a gap holds few independent waves.
    before = plan.region_sigma[0] + plan.gain[0]
    assert before == pytest.approx(float(np.sqrt((run.grid.zeta_sigma**2).mean())), rel=0.2)
    assert (tmp_path / "plan.map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_gain_is_that_of_plain_collocation_with_the_new_stations(run):
    places = table(lat=[60.5, 60.1, 59.3, 61.8], lon=[6.0, 6.6, 2.5, 4.0])
    plan = rg.plan_stations(run.field, REGION, 4, candidates=places, noise=2.0)
    coverage = run.field._parts[-1]._coverage
    frame, old = coverage.rows.frame, coverage.rows
    new, targets = (
        frame.sites(run.field._on_ground(plan[f"{prefix}lat"].values, plan[f"{prefix}lon"].values))
        for prefix in ("", "target_")
    )
    stations = np.vstack([old.sites.direction, new.direction])
    to_anomaly, cosines = (np.arange(len(coverage.signal)) - 1) / frame.radius, np.linspace(0.98, 1, 40_001)

    def among(first, spectrum):
        return np.interp(first @ stations.T, cosines, legval(cosines, spectrum))

    prior = among(stations, (coverage.signal + coverage.data_error) * to_anomaly**2) + 30e-5**2
    prior += np.diag([*old.noise, *[2e-5**2] * 4])
    prior[:-4, :-4] += (coverage.nuisance @ coverage.nuisance.T).toarray()
    cross = among(targets.direction, coverage.signal * to_anomaly) / 9.82
    told = np.mean(np.sum(cross * np.linalg.solve(prior, cross.T).T, axis=1))
    assert plan.sigma_after_m == pytest.approx(np.sqrt(coverage.signal.sum() / 9.82**2 - told), rel=0.02)


@pytest.mark.slow
def test_means_in_squares_lose_little_and_never_gain(run, monkeypatch):
    exact = rg.plan_stations(run.field, REGION, 1)
    monkeypatch.setattr(covariance, "MOST_MEANS", 280)
    averaged = rg.plan_stations(run.field, REGION, 1)
    assert 1 < averaged.sigma_before_m / exact.sigma_before_m < 1.15
    assert km_from_gap(averaged.lat, averaged.lon) < 80


@pytest.fixture(scope="module")
def next_year(run, truth):
    """A plan, and the run that has its stations and has lost one old row."""
    plan, folder = rg.plan_stations(run.field, REGION, 12), run.folder.parent
    new = observed(truth, np.random.default_rng(2), plan.lat.values, plan.lon.values, "anomaly", 1)
    pd.concat([new, pd.read_csv(folder / "gravity.csv")]).to_csv(folder / "more.csv", index=False)
    changes = {"observations.0.file": "more.csv", "observations.0.reject": [20]}
    return plan, run_without_report(folder / "project.toml", folder / "new", changes)


@pytest.mark.slow
def test_planned_stations_lower_the_real_error(run, next_year, truth):
    (plan, new), true = next_year, truth.grid(REGION, [0.1, 0.2]).zeta
    real = [float(np.sqrt(((each.grid.zeta - true) ** 2).mean())) for each in (run, new)]
    # One draw scatters widely. The experiment pools many.
    assert real[1] < 0.7 * real[0] and real[1] == pytest.approx(plan.sigma_after_m, rel=0.5)
    draws = [
        {"none": (16e-6, 25e-6), "planned": (1e-6, 4e-6)},
        {"none": (2e-6, 7e-6), "planned": (1e-6, 4e-6)},
    ]
    assert list(planning.pooled(draws)["planned"].values()) == pytest.approx([1, 2, 2, 2])


@pytest.mark.slow
def test_a_plan_keeps_to_the_border_and_to_the_places_that_can_be_reached(run, tmp_path):
    ring = [[2, 59], [4.5, 59], [4.5, 62], [2, 62], [2, 59]]
    (border := tmp_path / "west.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (road := tmp_path / "road.csv").write_text("id,lat,lon\n=gap,60.5,6\nA,60.5,4.4\nB,59.2,2.4\nfar,40,3\n")
    words = "plan", run.folder / "model.nc", "--out", tmp_path / "plan.csv", "--stations"
    assert cli(*words, 5, "--border", border).exit_code == 0
    assert pd.read_csv(tmp_path / "plan.csv").lon.max() < 4.5
    assert "1 of 4 places lie outside" in cli(*words, 1, "--candidates", road).stderr
    assert pd.read_csv(tmp_path / "plan.csv").id.tolist() == ["'=gap"]
    assert (
        "road.csv: 2 of its 4 places lie in"
        in cli(*words, 3, "--candidates", road, "--border", border).stderr
    )
    assert "Give a whole number from 1 to 2000" in cli(*words, 0).stderr


def test_a_model_of_format_1_is_refused_for_a_plan(tmp_path):
    stored = Path(__file__).with_name("promised") / "model1_patches.nc.gz"
    (tmp_path / "old.nc").write_bytes(gzip.decompress(stored.read_bytes()))
    result = cli("plan", tmp_path / "old.nc", "--stations", 1, "--out", tmp_path / "plan.csv")
    assert result.exit_code == 2 and "old.nc: it does not say where its fit had data" in result.stderr


def test_a_model_is_validated_at_the_points_own_heights(truth, tmp_path):
    lat, lon, height = np.linspace(59, 62, 8), np.linspace(2, 8, 8) ** 2 % 7, np.linspace(0, 3000, 8)
    zeta = truth.predict(points_at(lat, lon, height)).zeta.values
    pd.DataFrame({"lat": lat, "lon": lon, "h": height + zeta, "H": height}).to_csv(
        tmp_path / "p.csv", index=False
    )
    assert rg.validate(truth, rg.read_levelling(tmp_path / "p.csv")).summary()["rms_m"] < 1e-4
    assert rg.validate(truth, table(lat=lat, lon=lon, zeta=zeta)).sd_m > 0.01


@pytest.mark.slow
def test_a_run_its_model_and_its_global_model_are_validated_alike(run):
    folder, summary = run.folder.parent, run.summary

    def score(surface, points):
        return json.loads(cli("validate", folder / surface, folder / points, "--json").stdout)

    ours, alone = score("results/model.nc", "gnss.csv"), score("cut.gfc", "gnss.csv")
    # The run interpolates its grid.
    assert ours["sd_m"] == pytest.approx(summary["validation"]["sd_m"], abs=0.005)
    assert alone["sd_m"] == pytest.approx(summary["validation_ggm"]["sd_m"], abs=0.005)
    assert 0.5 < ours["sigma"]["expected_sd_m"] / summary["validation"]["sigma"]["expected_sd_m"] < 1
    deflections = score("results/model.nc", "astro.csv")["deflections"]
    for name, found in summary["validation_deflections"].items():
        assert found["rms_arcsec"] == pytest.approx(deflections[name]["rms_arcsec"])
        assert found["rms_arcsec"] < 0.3 * summary["validation_deflections_ggm"][name]["rms_arcsec"]


@pytest.mark.slow
def test_a_hybrid_with_the_model_corrects_the_gap_and_knows_its_error(run, truth):
    points, true = rg.read_levelling(run.folder.parent / "gnss.csv"), truth.grid(REGION, [0.1, 0.2]).zeta
    plain, told = (rg.fit_hybrid(run.grid, points, model=each).grid for each in (None, run.field))
    before, without, with_model = (float((each - true).std()) for each in (run.grid.zeta, plain, told))
    assert with_model < without < before
    assert 0.6 < float(np.sqrt((((told - true) / told.sigma) ** 2).mean())) < 1.4


@pytest.mark.slow
def test_many_benchmarks_and_the_model_give_a_hybrid_that_knows_its_error(run, truth):
    limits = [[REGION.south], [REGION.west]], [[REGION.north], [REGION.east]]
    random = np.random.default_rng(0)
    lat, lon = random.uniform(*limits, (2, 1200))
    true = truth.predict(table(id=np.arange(1200), lat=lat, lon=lon, height=0.0))
    points = true[["id", "lat", "lon"]].assign(zeta=true.zeta + random.normal(0.4, 0.015, 1200)).drop_attrs()
    hybrid = rg.fit_hybrid(run.grid, points.isel(point=slice(600)), model=run.field)
    checked = rg.validate(
        hybrid.grid, points.assign(zeta=true.zeta + 0.4).isel(point=slice(600, None))
    ).points
    # This field is so smooth that benchmarks correct much of what interpolation loses, which σ does not count on.
    assert 0.6 < float(np.sqrt(((checked.misfit / checked.zeta_grid_sigma) ** 2).mean())) < 1.3
    assert hybrid.summary["leave_one_out_over_sigma"] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_models_are_ranked_by_their_planted_errors_and_not_by_the_levelling(run, truth, tmp_path):
    """The levelling is made from the worst model, and the exact one is the shortest."""
    folder, degrees = run.folder.parent, np.arange(131.0)
    error = random_coefficients(
        np.random.default_rng(3), (degrees > 20) * (0.5e-6 / np.maximum(degrees, 1)) ** 2
    )
    for name, size, last in (("worst", 3, 130), ("exact", 0, 100), ("fair", 1, 130)):
        model = replace(truth.truncated(130), coefficients=truth.coefficients[:131, :131] + size * error)
        write_ggm(replace(model, error_variances=0 * degrees).truncated(last), tmp_path / f"{name}.gfc")
    wrong = replace(truth, coefficients=truth.coefficients + 3 * np.pad(error[:101, :101], (0, 200)))
    points = pd.read_csv(folder / "gnss.csv")
    observed(wrong, np.random.default_rng(4), points.lat, points.lon, "zeta", 0).to_csv(tmp_path / "p.csv")
    models = [tmp_path / f"{name}.gfc" for name in ("worst", "exact", "fair")]
    words = "rank", folder / "project.toml", *models, "--out", tmp_path / "rank"
    assert "ends at degree 100" in cli(*words, "--degree", 120).stderr
    result = cli(*words, "--set", f"validation.file={(tmp_path / 'p.csv').as_posix()}")
    assert "ranked only up to degree 100" in result.stderr
    found = pd.read_csv(tmp_path / "rank/rank.csv")
    assert found.model.tolist() == ["exact.gfc", "fair.gfc", "worst.gfc"]
    assert found.gnss_rank.tolist() == [3, 2, 1]
    # Without the fit's short waves, the omitted signal would leave 60 cm.
    assert found.gnss_sd_m[2] < 0.5 * run.summary["validation_ggm"]["sd_m"]


@pytest.mark.slow
def test_two_runs_are_compared_in_inputs_settings_rejections_and_sigma(run, next_year, tmp_path):
    found = json.loads(
        cli("compare", next_year[1].folder, run.folder, "--out", tmp_path / "c", "--json").stdout
    )
    changes = found["changes"]
    assert set(changes["inputs"]) == {"gravity.csv", "more.csv"}
    assert changes["settings"] == {
        "observations.0.file": {"a": "more.csv", "b": "gravity.csv"},
        "observations.0.reject": {"a": [20], "b": None},
    }
    assert list(changes["rows"].values()) == [12, 0, 1, 0]
    rejected = pd.read_csv(tmp_path / "c/rows.csv").iloc[-1]
    assert (rejected.id, rejected.reason_a) == (20, "listed in reject")
    assert km_from_gap(found["largest_lat"], found["largest_lon"]) < 110
    with open_netcdf(tmp_path / "c/difference.nc") as stored:
        assert (
            stored.sigma_difference.sel(lat=GAP[0], lon=GAP[1], method="nearest") < -0.5 * found["sigma_b_m"]
        )
