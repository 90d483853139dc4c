"""The time and memory that a fit takes, and the solver that follows from them."""

from typing import NamedTuple

import numpy as np

from rbfgeoid.model.bandwidth import count_nodes
from rbfgeoid.model.levels import LEVEL_RATIO
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.machine import usable_cores
from rbfgeoid.support.regularization import devices
from rbfgeoid.support.resources import BASE_BYTES, resources

# In the units of `patch_unit`: the side of a patch's own square, and how far its data reach beyond that.
CORE, HALO = 20, 11
# How many spacings a patch's nodes reach beyond its data.
PATCH_MARGIN = 3
# Denser rows are averaged, in squares of which so many go to a spacing of the nodes.
MEANS_PER_SPACING = 2
# Beyond this many operations, patches are quicker than the dense solver.
MOST_DENSE_OPERATIONS = 1.2e12
# The same on an accelerator, whose functions return copies of the matrices that they change.
MOST_DEVICE_OPERATIONS, DEVICE_COPIES = 2e14, 3
# The coarser levels add about so many unknowns.
COARSE_UNKNOWNS = 1000
# Tuning and screening take as long as so many operations of BLAS: once, and for each value.
TUNING_OPERATIONS, SCREENING_OPERATIONS = 5e11, 1e7
# An entry of the design matrix is looked up twice, at the price of so many operations.
ENTRY_OPERATIONS = 1500
# What is held for each value, and for each node of each patch.
VALUE_BYTES, NODE_BYTES = 2500, 900
# Further patches are solved at once within this share of the memory. The DEM and the global model need room too.
PATCHES_SHARE = 0.5
# What a block of Stokes's integral takes, with its share of the budget and of the errors.
BLOCK_OPERATIONS, BLOCK_BYTES = 6e6, 1500


class FitCost(NamedTuple):
    """The `bytes` allow for so many patches `at_once`."""

    solver: str
    nodes: int
    operations: float
    bytes: float
    at_once: int = 1


def patch_unit(gamma: int, spacing: float) -> float:
    """The spacing of the nodes, or of the data where those are sparser, in radians."""
    return float(np.clip(0.8 * spacing, np.pi / gamma, 2.5 * np.pi / gamma))


def dense_cost(values: float, nodes: int) -> FitCost:
    unknowns = nodes + COARSE_UNKNOWNS
    side = min(unknowns, values)
    # The matrix, its factor and blocks of rows; or all rows, where the dual system is solved.
    held = 8 * (2 * side**2 + unknowns * (2 * side if side < unknowns else 6000))
    operations = max(values, unknowns) * side**2 + values * unknowns * ENTRY_OPERATIONS + side**3
    return FitCost("dense", nodes, operations, held)


def patch_cost(values: int, nodes: int, gamma: int, spacing: float, room: float = 0.0) -> FitCost:
    """Each core takes a patch, as far as they fit into the `room`, in bytes."""
    unit = patch_unit(gamma, spacing) * gamma / np.pi
    count = max(nodes / (CORE * unit) ** 2, 1)
    own_nodes = min(int(((CORE + 2 * HALO) * unit + 2 * PATCH_MARGIN) ** 2), nodes)
    rows = min(values / count * (1 + 2 * HALO / CORE) ** 2, values)
    one = dense_cost(min(rows, MEANS_PER_SPACING**2 * own_nodes), own_nodes)
    operations = count * (one.operations + rows * own_nodes * ENTRY_OPERATIONS / 2)
    results, most = count * own_nodes * NODE_BYTES, 1 if devices.is_used() else min(usable_cores(), count)
    at_once = int(np.clip((room - results) / one.bytes, 1, most))
    # The coarser levels add about a quarter.
    return FitCost("patches", nodes, 1.25 * operations + 3e11, at_once * one.bytes + results, at_once)


def fit_cost(
    directions: Floats, values: int, spacing: float, gamma: int, bandwidth: int | None, grid: str, solver: str
) -> FitCost:
    """The cost with the `solver` that is named, or with the one that "auto" picks within the memory limit."""
    nodes = count_nodes(directions, gamma, grid)
    room = resources().memory - BASE_BYTES - VALUE_BYTES * values
    dense, patches = (
        dense_cost(values, nodes),
        patch_cost(values, nodes, gamma, spacing, PATCHES_SHARE * room),
    )
    if grid == "observations":
        # The covariances among the candidates, which are about twice the nodes.
        dense = dense._replace(bytes=dense.bytes + 8 * min(values, 2 * nodes) ** 2)
    is_quick = dense.operations <= max(MOST_DENSE_OPERATIONS, patches.operations)
    is_dense = is_quick and dense.bytes <= max(room, patches.bytes)
    if devices.is_used() and devices.is_accelerator():
        # There one large system is quicker than many patches, as long as it fits.
        is_dense = (
            DEVICE_COPIES * dense.bytes <= devices.memory() and dense.operations <= MOST_DEVICE_OPERATIONS
        )
        dense = dense._replace(bytes=min(dense.bytes, patches.bytes)) if is_dense else dense
    # The finest level must not reach down into the handover, which only the dense solver can weigh.
    can_split = (bandwidth or gamma) >= LEVEL_RATIO * HANDOVER_DEGREE
    cost = patches if can_split and (solver == "patches" or (solver == "auto" and not is_dense)) else dense
    return _with_overheads(cost, values)


def lattice_cost(directions: Floats, values: int, block: float, cap: float) -> FitCost:
    """Of Stokes's integral, with blocks and a cap of so many radians."""
    centred = directions - directions.mean(axis=0)
    sides = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 1:], axis=0)
    blocks = int(np.prod((sides + 2 * cap) / block))
    return _with_overheads(FitCost("blocks", blocks, BLOCK_OPERATIONS * blocks, BLOCK_BYTES * blocks), values)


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


def is_small(rows: Observations, gamma: int) -> bool:
    """Whether the levels that are left go to the dense solver."""
    cost = fit_cost(rows.sites.direction, len(rows), np.pi / gamma, gamma, None, "reuter", "auto")
    return cost.solver == "dense"
