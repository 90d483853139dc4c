"""Small versions of the closed loops that no other test runs, and the command that runs them all."""

import re
import shlex
import subprocess
from argparse import ArgumentParser
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest
from helpers import blank_manual

from experiments import __main__ as everything
from experiments import closed_loop, loop_tables, methods, mountain, self_tuning
from experiments.tables import MANUAL, Table
from experiments.world import World
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.support.resources import using

ROOT = Path(__file__).parents[1]


@pytest.fixture
def world(shared):
    with using(None, StepCache(), None):
        yield World.quick(0)


def run(loop, world):
    """The loop's figures. A full run takes hours, so it must not be the first to try making rows of them."""
    figures = list(loop(world))
    assert loop_tables.pooled_rows(loop.__name__, [figures])
    return figures


def alone_mm(world):
    """The error without any fit."""
    return 1e3 * float((world.ggm.predict(world.inner_places).zeta - world.inner.zeta).std())


def test_no_hand_set_choice_is_much_better(world):
    noisy, exact = run(self_tuning.plain, world)
    assert exact["noise_free_mm"] < noisy["mm"] < 1.6 * min(noisy.values())


def test_a_coarse_grid_is_not_smoothed_away(world):
    (found,) = run(self_tuning.coarse, world)
    assert found["mm"] < 1.25 * min(found.values())


def test_the_handover_is_near_the_best_fixed_one(world):
    (found,) = run(self_tuning.handover, world)
    assert found["mm"] < 1.5 * min(each for name, each in found.items() if name.startswith("from"))


def test_valleys_need_fewer_nodes_on_a_data_driven_grid(world):
    _, driven, _, reuter, _ = run(self_tuning.valleys, world)
    assert driven["nodes"] < 0.7 * reuter["nodes"] and driven["mm"] < 1.3 * reuter["mm"]


def test_blunders_are_caught(world):
    (found,) = run(self_tuning.blunders, world)
    assert (found["caught"], found["good_rejected"]) == pytest.approx((1, 0), abs=0.01)


@pytest.mark.parametrize("loop", [self_tuning.kernels, methods.variants, methods.dense])
def test_every_variant_removes_most_of_the_error(world, loop):
    # That loop takes four times the stations, and data without noise are slow to solve.
    world = replace(world, stations=400) if loop is methods.dense else world
    errors = {name: each for figures in run(loop, world) for name, each in figures.items()}
    assert len(errors) > 5 and max(errors.values()) < alone_mm(world) / 3, errors


def test_the_loops_write_their_tables(shared, tmp_path):
    docs = blank_manual(tmp_path / "docs")
    methods.main(["--loops", "noisy", "--seeds", "1", "--quick", "--docs", str(docs)])
    closed_loop.main(["--loops", "south", "--quick", "--docs", str(docs)])
    rows = loop_tables.METHODS.read(docs) | closed_loop.TABLE.read(docs)
    assert list(rows) == [*(("`noisy`", name) for name in methods.METHODS), ("`south`",)]
    assert all(0 < float(cells[loop_tables.ERROR]) < 50 for cells in rows.values())


def test_seeds_are_pooled_by_their_rms_and_findings_by_the_worst():
    seeds = [[{"mm": mm, "noise_error": share, "bias_error": 0.0}] for mm, share in ((1, 0.5), (7, 0.25))]
    tables = loop_tables.pooled_rows("surveys", seeds)
    assert tables[loop_tables.SELF_TUNING] == {
        ("`surveys`", "defaults"): {loop_tables.ERROR: 5, "Regions": 2}
    }
    assert (
        tables[loop_tables.FINDINGS]["`surveys`", "error of a survey's noise, %"][loop_tables.LARGEST] == 50
    )


def test_a_partial_run_replaces_its_own_figures_and_keeps_the_rest(tmp_path):
    (page := tmp_path / "page.md").write_text("Before\n\n<!-- table t -->\n<!-- end -->\n\nAfter\n")
    table = Table("t", ("Loop", "Variant"))
    table.publish(
        {("a", "dropped"): {"x": 1}, ("a", "kept"): {"x": 2, "y": 3}, ("b", "other"): {"x": 4}}, tmp_path
    )
    table.publish({("a", "new"): {"x": -0.5}}, tmp_path)
    assert page.read_text("utf-8") == (
        "Before\n\n<!-- table t -->\n\n"
        "| Loop | Variant | x | y |\n"
        "| --- | --- | --- | --- |\n"
        "| a | new | −0.50 | |\n"
        "| | kept | | 3 |\n"
        "| b | other | 4 | |\n"
        "\n<!-- end -->\n\nAfter\n"
    )


def test_a_quick_run_writes_nothing_to_the_manual(tmp_path, monkeypatch):
    docs = blank_manual(tmp_path / "docs").resolve()
    monkeypatch.setattr("experiments.tables.MANUAL", docs)
    monkeypatch.setattr(mountain, "errors", lambda: dict.fromkeys(("height", *mountain.COLUMNS), (1.0,)))
    mountain.main(["--quick"])
    with pytest.raises(SystemExit):
        mountain.main(["--quick", "--docs", str(docs)])
    assert not mountain.TABLE.read(docs)
    mountain.main([])
    assert mountain.TABLE.read(docs)


@pytest.mark.slow
def test_one_command_runs_them_and_goes_on_where_it_stopped(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(everything.COMMANDS, "broken", "mountain --no-such-option")
    with pytest.raises(subprocess.CalledProcessError):
        everything.main(["--only", "mountain", "broken", "--quick"])
    assert "Orthometric" in (tmp_path / "quick/results/mountain.txt").read_text("utf-8")
    assert not (tmp_path / "quick/results/broken.txt").exists()
    everything.main(["--only", "mountain", "--quick"])
    assert "is there already" in capsys.readouterr().out


def test_it_holds_every_command_of_the_manual():
    pages = "".join(path.read_text("utf-8") for path in MANUAL.glob("*.md"))
    named = {each.strip() for each in re.findall(r"python -m experiments\.([^`&\n]+)", pages)}
    assert named == set(everything.COMMANDS.values())


@pytest.mark.parametrize("command", everything.COMMANDS.values())
def test_each_command_takes_its_options(command, monkeypatch):
    name, *words = shlex.split(command)
    module = import_module(f"experiments.{name}" + ".__main__" * (ROOT / "experiments" / name).is_dir())
    parse = ArgumentParser.parse_args

    def parsed(parser, words):
        parse(parser, words)
        raise KeyboardInterrupt

    monkeypatch.setattr(ArgumentParser, "parse_args", parsed)
    with pytest.raises(KeyboardInterrupt):
        module.main([*words, "--quick"])
