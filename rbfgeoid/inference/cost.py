"""The time and memory that a fit takes, and the solver that follows from them."""

from typing import NamedTuple

import numpy as np

from rbfgeoid.inference.outline import Outline
from rbfgeoid.kernels.table import longest_chord
from rbfgeoid.model.bandwidth import count_nodes
from rbfgeoid.model.levels import COARSE_MARGIN, LARGEST_COMPRESSED, LEVEL_RATIO
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.machine import usable_cores
from rbfgeoid.support.regularization import devices
from rbfgeoid.support.resources import BASE_BYTES, resources
from rbfgeoid.surveys.rows import FEWEST_OBSERVATIONS

# In the units of `patch_unit`: the side of a patch's own square, and the farthest that its data reach beyond that.
CORE, HALO = 20, 11
# A later level's seams weigh more in ζ, and its patches are few. So they are larger by this factor.
LATER_PATCHES = 1.4
# How many spacings a patch's nodes reach beyond its data.
PATCH_MARGIN = 3
# Denser rows are averaged, in squares of which so many go to a spacing of the nodes: as a rule, and among many rows.
MEANS_PER_SPACING, CROWDED_MEANS_PER_SPACING = 2, 1.5
# Many rows are more than so many to a node.
CROWD = 6
# Beyond this many operations, patches are quicker than the dense solver.
MOST_DENSE_OPERATIONS = 1.2e12
# The same on an accelerator, whose functions return copies of the matrices that they change.
MOST_DEVICE_OPERATIONS, DEVICE_COPIES = 2e14, 3
# The coarser levels add about so many unknowns, bar those that are too large to be compressed.
COARSE_UNKNOWNS = 1000
# Tuning and screening take as long as so many operations of BLAS: once, and for each value.
TUNING_OPERATIONS, SCREENING_OPERATIONS = 5e11, 1e7
# An entry of the design matrix is looked up twice, at the price of so many operations.
ENTRY_OPERATIONS = 1500
# All tables of the kernels take so many operations, times the squared bandwidth and the data's longest chord.
TABLE_OPERATIONS = 3000
# What is held for each value, and for each node of each patch.
VALUE_BYTES, NODE_BYTES = 2500, 900
# The draws of the errors of a node on such a level, with their copies.
COARSE_NODE_BYTES = 9000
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


def patch_unit(gamma: int, spacing: float, least: float = 1.0) -> float:
    """The spacing of the data, in radians, but at `least` so many spacings of the nodes, and not many more."""
    return float(np.clip(0.8 * spacing, least * np.pi / gamma, 2.5 * np.pi / gamma))


def means_per_spacing(rows_per_node: float) -> float:
    """Among few rows, the difference of two close ones tells a slope that no other square does."""
    return CROWDED_MEANS_PER_SPACING if rows_per_node > CROWD else MEANS_PER_SPACING


def _room(values: int) -> float:
    return resources().memory - BASE_BYTES - VALUE_BYTES * values


def dense_cost(values: float, nodes: int) -> FitCost:
    unknowns = nodes + COARSE_UNKNOWNS
    side = min(unknowns, values)
    # The matrix, its factor and blocks of rows; or all rows, where the dual system is solved.
    held = 8 * (2 * side**2 + unknowns * (2 * side if side < unknowns else 6000))
    operations = max(values, unknowns) * side**2 + values * unknowns * ENTRY_OPERATIONS + side**3
    return FitCost("dense", nodes, operations, held)


def _averaged_cost(values: float, nodes: int) -> FitCost:
    """Of a dense system whose rows are averaged in small squares."""
    cost = dense_cost(min(values, means_per_spacing(values / nodes) ** 2 * nodes), nodes)
    return cost._replace(operations=cost.operations + values * nodes * ENTRY_OPERATIONS / 2)


