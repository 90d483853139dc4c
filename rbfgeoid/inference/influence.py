"""What leaving out each survey does to ζ, by collocation on a few hundred rows that stand for all."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.inference.tiles import LocalCovariances
from rbfgeoid.kernels.covariances import covariance_function
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.compute import Floats

MOST_ROWS, MOST_SURVEYS, SMALLEST_SQUARE = 600, 32, 1e-3
# Shorter waves hold little of ζ.
LAST_DEGREE = 2000


def survey_influence(
    rows: Observations, residuals: Floats, model: ResidualModel, places: Floats
) -> pd.DataFrame:
    """By survey number: the sd of the `change` at some unit vectors in m, and the `expected` one.

    `rows` are gravity of one kind, with the noise applied, and `residuals` are what the fit leaves of them.
    """
    largest = np.argsort(-np.bincount(rows.survey), kind="stable")[:MOST_SURVEYS]
    rows, residuals, side = (
        rows.take(is_large := np.isin(rows.survey, largest)),
        residuals[is_large],
        SMALLEST_SQUARE,
    )
    while (square := rows.squares(side, rows.survey)).max() >= MOST_ROWS:
        side *= 1.2
    # One row stands for its square, with the mean of the square's residuals in place of its own.
    first, weight = np.unique(square, return_index=True)[1], np.bincount(square, 1 / rows.noise)
    values = (rows.value - residuals)[first] + np.bincount(square, residuals / rows.noise) / weight
    rows = rows.take(first).changed(noise=1 / weight)
    inverse = np.linalg.inv(LocalCovariances.of(model, rows)(rows))
    cross = (model.short_waves + model.ggm_long_waves()) * np.sqrt(model.to_anomaly) / MEAN_GRAVITY
    chords = cdist(places, rows.sites.direction)
    weights = covariance_function(cross[:LAST_DEGREE], chords.max())(chords) @ inverse
    weights -= weights.mean(axis=0)
    found = {}
    for survey in np.unique(rows.survey):
        own = rows.survey == survey
        gain = np.linalg.solve(inverse[np.ix_(own, own)], weights[:, own].T).T
        expected = np.sqrt(np.sum(gain * weights[:, own]) / len(places))
        found[survey] = {"change": np.std(gain @ (inverse @ values)[own]), "expected": expected}
    return pd.DataFrame.from_dict(found, orient="index")
