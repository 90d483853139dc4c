"""No command replaces a file that it reads, or the results of another."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import typer
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.cli.commands import app
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.publishing import published

PROMISED = Path(__file__).with_name("promised")
PROJECT = ["p.toml", "g.csv", "model.gfc", "dem.tif"]
# Each command's words up to its output, what it reads, and the output of its own.
COMMANDS = {
    "run": ("run p.toml --out", PROJECT, "run"),
    "level": ("level dh.csv marks.csv --datum free --model run/model.nc --out",
              ["dh.csv", "marks.csv", "run/model.nc"], "level"),
    "compare": ("compare run q.tif --out", ["run/quasigeoid.nc", "q.tif"], "compare"),
    "budget": ("budget p.toml --out", PROJECT, "budget"),
    "sweep": ("sweep s.toml --out", ["s.toml", *PROJECT], "sweep"),
    "simulate": ("simulate p.toml --out", PROJECT, "simulate"),
    "demo": ("demo --out", [], "demo"),
    "init": ("init g.csv --ggm model.gfc --dem dem.tif --out", PROJECT[1:], "init.toml"),
    "predict": ("predict run/model.nc g.csv --out", ["run/model.nc", "g.csv"], "predict.csv"),
    "ggm": ("ggm model.gfc marks.csv --out", ["model.gfc", "marks.csv"], "ggm.xlsx"),
    "terrain": ("terrain p.toml marks.csv --out", ["marks.csv", *PROJECT], "terrain.csv"),
    "heights": ("heights q.vrt marks.csv --out", ["q.vrt", "q.tif", "marks.csv"], "heights.csv"),
    "hybrid": ("hybrid q.vrt marks.csv --out", ["q.vrt", "q.tif", "marks.csv"], "hybrid.tif"),
    "validate": ("validate q.vrt marks.csv --out", ["q.vrt", "q.tif", "marks.csv"], "validate"),
    "rank": ("rank p.toml model.gfc --out", PROJECT, "rank"),
    "plan": ("plan run/model.nc --stations 2 --candidates marks.csv --out", ["run/model.nc", "marks.csv"], "plan.csv"),
    "ihrf": ("ihrf run/model.nc marks.csv --out", ["run/model.nc", "marks.csv"], "ihrf.csv"),
    "gravimeter": ("gravimeter day.csv --known known.csv --out", ["day.csv", "known.csv"], "stations.csv"),
    "convert": ("convert q.vrt", ["q.vrt", "q.tif"], "convert.gtx"),
}  # fmt: skip
# To run these would take long, and only their lists of files count here.
IMITATED = {
    "budget": ["budget.csv", "planning.csv", "report.html"],
    "sweep": ["sweep.csv", "sweep.nc", "best.toml", "report.html"],
    "simulate": ["project.toml", "truth.csv", "observations0.csv"],
    "validate": ["misfits.csv", "fits.csv", "baselines.csv", "report.html"],
    "rank": ["rank.csv", "degrees.csv", "report.html"],
    "compare": ["difference.nc", "report.html"],
}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """Inputs, and the results of every command."""
    folder, random = tmp_path_factory.mktemp("office"), np.random.default_rng(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        lat, lon = np.linspace(59.5, 61.5, 21), np.linspace(4, 8, 21)
        rg.write_grid(labelled_grid(lat, lon, 100 + 0 * np.outer(lat, lon)), "dem.tif")
        rg.write_grid(labelled_grid(lat, lon, 40 + 0 * np.outer(lat, lon), units="m"), "q.tif")
        rasterio.shutil.copy("q.tif", "q.vrt", driver="VRT")
        Path("model.gfc").write_text(
            "earth_gravity_constant 3.986004415E+14\nradius 6378136.3\ntide_system tide_free\nend_of_head\n"
            "gfc 2 0 -4.84165e-04 0.0\ngfc 2 1 0.0 0.0\ngfc 2 2 2.4e-06 -1.4e-06\n"
        )
        places = pd.DataFrame({"id": list("ABCDEFGHIJKL"), "lat": random.uniform(60, 61, 12)})
        places = places.assign(lon=random.uniform(5, 7, 12), H=100.0)
        places.assign(anomaly=random.normal(0, 5, 12)).to_csv("g.csv", index=False)
        places.assign(h=random.normal(140, 0.02, 12)).to_csv("marks.csv", index=False)
        Path("dh.csv").write_text("from,to,dh,length\nA,B,0.001,50\nB,C,0.002,50\n")
        times = pd.date_range("2024-05-01 08:00", periods=7, freq="20min")
        day = places.iloc[[0, 1, 2, 0, 1, 2, 0]].assign(time=times, reading=random.normal(4000, 0.003, 7))
        day.to_csv("day.csv", index=False)
        Path("known.csv").write_text("id,g\nA,981900\n")
        Path("s.toml").write_text('project = "p.toml"\n[vary]\n"model.gamma" = [300]\n')
        Path("p.toml").write_text(
            '[region]\nsouth = 60\nnorth = 61\nwest = 5\neast = 7\nspacing = 0.5\n[ggm]\nfile = "model.gfc"\n'
            '[terrain]\nfile = "dem.tif"\n[[observations]]\nfile = "g.csv"\nkind = "anomaly"\n[model]\ngamma = 300\n'
        )
        patch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
        for command, (words, _, own) in COMMANDS.items():
            if command in IMITATED:
                with published(Path(own), {}) as scratch:
                    for name in IMITATED[command]:
                        (scratch / name).write_text(command)
            elif command != "demo":
                assert (result := cli(*words.split(), own)).exit_code == 0, result.stderr
    return folder


def test_every_command_that_writes_is_tried():
    assert set(typer.main.get_command(app).commands) - set(COMMANDS) == {"cache", "check"}


@pytest.mark.parametrize("command", COMMANDS)
def test_no_command_replaces_an_input_or_another_s_results(office, monkeypatch, command):
    monkeypatch.chdir(office)
    (words, inputs, own), before = COMMANDS[command], contents()
    results = [each for _, _, each in COMMANDS.values() if each != own and Path(each).exists()]
    results += ["hybrid.points.csv"] * (command != "hybrid")
    results += ["run/summary.json", "run/quasigeoid.tif", "run/observations.csv", "level/heights.csv"]
    for target in [*inputs, *results, *["."] * ("." in own)]:
        result = cli(*words.split(), target)
        assert (result.exit_code, contents() == before) == (2, True), target
        assert Path(target).name in result.stderr


@pytest.mark.parametrize(
    "command", ["run", "level", "predict", "ggm", "terrain", "heights", "hybrid", "plan", "convert"]
)
def test_a_command_replaces_its_own_results_and_may_write_among_its_inputs(
    office, tmp_path, monkeypatch, command
):
    monkeypatch.chdir(shutil.copytree(office, tmp_path / "office"))
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    words, _, own = COMMANDS[command]
    assert cli(*words.split(), own).exit_code == 0
    if "." not in own:
        before = contents()
        # The table of `heights` bears the name of one of `level`'s.
        assert cli(*words.split(), ".").exit_code == (2 if command == "level" else 0)
        assert before.items() <= contents().items()


def test_an_earlier_result_that_is_now_an_input_stays(office, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(office, tmp_path / "office"))
    with published(Path("c"), {}) as scratch:
        rg.write_grid(rg.read_grid("q.tif"), scratch / "difference.nc")
        rg.write_grid(rg.read_grid("q.tif"), scratch / "other.tif")
    with pytest.raises(rg.InputError, match=r"difference\.nc: this is a folder or an input"):
        rg.compare_grids("c/difference.nc", "q.tif", "c")
    with ledger(), published(Path("c"), {}) as scratch:
        rg.write_grid(rg.read_grid("c/other.tif"), scratch / "difference.nc")
    assert Path("c/other.tif").is_file()


@pytest.mark.parametrize("version", [1, 2])
def test_a_folder_of_an_earlier_format_is_still_known_for_a_run_s(office, tmp_path, monkeypatch, version):
    monkeypatch.chdir(shutil.copytree(office, tmp_path / "office"))
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    earlier = json.loads((PROMISED / f"summary{version}.json").read_text("utf-8"))
    shutil.copy(PROMISED / f"summary{version}.json", "run/summary.json")
    assert earlier["format_version"] == version
    assert "holds the results of run" in cli("budget", "p.toml", "--out", "run").stderr
    assert cli("run", "p.toml", "--out", "run").exit_code == 0
