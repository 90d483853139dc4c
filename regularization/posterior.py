"""What a Tikhonov solution does not know."""

import numpy as np
from numpy.typing import NDArray

from . import dense
from .criteria import Floats
from .normals import NormalEquations


class Posterior:
    """Reads α as the ratio of the noise's variance to that of the unknowns, both white and Gaussian."""

    def __init__(self, system: NormalEquations, alpha: float) -> None:
        self.system, self.alpha = system, max(alpha, system.least_alpha)
        self.factor = dense.cholesky(system.gram, self.alpha)
        solved, data = dense.solve(self.factor, system.right), system.data
        self.mean = solved @ system.design if system.is_dual else solved
        objective = self.alpha * data @ solved if system.is_dual else data @ data - system.right @ solved
        size = solved @ solved
        self._misfit = self.alpha**2 * size if system.is_dual else objective - self.alpha * size
        # The data may widen the prior that the columns were scaled to, but never narrow it.
        self.prior_sd = max(float(objective) / (len(data) * self.alpha), 1.0) ** 0.5

    def solve(self, right: Floats) -> Floats:
        """(AᵀA + αI)⁻¹ right"""
        if not self.system.is_dual:
            return dense.solve(self.factor, right)
        design = self.system.design
        return (right - design.T @ dense.solve(self.factor, design @ right)) / self.alpha

    def solutions(self) -> Floats:
        """As `Batch.solutions`, for this one α; and so are the next two."""
        return self.mean[:, None]

    def gcv(self) -> Floats:
        trace = np.array([np.sum(dense.whiten(self.factor, self.system.probes()) ** 2)])
        return self.system.gcv(np.array([self._misfit]), self.alpha * trace)

    def products(self, rows: Floats, first: NDArray[np.int_], second: NDArray[np.int_]) -> Floats:
        if self.system.is_dual:
            white = dense.whiten(self.factor, self.system.design @ rows.T)
            return (rows @ rows.T - white.T @ white)[first, second][:, None] / self.alpha
        white = dense.whiten(self.factor, rows.T)
        return (white.T @ white)[first, second][:, None]

    def draw_errors(self, source: NDArray[np.int_], sources: int, spread: Floats | float = 1.0) -> Floats:
        """(unknowns, sources, draws) errors of the solution, whose independent sources add up to the whole.

        Source 0 includes the noise. `source` says under which the prior of each unknown counts, and `spread`
        how many times wider than that prior its true value is. They are not yet widened by `prior_sd`.
        """
        noise = self.system.projected_noise
        truth = np.random.default_rng(1).normal(size=noise.shape) * np.reshape(spread, (-1, 1))
        right = self.alpha * truth[:, None] * (source[:, None] == np.arange(sources))[..., None]
        right[:, 0] += np.sqrt(self.alpha) * noise
        return self.solve(right.reshape(len(noise), -1)).reshape(right.shape)
