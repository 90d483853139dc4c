"""The thesis's whole job: cold, again with another α, with 50 of them, and on 88,000 nodes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.timing import run, sweep_seconds, timed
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


def measure(folder: Path, quick: bool) -> Iterator[str]:
    stations, nodes, finer = (1000, 300, 900) if quick else (STATIONS, THESIS_NODES, 18_300)
    project, blas = twin(folder, quick), _blas_seconds(stations, nodes)
    with TemporaryDirectory() as cache:
        yield f"Cold: {(cold := run(project, cache))}"
        ratio = cold.summary["seconds"]["fit"] / blas
        yield f"Its fit over one syrk and one Cholesky of {stations:,} × {nodes:,}: {ratio:.2f}"
        again = run(project, cache, f"model.regularization={2 * cold.summary['alpha']}")
        yield f"With another α: {again}; {again.seconds / cold.seconds:.2f} of the first"
    ratio = sweep_seconds(project, [cold.summary["gamma"]], 50) / cold.seconds
    yield f"A sweep of 50 values of α, cold: {ratio:.2f} times the first"
    with TemporaryDirectory() as cache:
        fine = run(project, cache, f"model.gamma={finer}")
        yield f"On finer nodes, cold: {fine}; {fine.seconds / cold.seconds:.2f} times the first"
