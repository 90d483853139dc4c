"""Variance components that maximise the evidence."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.optimize import minimize

from regularization import dense
from regularization.criteria import Floats

# Minus a log probability, and its gradient, as a function of the logarithms of the variances.
Cost = Callable[[Floats], tuple[float, Floats]]


def _inverse(factor: Floats) -> Floats:
    lower = np.tril(lapack.dpotri(factor, lower=1)[0])
    return lower + np.tril(lower, -1).T


@dataclass(frozen=True)
class GaussianSample:
    """Data whose covariance is fixed + Σ_k θ_k parts[k] + diag(θ[noise_index] · noise_scale)."""

    data: Floats
    fixed: Floats
    parts: Floats
    noise_index: NDArray[np.int_]
    noise_scale: Floats

    def __call__(self, logs: Floats) -> tuple[float, Floats]:
        variances = np.exp(logs)
        covariance = self.fixed + np.tensordot(variances[: len(self.parts)], self.parts, 1)
        covariance[np.diag_indices_from(covariance)] += variances[self.noise_index] * self.noise_scale
        factor = dense.cholesky(covariance.T, 0)
        weighted = dense.solve(factor, self.data)
        slope = (_inverse(factor) - np.outer(weighted, weighted)) / 2
        gradient = np.bincount(self.noise_index, np.diag(slope) * self.noise_scale, len(logs))
        gradient[: len(self.parts)] += np.tensordot(self.parts, slope, 2)
        return self.data @ weighted / 2 + np.log(np.diag(factor)).sum(), gradient * variances


@dataclass(frozen=True)
class ColumnGroups:
    """Unknowns in groups, whose prior variances are θ[group] times those that α implies.

    The first three attributes are what `System.marginal` returns. A group of −1 keeps its variance.
    """

    normal: Floats
    right: Floats
    total: float
    alpha: float
    observations: int
    group: NDArray[np.int_]

    def __call__(self, logs: Floats) -> tuple[float, Floats]:
        scale = np.exp(np.append(logs, 0)[self.group] / 2)
        factor = dense.cholesky(self.normal * np.outer(scale, scale), self.alpha)
        x = dense.solve(factor, scale * self.right)
        left = self.total - x @ (scale * self.right)
        slope = (1 - self.alpha * (np.diag(_inverse(factor)) + self.observations * x**2 / left)) / 2
        gradient = np.bincount(self.group + 1, slope, len(logs) + 1)[1:]
        return self.observations * np.log(left) / 2 + np.log(np.diag(factor)).sum(), gradient


def maximise_evidence(costs: Sequence[Cost], start: Floats, low: Floats, high: Floats) -> Floats:
    """The variances between `low` and `high` that minimise the sum of the costs, priors included."""

    def total(logs: Floats) -> tuple[float, Floats]:
        values, gradients = zip(*(cost(logs) for cost in costs), strict=True)
        return sum(values), np.sum(gradients, axis=0)

    first = np.log(np.clip(start, low, high))
    # Steps in units of the first gradient keep the search from leaping to a bound; the offset makes the
    # tolerance absolute.
    offset, gradient = total(first)
    size = max(np.abs(gradient).max(), 1.0)

    def scaled(logs: Floats) -> tuple[float, Floats]:
        try:
            value, gradient = total(logs)
        except np.linalg.LinAlgError:
            return 1e3, np.zeros_like(logs)
        return (value - offset) / size, gradient / size

    options = {"maxfun": 150, "maxcor": 30, "ftol": 0, "gtol": 0.05 / size}
    bounds = np.log([low, high]).T
    return np.exp(minimize(scaled, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
