"""The values in blocks, from coarse to fine, each with the earlier values that lie nearest to it."""

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.support.compute import Floats, slices

# The values that belong to a block.
OWN = 32
# The earlier ones that it is given are chosen among the neighbours of each of its values: one for so many of them.
GIVEN_PER_CANDIDATE = 3.2
FINEST_SQUARES = 14


def _coarse_to_fine(rows: Observations) -> Indices:
    """One value of each quantity in each square first, then one in each of its quarters, and so on."""
    order = np.random.default_rng(0).permutation(len(rows))
    plane = rows.plane[order] - rows.plane.min(axis=0)
    cells = (plane / (plane.max() + 1) * 2**FINEST_SQUARES).astype(np.int64)
    level = np.full(len(rows), FINEST_SQUARES + 1)
    among = np.arange(len(rows))
    for halvings in range(FINEST_SQUARES, -1, -1):
        north, east = (cells[among] >> (FINEST_SQUARES - halvings)).T
        square = (north * 2**FINEST_SQUARES + east) * (rows.quantity.max() + 1) + rows.quantity[order[among]]
        among = np.sort(among[np.unique(square, return_index=True)[1]])
        level[among] = halvings
    return order[np.argsort(level, kind="stable")]


def _compact(points: Floats) -> Indices:
    """An order in which each run of OWN points lies close together."""
    if len(points) <= OWN:
        return np.arange(len(points))
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    halves = np.split(order, [OWN * (-(-len(points) // OWN) // 2)])
    return np.concatenate([half[_compact(points[half])] for half in halves])


def _nearest_earlier(tree: KDTree, starts: Indices, given: int) -> Indices:
    """(blocks, given) for the blocks that begin at these of the tree's points: every value's nearest first."""
    own = np.minimum(starts[:, None] + np.arange(OWN), tree.n - 1)
    # The first blocks are given all before them.
    count = tree.n if tree.n <= 4 * given else int(given / GIVEN_PER_CANDIDATE)
    near = tree.query(tree.data[own], np.arange(count) + 1, workers=-1)[1].mT.reshape(len(starts), -1)
    found = np.full((len(starts), given), -1)
    for row, candidates, start in zip(found, near, starts, strict=True):
        earlier = candidates[candidates < start]
        chosen = earlier[np.sort(np.unique(earlier, return_index=True)[1])[:given]]
        row[: len(chosen)] = chosen
    return found


def blocks_of(rows: Observations, given: int) -> Indices:
    """(blocks, given + OWN) row numbers, or −1. Each generation of blocks holds as many values as all before it."""
    order, earlier, start = _coarse_to_fine(rows), [], 0
    while start < len(rows):
        end = min(max(2 * start, OWN), len(rows))
        order[start:end] = order[start:end][_compact(rows.plane[order[start:end]])]
        tree, starts = KDTree(rows.plane[order[:end]]), np.arange(start, end, OWN)
        earlier += [_nearest_earlier(tree, starts[part], given) for part in slices(len(starts), 2048)]
        start = end
    own = np.pad(np.arange(len(rows)), (0, -len(rows) % OWN), constant_values=-1).reshape(-1, OWN)
    return np.append(order, -1)[np.hstack([np.vstack(earlier), own])]
