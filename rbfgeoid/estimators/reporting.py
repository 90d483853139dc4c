"""The account of a fit."""

import numpy as np

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.estimators.fitted import FitReport
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.prior import HANDOVER_DEGREE
from rbfgeoid.estimators.solving import Outcome
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.support.compute import Floats


def fit_report(plan: Plan, signal: Floats, found: Outcome, choices: dict[str, str | float]) -> FitReport:
    """`signal` are the potential degree variances of all that is restored, bar the long-wave errors."""
    data, prior = plan.data, plan.prior
    anomaly = quantity_variances("anomaly", prior.degrees, data.frame.radius)
    restored = signal + prior.stated * (prior.degrees < HANDOVER_DEGREE)
    return FitReport(
        choices={
            **choices,
            "nodes": found.nodes,
            "unknowns": found.unknowns,
            "alpha": float(found.solution.alpha),
            "terrain_factor": round(1 + found.field._terrain_excess, 4),
            "long_wave_error_mgal": round(float(found.data_error.sum()), 3),
            "unstated_ggm_error_mgal": round(float(np.linalg.norm(found.ggm_error)), 3),
        },
        curves=found.solution.curves,
        surveys=data.by_survey(
            noise=np.sqrt(plan.tuning.noise),
            track_noise=np.sqrt(plan.tuning.track_noise.sum(axis=1)),
            bias=found.bias,
        ),
        cross_validation=found.cross_validation,
        observations=data.unstack(
            fitted=found.fitted, bias=found.bias, residual=data.column("value") - found.fitted - found.bias
        ),
        spectrum={
            "signal": anomaly * (restored / MGAL**2 + found.ggm_error**2 @ prior.bands[prior.in_handover]),
            "long_wave": anomaly * prior.long_wave * found.data_error.sum() ** 2,
        },
    )
