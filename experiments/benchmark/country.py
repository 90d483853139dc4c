"""Closed loops on a million observations over 15° × 20°, and on a tenth of that."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from experiments import truth
from experiments.benchmark.timing import Run, run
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


def _loop(degree: int, folder: Path, count: int, size: float) -> tuple[Run, float]:
    """The run, and the sd of its error in mm."""
    project, model = country(folder, count, size, degree), global_model("EGM2008").truncated(degree)
    with TemporaryDirectory() as cache:
        found = run(project, cache)
    zeta = xr.load_dataset(project.parent / "results/quasigeoid.nc")["zeta"]
    true = model.predict(points(zeta["lat"].values[:, None], zeta["lon"].values))["zeta"].values
    return found, 1e3 * float(np.std(zeta.values.ravel() - true))


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    # A quick loop needs more room for each station, to have a region inside its data.
    (few, many), sizes = ((600, 900), (0.2, 0.245)) if quick else ((100_000, 1_000_000), (0.1**0.5, 1.0))
    degree = 500 if quick else 2190
    small, error = _loop(degree, folder, few, sizes[0])
    yield f"{few:,} stations", f"{small}; ζ to {error:.1f} mm"
    large, error = _loop(degree, folder, many, sizes[1])
    yield (
        f"{many:,} stations",
        f"{large}; ζ to {error:.1f} mm; {large.seconds / small.seconds:.1f} times as long",
    )
