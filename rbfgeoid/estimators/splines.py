"""The spherical spline estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from grids import GRID_KINDS
from rbfgeoid.earth.reference import MGAL
from rbfgeoid.estimators.bandwidth import check_size, choose_gamma, split_variance
from rbfgeoid.estimators.basis import signal_blocks
from rbfgeoid.estimators.equations import Equations
from rbfgeoid.estimators.fitted import FitReport, SplineField
from rbfgeoid.estimators.handover import LongWaves
from rbfgeoid.estimators.prior import Prior
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.estimators.tuning import tune
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, log
from regularization import CRITERIA

GAMMA_LIMITS = (20, 100_000)


@dataclass(frozen=True, kw_only=True, eq=False)
class Splines:
    """Spherical splines with Tikhonov regularisation. What is not set is chosen from the data.

    Parameters
    ----------
    grid : "reuter" or "regular".
    gamma : the nodes lie 180°/γ apart.
    bandwidth : the degree at which the kernel has tapered to zero. At most γ, and γ by default.
    regularization : "evidence", "gcv", "lcurve", or α itself, as the ratio of noise to signal variance.
    spectrum : the kernel's shape above the global model. "fit" estimates it in half-octave bands; "kaula",
        or an array of degree variances from degree 0, fixes it up to a factor.
    long_wave_error : the most, in mGal, that the gravity data are blamed for in waves of 200 km and more.
    """

    grid: str = "reuter"
    gamma: int | None = None
    bandwidth: int | None = None
    regularization: str | float = "evidence"
    spectrum: str | Floats = "fit"
    long_wave_error: float = 1.0

    def __post_init__(self) -> None:
        def refuse(name: str, cure: str) -> InputError:
            return InputError(f"{name} = {getattr(self, name)!r} cannot be used. {cure}.")

        low, high = GAMMA_LIMITS
        if self.grid not in GRID_KINDS:
            raise refuse("grid", f"Give {' or '.join(GRID_KINDS)}")
        for name, most in (("gamma", high), ("bandwidth", self.gamma or high)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and low <= value <= most):
                raise refuse(name, f"Give a whole number from {low} to {most}")
        choice = self.regularization
        if not (choice in CRITERIA if isinstance(choice, str) else 0 < choice < np.inf):
            raise refuse("regularization", f"Give {', '.join(CRITERIA)}, or a number above zero")
        if isinstance(self.spectrum, str) and self.spectrum not in ("fit", "kaula"):
            raise refuse("spectrum", "Give fit, kaula, or degree variances")
        if not 0 <= self.long_wave_error < 100:
            raise refuse("long_wave_error", "Give mGal, from 0 to 100")

    def fit(self, residuals: xr.Dataset | Sequence[xr.Dataset]) -> SplineField:
        """The field that explains one or more data sets from `Field.remove`."""
        data = Residuals.stack([residuals] if isinstance(residuals, xr.Dataset) else list(residuals))
        gamma = self.gamma or self.bandwidth
        if gamma:
            check_size(data, self.grid, gamma)
        prior = Prior.of(data, self.spectrum, self.bandwidth or gamma or 0)
        tuning = tune(data, prior, self.long_wave_error * MGAL)
        variances = prior.stated + np.where(prior.in_handover, 0, tuning.bands) @ prior.bands
        gamma = gamma or choose_gamma(data, prior, variances, tuning.noise, self.grid)
        bandwidth = self.bandwidth or gamma

        # Signal that the kernels cannot carry counts as noise. Rows are scaled to a mean signal of one.
        carried, omitted = split_variance(data, variances, bandwidth)
        noise = tuning.noise + omitted
        expected_alpha = 1 / np.mean(carried / noise)
        signal = signal_blocks(data, variances, self.grid, gamma, bandwidth)
        long_waves = LongWaves.of(data, prior, self.long_wave_error * MGAL)
        equations = Equations(data, signal + long_waves.blocks)
        system = equations.system(np.sqrt(expected_alpha / noise))
        sizes = long_waves.weigh(system, equations.parameters, expected_alpha)
        solution = system.solve(self.regularization, expected_alpha)
        del system
        if solution.at_limit:
            log.warning(
                "%s found no best α; the last one searched, %.3g, is used.",
                self.regularization,
                solution.alpha,
            )

        coefficients, biases, excess = equations.split(solution.x)
        for values, size in zip(coefficients[len(signal) :], sizes, strict=True):
            values *= size
        restored = len(signal) + len(long_waves.ggm_errors)
        predicted = equations.predicted(coefficients)
        bias = predicted[restored:].sum(axis=0) + biases[data.column("survey")]
        fitted = predicted[:restored].sum(axis=0) + excess * data.column("rtm")

        ggm_error, data_error = np.split(sizes, [len(long_waves.ggm_errors)])
        anomaly = quantity_variances("anomaly", prior.degrees, data.frame.radius)
        levels = [block.design.level for block in equations.blocks[:restored]]
        report = FitReport(
            choices={
                "observations": len(data),
                "grid": self.grid,
                "gamma": int(gamma),
                "bandwidth": int(bandwidth),
                "nodes": len(levels[0].nodes),
                "unknowns": len(solution.x),
                "regularization": self.regularization if isinstance(self.regularization, str) else "given",
                "alpha": float(solution.alpha),
                "terrain_factor": round(1 + excess, 4),
                "long_wave_error_mgal": round(float(data_error.sum()), 3),
                "unstated_ggm_error_mgal": round(float(np.linalg.norm(ggm_error)), 3),
            },
            curves=solution.curves,
            surveys=data.by_survey(noise=np.sqrt(tuning.noise), bias=bias),
            observations=data.unstack(
                fitted=fitted, bias=bias, residual=data.column("value") - fitted - bias
            ),
            spectrum={
                "signal": anomaly * (variances / MGAL**2 + ggm_error**2 @ prior.bands[prior.in_handover]),
                "long_wave": anomaly * prior.long_wave * data_error.sum() ** 2,
            },
        )
        return SplineField(
            data.frame, tuple(zip(levels, coefficients, strict=False)), data.frame.reference, excess, report
        )
