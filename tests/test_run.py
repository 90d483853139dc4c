"""The demo, and its project through every command."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyisg
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from helpers import cli

import rbfgeoid as rg
from experiments.benchmark.restoring import SPACINGS, losses
from rbfgeoid.fields.quantities import LAYERS
from rbfgeoid.formats.netcdf import open_netcdf, write_netcdf
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import load_project

ROOT = Path(__file__).parents[1]
OUTPUTS = [
    "quasigeoid.nc",
    "quasigeoid.tif",
    "model.nc",
    "observations.csv",
    "validation.csv",
    "summary.json",
    "report.html",
]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "rbfgeoid-demo"
    result = cli("demo", "--out", folder)
    assert result.exit_code == 0
    assert "synthetic" in result.stdout
    return folder


@pytest.fixture
def project(demo, tmp_path):
    shutil.copytree(demo / "synthetic", tmp_path / "synthetic")
    return Path(shutil.copy(demo / "project.toml", tmp_path))


@pytest.fixture
def beside_the_demo(demo, tmp_path, monkeypatch):
    """Where a reader of the manual stands."""
    shutil.copytree(demo, tmp_path / demo.name)
    monkeypatch.chdir(tmp_path)


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def test_the_demo_finds_what_it_was_not_told(demo):
    summary = json.loads((demo / "summary.json").read_text("utf-8"))
    land, ship = summary["surveys"]
    assert summary["validation"]["n"] == 30
    assert summary["validation"]["sd_m"] < 0.02 < 0.2 < summary["validation_ggm"]["sd_m"]
    assert (land["noise"], ship["noise"]) == pytest.approx((0.7, 1.5), rel=0.15)
    assert ship["bias"] - land["bias"] == pytest.approx(2, abs=0.3)
    assert summary["terrain_factor"] == pytest.approx(2750 / 2670, abs=0.003)


def test_every_output_is_there_and_adds_up(demo):
    assert {path.name for path in demo.iterdir()} == {*OUTPUTS, "figures", "project.toml", "synthetic"}
    assert {path.read_bytes()[:4] for path in (demo / "figures").iterdir()} == {b"%PDF", b"\x89PNG"}
    grid = xr.load_dataset((demo / "quasigeoid.nc").read_bytes())
    np.testing.assert_allclose(grid.zeta, grid.zeta_ggm + grid.zeta_rtm + grid.zeta_res, atol=1e-12)
    assert (grid.lat[-1], grid.lon[-1], grid.zeta.units) == (62.6, 7.3, "m")
    np.testing.assert_allclose(rg.read_grid(demo / "quasigeoid.tif"), grid.zeta, atol=1e-5)

    rows = pd.read_csv(demo / "observations.csv")
    assert rows.id.tolist() == [
        id for name in ("land", "ship") for id in pd.read_csv(demo / f"synthetic/{name}.csv").id
    ]
    left = (
        rows.observed - rows.normal_gravity + rows.atmosphere - rows.ggm - rows.rtm - rows.fitted - rows.bias
    )
    np.testing.assert_allclose(left, rows.residual, atol=1e-5)

    with open_netcdf(demo / "model.nc") as model:
        digest = hashlib.sha256((demo / "synthetic/dem.tif").read_bytes()).hexdigest()
        assert json.loads(model.checksums)["synthetic/dem.tif"] == digest
        assert json.loads(model.settings)["region"]["south"] == 61.4
    for name in ("quasigeoid.tif", "observations.csv", "validation.csv", "summary.json", "report.html"):
        assert all(word in (demo / name).read_bytes() for word in (b"GRS80", b"62636853.4", b"tide_free")), (
            name
        )
    assert not re.search(r'(src|href)="(?!data:|#)', (demo / "report.html").read_text("utf-8"))


@pytest.mark.slow
def test_predict_needs_only_the_model_and_agrees_with_the_run(demo, tmp_path):
    shutil.copy(demo / "model.nc", tmp_path)
    grid, rows = (
        xr.load_dataset((demo / "quasigeoid.nc").read_bytes()),
        pd.read_csv(demo / "observations.csv")[::50],
    )
    pd.DataFrame({"lat": grid.lat[::8], "lon": grid.lon[:88:8]}).to_csv(tmp_path / "nodes.csv", index=False)
    rows[["id", "lat", "lon", "height", "unit"]].to_csv(tmp_path / "stations.csv", index=False)
    for name in ("nodes", "stations"):
        assert (
            cli(
                "predict", tmp_path / "model.nc", tmp_path / f"{name}.csv", "--out", tmp_path / f"{name}.out"
            ).exit_code
            == 0
        )
    nodes, stations = (pd.read_csv(tmp_path / f"{name}.out") for name in ("nodes", "stations"))
    np.testing.assert_allclose(nodes.zeta, np.diag(grid.zeta[::8, :88:8]), atol=1e-5)
    at_nodes = np.sqrt(grid.zeta_sigma**2 - grid.zeta_sigma_interpolation**2)
    np.testing.assert_allclose(nodes.zeta_sigma, np.diag(at_nodes[::8, :88:8]), rtol=1e-3)
    # The fit is linear; predict is not.
    np.testing.assert_allclose(stations.anomaly, rows.ggm + rows.rtm + rows.fitted, atol=0.02)
    assert stations.unit.tolist() == rows.unit.tolist()


def test_terrain_and_validate_agree_with_the_run(demo, tmp_path):
    assert (
        cli(
            "terrain", demo / "project.toml", demo / "synthetic/ship.csv", "--out", tmp_path / "rtm.csv"
        ).exit_code
        == 0
    )
    rows = pd.read_csv(demo / "observations.csv").query("file == 'ship.csv'")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "rtm.csv").anomaly, rows.rtm, atol=0.03)
    score = json.loads(cli("validate", demo / "quasigeoid.nc", demo / "synthetic/gnss.csv", "--json").stdout)
    stored = json.loads((demo / "summary.json").read_text("utf-8"))["validation"]
    assert json.dumps(score) == json.dumps(stored)


@pytest.mark.slow
def test_the_readme_s_script_does_the_demo_s_job(demo, monkeypatch, capsys):
    monkeypatch.chdir(demo.parent)
    script = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    exec(script, {})
    assert float(capsys.readouterr().out) < 0.02


@pytest.mark.slow
def test_the_demo_s_grids_state_what_interpolation_loses(demo):
    true, stated = losses(rg.read_model(demo / "model.nc"), rg.Region(61.4, 62.6, 4.7, 7.3), SPACINGS, 1500).T
    np.testing.assert_allclose(true / stated, 1, atol=0.3)


def check_the_other_grids(results, grid):
    """They are labelled and clipped, in every format, and are what `predict` gives at their nodes."""
    nodes = grid.drop_vars("crs").to_dataframe().reset_index()
    assert nodes.isna().sum().drop(["lat", "lon"]).unique().tolist() == [nodes.zeta.isna().sum()]
    assert np.isnan(grid.zeta[0, 0]) and nodes.zeta.notna().mean() > 0.9
    nodes = nodes.dropna()[::7]
    nodes[["lat", "lon"]].to_csv(points := results.parent / "nodes.csv", index=False)
    out = points.with_name("out.csv")
    assert cli("predict", results / "model.nc", points, "--out", out, "--bouguer").exit_code == 0
    found = pd.read_csv(out)
    for name in LAYERS:
        sigma = np.hypot(found[f"{name}_sigma"], nodes[f"{name}_sigma_interpolation"].to_numpy())
        np.testing.assert_allclose(np.c_[found[name], sigma], nodes[[name, f"{name}_sigma"]], atol=1e-4)
        for ending in ("nc", "tif", "gtx", "isg"):
            own = rg.read_grid(results / f"{name}.{ending}")
            np.testing.assert_allclose(own, grid[name], atol=1e-4)
            labels = own.kind, own.units, own.model_name, own.horizontal_crs, own.vertical_datum
            assert labels == (name, grid[name].units, "Fjord 1", "EPSG:4258", "EPSG:5941")
        np.testing.assert_allclose(
            rg.read_grid(results / f"{name}.tif").sigma, grid[f"{name}_sigma"], atol=1e-5
        )
    dem = rg.read_grid(results.parent / "synthetic/dem.tif").interp(
        lat=found.lat.to_xarray(), lon=found.lon.to_xarray()
    )
    np.testing.assert_allclose(found.height, np.maximum(dem, 0), atol=0.01)
    assert set(found.height_kind) == {"normal"}


@pytest.mark.slow
def test_the_potential_is_the_same_from_either_height_and_is_uncertain_from_one(demo, tmp_path):
    found = {}
    for kind in ("normal", "ellipsoidal"):
        command = "predict", demo / "model.nc", demo / "synthetic/gnss.csv", "--heights", kind
        assert cli(*command, "--out", tmp_path / f"{kind}.csv").exit_code == 0
        found[kind] = pd.read_csv(tmp_path / f"{kind}.csv")
    levelled, by_gnss = found.values()
    # Normal gravity halfway up the plumb line, by Somigliana's formula and the free-air gradient.
    gamma = 9.7803268 * (
        1
        + 0.0053024 * np.sin(np.radians(levelled.lat)) ** 2
        - 5.8e-6 * np.sin(np.radians(2 * levelled.lat)) ** 2
    )
    np.testing.assert_allclose(
        levelled.geopotential, (gamma - 1.542e-6 * levelled.height) * levelled.height, atol=0.005
    )
    misfit = by_gnss.height - levelled.height - by_gnss.zeta
    np.testing.assert_allclose(levelled.potential - by_gnss.potential, 9.82 * misfit, atol=0.003)
    np.testing.assert_allclose(by_gnss.potential + by_gnss.geopotential, 62_636_853.4, atol=1e-3, rtol=0)
    np.testing.assert_allclose(by_gnss.potential_sigma, 9.82 * by_gnss.zeta_sigma, rtol=1e-3)
    assert not levelled.potential_sigma.any()


@pytest.mark.slow
def test_a_run_with_every_kind_of_data_keeps_each_row_and_each_name(project, demo):
    field = rg.read_model(demo / "model.nc")
    random = np.random.default_rng(0)
    places = pd.DataFrame({"lat": random.uniform(61.5, 62.5, 120), "lon": random.uniform(5, 7, 120)})
    truth = field.predict(xr.Dataset.from_dataframe(places)).to_dataframe()
    aloft = field.predict(
        xr.Dataset.from_dataframe(places.assign(height=4000.0)), heights="ellipsoidal"
    ).to_dataframe()
    folder = project.parent
    ground = rg.read_grid(folder / "synthetic/dem.tif").interp(
        lat=truth.lat.to_xarray(), lon=truth.lon.to_xarray()
    )
    observed = truth.xi + 0.17e-3 * (np.maximum(ground.values, 0) + truth.zeta) * np.sin(
        np.radians(2 * truth.lat)
    )
    truth.assign(xi=observed, eta=truth.eta + 2).to_csv(folder / "deflection.csv", index=False)
    truth.to_csv(folder / "height_anomaly.csv", index=False)
    aloft.to_csv(folder / "disturbance.csv", index=False)
    with project.open("a") as file:
        for kind in ("deflection", "height_anomaly", "disturbance"):
            file.write(f'[[observations]]\nfile = "{kind}.csv"\nkind = "{kind}"\n')
        file.write('[[masses]]\ntop = -3000\nbottom = "synthetic/body.gri"\ndensity = 1.0\n')
    (folder / "synthetic/body.gri").write_text("61.8 62.2 5.6 6.4 0.2 0.4\n" + "-3000 -4000 -3000\n" * 3)
    edit(folder / "synthetic/land.csv", "L1,", "=1+1,")
    edit(folder / "synthetic/land.csv", "L2,6", "L2,5")
    edit(folder / "synthetic/land.csv", "L3,", "007,,,,\nL3,")
    edit(folder / "synthetic/gnss.csv", "G1,", "lost,62,6,,\n<b>$x^$</b>,")
    settings = ["model.gamma=1500", "model.grid=regular", "model.regularization=gcv", "region.spacing=0.1"]
    settings += ['output.formats=["gtx", "ISG"]', "output.figures=[]", "reference.tide_system=mean-tide"]
    settings += ["validation.tide_system=tide_free", "output.geoid=true"]
    settings += [
        f"output.grids={json.dumps(list(LAYERS))}",
        "output.model_name=Fjord 1",
        "output.vertical_datum=5941",
        "reference.w0=62636853.4",
    ]
    settings += ["output.horizontal_crs=4258", "region.border=synthetic/border.geojson", "region.buffer=12"]

    assert cli("run", project, *(part for each in settings for part in ("--set", each))).exit_code == 0

    summary = json.loads((folder / "results/summary.json").read_text("utf-8"))
    assert (summary["gamma"], summary["grid"], summary["regularization"]) == (1500, "regular", "gcv")
    assert summary["surveys"][3]["bias"] - summary["surveys"][2]["bias"] == pytest.approx(2, abs=0.2)
    rows = pd.read_csv(folder / "results/observations.csv")
    assert rows.id[0] == "'=1+1"
    assert rows.loc[1, ["rejected", "reason"]].tolist() == [1, "over 400 km from the region"]
    assert rows.loc[2, ["id", "rejected", "reason"]].tolist() == ["007", 1, "missing: no lat on line 4"]
    for name in ("quasigeoid.gtx", "quasigeoid.isg"):
        assert rg.read_grid(folder / "results" / name).attrs["tide_system"] == "mean_tide"
    # At 62° N the mean-tide ζ is 17 cm lower, and so are the points once they are converted.
    lower = (
        rg.read_grid(folder / "results/quasigeoid.tif")[6, 13] - rg.read_grid(demo / "quasigeoid.tif")[40, 52]
    )
    assert (lower, summary["validation"]["mean_m"]) == pytest.approx((-0.17, 0), abs=0.03)
    assert summary["validation"]["n"] == 30
    grid, stored = (
        xr.load_dataset((folder / "results/quasigeoid.nc").read_bytes()),
        rg.read_model(folder / "results/model.nc"),
    )
    np.testing.assert_allclose(
        rg.read_grid(folder / "results/geoid.gtx"), grid.zeta + grid.separation, atol=1e-5
    )
    # The geoid lies under the quasigeoid in the mountains, and they meet at sea.
    assert (grid.separation.min() < -0.1, np.abs(grid.separation[-3, 2]) < 1e-6) == (True, True)
    assert "Masses" in repr(stored)
    check_the_other_grids(folder / "results", grid)
    spread = rows.groupby("kind").residual.std()
    assert np.all(spread[["deflection", "height_anomaly", "disturbance"]] < [0.05, 0.003, 0.2]), spread
    page = (folder / "results/report.html").read_text("utf-8")
    assert "&lt;b&gt;$x^$" in page
    assert "<b>" not in page
    assert "the vertical datum <bdi>EPSG:5941" in page and "Maps of the complete Bouguer anomaly" in page
    assert "One row was left out for a missing value." in page and "model.stokes_kernel" not in page


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "project.toml",
            "spacing",
            "spasing",
            r"project.toml, line 10: region.spasing: unknown key. Did you mean spacing",
        ),
        ("project.toml", "[terrain]", "[terain]", r"line 15: terain: unknown key. Did you mean terrain"),
        (
            "project.toml",
            "ship.csv",
            "ships.csv",
            r"line 23: observations.1.file: there is no file .*ships.csv",
        ),
        (
            "project.toml",
            '"anomaly"',
            '"bouguer"',
            r"line 24: observations.1.kind: 'bouguer' cannot be used. Give one of gravity",
        ),
        ("project.toml", '"anomaly"', "anomaly", r"line 24: this is not valid TOML"),
        ("project.toml", "south = 61.4\n", "", r"line 5: region.south: this is required"),
        (
            "project.toml",
            "south = 61.4",
            "south = 63.4",
            r"line 6: region.south: south = 63.4 and north = 62.6",
        ),
        ("project.toml", "south = 61.4", "south = nan", r"line 6: region.south"),
        ("project.toml", "west = 4.7", "west = 8", r"line 8: .* span 359.3°"),
        ("project.toml", "[0.015, 0.025]", "1e-6", r"line 10: .* grid of 1,200,001"),
        ("project.toml", "east = 7.3", "east = 10", r"dem.tif: the DEM .* misses 1\d% of the region"),
        (
            "project.toml",
            "west = 4.7\neast = 7.3",
            "west = -7.3\neast = -4.7",
            r"land.csv: its points .* miss the region .* seem to count west",
        ),
        (
            "project.toml",
            "61.4\nnorth = 62.6",
            "63.5\nnorth = 64",
            r"csv: its points .* miss the region .* by 4\d km",
        ),
        ("project.toml", "[ggm]", "[ggm]\nmax_degree = 300", r"line 13: ggm.max_degree: .* Give 2 to 200"),
        ("project.toml", "[ggm]", "[ggm]\njoin = 100", r"line 13: ggm.join: join needs two"),
        ("project.toml", "# [model]", "[model]\ngamma = -3", r"line 28: model.gamma: .* whole number"),
        ("project.toml", "# [model]", "[model]\nregularization = 0", r"line 28: model.regularization"),
        ("project.toml", "# [model]", "[model]\nregularization = true", r"line 28: model.regularization"),
        (
            "project.toml",
            "spacing",
            'border = "no.shp"\nspacing',
            r"line 10: region.border: there is no file",
        ),
        ("project.toml", "spacing", "buffer = 5\nspacing", r"line 10: region.buffer: buffer needs a border"),
        (
            "project.toml",
            "# [model]",
            '[output]\ngrids = ["g"]',
            r"line 28: output.grids: 'g' cannot be used",
        ),
        (
            "project.toml",
            "# [model]",
            "[output]\nhorizontal_crs = 4230",
            r"line 28: output.horizontal_crs: .* ED50",
        ),
        ("synthetic/ship.csv", "S3,", "S3,,", r"ship.csv, line 4: the row should have 5 fields"),
        ("synthetic/gnss.csv", "G2,6", "G2,x", r"gnss.csv, line 3: lat is"),
    ],
)
def test_bad_input_stops_the_run_before_any_work(project, monkeypatch, file, old, new, message):
    monkeypatch.setattr(rg.Field, "remove", lambda *_: pytest.fail("the long work began"))
    edit(project.parent / file, old, new)
    result = cli("run", project)
    assert result.exit_code == 2
    assert re.search(message, result.stderr), result.stderr
    assert not (project.parent / "results").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model.gama=3", "model.gama, as overridden: unknown key"),
        ("gamma", "KEY=VALUE"),
        ("observations.5.kind=x", "cannot be set"),
    ],
)
def test_a_bad_override_is_refused(project, setting, message):
    result = cli("run", project, "--set", setting)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_inputs_are_never_overwritten(project):
    folder = project.parent
    shutil.copy(folder / "synthetic/land.csv", folder / "observations.csv")
    edit(project, "synthetic/land.csv", "observations.csv")
    assert "would overwrite the input observations.csv" in cli("run", project, "--out", folder).stderr
    assert "would overwrite this project" in cli("demo", "--out", folder).stderr
    points = folder / "observations.csv"
    assert "an input" in cli("terrain", project, points, "--out", points).stderr


@pytest.mark.slow
def test_results_replace_only_results_and_only_when_they_are_whole(project, demo, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    def contents():
        return {path: path.read_bytes() for path in results.rglob("*") if path.is_file()}

    results = project.parent / "results"
    results.mkdir()
    (results / "report.html").write_text("my own")
    assert "report.html: no summary.json beside it lists this file" in cli("run", project).stderr
    shutil.copytree(demo, results, dirs_exist_ok=True)
    (results / "figures/errors.pdf").write_text("touched up")
    earlier = contents()
    pd.read_csv(project.parent / "synthetic/ship.csv")[::10].to_csv(project.parent / "few.csv", index=False)
    quick = {
        "observations": [{"file": "few.csv", "kind": "anomaly"}],
        "region.spacing": 0.2,
        "output.figures": [],
    }
    with monkeypatch.context() as patch, pytest.raises(rg.InputError, match="No space left"):
        patch.setattr("rbfgeoid.workflow.run.write_report", full_disk)
        rg.run(project, overrides=quick)
    assert contents() == earlier

    rg.run(project, overrides=quick)
    changed = {path.name for path, content in contents().items() if earlier[path] != content}
    assert changed == set(OUTPUTS)
    assert [path.name for path in (results / "figures").iterdir()] == ["errors.pdf"]


@pytest.mark.slow
def test_check_describes_a_first_project_from_init(project, monkeypatch):
    monkeypatch.chdir(project.parent / "synthetic")
    land = pd.read_csv("land.csv")
    land.loc[5, "value"] += 80
    land[np.hypot(land.lat - 62, (land.lon - 7) / 2.1) > 0.25].to_csv("land.csv", index=False)
    assert (
        cli(
            "init", "land.csv", "--ggm", "satellite.gfc", "--dem", "dem.tif", "--out", "../new/p.toml"
        ).exit_code
        == 0
    )
    assert "exists already" in cli("init", "land.csv", "--out", "../new/p.toml").stderr
    found = json.loads(cli("check", "../new/p.toml", "--json").stdout)
    (data,) = found["datasets"]
    assert (data["kind"], data["suspect"]["blunder"]) == ("gravity", 1)
    assert data["sd_after"] < data["sd_before"] / 2
    assert any(
        abs(gap["lat"] - 62) + abs(gap["lon"] - 7) < 0.1 and 25 < gap["km"] < 31 for gap in found["gaps"]
    )
    assert [path.name for path in (project.parent / "new").iterdir()] == ["p.toml"]


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("land", lambda rows: rows.assign(height=rows.height / 0.3048), "Error.* feet. Name the column H"),
        ("land", lambda rows: rows.assign(value=rows.value + 14), "Warning.* Potsdam"),
        ("land", lambda rows: rows.assign(lat=rows.lon, lon=rows.lat), "Error.* swapped"),
        ("ship", lambda rows: rows.assign(value=(rows.value * 10).clip(-899, 998)), "Error.* µm/s2"),
        ("ship", lambda rows: rows.assign(value=rows.value * 1e-5), r"Error.* dg \[m/s2"),
        ("ship", lambda rows: rows.assign(value=rows.value + 982_000), 'Error.* kind = "gravity"'),
        ("ship", lambda rows: rows.assign(value=-rows.value), "Error.* Reverse their sign"),
        ("ship", lambda rows: rows, "^$"),
    ],
)
def test_an_implausible_input_is_named_with_its_cure(project, file, change, message):
    path = project.parent / f"synthetic/{file}.csv"
    change(pd.read_csv(path)[::10]).to_csv(path, index=False)
    alone = (
        f'observations=[{{file="synthetic/{file}.csv",kind="{"gravity" if file == "land" else "anomaly"}"}}]'
    )
    assert re.search(message, cli("check", project, "--set", alone).stderr)


def test_a_dem_s_undeclared_voids_and_feet_are_named(project):
    dem = rg.read_grid(project.parent / "synthetic/dem.tif") / 0.3048
    dem[:5, :4] = -9999
    rg.write_grid(dem.assign_attrs(units=""), project.parent / "feet.gtx")
    found = cli("check", project, "--set", "terrain.file=feet.gtx").stderr
    assert "20 void cells" in found
    assert 'Set terrain.unit = "ft"' in found


@pytest.mark.parametrize(
    "path", [r'"synthetic\land.csv"', r"'synthetic\land.csv'", r'".\\synthetic\\land.csv"']
)
def test_a_project_from_windows_reads_the_same(project, path):
    clean = load_project(project)
    text = project.read_text("utf-8").replace('"synthetic/land.csv"', path).replace("\n", "\r\n")
    project.write_bytes(text.encode("utf-8-sig"))
    found = load_project(project)
    assert [found.resolve(name) for _, name in found.files()] == [
        clean.resolve(name) for _, name in clean.files()
    ]
    assert found.settings.region == clean.settings.region


@pytest.mark.slow
def test_chromium_draws_every_figure_of_the_report(demo, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.fail("no chromium") if os.environ.get("CI") else pytest.skip("chromium is not installed")
    probe = """<script>onload = () => document.body.textContent = JSON.stringify({
        widths: [...document.images].map(image => image.naturalWidth),
        overflow: document.documentElement.scrollWidth - innerWidth})</script>"""
    (tmp_path / "page.html").write_text((demo / "report.html").read_text("utf-8") + probe, "utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path}", "--window-size=600,800"]
    page = subprocess.check_output(
        [browser, *flags, "--dump-dom", (tmp_path / "page.html").as_uri()], text=True, timeout=120
    )
    found = json.loads(re.search(r"<body>(.*)</body>", page, re.DOTALL)[1])
    assert len(found["widths"]) == len(list((demo / "figures").glob("*.png"))) > 10
    assert min(found["widths"]) > 1000
    assert found["overflow"] <= 0


def test_a_file_that_is_no_whole_model_is_refused(demo, tmp_path):
    (tmp_path / "cut.nc").write_bytes((demo / "model.nc").read_bytes()[:100_000])
    xr.Dataset(attrs={"format": "rbfgeoid model", "format_version": 99}).pipe(
        write_netcdf, tmp_path / "later.nc"
    )
    for path, message in (
        (demo / "quasigeoid.nc", "not a fitted"),
        (tmp_path / "cut.nc", "damaged"),
        (tmp_path / "later.nc", "Upgrade"),
    ):
        with pytest.raises(rg.InputError, match=message):
            rg.read_model(path)


def python(code):
    environment = {key: value for key, value in os.environ.items() if key != "JAX_ENABLE_X64"}
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=environment
    ).stdout


def test_help_imports_no_jax():
    printed = python(
        "import sys; from rbfgeoid.cli.commands import app\n"
        "for words in (['--help'], ['run', '--help']): app(words, standalone_mode=False)\n"
        "print('jax' in sys.modules)"
    )
    assert "predict" in printed
    assert printed.endswith("False\n")


@pytest.mark.slow
def test_an_importing_program_keeps_jax_in_single_precision(demo):
    printed = python(
        f"import jax.numpy as jnp, rbfgeoid as rg; folder = {str(demo)!r}\n"
        "found = rg.read_ggm(folder + '/synthetic/satellite.gfc')\n"
        "found = found.predict(rg.read_points(folder + '/synthetic/gnss.csv'))\n"
        "print(jnp.ones(1).dtype, found.zeta.dtype)"
    )
    assert printed == "float32 float64\n"


@pytest.mark.slow
@pytest.mark.usefixtures("beside_the_demo")
def test_the_tutorial_leads_to_a_published_grid_its_validation_and_a_plan(demo, tmp_path):
    page = "".join(
        (ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("tutorial", "national", "updating")
    )
    commands = re.findall(r"^rbfgeoid (?!demo)(.*)", page, re.MULTILINE)
    assert [cli(*command.split()).exit_code for command in commands] == [0] * 14
    with Path("project.toml").open("a") as project:
        project.write(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert load_project("project.toml").labels()["model_name"] == "FJORD2030"

    with rasterio.open("fjord2030.tif") as raster:
        tags, (surface, sigma) = raster.tags(), raster.read(masked=True)
        datum = pyproj.CRS(tags["target_crs_wkt"]).datum.name
        assert (tags["kind"], tags["model_name"], raster.crs.to_epsg(), datum) == (
            "hybrid",
            "FJORD2030",
            4258,
            "Fjord1990",
        )
    assert surface.mask[0, 0] and 0.02 < surface.mask.mean() < 0.2 and (sigma.mask == surface.mask).all()
    assert 0 < sigma.min() < sigma.max() < 0.1
    header = pyisg.loads(Path("fjord2030.isg").read_text("utf-8"))["header"]
    assert (header["model_type"], header["height_datum"], header["EPSG_code"]) == (
        "hybrid",
        "Fjord1990",
        "4258",
    )

    given, found = pd.read_csv(demo / "synthetic/gnss.csv"), pd.read_excel("heights.xlsx")
    shift = pyproj.Transformer.from_pipeline(f'+proj=vgridshift +grids="{tmp_path}/fjord2030.tif"')
    inside = found.H.notna()
    np.testing.assert_allclose(
        shift.transform(given.lon, given.lat, given.h)[2][inside], found.H[inside], atol=1e-4
    )
    # The points have 5 mm of noise.
    assert (
        inside.sum() > 25
        and ((found.H - given.H) ** 2).mean() < 0.01**2
        and (found.H_sigma[inside] > 0).all()
    )

    assert len(pd.read_csv("validation/fits.csv")) >= 5 and len(pd.read_csv("validation/baselines.csv")) > 1
    plan, border = (
        pd.read_csv("plan.csv"),
        shapely.from_geojson((demo / "synthetic/border.geojson").read_text("utf-8")),
    )
    assert shapely.contains_xy(border, plan.lon, plan.lat).tolist() == [True] * 10 and (plan.gain > 0).all()


@pytest.mark.slow
@pytest.mark.usefixtures("beside_the_demo")
def test_the_recipe_for_levelling_runs():
    page = (ROOT / "docs/levelling.md").read_text("utf-8")
    for name, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(content)
    results = [cli(*command.split()) for command in re.findall(r"^rbfgeoid (.*)", page, re.MULTILINE)]
    assert [each.exit_code for each in results] == [0]
    assert results[0].stdout in page


@pytest.mark.slow
@pytest.mark.usefixtures("beside_the_demo")
def test_the_recipe_for_a_gravimeter_leads_from_a_plan_to_the_next_grid():
    page = (ROOT / "docs/gravimeter.md").read_text("utf-8")
    for name, content in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page, re.DOTALL):
        Path(name).write_text(content, "utf-8")
    with Path("rbfgeoid-demo/project.toml").open("a", encoding="utf-8") as project:
        project.write(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    commands = re.findall(r"^rbfgeoid (.*)", page, re.MULTILINE)
    assert [cli(*command.split()).exit_code for command in commands] == [0] * 4
    assert set(pd.read_csv("route.csv").id) == {"P1", "P2", "P3"}
    # The readings were made from the demo's true field, with 3 µGal of noise.
    truth = [981918.686, 981732.525, 981697.112, 981687.374]
    np.testing.assert_allclose(pd.read_csv("new.csv").g, truth, rtol=0, atol=0.01)
    assert pd.read_csv("next-year/observations.csv").query("file == 'new.csv'").rejected.tolist() == [0] * 4


@pytest.mark.slow
@pytest.mark.usefixtures("beside_the_demo")
def test_the_studies_in_the_manual_run():
    page = (ROOT / "docs/studies.md").read_text("utf-8")
    Path("sweep.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    commands = re.findall(r"^rbfgeoid (.*)", page, re.MULTILINE)
    assert [cli(*command.split()).exit_code for command in commands] == [0] * 3
    assert len(read_inputs(load_project("simulated/project.toml")).observations) == 2


def test_the_manual_s_smallest_project_is_valid(project):
    page = (ROOT / "docs/project.md").read_text("utf-8")
    project.write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    assert read_inputs(load_project(project)).observations[0].sizes["point"] == 3000


@pytest.mark.slow
def test_the_readme_leads_from_gravity_to_heights_in_proj(project, demo, monkeypatch):
    monkeypatch.chdir(project.parent)
    project.unlink()
    for source, name in {
        "land.csv": "gravity.csv",
        "satellite.gfc": "model.gfc",
        "dem.tif": "",
        "gnss.csv": "",
    }.items():
        shutil.copy(f"synthetic/{source}", name or source)
    shutil.copy("gnss.csv", "levelled.csv")
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    page = (ROOT / "README.md").read_text("utf-8").partition("## From your gravity")[2]
    commands = re.findall(r"^rbfgeoid ([^#\n]*)", page, re.MULTILINE)
    assert [cli(*command.split()).exit_code for command in commands] == [0] * 6
    point, pipeline = re.search(r"^echo (.*) \| cct (.*)", page, re.MULTILINE).groups()
    lon, lat, h, _ = map(float, point.split())
    normal = pyproj.Transformer.from_pipeline(pipeline).transform(lon, lat, h)[2]
    # The demo has the ship's data too.
    assert h - normal == pytest.approx(
        rg.read_grid(demo / "quasigeoid.tif").interp(lat=lat, lon=lon).item(), abs=0.05
    )


def test_check_tells_of_missing_heights_and_of_benchmarks_outside_the_region(project):
    ship = project.parent / "synthetic/ship.csv"
    pd.read_csv(ship).drop(columns="height").to_csv(ship, index=False)
    inside = (pd.read_csv(ship.with_name("gnss.csv")).lat <= 62).sum()
    printed = cli("check", project, "--set", "region.north=62").stdout
    assert printed.count("It has no heights, so its points lie on the DEM") == 1
    assert f"30 GNSS/levelling points, {inside} in the region" in printed and 0 < inside < 30


def test_a_heading_that_is_still_a_comment_is_named(project):
    edit(project, "[validation]", "# [validation]")
    assert "no heading is commented out" in cli("check", project).stderr
