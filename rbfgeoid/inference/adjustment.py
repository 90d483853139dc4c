"""A tuned model on a grid: the unknowns that carry its signal, and the weights that follow."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.inference.cost import CROWD, means_per_spacing
from rbfgeoid.inference.equations import Equations
from rbfgeoid.kernels.refinement import refined_nodes
from rbfgeoid.model.levels import (
    FINE_MARGIN,
    SIGNAL_SHARE,
    band_limited,
    coarse_splines,
    fine_nodes,
    representers,
    share_out,
    splines,
)
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import EVEN, Roughness
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.solution.uncertainty import uncovered
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.support.grids import GRID_KINDS
from rbfgeoid.surveys.tracks import whitening

# The name of the finest level's unknowns.
FINEST = "finest"


@dataclass(frozen=True)
class Adjustment:
    """
    Attributes
    ----------
    rows : with the model's noise applied.
    carried, omitted : potential degree variances of what the splines carry, bar the long waves of the handover,
        and of the signal beyond them.
    grid, gamma, node_threshold : of the finest level. The grid "observations" stands for collocation.
    is_thinned : whether the rows stand for those of a finer level, which has been fitted.
    """

    rows: Observations
    model: ResidualModel
    carried: Floats
    omitted: Floats
    grid: str
    gamma: int
    node_threshold: float = 0.0
    is_single: bool = False
    is_thinned: bool = False

    @staticmethod
    def split(model: ResidualModel, bandwidth: int) -> tuple[Floats, Floats]:
        """What is `carried` and `omitted`. A tapered degree is fitted in part, so its loss counts squared."""
        signal = model.short_waves
        kept = resized(band_limited(np.ones_like(signal), bandwidth), len(signal))
        return band_limited(signal, bandwidth), signal * (1 - kept) ** 2

    @property
    def roughness(self) -> Roughness:
        """Collocation has no nodes whose variances could follow it."""
        return EVEN if self.grid == "observations" else self.model.roughness

    def take(self, index: Indices) -> "Adjustment":
        return replace(self, rows=self.rows.take(index))

    def lost(self, omitted: Floats) -> Floats:
        """Omitted signal as each row's noise. The rows in one cell of the grid share it, so it does not average out.

        Where that would smooth a coarse grid's field away, only the root of their number counts.
        """
        rows = self.rows
        cell = rows.squares(np.pi / len(self.carried), rows.quantity)
        own = rows.variances_of(omitted) * self.roughness.at(rows.sites.direction, omitted)
        if self.grid == "observations":
            # Collocation also omits what only the representers that are left out would carry.
            own = own + SIGNAL_SHARE * rows.variances_of(self.carried)
        crowd = np.bincount(cell)[cell]
        harmless = self.model.priors.harmless_noise * rows.variances_of(self.carried)
        return np.clip(harmless, own * np.sqrt(crowd), own * crowd)

    def weights(self, omitted: Floats) -> tuple[sparse.csr_array, float, float]:
        """Row weights that give the signal a mean variance of one, the α that goes with them, and its floor.

        Dense data have small residuals, and would tell any criterion that the omitted signal is no noise. Hence
        the floor: below it, they bend the long waves to chase what the kernels cannot carry.
        """
        rows, lost = self.rows, self.lost(omitted)
        signal = rows.variances_of(self.carried) + rows.variances_of(self.model.stated_long_waves)
        alpha = float(1 / np.mean(signal / (rows.noise + lost)))
        floor = self.model.priors.alpha_floor * alpha * float(np.mean(lost / (rows.noise + lost)))
        weights = whitening(rows.noise + lost, rows.track_noise, rows.track, rows.along)
        return np.sqrt(alpha) * weights, alpha, floor

    @property
    def _rows_per_node(self) -> float:
        return (np.pi / self.gamma / self.model.spacing) ** 2

    def _small_squares(self) -> Indices:
        side = np.pi / self.gamma / means_per_spacing(self._rows_per_node)
        return self.rows.squares(side, self.rows.survey, self.rows.track)

    def sample(self) -> NDArray[np.bool_]:
        """Marks one row in each small square where they are crowded, and else all."""
        return ~pd.Index(self._small_squares()).duplicated() | (self._rows_per_node <= CROWD)

    def means(self, single: Indices | None = None) -> sparse.csr_array:
        """What averages whitened rows in small squares, bar some that stay `single`.

        A mean of rows is an exact observation too, and knows nearly all that they do.
        """
        square = self._small_squares()
        if single is not None:
            square[single] = len(square) + single
        square = pd.factorize(square)[0]
        return sparse.csr_array((np.bincount(square)[square] ** -0.5, (square, np.arange(len(square)))))

    def beside(self, finest: Unknowns) -> "Adjustment":
        """With the finest level as noise, as far as a data-driven grid has left a row without nodes."""
        if self.grid != "data-driven":
            return self
        rows, level = self.rows, finest.level
        share = uncovered(level, finest.variances / finest.roughness, rows.sites)
        missed = (
            share
            * rows.variances_of(level.variances)
            * self.roughness.at(rows.sites.direction, level.variances)
        )
        return replace(self, rows=rows.changed(noise=rows.noise + missed))

    def trends(self) -> dict[str, Unknowns]:
        """Bar those of the handover."""
        terms, weighed = self.model.trends, self.model.weighed
        return {name: Unknowns.of(term, self.rows) for name, term in terms.items() if name not in weighed}

    def signal(self) -> dict[str, Unknowns]:
        """Collocation needs no coarser levels, since a covariance reaches as far as its waves do."""
        finest, *coarser = [self.carried] if self.grid == "observations" else share_out(self.carried)
        coarse = coarse_splines(self.rows, "signal", coarser, roughness=self.roughness)
        return self.with_finest(finest, coarse)

    def with_finest(
        self, variances: Floats, coarse: dict[str, Unknowns], margin: int = FINE_MARGIN
    ) -> dict[str, Unknowns]:
        rows = self.rows
        noise = rows.noise + rows.variances_of(self.omitted)
        if self.grid == "observations":
            return {FINEST: representers(rows, variances, noise)} | coarse
        if self.grid in GRID_KINDS:
            nodes = fine_nodes(rows, self.grid, self.gamma, margin)
        else:
            weights, alpha, _ = self.weights(self.omitted + resized(variances, len(self.omitted)))
            equations = Equations(rows, coarse | self.trends(), weights)
            fitted = sum(equations.predicted(equations.normals().solve(alpha).coefficients, rows).values())
            scores = (rows.value - fitted) / np.sqrt(noise)
            nodes = refined_nodes(rows.sites.direction, scores, variances, self.gamma, self.node_threshold)
        return {FINEST: splines(*nodes, variances, rows.frame.radius, self.roughness)} | coarse
