"""The unknowns of a fit: splines on a fine grid, on coarser ones for the longer waves, and biases."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from grids import nodes_near
from rbfgeoid.estimators.residuals import GRAVITY, Residuals
from rbfgeoid.kernels.level import Design, Level
from rbfgeoid.kernels.spectra import spline_weights, taper
from rbfgeoid.support.compute import Floats, map_blocks, slices

# A kernel keeps its whole weight up to this share of its bandwidth.
WHOLE_SHARE = 0.75
LEVEL_RATIO = 3
COARSEST_GAMMA = 60
# How many node spacings each grid reaches beyond the data. Wide margins cost little on the coarse grids.
FINE_MARGIN, COARSE_MARGIN = 4, 12
# A coarse grid with more nodes than this is used as it is.
LARGEST_COMPRESSED = 2500


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of one level. Its coefficients are `mixing` applied to unknowns of unit variance.

    `mixing` is a (nodes,) scale, or a (nodes, columns) matrix that keeps only what the data can see.
    """

    design: Design
    mixing: Floats

    @property
    def columns(self) -> int:
        return self.mixing.shape[-1]

    def rows(self, index: NDArray[np.int_]) -> Floats:
        rows = self.design.rows(index)
        return rows * self.mixing if self.mixing.ndim == 1 else rows @ self.mixing

    def coefficients(self, unknowns: Floats) -> Floats:
        return self.mixing * unknowns if self.mixing.ndim == 1 else self.mixing @ unknowns


def fine_nodes(residuals: Residuals, grid: str, gamma: int) -> tuple[Floats, Floats]:
    return nodes_near(grid, gamma, residuals.sites.direction, FINE_MARGIN * np.pi / gamma)


def signal_blocks(
    residuals: Residuals, variances: Floats, grid: str, gamma: int, bandwidth: int
) -> list[Block]:
    """Share a spectrum out over a fine grid, which comes first, and ever coarser ones.

    A wave needs nodes for about its own length around the data. The fine grid alone could give
    long waves that room only at great cost.
    """
    degrees = np.arange(len(variances), dtype=float)
    above = taper(degrees, WHOLE_SHARE * bandwidth, bandwidth)
    blocks: list[Block] = []
    limit = bandwidth
    while above.any():
        coarser = limit // LEVEL_RATIO
        below = taper(degrees, coarser / 2, coarser) if limit > COARSEST_GAMMA else np.zeros_like(above)
        share = (variances * (above - below))[:limit]
        if not blocks:
            nodes, areas = fine_nodes(residuals, grid, gamma)
            blocks.append(Block(_design(residuals, nodes, share, False), np.sqrt(areas)))
        elif share.any():
            blocks.append(coarse_block(residuals, share))
        above, limit = below, coarser
    return blocks


def coarse_block(residuals: Residuals, variances: Floats, gravity_only: bool = False) -> Block:
    """Splines of this spectrum on the Reuter grid that just carries it."""
    gamma = max(int(np.flatnonzero(variances)[-1]) + 1, 8)
    directions = residuals.sites.direction
    # A few rows per cell of the grid show all that the data can see of it.
    cells = np.column_stack([np.floor(directions * 4 * gamma / np.pi), residuals.column("group")])
    sample = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    nodes, areas = nodes_near("reuter", gamma, directions[sample], COARSE_MARGIN * np.pi / gamma)
    block = Block(_design(residuals, nodes, variances[:gamma], gravity_only), np.sqrt(areas))
    if len(nodes) > LARGEST_COMPRESSED:
        return block
    rows = np.concatenate(map_blocks(lambda part: block.rows(sample[part]), slices(len(sample), 1024)))
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    few_rows = len(rows) < len(nodes)
    values, vectors = np.linalg.eigh(rows @ rows.T if few_rows else rows.T @ rows)
    seen = values > 1e-10 * values[-1]
    directions_seen = rows.T @ vectors[:, seen] / np.sqrt(values[seen]) if few_rows else vectors[:, seen]
    return Block(block.design, block.mixing[:, None] * directions_seen)


def _design(residuals: Residuals, nodes: Floats, variances: Floats, gravity_only: bool) -> Design:
    quantity = residuals.quantity
    if gravity_only:
        quantity = np.where(np.isin(quantity, GRAVITY), quantity, "")
    level = Level(nodes, spline_weights(variances), residuals.frame.radius)
    return Design(level, residuals.sites, quantity, residuals.column("gamma"))
