"""The time and memory that a fit takes, and the solver that follows from them."""

from typing import NamedTuple

import numpy as np

from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.simulation import BATCH_VALUES, FEWEST_DRAWS
from rbfgeoid.kernels.table import longest_chord
from rbfgeoid.model.bandwidth import count_nodes
from rbfgeoid.model.levels import COARSE_MARGIN, LARGEST_COMPRESSED, LEVEL_RATIO
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.resources import BASE_BYTES, resources

# Conjugate gradients take as long as so many operations of BLAS: once, for each value, and for each node.
ITERATIVE_OPERATIONS, VALUE_OPERATIONS, NODE_OPERATIONS = 3e10, 2e7, 6e6
# The dense solver may take so many times as long for collocation, which it alone does without nodes; and on data with
# hardly any noise, which take many more steps.
EXACT_RATIO = 10
# The dense solver takes at most so many bytes, on any machine, unless it is asked for.
MOST_DENSE_BYTES = 1.5e9
# The coarser levels add about so many unknowns, bar those that are too large to be compressed.
COARSE_UNKNOWNS = 1000
# Tuning and screening take as long as so many operations of BLAS: once, and for each value.
TUNING_OPERATIONS, SCREENING_OPERATIONS = 7e11, 2.2e7
# An entry of the design matrix is looked up twice, at the price of so many operations.
ENTRY_OPERATIONS = 1500
# All tables of the kernels take so many operations, times the squared bandwidth and the data's longest chord.
TABLE_OPERATIONS = 3000
# What is held for each value; and by conjugate gradients, for each value of a batch and for each node.
VALUE_BYTES, BATCH_BYTES, NODE_BYTES = 2500, 80, 20_000
# The draws of the errors of a node on such a level, with their copies.
COARSE_NODE_BYTES = 9000
# What a block of Stokes's integral takes, with its share of the budget and of the errors.
BLOCK_OPERATIONS, BLOCK_BYTES = 6e6, 1500


class FitCost(NamedTuple):
    solver: str
    nodes: int
    operations: float
    bytes: float


def dense_cost(values: float, nodes: int) -> FitCost:
    unknowns = nodes + COARSE_UNKNOWNS
    side = min(unknowns, values)
    # The matrix, its factor and blocks of rows; or all rows, where the dual system is solved.
    held = 8 * (2 * side**2 + unknowns * (2 * side if side < unknowns else 6000))
    operations = max(values, unknowns) * side**2 + values * unknowns * ENTRY_OPERATIONS + side**3
    return FitCost("dense", nodes, operations, held)


def iterative_cost(values: int, nodes: int) -> FitCost:
    operations = ITERATIVE_OPERATIONS + VALUE_OPERATIONS * values + NODE_OPERATIONS * nodes
    return FitCost(
        "iterative",
        nodes,
        operations,
        BATCH_BYTES * min(FEWEST_DRAWS * values, BATCH_VALUES) + NODE_BYTES * nodes,
    )


def _coarse_nodes(directions: Floats, bandwidth: int) -> int:
    """Those of the large coarser levels. Around stations that lie far apart, they outnumber the finest level's."""
    nodes = count_nodes(directions, gamma := max(bandwidth // LEVEL_RATIO, 8), margin=COARSE_MARGIN)
    return nodes + _coarse_nodes(directions, gamma) if nodes > LARGEST_COMPRESSED else 0


def fit_cost(
    outline: Outline, gamma: int, bandwidth: int, grid: str, solver: str, is_exact: bool = False
) -> FitCost:
    """The cost with the `solver` that is named, or with the one that "auto" picks, which no machine changes."""
    values, nodes = len(outline), count_nodes(outline.directions, gamma, grid)
    coarse = 0 if grid == "observations" else _coarse_nodes(outline.directions, bandwidth)
    dense = dense_cost(values, nodes + coarse)
    dense = dense._replace(nodes=nodes, bytes=dense.bytes + COARSE_NODE_BYTES * coarse)
    iterative = iterative_cost(values, nodes + coarse)._replace(nodes=nodes)
    if grid == "observations":
        # The covariances among the candidates, which are about twice the nodes.
        dense = dense._replace(bytes=dense.bytes + 8 * min(values, 2 * nodes) ** 2)
    is_quicker = dense.operations <= iterative.operations * (
        EXACT_RATIO if is_exact or grid == "observations" else 1
    )
    is_dense = is_quicker and dense.bytes <= max(MOST_DENSE_BYTES, iterative.bytes)
    cost = dense if solver == "dense" or (solver == "auto" and is_dense) else iterative
    tables = TABLE_OPERATIONS * bandwidth**2 * longest_chord(outline.directions, outline.directions)
    return _with_overheads(cost._replace(operations=cost.operations + tables), values)


def lattice_cost(outline: Outline, block: float, cap: float) -> FitCost:
    """Of Stokes's integral, with blocks and a cap of so many radians."""
    centred = outline.directions - outline.directions.mean(axis=0)
    sides = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 1:], axis=0)
    blocks = int(np.prod((sides + 2 * cap) / block))
    return _with_overheads(
        FitCost("blocks", blocks, BLOCK_OPERATIONS * blocks, BLOCK_BYTES * blocks), len(outline)
    )


def _with_overheads(cost: FitCost, values: int) -> FitCost:
    operations = cost.operations + TUNING_OPERATIONS + SCREENING_OPERATIONS * values
    return cost._replace(operations=operations, bytes=cost.bytes + BASE_BYTES + VALUE_BYTES * values)


def check_memory(cost: FitCost, values: int) -> None:
    if cost.bytes > (limit := resources().memory):
        raise InputError(
            f"{values:,} values on {cost.nodes:,} nodes take about {cost.bytes / 1e9:,.1f} GB "
            f"with the solver {cost.solver!r}, and the limit is {limit / 1e9:.2g} GB. "
            "Raise compute.memory, lower model.gamma or raise model.block_size, "
            "leave model.solver out, or split the data by region."
        )
