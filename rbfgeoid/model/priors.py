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
    """The manual's page on the model gives the reason for each."""

    band_step: float = _prior(1.5, "sd of the log variance from band to band", 0.01, 100)
    band_ceiling: float = _prior(2.0, "times the data's mean square", 0.01, 1e6)
    survey_step: float = _prior(2.0, "sd of the log variance from survey to survey", 0.01, 100)
    noise_ceiling: float = _prior(10.0, "times the data's variance", 1e-4, 1e6)
    noise_floor: float = _prior(1e-6, "times the data's variance", 1e-9, 1)
    ggm_error_scale: float = _prior(0.5, "mGal", 0.001, 100)
    ggm_regional_error: float = _prior(0.3, "of the stated sd", 0, 100)
    ggm_exact_below: float = _prior(40, "degree", 2, 320)
    ggm_errors_hold_below: float = _prior(200, "degree", 2, 21_600)
    long_wave_degree: float = _prior(100, "degree", 10, 400)
    data_error: float = _prior(1.0, "mGal", 0.001, 100)
    error_spread: float = _prior(1.6, "sd of the log variance", 0.01, 100)
    error_ceiling: float = _prior(3.0, "times the typical sd", 0.1, 1e6)
    mixed_error: float = _prior(1.0, "times the range of the noise's sd", 0, 100)
    error_length: float = _prior(40.0, "km", 5, 1000)
    odds_against_error: float = _prior(3.5, "natural logarithm", -100, 100)
    roughness_sd: float = _prior(1.5, "sd of the log variance from place to place, at most", 0, 5)
    local_noise_sd: float = _prior(1.0, "sd of the log variance from place to place, at most", 0, 5)
    stretch_score: float = _prior(4.5, "standard deviations", 1, 1e6)
    least_stretch: float = _prior(10.0, "mGal", 0, 1e6)
    gravity_bias: float = _prior(30.0, "mGal", 0.001, 1000)
    zeta_bias: float = _prior(3.0, "m", 1e-4, 100)
    deflection_bias: float = _prior(6.0, "arcsec", 1e-4, 100)
    drift_share: float = _prior(0.1, "of the bias", 1e-4, 10)
    density_sd: float = _prior(0.1, "of the terrain's density", 1e-6, 10)
    terrain_error: float = _prior(0.1, "of a plate as thick as the relief", 1e-4, 10)
    unseen_relief: float = _prior(0.5, "of a plate as thick as the relief", 1e-4, 10)
    ground_band: float = _prior(4.0, "times the relief", 0.01, 1000)
    harmless_noise: float = _prior(0.02, "of the signal's variance", 0, 10)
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
