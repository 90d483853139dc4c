"""A campaign of 100,000 readings with 100 blunders and 20 tares, from files to files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmark import timing
from experiments.gravimeters import campaign


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    for repeats, loops in ((4, 12),) if quick else ((4, 1137), (1, 4546)):
        blunders, tares = (2, 1) if quick else (100, 20)
        made = campaign(loops, np.random.default_rng(0), repeats=repeats, blunders=blunders, tares=tares)
        made.readings.to_csv(readings := folder / "readings.csv", index=False)
        made.known.to_csv(known := folder / "known.csv", index=False)
        out = folder / "stations.csv"
        seconds, gigabytes = timing.command(
            str(folder), "gravimeter", readings, "--known", known, "--out", out
        )
        found = pd.read_csv(out, index_col="id")
        errors = found["g"] - made.truth
        rms, ratio = (np.sqrt(np.mean(each**2)) for each in (1000 * errors, errors / found["sigma"]))
        yield (
            f"{len(made.readings):,} readings, {repeats} a setup",
            f"{seconds:.0f} s, {gigabytes:.1f} GB; g to {rms:.1f} µGal, or {ratio:.2f} σ",
        )
