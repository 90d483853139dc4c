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
import xarray as xr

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
    zeta: xr.DataArray

    def __str__(self) -> str:
        found = f"{self.seconds:,.0f} s, {self.gigabytes:.1f} GB; {self.summary['nodes']:,} nodes"
        score = self.summary["validation"]
        return f"{found}; ζ to {1e3 * score['sd_m']:.1f} mm" if score else found


def command(cache: str, *words: object) -> tuple[float, float]:
    """Seconds and gigabytes. With a new `cache` folder it is cold: imports, parsing and compilation all count."""
    line = [sys.executable, "-c", _LAUNCH, *map(str, words)]
    environment = os.environ | {"RBFGEOID_CACHE": cache, "PYTHONPATH": str(CHECKOUT)}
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


def finished(cache: str, out: Path, *words: object) -> Run:
    """A command that writes a run's results to `out`."""
    measured = command(cache, *words, "--out", out)
    summary = json.loads((out / "summary.json").read_text())
    return Run(*measured, summary, xr.load_dataset(out / "quasigeoid.nc")["zeta"])


def cold(*words: object) -> Run:
    with TemporaryDirectory() as cache:
        return finished(cache, Path(cache, "out"), *words)
