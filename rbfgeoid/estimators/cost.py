"""The time and memory that a fit will take on this machine, roughly."""

import time
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from grids import nodes_near
from rbfgeoid.estimators.bandwidth import equation_bytes, most_nodes
from rbfgeoid.estimators.basis import FINE_MARGIN
from rbfgeoid.support.compute import Floats

# The coarser levels add about so many unknowns.
COARSE_UNKNOWNS = 1000
# Tuning and screening take as long as so many operations of BLAS: once, and for each value.
TUNING_OPERATIONS, SCREENING_OPERATIONS = 5e11, 1e7
# An entry of the design matrix is looked up three times, at the price of so many operations.
ENTRY_OPERATIONS = 2000


class FitCost(NamedTuple):
    nodes: int
    seconds: float
    bytes: float


def fit_cost(directions: Floats, values: int, spacing: float, ggm_degree: int, gamma: int | None) -> FitCost:
    """Without a γ, the data are taken to be rough enough to need one node each, as far as the limit allows."""
    guess = gamma or int(max(np.pi / spacing, 1.5 * ggm_degree))
    nodes = len(
        nodes_near(
            "reuter", guess, directions[:: len(directions) // 50_000 + 1], FINE_MARGIN * np.pi / guess
        )[0]
    )
    nodes = nodes if gamma else min(nodes, most_nodes(values))
    unknowns = nodes + COARSE_UNKNOWNS
    side = min(unknowns, values)
    operations = values * unknowns * (side + ENTRY_OPERATIONS) + 2 * side**3
    operations += int(TUNING_OPERATIONS + SCREENING_OPERATIONS * values)
    return FitCost(
        nodes, operations / _operations_per_second(), equation_bytes(values, unknowns) + 2000.0 * values
    )


def _operations_per_second() -> float:
    matrix, seconds = np.asfortranarray(np.ones((1500, 1500))), []
    for _ in range(3):
        start = time.perf_counter()
        dsyrk(1.0, matrix)
        seconds.append(time.perf_counter() - start)
    return 1500**3 / min(seconds)
