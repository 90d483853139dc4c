"""Every statistical assumption that has a size, with its unit and its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from rbfgeoid.support.errors import InputError


def _prior(default: float, unit: str, low: float, high: float) -> Any:
    return field(default=default, metadata={"unit": unit, "limits": (low, high)})


@dataclass(frozen=True)
class Priors:
    """Each has its default, its unit and its limits."""

    # Spectra are smooth, and this carries the bands that the data cannot see.
    band_step: float = _prior(1.5, "sd of the log variance from band to band", 0.01, 100)
    # A band's variance v has the log prior −(v/ceiling)². The other ceilings work in the same way.
    band_ceiling: float = _prior(2.0, "times the data's mean square", 0.01, 1e6)
    # It steadies small surveys. Their smooth errors have half of this.
    survey_step: float = _prior(2.0, "sd of the log variance from survey to survey", 0.01, 100)
    noise_ceiling: float = _prior(10.0, "times the data's variance", 1e-4, 1e6)
    # It is added to all noise. Below it, the errors of the kernels' tables would show.
    noise_floor: float = _prior(1e-6, "times the data's variance", 1e-9, 1)
    # The typical sd of each band of the model's further errors, from `ggm_errors_hold_below` on.
    ggm_error_scale: float = _prior(0.5, "mGal", 0.001, 100)
    # A combined model is far worse than it states in a country whose gravity it lacked. So one more band,
    # shaped as the stated errors, lies between the next two degrees. A larger share helps there, and harms
    # where the gravity has a common error.
    ggm_regional_error: float = _prior(0.3, "of the stated sd", 0, 100)
    # Below this, a model has no errors but those that it states.
    ggm_exact_below: float = _prior(40, "degree", 2, 320)
    # Stated errors are global means, so above this the gravity may find more in each band.
    ggm_errors_hold_below: float = _prior(200, "degree", 2, 21_600)
    # The gravity's long-wave error has the degree variances (2n + 1) exp(−(n/this)²): a Gaussian covariance
    # about 100 km in half-width.
    long_wave_degree: float = _prior(100, "degree", 10, 400)
    # The typical sd of the gravity's long-wave error, and of a survey's smooth error.
    data_error: float = _prior(1.0, "mGal", 0.001, 100)
    # Errors of twice the typical size are then common. Below that size the handover's prior is narrower,
    # since a much smaller error is the case that there is none.
    error_spread: float = _prior(1.6, "sd of the log variance", 0.01, 100)
    # Nothing else keeps an error of the data from taking the field, or the global model's error, for itself.
    error_ceiling: float = _prior(3.0, "times the typical sd", 0.1, 1e6)
    # A single survey with uneven noise is likely several. So the range of that noise, from the 5th to the
    # 95th percentile, adds to `data_error` in squares.
    mixed_error: float = _prior(1.0, "times the range of the noise's sd", 0, 100)
    # The length d of a smooth error's covariance, exp(−s²/d²). It grows in a very large region.
    error_length: float = _prior(40.0, "km", 5, 1000)
    # Against a long-wave error of the data, and of the model. Chance suggests one in every few closed loops,
    # and admitting it there doubles the error in ζ. A poor model cannot show an error of the data, so the
    # odds shrink as its errors grow.
    odds_against_error: float = _prior(3.5, "natural logarithm", -100, 100)
    # Zero makes the field even, and in the next the noise.
    roughness_sd: float = _prior(1.5, "sd of the log variance from place to place, at most", 0, 5)
    local_noise_sd: float = _prior(1.0, "sd of the log variance from place to place, at most", 0, 5)
    # Other surveys have to contradict a stretch by both of these.
    stretch_score: float = _prior(4.5, "standard deviations", 1, 1e6)
    least_stretch: float = _prior(10.0, "mGal", 0, 1e6)
    # The sds of a survey's bias, which leave it as good as free.
    gravity_bias: float = _prior(30.0, "mGal", 0.001, 1000)
    zeta_bias: float = _prior(3.0, "m", 1e-4, 100)
    deflection_bias: float = _prior(6.0, "arcsec", 1e-4, 100)
    # The sd of a track's offset, and of a drift or a tilt from middle to end.
    drift_share: float = _prior(0.1, "of the bias", 1e-4, 10)
    # Were the density fixed, residuals that follow the height would be explained by huge long waves, which
    # weaken with height too, and ζ would suffer by centimetres.
    density_sd: float = _prior(0.1, "of the terrain's density", 1e-6, 10)
    # The typical noise that the DEM causes, from its relief and from the station's height above it.
    terrain_error: float = _prior(0.1, "of a plate as thick as the relief", 1e-4, 10)
    # Without a DEM, stations in valleys lie below the mean ground by an amount that grows with the relief.
    # Smooth errors of this size keep that from bending ζ.
    unseen_relief: float = _prior(0.5, "of a plate as thick as the relief", 1e-4, 10)
    # Without a DEM, a point so near the stations' mean height counts as on the ground.
    ground_band: float = _prior(4.0, "times the relief", 0.01, 1000)
    # Omitted signal is shared by the values in a cell, so it counts as noise once for each of them. On a very
    # coarse grid that would smooth the field away, so it counts only up to this, which costs ζ little.
    harmless_noise: float = _prior(0.02, "of the signal's variance", 0, 10)
    # Dense data would tell any criterion that omitted signal is no noise, and bend the long waves to chase
    # it.
    alpha_floor: float = _prior(1.0, "times the omitted signal's share of α", 0, 10)

    @classmethod
    def of(cls, given: Mapping[str, float]) -> "Priors":
        limits = {each.name: each.metadata["limits"] for each in fields(cls)}
        for name, value in given.items():
            if name not in limits:
                raise InputError(f"priors has no {name!r}. Give any of {', '.join(limits)}.")
            low, high = limits[name]
            if not (isinstance(value, Real) and low <= value <= high):
                raise InputError(f"priors sets {name} = {value!r}. Give a number from {low:g} to {high:g}.")
        return cls(**given)

    def summary(self) -> dict[str, dict[str, Any]]:
        units = {each.name: each.metadata["unit"] for each in fields(self)}
        return {name: {"value": float(getattr(self, name)), "unit": unit} for name, unit in units.items()}
