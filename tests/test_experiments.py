"""Small versions of the closed loops that no other test runs, and the command that runs them all."""

import re
import shlex
import subprocess
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import pytest

from experiments import __main__ as everything
from experiments import closed_loop, methods, self_tuning
from experiments.world import World
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.support.resources import using

ROOT = Path(__file__).parents[1]


@pytest.fixture
def world(shared):
    with using(None, StepCache(), None):
        yield World.quick(0)


def alone_mm(world):
    """The error without any fit."""
    return 1e3 * float((world.ggm.predict(world.inner_places).zeta - world.inner.zeta).std())


def test_no_hand_set_choice_is_much_better(world):
    noisy, exact = self_tuning.plain(world)
    assert exact["noise_free_mm"] < noisy["mm"] < 1.6 * min(noisy.values())


def test_a_coarse_grid_is_not_smoothed_away(world):
    (found,) = self_tuning.coarse(world)
    assert found["mm"] < 1.25 * min(found.values())


def test_the_handover_is_near_the_best_fixed_one(world):
    (found,) = self_tuning.handover(world)
    assert found["mm"] < 1.5 * min(each for name, each in found.items() if name.startswith("from"))


def test_valleys_need_fewer_nodes_on_a_data_driven_grid(world):
    _, driven, _, reuter, _ = self_tuning.valleys(world)
    assert driven["nodes"] < reuter["nodes"] / 2 and driven["mm"] < 2 * reuter["mm"]


def test_blunders_are_caught(world):
    (found,) = self_tuning.blunders(world)
    assert (found["caught"], found["good_rejected"]) == pytest.approx((1, 0), abs=0.01)


@pytest.mark.parametrize("loop", [self_tuning.kernels, methods.variants, methods.dense])
def test_every_variant_removes_most_of_the_error(world, loop):
    errors = {name: each for figures in loop(world) for name, each in figures.items()}
    assert len(errors) > 5 and max(errors.values()) < alone_mm(world) / 3, errors


def test_the_loops_print_their_figures(shared, capsys):
    methods.main(["--loops", "noisy", "--seeds", "1", "--quick"])
    closed_loop.main(["--loops", "south", "--quick"])
    printed = capsys.readouterr().out
    assert max(map(float, re.findall(r"': ([\d.]+)", printed))) < 50
    assert float(re.search(r"south \| 0 \| (\S+)", printed)[1]) < 50


def test_one_command_runs_them_and_goes_on_where_it_stopped(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(everything.COMMANDS, "broken", "mountain --no-such-option")
    with pytest.raises(subprocess.CalledProcessError):
        everything.main(["--only", "mountain", "broken"])
    assert "orthometric" in (tmp_path / "results/mountain.txt").read_text()
    assert not (tmp_path / "results/broken.txt").exists()
    everything.main(["--only", "mountain"])
    assert "is there already" in capsys.readouterr().out


def test_it_holds_every_command_of_the_manual():
    pages = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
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
