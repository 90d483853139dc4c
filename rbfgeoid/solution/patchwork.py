"""A level of splines in overlapping patches that are blended, as files of format versions 1 and 2 may hold it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.fields.quantities import ERROR_SOURCES, OMISSION
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.solution.uncertainty import Uncertainty
from rbfgeoid.support.compute import Floats, track

Cell = tuple[int, int]


@dataclass(frozen=True)
class Tiling:
    """Cells on the plane of a stereographic projection, with lengths in radians at its centre.

    Attributes
    ----------
    axes : (3, 3) east, north and up at that centre.
    corner, sides : (2,) of the cell (0, 0).
    counts : (2,) cells along each axis. The outermost ones reach on for ever.
    blend : how far to either side of its edge a cell's weight passes from one to zero.
    """

    axes: Floats
    corner: Floats
    sides: Floats
    counts: NDArray[np.int_]
    blend: float

    def position(self, directions: Floats) -> Floats:
        """(points, 2) in cells from the corner."""
        local = directions @ self.axes.T
        return (2 * local[:, :2] / np.maximum(1 + local[:, 2:], 1e-9) - self.corner) / self.sides

    def cell_of(self, position: Floats) -> NDArray[np.int_]:
        return np.clip(np.floor(position), 0, self.counts - 1).astype(int)

    def beyond(self, position: Floats, cell: Cell) -> Floats:
        """(points, 2) how far outside a cell points lie along each axis; negative inside."""
        before = np.where(np.array(cell) > 0, cell - position, -np.inf)
        after = np.where(np.array(cell) < self.counts - 1, position - cell - 1, -np.inf)
        return np.maximum(before, after) * self.sides

    def weights(self, position: Floats, cell: Cell) -> Floats:
        return (
            np.prod(1 - np.sin(np.pi / 2 * np.clip(self.beyond(position, cell) / self.blend, -1, 1)), axis=1)
            / 4
        )

    def members(self, position: Floats, reach: float) -> Iterator[tuple[Cell, NDArray[np.int_]]]:
        """Each cell that has points within `reach`, which is less than a side, and their rising indices."""
        own = self.cell_of(position)
        inside: dict = pd.DataFrame(own).groupby([0, 1]).indices
        steps = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
        for i, j in sorted({(int(i + di), int(j + dj)) for i, j in inside for di, dj in steps}):
            if 0 <= i < self.counts[0] and 0 <= j < self.counts[1]:
                near = np.sort(np.concatenate([inside.get((i + di, j + dj), own[:0, 0]) for di, dj in steps]))
                if (near := near[self.beyond(position[near], (i, j)).max(axis=1) < reach]).size:
                    yield (i, j), near


@dataclass(frozen=True, eq=False)
class Patch:
    """The first of the `levels` is restored. The coarser ones only carry the patch's errors."""

    levels: tuple[Level, ...]
    coefficients: Floats
    uncertainty: Uncertainty


@dataclass(frozen=True, eq=False)
class Patchwork:
    """`variances` are the level's potential degree variances on the `sphere`, all error where there is no patch."""

    tiling: Tiling
    patches: dict[Cell, Patch]
    variances: Floats
    sphere: float

    def _shares(self, sites: Sites, label: str) -> Iterator[tuple[Patch | None, NDArray[np.int_], Floats]]:
        position = self.tiling.position(sites.direction)
        cells = list(self.tiling.members(position, self.tiling.blend))
        for cell, index in track(cells, label, len(cells)):
            yield self.patches.get(cell), index, self.tiling.weights(position[index], cell)

    def disturbing(self, sites: Sites) -> Floats:
        """(sites, 4). Patches agree so well where they meet that the weights' own slope is left out."""
        total = np.zeros((len(sites), 4))
        for patch, index, weights in self._shares(sites, "Splines"):
            if patch:
                total[index] += weights[:, None] * patch.levels[0].disturbing(
                    patch.coefficients, sites[index]
                )
        return total

    def potential(self, sites: Sites) -> Floats:
        return self.disturbing(sites)[:, 0]

    @property
    def nodes(self) -> int:
        """How many there are, with those that patches share counted once."""
        nodes = np.concatenate([np.empty((0, 3)), *(each.levels[0].nodes for each in self.patches.values())])
        return len(np.unique(nodes, axis=0))

    def error_variances(
        self, sites: Sites, normal_gravity: Floats, names: Sequence[str], base: int | None
    ) -> Floats:
        """As `Uncertainty.variances`. The errors of different patches are independent."""

        def within(patch: Patch, index: NDArray[np.int_], base: int | None = None) -> Floats:
            return patch.uncertainty.variances(patch.levels, sites[index], normal_gravity[index], names, base)

        total = np.zeros((len(names), len(ERROR_SOURCES), len(sites)))
        shares = list(self._shares(sites, "Patches"))
        for patch, index, weights in track(shares, "Errors", len(shares)):
            if patch:
                total[..., index] += weights * within(patch, index)
            else:
                radius = sites.radius[index]
                unfitted = [variance_at(self.variances, name, self.sphere, radius) for name in names]
                total[:, OMISSION, index] += weights * np.array(unfitted)
        if base is None:
            return total
        total = total + total[..., base, None]
        # Within one patch, what both points share cancels.
        for patch, index, weights in shares:
            if patch and base in index:
                at = int(np.searchsorted(index, base))
                alone, apart = within(patch, index), within(patch, index, at)
                total[..., index] -= np.sqrt(weights * weights[at]) * (alone + alone[..., at, None] - apart)
        return np.maximum(total, 0)
