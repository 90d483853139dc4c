"""Timing a call, or a whole run in a process of its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

Outcome = TypeVar("Outcome")
CHECKOUT = Path(__file__).resolve().parents[2]
# A child starts with its parent's peak, so a small process stands between.
_LAUNCH = """import resource, subprocess, sys
subprocess.run([sys.executable, "-P", "-c", "from rbfgeoid.cli import main; main()", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def timed(call: Callable[[], Outcome]) -> tuple[Outcome, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    summary: dict[str, Any]

    def __str__(self) -> str:
        steps = ", ".join(f"{name} {seconds:.0f}" for name, seconds in self.summary["seconds"].items())
        fit = f"{self.summary['nodes']:,} nodes, γ = {self.summary['gamma']}, {self.summary['solver']}"
        if score := self.summary["validation"]:
            fit += f"; ζ to {1e3 * score['sd_m']:.1f} mm"
        return f"{self.seconds:.0f} s ({steps}), {self.gigabytes:.1f} GB; {fit}"


def command(cache: str, *words: object, source: Path = CHECKOUT) -> tuple[float, float]:
    """Seconds and gigabytes. With a new `cache` folder it is cold: imports, parsing and compilation all count."""
    line = [sys.executable, "-c", _LAUNCH, *map(str, words)]
    environment = os.environ | {"RBFGEOID_CACHE": cache, "PYTHONPATH": str(source)}
    printed, seconds = timed(lambda: subprocess.check_output(line, env=environment))
    return seconds, int(printed.split()[-1]) * 1024 / 1e9


def sweep(
    project: Path, gammas: list[int], alphas: int, single: Run, spectra: Sequence[str] = ("fit",)
) -> tuple[float, float]:
    """The seconds of a cold sweep, and its disagreement with a single run, whose γ and α are among its own,
    and whose spectrum is its first.

    That is the larger relative difference in the two scores, of cross-validation and of GNSS/levelling.
    """
    values = [single.summary["alpha"], *np.geomspace(1e-3, 1, alphas - 1).tolist()]
    lists = f'"model.gamma" = {gammas}\n"model.spectrum" = {list(spectra)}\n"model.regularization" = {values}'
    (file := project.with_name("sweep.toml")).write_text(f'project = "{project.name}"\n[vary]\n{lists}\n')
    with TemporaryDirectory() as cache:
        seconds = command(cache, "sweep", file, "--out", Path(cache, "out"))[0]
        table = pd.read_csv(Path(cache, "out/sweep.csv"), comment="#")
    assert (table["status"] == "ok").all()
    scores = table[table["model.gamma"] == single.summary["gamma"]][
        ["cv_rms_mgal", "validation_sd_m"]
    ].to_numpy()[0]
    return seconds, np.abs(
        scores / [single.summary["cv_rms_mgal"], single.summary["validation"]["sd_m"]] - 1
    ).max()


def finished(cache: str, *words: object, source: Path = CHECKOUT) -> Run:
    """A command that writes a run's results to its `--out`."""
    with TemporaryDirectory() as out:
        measured = command(cache, *words, "--out", out, source=source)
        return Run(*measured, json.loads(Path(out, "summary.json").read_text()))


def run(project: Path, cache: str, *settings: str) -> Run:
    measured = command(cache, "run", project, *(f"--set={each}" for each in settings))
    return Run(*measured, json.loads((project.parent / "results/summary.json").read_text()))
