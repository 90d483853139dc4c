"""The corrector from few points. They cannot tell how large signal and noise are, so each size gets its odds."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import eigh, null_space
from scipy.special import log_ndtr, logsumexp, softmax

from rbfgeoid.heights.corrector.collocation import SITES_PER_STEP, Collocation, HeldOut
from rbfgeoid.heights.corrector.terms import (
    FACTOR,
    LEAST_NOISE,
    LENGTHS,
    NOISE_SD,
    SIGNAL_SD,
    Benchmarks,
    KnownTerms,
    SignalAndNoise,
    Sites,
    markov,
)
from rbfgeoid.support.compute import Floats, slices

# The sds that are tried, in m. All lengths are equally likely.
SIGNALS, NOISES = SIGNAL_SD * 2.0 ** np.arange(-6, 7), np.geomspace(LEAST_NOISE, 50, 120)
# The search does not go on from a signal that is so much less likely than the best, as a logarithm.
HOPELESS = 9.0


def _log_prior(sd: Floats, median: float) -> Floats:
    return -((np.log(sd / median) / np.log(FACTOR)) ** 2) / 2


@dataclass(frozen=True)
class Hypotheses:
    """Values that are an unknown constant, a part of known covariance, a Markov signal and white noise.

    Attributes
    ----------
    length, signal, noise, log_odds : (hypotheses,) in km and m, and the posterior up to a constant.
    weights, precisions : (hypotheses, points) of collocation, and of each value given the others.
    """

    length: Floats
    signal: Floats
    noise: Floats
    log_odds: Floats
    weights: Floats
    precisions: Floats

    @classmethod
    def of(cls, values: Floats, known: Floats, distance: Floats) -> "Hypotheses":
        """`known` is in m², and `distance` in km."""
        contrasts = null_space(np.ones((1, len(values))))

        def given(length: float, signal: float) -> "Hypotheses":
            covariance = contrasts.T @ (known + signal**2 * markov(distance, length)) @ contrasts
            sizes, vectors = eigh(covariance, driver="evd")
            vectors, inverse = contrasts @ vectors, 1 / (np.maximum(sizes, 0) + NOISES[:, None] ** 2)
            parts = values @ vectors
            log_odds = (np.log(inverse).sum(axis=1) - inverse @ parts**2) / 2 + _log_prior(NOISES, NOISE_SD)
            log_odds += _log_prior(np.array(signal), SIGNAL_SD)
            same = np.ones(len(NOISES))
            found = log_odds, (inverse * parts) @ vectors.T, inverse @ (vectors**2).T
            return cls(length * same, signal * same, NOISES, *found)._likely()

        tried: dict[tuple[int, int], Hypotheses] = {}
        bests: dict[tuple[int, int], Floats] = {}
        wanted = {(row, int(np.searchsorted(SIGNALS, SIGNAL_SD))) for row in range(1, len(LENGTHS), 3)}
        while wanted:
            for cell in sorted(wanted):
                tried[cell] = own = given(LENGTHS[cell[0]], SIGNALS[cell[1]])
                bests[cell] = np.append(own.log_odds.max(), own._log_odds_without().max(axis=0))
            least = np.max(list(bests.values()), axis=0) - HOPELESS
            hopeful = [cell for cell, best in bests.items() if (best > least).any()]
            wanted = {each for cell in hopeful for each in _neighbours(cell)} - set(tried)
        return cls(
            *map(np.concatenate, zip(*(vars(each).values() for each in tried.values()), strict=True))
        )._likely()

    def _log_odds_without(self) -> Floats:
        """(hypotheses, points) as they would be without each point."""
        return self.log_odds[:, None] + (self.weights**2 / self.precisions - np.log(self.precisions)) / 2

    def _likely(self) -> "Hypotheses":
        """Those that have a chance, with all the points or without one."""
        odds = np.column_stack([self.log_odds, self._log_odds_without()])
        kept = (odds > odds.max(axis=0) - 2 * HOPELESS).any(axis=1)
        return Hypotheses(*(each[kept] for each in vars(self).values()))

    @property
    def shares(self) -> Floats:
        return softmax(self.log_odds)

    def held_out(self) -> HeldOut:
        """The odds, too, are worked out without the point."""
        log_shares = (odds := self._log_odds_without()) - logsumexp(odds, axis=0)
        tails = np.log(2) + log_ndtr(-np.abs(self.weights) / np.sqrt(self.precisions))
        shares, misfits = np.exp(log_shares), self.weights / self.precisions
        misfit = np.sum(shares * misfits, axis=0)
        variance = np.sum(shares * (1 / self.precisions + (misfits - misfit) ** 2), axis=0)
        return HeldOut(misfit, np.sqrt(variance), logsumexp(log_shares + tails, axis=0))

    def by_length(self) -> Iterator[tuple[float, float, Floats]]:
        """Each length that matters, with its expected variance, and the expected weights times that variance."""
        variances = self.shares * self.signal**2
        for length in np.unique(self.length):
            own = variances * (self.length == length)
            if own.sum() > 1e-6 * variances.sum():
                yield float(length), float(own.sum()), own @ self.weights


def _neighbours(cell: tuple[int, int]) -> Iterator[tuple[int, int]]:
    for row, column in product(range(cell[0] - 1, cell[0] + 2), range(cell[1] - 1, cell[1] + 2)):
        if 0 <= row < len(LENGTHS) and 0 <= column < len(SIGNALS):
            yield row, column


class MeanSurface:
    """The mean of the surfaces of all hypotheses, by their odds. Its error is that under their mean covariance.

    Attributes
    ----------
    estimated : that covariance.
    typical : the sds of the noise and the signal in m, and the signal's length in km.
    """

    def __init__(self, points: Benchmarks, known: KnownTerms) -> None:
        found = Hypotheses.of(points.misfit, known.among(points), points.km_to(points))
        self._points, self._known, self._signals = points, known, list(found.by_length())
        self._weights, noises = found.shares @ found.weights, found.shares * found.noise**2
        white = noises @ found.weights + points.white * self._weights
        self._constant = np.mean(points.misfit - white - self._varying(points))
        self.estimated = SignalAndNoise({length: each for length, each, _ in self._signals}, noises.sum())
        self._collocation = Collocation(points.noisier(noises.sum()), known, self.estimated)
        self.held_out = found.held_out()
        self.typical = np.exp(np.log([found.noise, found.signal, found.length]) @ found.shares)

    def _varying(self, sites: Sites) -> Floats:
        distance = sites.km_to(self._points)
        signal = sum(markov(distance, length) @ weights for length, _, weights in self._signals)
        return signal + self._known.covariances(sites, self._points) @ self._weights

    def at(self, sites: Sites) -> Floats:
        """(2, sites) the surface, and the sd of its error."""
        found = self._collocation.at(sites)
        for part in slices(len(sites), SITES_PER_STEP):
            found[0, part] = self._constant + self._varying(sites.take(part))
        return found
