"""The thesis's whole job: cold, again with another α, and on 88,000 nodes."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.timing import run, timed
from experiments.twin import STATIONS, twin
from regularization import dense

THESIS_NODES = 9057
SAMPLED_ROWS = 2048


def _blas_seconds() -> float:
    rows, gram = np.random.default_rng(0).normal(size=(SAMPLED_ROWS, THESIS_NODES)), dense.zeros(THESIS_NODES)
    dense.add_gram(gram, rows[:8])
    return (
        timed(lambda: dense.add_gram(gram, rows))[1] * STATIONS / SAMPLED_ROWS
        + timed(lambda: dense.cholesky(gram, 1.0))[1]
    )


def measure(folder: Path) -> Iterator[str]:
    project, blas = twin(folder), _blas_seconds()
    with TemporaryDirectory() as cache:
        yield f"Cold: {(cold := run(project, cache))}"
        ratio = cold.summary["seconds"]["fit"] / blas
        yield f"Its fit over one syrk and one Cholesky of {STATIONS:,} × {THESIS_NODES:,}: {ratio:.2f}"
        again = run(project, cache, f"model.regularization={2 * cold.summary['alpha']}")
        yield f"With another α: {again}; {again.seconds / cold.seconds:.2f} of the first"
    with TemporaryDirectory() as cache:
        fine = run(project, cache, "model.gamma=18300")
        yield f"On finer nodes, cold: {fine}; {fine.seconds / cold.seconds:.2f} times the first"
