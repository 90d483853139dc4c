"""The commands whose other tests are all slow, on a project that is small enough for the quick suite."""

import json

import pandas as pd
import pytest
from helpers import cli


def test_a_sweep_fits_each_setting_and_writes_the_best_as_a_project(tiny_project, tmp_path):
    file = tiny_project.with_name("sweep.toml")
    file.write_text('project = "p.toml"\n[vary]\n"model.gamma" = [300]\n"model.regularization" = [0.1, 10]')
    assert cli("sweep", file, "--out", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert (table.status.tolist(), table.alpha.tolist()) == (["ok", "ok"], [0.1, 10])
    assert cli("check", tmp_path / "best.toml").exit_code == 0


def test_a_simulation_has_the_project_s_stations(tiny_project, tmp_path):
    assert cli("simulate", tiny_project, "--out", tmp_path, "--noise", 1).exit_code == 0
    real, simulated = (
        pd.read_csv(tiny_project.with_name("g.csv")),
        pd.read_csv(tmp_path / "observations0.csv"),
    )
    assert sorted(simulated.lat) == pytest.approx(sorted(real.lat))


def test_a_budget_s_best_cap_is_one_of_its_table(tiny_project, tmp_path):
    assert cli("budget", tiny_project, "--out", tmp_path).exit_code == 0
    best = json.loads((tmp_path / "summary.json").read_text("utf-8"))["best_cap"]
    assert pytest.approx(best) in pd.read_csv(tmp_path / "budget.csv").cap_deg.tolist()


def test_a_ranking_lists_each_model(tiny_project, tmp_path):
    zeros = "".join(f"gfc {n} {m} 0 0\n" for n in range(3, 101) for m in range(n + 1))
    model = tmp_path / "longer.gfc"
    model.write_text(tiny_project.with_name("model.gfc").read_text() + zeros)
    assert cli("rank", tiny_project, model, "--set", f"ggm.file={model}", "--out", tmp_path).exit_code == 0
    assert pd.read_csv(tmp_path / "rank.csv")[["rank", "max_degree"]].to_numpy().tolist() == [[1, 100]]
