"""Sweeps of New Mexico, beside single runs. Each starts with an empty cache."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmark.timing import cold, sweep
from experiments.real_data import written_project


def _spectra(folder: Path, count: int) -> list[str]:
    """The fitted one, and files of degree variances that fall ever faster."""
    degrees, names = np.arange(2.0, 8000), [f"power{number}.csv" for number in range(count - 1)]
    for name, power in zip(names, np.linspace(3, 5, count - 1), strict=True):
        pd.DataFrame({"degree": degrees, "variance": 1e-10 * degrees**-power}).to_csv(
            folder / name, index=False
        )
    return ["fit", *names]


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    project = written_project("newmexico", "EGM96", folder / "newmexico", quick)
    single = cold("run", project, *["--set=model.gamma=700"] * quick)
    for spectra, alphas in ((2, 12),) if quick else ((1, 50), (10, 20)):
        seconds, apart = sweep(
            project, [single.summary["gamma"]], alphas, single, _spectra(project.parent, spectra)
        )
        yield (
            f"{spectra} spectra × " * (spectra > 1) + f"{alphas} values of α",
            f"{seconds / single.seconds:.2f} times as long as one run; scores within {100 * apart:.3f}% of that run's",
        )
