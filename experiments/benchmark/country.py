"""Closed loops on a million observations over 15° × 20°, and on a tenth of that."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from experiments import truth
from experiments.benchmark.timing import Run, cold
from experiments.world import CUT, global_model, points


def country(folder: Path, count: int, size: float, degree: int = 2190) -> Path:
    """The project file. Its region lies one degree inside the data."""
    model = global_model("EGM2008").truncated(degree)
    centre, half = np.array([[47.0], [12.0]]), np.array([[7.5], [10.0]]) * size
    (folder := folder / f"country{count}").mkdir(exist_ok=True)
    if not (project := folder / "project.toml").exists():
        random = np.random.default_rng(0)
        lat, lon = centre + half * random.uniform(-1, 1, (2, count))
        anomaly = model.predict(points(lat, lon))["anomaly"].values + random.normal(0, 1, count)
        pd.DataFrame({"lat": lat, "lon": lon, "height": 0, "value": anomaly}).round(6).to_csv(
            folder / "gravity.csv", index=False
        )
        truth.write_gfc(model.coefficients[: CUT + 1, : CUT + 1], folder / "cut.gfc")
        (south, west), (north, east) = (centre + sign * (half - [[1.0], [1.5]]) for sign in (-1, 1))
        project.write_text(
            f"[region]\nsouth = {south[0]}\nnorth = {north[0]}\nwest = {west[0]}\neast = {east[0]}\nspacing = 0.05\n"
            '[ggm]\nfile = "cut.gfc"\n[[observations]]\nfile = "gravity.csv"\nkind = "anomaly"\n'
        )
    return project


def _error(run: Run, degree: int) -> str:
    zeta, model = run.zeta, global_model("EGM2008").truncated(degree)
    true = model.predict(points(zeta["lat"].values[:, None], zeta["lon"].values))["zeta"].values
    return f"ζ to {1e3 * np.std(zeta.values.ravel() - true):.1f} mm"


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    # A quick loop needs more room for each station, to have a region inside its data.
    (few, many), sizes = ((600, 900), (0.2, 0.245)) if quick else ((100_000, 1_000_000), (0.1**0.5, 1.0))
    degree = 500 if quick else 2190
    small = cold("run", country(folder, few, sizes[0], degree))
    yield f"{few:,} stations", f"{small}; {_error(small, degree)}"
    large = cold("run", country(folder, many, sizes[1], degree))
    ratio = large.seconds / small.seconds
    yield f"{many:,} stations", f"{large}; {_error(large, degree)}; {ratio:.1f} times as long"
