"""The thesis's whole job: cold, again with another α, with 50 of them, and on 88,000 nodes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.timing import cold, finished, sweep, timed
from experiments.twin import STATIONS, twin
from regularization import dense

THESIS_NODES = 9057
SAMPLED_ROWS = 2048


def _blas_seconds(stations: int, nodes: int) -> float:
    rows, gram = np.random.default_rng(0).normal(size=(SAMPLED_ROWS, nodes)), dense.zeros(nodes)
    dense.add_gram(gram, rows[:8])
    return (
        timed(lambda: dense.add_gram(gram, rows))[1] * stations / SAMPLED_ROWS
        + timed(lambda: dense.cholesky(gram, 1.0))[1]
    )


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    stations, nodes, finer = (1000, 300, 900) if quick else (STATIONS, THESIS_NODES, 18_300)
    project, blas = twin(folder, quick), _blas_seconds(stations, nodes)
    with TemporaryDirectory() as cache:
        run = partial(finished, cache, Path(cache, "out"), "run", project)
        first = run()
        again = run(f"--set=model.regularization={2 * first.summary['alpha']}")
    yield "The whole job, cold", str(first)
    ratio = first.summary["seconds"]["fit"] / blas
    yield "Its fit", f"{ratio:.1f} times as long as one `syrk` and one Cholesky of {stations:,} × {nodes:,}"
    yield "Again, with another α", f"{again.seconds / first.seconds:.2f} times the first"
    ratio = sweep(project, [first.summary["gamma"]], 50, first)[0] / first.seconds
    yield "A sweep of 50 values of α, cold", f"{ratio:.2f} times the first"
    fine = cold("run", project, f"--set=model.gamma={finer}")
    yield "On finer nodes, cold", f"{fine}; {fine.seconds / first.seconds:.2f} times the first"
