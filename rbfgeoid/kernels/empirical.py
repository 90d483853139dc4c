"""Empirical covariances of gravity anomalies, and the models that are fitted to them.

A model is a function of the degrees and of a length in radians that gives anomaly degree variances, up to a factor.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import j0, roots_legendre

from rbfgeoid.kernels.table import legendre_sums
from rbfgeoid.support.compute import Floats

EMPIRICAL_ESTIMATORS = ("product", "variogram", "normalised")
# De Min's exponent for the Netherlands.
POWER = 1.5


class Empirical(NamedTuple):
    """The first entries are for zero distance, and so hold the noise too."""

    distance: Floats
    covariance: Floats
    pairs: Floats


def empirical_covariance(
    values: Floats, first: np.ndarray, second: np.ndarray, distance: Floats, step: float, estimator: str
) -> Empirical:
    """From pairs of indices, in classes of distance around each multiple of `step` (De Min 1996, eqs. 2.49 to 2.52).

    The "product" is erratic at short distances, and the "variogram" is offset at long ones. "normalised" is neither.
    """
    values = values - values.mean()
    _, group, counts = np.unique(np.round(distance / step), return_inverse=True, return_counts=True)
    lag, product, square = (
        np.bincount(group, each) / counts
        for each in (distance, values[first] * values[second], (values[first] ** 2 + values[second] ** 2) / 2)
    )
    variance = values.var()
    found = {
        "product": product,
        "variogram": variance - square + product,
        "normalised": variance * product / np.maximum(square, 1e-300),
    }[estimator]
    return Empirical(np.append(0, lag), np.append(variance, found), np.append(len(values), counts))


def tscherning_rapp(n: Floats, length: float, b: int = 24) -> Floats:
    """The length is the depth of the Bjerhammar sphere."""
    return (n > 2) * (n - 1) / (np.maximum(n - 2, 1) * (n + b)) * (1 - length) ** (2 * n + 4)


def reciprocal_distance(n: Floats, length: float) -> Floats:
    """The potential's covariance is 1/√(ψ² + length²)."""
    return n**2 * np.exp(-n * length)


def markov3(n: Floats, length: float) -> Floats:
    """The potential's covariance is (1 + q + q²/3) exp(−q), with q = ψ/length."""
    return n**3 / (1 + (n * length) ** 2) ** 3.5


def de_min_covariance(distance: Floats, length: float) -> Floats:
    z = (distance / length) ** POWER
    return (1 - z) * np.exp(-z)


@cache
def _de_min_transform() -> CubicSpline:
    t, weights = roots_legendre(1500)
    x, waves = 3 * (t + 1) ** 2, np.sinh(np.linspace(0, 5, 300))
    hankel = j0(np.outer(waves, x)) @ (de_min_covariance(x, 1) * x * weights * 6 * (t + 1))
    return CubicSpline(waves, hankel * (1 + waves**2) ** (1 + POWER / 2))


def de_min(n: Floats, length: float) -> Floats:
    """Of `de_min_covariance`. They are negative in the longest waves: it is not positive definite as it stands."""
    waves, table = n * length, _de_min_transform()
    return n * table(np.minimum(waves, table.x[-1])) / (1 + waves**2) ** (1 + POWER / 2)


COVARIANCE_MODELS: dict[str, Callable[[Floats, float], Floats]] = {
    "tscherning-rapp": tscherning_rapp,
    "de-min": de_min,
    "reciprocal-distance": reciprocal_distance,
    "markov3": markov3,
}


def closest_model(empirical: Empirical, shapes: Floats, known: Floats) -> tuple[int, float]:
    """Which of the (candidates, degrees) shapes, times what factor and added to `known`, fits the covariances best.

    The short lags count most, since their slope tells how much there is in the short waves.
    """
    lags, values, pairs = (each[1:] for each in empirical)
    modelled = legendre_sums(np.vstack([known, shapes]).T, np.cos(lags))
    weights = np.sqrt(pairs) / np.maximum(1 - values / empirical.covariance[0], 0.02) ** 2
    left, modelled = values - modelled[0], modelled[1:]
    factors = np.maximum(modelled * left @ weights / (modelled**2 @ weights + 1e-300), 0)
    best = int(np.argmin((factors[:, None] * modelled - left) ** 2 @ weights))
    return best, float(factors[best])
