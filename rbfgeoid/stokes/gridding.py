"""From surveys on the terrain to block means on one sphere: biases out, heights out, and then the means."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.inference.covariance import Covariance, Layout
from rbfgeoid.inference.crossvalidation import MOST_ROWS, HeldOut
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.roughness import EVEN
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.stokes.blocks import Blocks
from rbfgeoid.support.compute import Floats

HELD_OUT_SUPPORT = 160
CONTINUATION_STEPS = 5


@dataclass(frozen=True)
class Gridding:
    """`trend` is what each row of the archive owes to biases, drifts and the terrain's `excess` density."""

    blocks: Blocks
    trend: Floats
    excess: float

    @classmethod
    def of(cls, blocks: Blocks, everything: Observations) -> "Gridding":
        """The terms come from the same covariance matrix as the evidence does."""
        rows, model = blocks.rows, blocks.model.changed(roughness=EVEN)
        found = Covariance.of(Layout.of(rows), rows, model).factorised(rows, model).term_unknowns()
        trend: Any = sum(
            design_of(model[name], everything)[:, seen] @ own for name, (seen, own) in found.items()
        )
        # The kernel always allows for the greatest long-wave error.
        greatest = {"long_wave_error": {"logit_share": np.full(len(model["long_wave_error"].bands), np.inf)}}
        return cls(
            replace(blocks, model=blocks.model.at(greatest)), trend, float(found["terrain_density"][1].sum())
        )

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
