"""Least-squares collocation with a trend, for small sets of points."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from rbfgeoid.support.compute import Floats


@dataclass(frozen=True)
class TrendAndSignal:
    """observed = trend @ parameters + signal + noise, where the last two have the given covariance."""

    factor: tuple[Floats, bool]
    trend: Floats
    parameters: Floats
    parameter_covariance: Floats
    weights: Floats

    @classmethod
    def fit(cls, covariance: Floats, trend: Floats, observed: Floats) -> "TrendAndSignal":
        factor = cho_factor(covariance)
        weighted = cho_solve(factor, trend)
        parameter_covariance = np.linalg.inv(trend.T @ weighted)
        parameters = parameter_covariance @ (observed @ weighted)
        return cls(
            factor, trend, parameters, parameter_covariance, cho_solve(factor, observed - trend @ parameters)
        )

    def predict(self, cross: Floats, trend: Floats) -> Floats:
        """From the (targets, observations) covariances of the signal, and the targets' rows of the trend."""
        return trend @ self.parameters + cross @ self.weights

    def variances(self, cross: Floats, trend: Floats, prior: Floats) -> Floats:
        gain = cho_solve(self.factor, cross.T).T
        left = gain @ self.trend - trend
        return np.maximum(
            prior - np.sum(gain * cross, axis=1) + np.sum(left @ self.parameter_covariance * left, axis=1), 0
        )
