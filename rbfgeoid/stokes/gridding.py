"""From surveys on the terrain to block means on one sphere: biases out, heights out, and then the means."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.crossvalidation import MOST_ROWS, HeldOut
from rbfgeoid.inference.equations import Equations
from rbfgeoid.inference.solving import Normals
from rbfgeoid.inference.thinning import coarser
from rbfgeoid.model.levels import coarser_share
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel, Settled
from rbfgeoid.model.roughness import EVEN
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.stokes.blocks import Blocks
from rbfgeoid.support.compute import Floats, in_threads, resized
from rbfgeoid.surveys.blocks import clusters
from rbfgeoid.surveys.tracks import track_correlations

CLUSTER_SIZE, HELD_OUT_SUPPORT = 400, 160
CONTINUATION_STEPS = 5
# A third of this degree is kept, to weigh the long waves.
WEIGHED_BANDWIDTH = 2400


@dataclass(frozen=True)
class Gridding:
    """`trend` is what each row of the archive owes to biases, drifts and the terrain's `excess` density."""

    blocks: Blocks
    trend: Floats
    excess: float

    @classmethod
    def of(cls, blocks: Blocks, everything: Observations) -> "Gridding":
        equations, x = _trends(blocks)
        excess = float(equations.coefficients(x)["terrain_density"].sum())
        trend: Any = sum(equations.predicted(x, everything).values())
        first = cls(replace(blocks, is_plain=False), trend, excess)
        model, bias = first._long_waves(everything)
        return cls(replace(blocks, model=model), first.trend + bias, excess)

    @property
    def _merged(self) -> Floats:
        return self.blocks.rows.value - self.trend[: len(self.blocks.rows)]

    @cached_property
    def lowered(self) -> Floats:
        """The rows as anomalies on the sphere. Each step takes off what the last means gain on their way up."""
        blocks, values = self.blocks, self._merged
        for _ in range(CONTINUATION_STEPS):
            means = blocks.means(values)
            values = self._merged - blocks.at_rows(means, blocks.rows) + blocks.under_rows(means)
        return values

    @cached_property
    def means(self) -> Floats:
        return self.blocks.means(self.lowered)

    def _long_waves(self, everything: Observations) -> tuple[ResidualModel, Any]:
        """What only all the data together tell: the global model's unstated errors, and each row's further bias."""
        blocks, rows, model = self.blocks, self.blocks.rows, self.blocks.model
        smooth = blocks.plane.filtered(self.means, coarser_share(np.ones(WEIGHED_BANDWIDTH)))
        coarse, misfit = blocks.under_rows(smooth), self._merged - blocks.at_rows(self.means, rows)
        rows = rows.changed(terrain=0 * coarse).at_radius(np.full(len(rows), blocks.sphere))
        omitted = Adjustment.split(model, max(int(blocks.resolution.bandwidth), WEIGHED_BANDWIDTH))[1]
        carried = resized(model.short_waves, WEIGHED_BANDWIDTH)
        # An earlier integral kept only the greatest long-wave error, so there is none to reuse.
        whole = Adjustment(
            rows,
            model.changed(settled=Settled(), roughness=EVEN),
            carried,
            omitted,
            "reuter",
            WEIGHED_BANDWIDTH,
        )
        normals = next(Normals.of(coarser(whole, coarse[None], misfit[None])[0]))
        unknowns, solution = normals.equations.unknowns, normals.system.solve(normals.expected_alpha)
        found = normals.equations.coefficients(solution.coefficients)
        bias = sum(unknowns[name].design(everything).times(found[name]) for name in model.trends)
        # The kernel always allows for the greatest long-wave error.
        greatest = {"long_wave_error": {"logit_share": np.full(len(model["long_wave_error"].bands), np.inf)}}
        return model.at(normals.model.parameters | greatest), bias

    def cross_validation(self) -> list[dict]:
        """All the squares are held out at once, so they hold at most an eighth of the rows."""
        rows, scattered = self.blocks.rows, self.blocks.scattered
        held = HeldOut.of(rows, self.blocks.model.spacing, min(MOST_ROWS, len(rows) // 8))
        if not held.squares:
            return []
        kept = np.delete(np.arange(len(rows)), held.rows)
        others = replace(scattered, points=scattered.points[kept], noise=scattered.noise[kept])
        targets, ranks = scattered.points[held.rows], list(range(1, min(HELD_OUT_SUPPORT, len(kept)) + 1))
        weights = others.least_squares(targets[:, None], KDTree(others.points).query(targets, ranks)[1])
        # At the rows' own heights: on the sphere, short waves are larger than any that were measured.
        return held.scores(self._merged[held.rows] - weights @ self._merged[kept])


def _trends(blocks: Blocks) -> tuple[Equations, Floats]:
    """The model's biases, drifts and density, from compact clusters that count as independent.

    Where surveys overlap or meet, they share the signal, and so their difference is sharp.
    """
    rows, scattered = blocks.rows, blocks.scattered
    unknowns = {name: Unknowns.of(term, rows) for name, term in blocks.model.trends.items()}
    equations = Equations(rows, unknowns, sparse.csr_array((0, len(rows))))
    parts = [each.design(rows).matrix * np.sqrt(each.variances) for each in unknowns.values()]
    columns = sparse.hstack(parts, "csr")

    def normals(index: Indices) -> tuple[Indices, Floats]:
        own, involved = rows.take(index), np.unique(columns[index].indices)
        matrix = scattered.covariance(cdist(own.sites.direction, own.sites.direction))
        matrix += np.einsum("lij,il->ij", track_correlations(own.track, own.along), own.track_noise)
        matrix += np.diag(scattered.noise[index] - own.track_noise.sum(axis=1))
        design = np.column_stack([columns[index][:, involved].toarray(), own.value])
        return involved, design[:, :-1].T @ np.linalg.solve(matrix, design)

    normal, right = np.eye(len(equations)), np.zeros(len(equations))
    for involved, own in in_threads(normals, clusters(scattered.points, CLUSTER_SIZE)):
        normal[np.ix_(involved, involved)] += own[:, :-1]
        right[involved] += own[:, -1]
    return equations, solve(normal, right, assume_a="pos")
