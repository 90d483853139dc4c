"""A covariance model for the residual field, by the classical fit to empirical covariances."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rbfgeoid.earth.reference import MEAN_RADIUS, MGAL
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.kernels.empirical import COVARIANCE_MODELS, Empirical, closest_model, empirical_covariance
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.errors import InputError

MOST_PAIRS = 4e6
LENGTHS = np.geomspace(300, 150e3, 64) / MEAN_RADIUS
# The lags reach so many half-waves of the global model's last degree, and at least so many data spacings.
HALF_WAVES, SPACINGS = 0.75, 8


def _empirical(gravity: Observations, model: ResidualModel, estimator: str) -> Empirical:
    spacing, points = model.spacing, gravity.sites.direction
    reach = max(HALF_WAVES * np.pi / max(model.ggm_degree, 100), SPACINGS * spacing)
    values = gravity.value - pd.Series(gravity.value).groupby(gravity.survey).transform("mean").to_numpy()
    centres = np.random.default_rng(0).permutation(len(gravity))[
        : int(MOST_PAIRS / (np.pi * (reach / spacing) ** 2)) + 50
    ]
    pairs = KDTree(points[centres]).sparse_distance_matrix(KDTree(points), reach, output_type="ndarray")
    pairs = pairs[centres[pairs["i"]] != pairs["j"]]
    return empirical_covariance(values, centres[pairs["i"]], pairs["j"], pairs["v"], spacing, estimator)


def with_covariance(
    rows: Observations, model: ResidualModel, name: str, length_km: float | None, estimator: str
) -> tuple[ResidualModel, dict[str, Any]]:
    """The model with this covariance above the global model's last degree, and the covariance's parameters."""
    gravity, degrees = rows.take(rows.holds(*GRAVITY)), model.degrees
    if len(gravity) < 30:
        raise InputError(
            f"covariance = {name!r} is fitted to gravity, of which it needs 30 values. Leave it out."
        )
    lengths = np.array([length_km * 1000 / MEAN_RADIUS]) if length_km else LENGTHS
    shapes = np.array([COVARIANCE_MODELS[name](degrees, each) for each in lengths])
    shapes[:, : model.ggm_degree + 1] = 0
    is_sound = (shapes.min(axis=1) >= 0) & (shapes.max(axis=1) > 1e-100)
    if not is_sound.any():
        raise InputError(
            f"covariance = {name!r} with a length of {lengths[-1] * MEAN_RADIUS / 1000:g} km "
            f"is not positive definite: it has no power, or less than none, in degree {model.ggm_degree + 1}, "
            "above the global model. "
            "Leave covariance_length out, or choose another model."
        )
    shapes, lengths = shapes[is_sound] / shapes[is_sound].sum(axis=1, keepdims=True), lengths[is_sound]
    # The data are compared with the model at their middle height.
    fade = (model.sphere / np.median(gravity.sites.radius)) ** (2 * degrees + 4)
    known = (model.ggm_short_waves + model.ggm_long_waves(model.assumed)) * model.to_anomaly
    best, variance = closest_model(_empirical(gravity, model, estimator), shapes * fade, known * fade)
    if variance == 0:
        raise InputError(f"covariance = {name!r} finds no signal above the global model. Leave it out.")
    km, mgal = round(float(lengths[best]) * MEAN_RADIUS / 1000, 3), round(variance**0.5 / MGAL, 3)
    found = {"covariance_length": km, "covariance_sd_mgal": mgal}
    return model.with_signal(variance * shapes[best] / np.maximum(model.to_anomaly, 1e-300)), found
