"""From a plan to a fitted field: build the equations, weigh the long waves, solve, and draw the errors."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.estimators.basis import Block, band_limited, coarse_blocks, share_out
from rbfgeoid.estimators.crossvalidation import cross_validate
from rbfgeoid.estimators.equations import Equations
from rbfgeoid.estimators.fitted import FitReport, SplineField
from rbfgeoid.estimators.handover import LongWaves
from rbfgeoid.estimators.parameters import DENSITY_SD
from rbfgeoid.estimators.prior import HANDOVER_DEGREE, Prior
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.estimators.tuning import Tuning
from rbfgeoid.estimators.uncertainty import DRAWS, GGM, NOISE, OMISSION, LevelErrors, Uncertainty, variance_at
from rbfgeoid.fields.quantities import ERROR_SOURCES
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import log
from regularization import Posterior


@dataclass(frozen=True)
class Plan:
    """`signal` are the potential degree variances of all that is restored, bar the long-wave errors."""

    data: Residuals
    prior: Prior
    tuning: Tuning
    signal: Floats
    bandwidth: int

    @property
    def carried(self) -> Floats:
        return band_limited(self.signal, self.bandwidth)

    @property
    def omitted(self) -> Floats:
        """A tapered degree is still fitted in part, so the square of the taper's loss is taken as lost."""
        kept = band_limited(np.ones_like(self.signal), self.bandwidth)
        return self.signal * (1 - np.pad(kept, (0, len(self.signal) - len(kept)))) ** 2

    def row_variances(self, variances: Floats) -> Floats:
        data, found = self.data, np.zeros(len(self.data))
        for name in np.unique(data.quantity):
            own = data.quantity == name
            found[own] = variance_at(variances, name, data.frame.radius, data.sites.radius[own])
        return found

    def weights(self, omitted: Floats) -> tuple[sparse.csr_array, float, float]:
        """Row weights that give the signal a mean variance of one, the α that goes with them, and its floor.

        Omitted signal counts as noise. The rows in one cell of the grid share it, so it does not average out
        among them, though their small residuals would tell any criterion so. Hence the floor: below it,
        dense data bend the long waves to chase what the kernels cannot carry.
        """
        data, noise = self.data, self.tuning.noise
        cells = np.floor(data.plane * self.bandwidth / (np.pi * data.frame.radius))
        crowd = pd.Series(data.used).groupby([*cells.T, data.quantity]).transform("sum").to_numpy()
        lost = self.row_variances(omitted) * np.maximum(crowd, 1)
        signal = self.row_variances(self.carried) + self.row_variances(self.prior.stated)
        alpha = float(1 / np.mean((signal / (noise + lost))[data.used]))
        floor = alpha * float(np.mean((lost / (noise + lost))[data.used]))
        return np.sqrt(alpha) * self.tuning.weights(data, lost), alpha, floor


def solve(
    plan: Plan, signal: list[Block], regularization: str | float, cap: float, choices: dict
) -> SplineField:
    data, prior = plan.data, plan.prior
    stated = coarse_blocks(data, share_out(prior.stated[:HANDOVER_DEGREE]))
    long_waves = LongWaves.of(data, prior, cap)
    sources = [OMISSION] * len(signal) + [GGM] * (len(stated) + len(long_waves.ggm_errors))
    restored = len(sources)
    weights, expected_alpha, least_alpha = plan.weights(plan.omitted)
    equations = Equations(data, signal + stated + long_waves.blocks, weights)
    system = equations.system(DRAWS)
    sizes = long_waves.weigh(system, equations.parameters.shape[1], expected_alpha)
    equations = replace(equations, blocks=signal + stated + long_waves.resized(sizes))
    solution = system.solve(regularization, expected_alpha, least_alpha)
    if solution.at_limit:
        log.warning(
            "%s found no best α; the last one searched, %.3g, is used.", regularization, solution.alpha
        )

    predicted, excess = equations.predicted(solution.x), float(solution.x[-1] * DENSITY_SD)
    # Of the parameters, only the terrain's density is restored.
    fitted = predicted[:restored].sum(axis=0) + excess * data.column("rtm")
    bias = predicted.sum(axis=0) - fitted
    misfit = data.column("value") - fitted - bias

    posterior = Posterior(system, solution)
    ggm_error, data_error = np.split(sizes, [len(long_waves.ggm_errors)])
    anomaly = quantity_variances("anomaly", prior.degrees, data.frame.radius)
    restored_spectrum = plan.signal + prior.stated * (prior.degrees < HANDOVER_DEGREE)
    report = FitReport(
        choices={
            **choices,
            "nodes": len(signal[0].areas),
            "unknowns": len(solution.x),
            "regularization": regularization if isinstance(regularization, str) else "given",
            "alpha": float(solution.alpha),
            "terrain_factor": round(1 + excess, 4),
            "long_wave_error_mgal": round(float(data_error.sum()), 3),
            "unstated_ggm_error_mgal": round(float(np.linalg.norm(ggm_error)), 3),
        },
        curves=solution.curves,
        surveys=data.by_survey(
            noise=np.sqrt(plan.tuning.noise),
            track_noise=np.sqrt(plan.tuning.track_noise.sum(axis=1)),
            bias=bias,
        ),
        cross_validation=cross_validate(equations, posterior, misfit, prior.spacing),
        observations=data.unstack(fitted=fitted, bias=bias, residual=misfit),
        spectrum={
            "signal": anomaly * (restored_spectrum / MGAL**2 + ggm_error**2 @ prior.bands[prior.in_handover]),
            "long_wave": anomaly * prior.long_wave * data_error.sum() ** 2,
        },
    )
    pairs = zip(equations.blocks[:restored], equations.coefficients(solution.x), strict=False)
    levels = tuple((block.design.level, each) for block, each in pairs)
    # Errors that the data do not show are not restored, but σ has to allow for them.
    spreads = np.ones(restored)
    spreads[restored - len(ggm_error) :] = np.maximum(
        np.sqrt(prior.assumed[prior.in_handover]) / MGAL / ggm_error, 1
    )
    uncertainty = Uncertainty(_level_errors(equations, posterior, sources, spreads), plan.omitted)
    return SplineField(data.frame, levels, data.frame.reference, uncertainty, excess, report)


def _level_errors(
    equations: Equations, posterior: Posterior, sources: list[int], spreads: Floats
) -> tuple[LevelErrors, ...]:
    """For the restored blocks, which come first. Biases and the data's long-wave error count as noise."""
    counts = [block.columns for block in equations.blocks[: len(sources)]]
    counts.append(len(posterior.system.projected_noise) - sum(counts))
    source, spread = np.repeat([*sources, NOISE], counts), np.repeat([*spreads, 1.0], counts)
    draws = equations.split(posterior.draw_errors(source, len(ERROR_SOURCES), spread))
    random, errors = np.random.default_rng(2), []
    for block, own, each, size in zip(
        equations.blocks, draws, sources, posterior.prior_sd * spreads, strict=False
    ):
        values = block.coefficients(own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
        values[:, each] += size * block.draw_unseen(random, DRAWS)
        errors.append(
            LevelErrors(values.astype(np.float32), block.areas, size**2 * block.design.level.variances, each)
        )
    return tuple(errors)
