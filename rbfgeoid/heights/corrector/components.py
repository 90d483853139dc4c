"""The variances of the noise and of a signal of each length, from many points.

They are the most probable ones, given some groups of points that are taken to be independent. Groups of neighbours
tell of the noise and the short lengths, and groups from ever thinner samples tell of the long ones.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from rbfgeoid.heights.corrector.terms import (
    FACTOR,
    LEAST_NOISE,
    LENGTHS,
    NOISE_SD,
    SIGNAL_SD,
    Benchmarks,
    KnownTerms,
    SignalAndNoise,
    markov,
)
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares

# A sample has at most so many groups of so many points, and the next is so much thinner.
MOST_GROUPS, GROUP_SIZE, THINNING = 48, 200, 8
# The medians of the priors. A levelling's variance grows with the length, and a geoid's with its square.
PRIOR_VARIANCES = np.append(SIGNAL_SD**2 * LENGTHS**1.5 / np.sum(LENGTHS**1.5), NOISE_SD**2)


def estimate_variances(points: Benchmarks, known: KnownTerms) -> SignalAndNoise:
    groups = [_Group(points.take(rows), known) for rows in _groups(known.plane(points))]
    prior_weight = (2 * np.log(FACTOR)) ** -2

    @lru_cache(maxsize=1)
    def cost(*logs: float) -> tuple[float, Floats, Floats]:
        """Of the variances' logarithms over their priors'."""
        prior = np.square(logs).sum() / 2, np.array(logs), np.eye(len(logs))
        parts = [group.cost(PRIOR_VARIANCES * np.exp(logs)) for group in groups]
        return tuple(prior_weight * own + sum(each) for own, *each in zip(prior, *parts, strict=True))

    found = minimize(
        lambda logs: cost(*logs)[:2],
        np.zeros(len(PRIOR_VARIANCES)),
        method="trust-exact",
        jac=True,
        hess=lambda logs: cost(*logs)[2],
        options={"gtol": 0.1, "initial_trust_radius": 2, "max_trust_radius": 4, "maxiter": 50},
    )
    *signals, noise = (PRIOR_VARIANCES * np.exp(found.x)).tolist()
    return SignalAndNoise(dict(zip(LENGTHS.tolist(), signals, strict=True)), noise + LEAST_NOISE**2)


class _Group:
    def __init__(self, points: Benchmarks, known: KnownTerms) -> None:
        distance, white = points.km_to(points), np.eye(len(points))
        self._misfit = points.misfit - points.misfit.mean()
        self._known = known.among(points) + LEAST_NOISE**2 * white
        self._correlations = np.array([*(markov(distance, length) for length in LENGTHS), white])

    def cost(self, variances: Floats) -> tuple[float, Floats, Floats]:
        """Minus the restricted log-likelihood; its gradient and its average information, by the log-variances."""
        factor = cho_factor(self._known + np.tensordot(variances, self._correlations, 1))
        inverse = cho_solve(factor, np.eye(len(self._misfit)))
        # The constant is projected out.
        level = inverse.sum(axis=0)
        inverse -= np.outer(level, level) / level.sum()
        weights = inverse @ self._misfit
        parts = variances[:, None] * (self._correlations @ weights)
        value = np.log(np.diag(factor[0])).sum() + (np.log(level.sum()) + weights @ self._misfit) / 2
        gradient = (variances * np.tensordot(self._correlations, inverse) - parts @ weights) / 2
        return value, gradient, parts @ inverse @ parts.T / 2


def thinned(plane: Floats, most: int) -> NDArray[np.int_]:
    """The rows of at most so many points, which are spread as evenly as the points allow."""
    rows, side = np.arange(len(plane)), np.ptp(plane) / most + 1e-3
    while len(rows) > most:
        rows, side = rows[first_in_squares(plane[rows], side)], 1.2 * side
    return rows


def _groups(plane: Floats) -> Iterator[NDArray[np.int_]]:
    rows = np.arange(len(plane))
    while len(rows) > GROUP_SIZE:
        groups = list(_halved(plane, rows))
        spread = np.linspace(0, len(groups) - 1, min(len(groups), MOST_GROUPS))
        yield from (groups[each] for each in spread.astype(int))
        rows = rows[thinned(plane[rows], max(len(rows) // THINNING, GROUP_SIZE))]
    yield rows


def _halved(plane: Floats, rows: NDArray[np.int_]) -> Iterator[NDArray[np.int_]]:
    """Compact groups, by cutting across the longer side."""
    if len(rows) <= GROUP_SIZE:
        yield rows
        return
    along = plane[rows, np.ptp(plane[rows], axis=0).argmax()]
    for half in np.array_split(rows[np.argsort(along)], 2):
        yield from _halved(plane, half)
