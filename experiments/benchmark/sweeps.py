"""Sweeps of New Mexico, beside single runs. Each starts with an empty cache."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.timing import command
from experiments.data import fetch

GAMMAS = [2000, 2500, 3000, 3500, 4000]


def measure(folder: Path) -> Iterator[str]:
    text = (Path(__file__).parents[1] / "newmexico/project.toml").read_text(encoding="utf-8")
    for name in ("ggm/EGM96.gfc", "newmexico/nmdtm", "newmexico/nmfa", "newmexico/nmzeta.dat"):
        text = text.replace(name, fetch(name).as_posix())
    (project := folder / "newmexico.toml").write_text(text, encoding="utf-8")

    def seconds(*words: object) -> float:
        with TemporaryDirectory() as cache:
            return command(cache, *words, "--out", Path(cache, "out"))[0]

    def swept(gammas: list[int], alphas: int) -> float:
        lists = f'"model.gamma" = {gammas}\n"model.regularization" = {np.geomspace(1e-3, 1, alphas).tolist()}'
        (folder / "sweep.toml").write_text(f'project = "{project.name}"\n[vary]\n{lists}\n')
        return seconds("sweep", folder / "sweep.toml")

    singles = [seconds("run", project, f"--set=model.gamma={each}") for each in GAMMAS]
    yield f"One run: {singles[-1]:.0f} s; 50 values of α take {swept(GAMMAS[-1:], 50) / singles[-1]:.2f} times that"
    yield f"Five runs: {sum(singles):.0f} s; 5 γ × 10 α take {swept(GAMMAS, 10) / sum(singles):.2f} times that"
