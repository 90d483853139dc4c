"""The corrector: its surface, the points that it leaves out, and how well it predicts each."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rbfgeoid.heights.corrector.collocation import Collocation
from rbfgeoid.heights.corrector.components import estimate_variances, thinned
from rbfgeoid.heights.corrector.hypotheses import MeanSurface
from rbfgeoid.heights.corrector.patches import Patchwork
from rbfgeoid.heights.corrector.terms import Benchmarks, KnownTerms, Sites
from rbfgeoid.heights.misfits import FALSE_ALARMS, MOST_SUSPECT
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError

# Up to the second number, the surface is the mean over all sizes of signal and noise. More points settle those.
FEWEST_POINTS, MOST_DENSE = 3, 500
# A blunder makes so many neighbours look wrong too.
NEIGHBOURS = 10


class Corrector:
    """A trend, and with `collocation` the grid's own error and a signal.

    Attributes
    ----------
    is_suspect : the points that the others contradict. They are left out, unless `keep_suspects`.
    is_used : the points that shape the surface.
    held_out, held_out_sd : each point's misfit to a surface that has not seen it, and the sd that this should have.
    noise, signal, length : the typical sds in m, and the signal's length in km.
    prior_share : the most that the prior, not the points, has to say of a term of the trend, from 0 to 1.
    """

    def __init__(self, points: Benchmarks, known: KnownTerms, collocation: bool, keep_suspects: bool) -> None:
        if len(points) < FEWEST_POINTS:
            raise InputError(
                f"a hybrid needs {FEWEST_POINTS} points on the grid, and the count is {len(points)}. Add points."
            )

        def fitted(used: NDArray[np.bool_]) -> MeanSurface | Patchwork:
            some = points.take(used)
            if len(points) <= MOST_DENSE:
                return MeanSurface(some, known)
            return Patchwork(some, known, estimate_variances(some, known))

        self.is_suspect = np.zeros(len(points), bool)
        first = found = fitted(~self.is_suspect)
        while (worst := self._contradicted(points, known, found.held_out.log_chance)).size:
            self.is_suspect[worst] = True
            found = fitted(~self.is_suspect)
        self.is_used = used = ~self.is_suspect | keep_suspects
        self._surface = found = first if keep_suspects else found
        self.noise, self.signal, self.length = found.typical.tolist()
        noisy = points.noisier(found.estimated.noise)
        self._trend = None if collocation else _TrendAlone(points.take(used), known, self.noise**2)

        self.held_out, self.held_out_sd = np.empty((2, len(points)))
        self.held_out[used], self.held_out_sd[used] = found.held_out.misfit, found.held_out.sd
        if self._trend:
            self.held_out[used] = self._trend.held_out
            self.held_out_sd[used] = np.hypot(found.held_out.sd, self._trend.held_out - found.held_out.misfit)
        if not used.all():
            values, sd = self.at(points.take(~used))
            self.held_out[~used] = points.misfit[~used] - values
            self.held_out_sd[~used] = np.sqrt(sd**2 + noisy.white[~used])
        spread = np.flatnonzero(used)[thinned(known.plane(points)[used], MOST_DENSE)]
        self.prior_share = Collocation(noisy.take(spread), known, found.estimated).prior_share()

    def _contradicted(self, points: Sites, known: KnownTerms, log_chance: Floats) -> NDArray[np.int_]:
        """The points that are too unlikely, and more so than their neighbours; as many as can be spared."""
        rest = np.flatnonzero(~self.is_suspect)
        odd = np.flatnonzero(log_chance < -np.log(FALSE_ALARMS * len(points)))
        directions = points.directions[rest]
        near = KDTree(directions).query(directions[odd], min(NEIGHBOURS + 1, len(rest)))[1]
        odd = odd[log_chance[odd] <= log_chance[near].min(axis=1)]
        fewest = known.trend(points).shape[1] + 5
        spare = min(len(rest) - fewest, int(np.ceil(MOST_SUSPECT * len(points))) - self.is_suspect.sum())
        return rest[odd[np.argsort(log_chance[odd])]][: max(spare, 0)]

    def at(self, sites: Sites) -> Floats:
        """(2, sites) the corrector, and the sd of the grid plus it against the datum, without white errors."""
        values, sd = found = self._surface.at(sites)
        if not self._trend:
            return found
        # A signal that the trend leaves out is still there, and is part of its error.
        return np.array([trend := self._trend(sites), np.hypot(sd, trend - values)])


class _TrendAlone:
    """Least squares under the trend's prior. All that it leaves is taken for white, and as at least `noise`."""

    ROUNDS = 10

    def __init__(self, points: Benchmarks, known: KnownTerms, noise: float) -> None:
        self._known, variance = known, noise
        design = self._design(points)
        prior = np.diag(np.arange(design.shape[1]) > 0)
        for _ in range(self.ROUNDS):
            weights = 1 / (points.white + variance)
            gain = np.linalg.solve(design.T * weights @ design + prior, design.T * weights)
            self._parameters = gain @ points.misfit
            left, redundancy = points.misfit - design @ self._parameters, 1 - np.sum(design * gain.T, axis=1)
            variance = max(noise, variance * np.sum((weights * left) ** 2) / (weights @ redundancy))
        self.held_out = left / redundancy

    def _design(self, sites: Sites) -> Floats:
        return np.column_stack([np.ones(len(sites)), self._known.trend(sites)])

    def __call__(self, sites: Sites) -> Floats:
        return self._design(sites) @ self._parameters