def patch_cost(values: int, nodes: int, unit: float) -> FitCost:
    """With a `patch_unit` of so many spacings of the nodes. Each core takes a patch, as far as the memory allows."""
    count = max(nodes / (CORE * unit) ** 2, 1)
    own_nodes = min(int(((CORE + 2 * HALO) * unit + 2 * PATCH_MARGIN) ** 2), nodes)
    rows = min(values / count * (1 + 2 * HALO / CORE) ** 2, values)
    one = _averaged_cost(rows, own_nodes)
    results, most = count * own_nodes * NODE_BYTES, 1 if devices.is_used() else min(usable_cores(), count)
    at_once = int(np.clip((PATCHES_SHARE * _room(values) - results) / one.bytes, 1, most))
    # The coarser levels add about a quarter.
    return FitCost(
        "patches", nodes, 1.25 * count * one.operations + 3e11, at_once * one.bytes + results, at_once
    )


def _is_dense(dense: FitCost, patches: FitCost, values: int) -> bool:
    if _is_accelerated():
        # There one large system is quicker than many patches, as long as it fits.
        return DEVICE_COPIES * dense.bytes <= devices.memory() and dense.operations <= MOST_DEVICE_OPERATIONS
    is_quick = dense.operations <= max(MOST_DENSE_OPERATIONS, patches.operations)
    return is_quick and dense.bytes <= max(_room(values), patches.bytes)


def _is_accelerated() -> bool:
    return devices.is_used() and devices.is_accelerator()


def _can_split(bandwidth: int) -> bool:
    """The finest level must not reach down into the handover, which only the dense solver can weigh."""
    return bandwidth >= LEVEL_RATIO * HANDOVER_DEGREE


def _coarse_nodes(directions: Floats, bandwidth: int) -> int:
    """Those of the large coarser levels. Around stations that lie far apart, they outnumber the finest level's."""
    nodes = count_nodes(directions, gamma := max(bandwidth // LEVEL_RATIO, 8), margin=COARSE_MARGIN)
    return nodes + _coarse_nodes(directions, gamma) if nodes > LARGEST_COMPRESSED else 0


def fit_cost(outline: Outline, gamma: int, bandwidth: int, grid: str, solver: str) -> FitCost:
    """The cost with the `solver` that is named, or with the one that "auto" picks within the memory limit."""
    values, spacing, nodes = len(outline), outline.spacing, count_nodes(outline.directions, gamma, grid)
    coarse = 0 if grid == "observations" else _coarse_nodes(outline.directions, bandwidth)
    dense = dense_cost(values, nodes + coarse)
    dense = dense._replace(nodes=nodes, bytes=dense.bytes + COARSE_NODE_BYTES * coarse)
    patches = patch_cost(values, nodes, patch_unit(gamma, spacing) * gamma / np.pi)
    if grid == "observations":
        # The covariances among the candidates, which are about twice the nodes.
        dense = dense._replace(bytes=dense.bytes + 8 * min(values, 2 * nodes) ** 2)
    is_dense = _is_dense(dense, patches, values)
    if is_dense and _is_accelerated():
        dense = dense._replace(bytes=min(dense.bytes, patches.bytes))
    is_patched = solver == "patches" or (solver == "auto" and not is_dense)
    # Patches that the data would not fill leave all to the dense solver.
    is_filled = ((CORE + 2 * HALO) * patch_unit(gamma, spacing) / spacing) ** 2 >= FEWEST_OBSERVATIONS
    cost = patches if is_patched and is_filled and _can_split(bandwidth) else dense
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


def is_small(rows: Observations, gamma: int) -> bool:
    """Whether the levels that are left go to the dense solver."""
    nodes = count_nodes(rows.sites.direction, gamma, "reuter")
    # Over a wide area the handover adds many unknowns, which patches do not have. So only a quick system is taken.
    patches = patch_cost(len(rows), nodes, LATER_PATCHES)._replace(operations=0)
    return not _can_split(gamma) or _is_dense(_averaged_cost(len(rows), nodes), patches, len(rows))
