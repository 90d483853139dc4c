"""Every statistical assumption that has a size, with its unit and its reason."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, get_args

import numpy as np

from rbfgeoid.fields.functionals import FUNCTIONALS, GRAVITY
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.settings import Between, Checked

_LOCAL_SD = "sd of the log variance from place to place, at most"


@dataclass(frozen=True)
class Priors(Checked):
    """Each has its default, its unit and its limits."""

    # Spectra are smooth, and this carries the bands that the data cannot see.
    band_step: Annotated[float, Between(0.01, 100, "sd of the log variance from band to band")] = 1.5
    # It steadies small surveys. Their smooth errors have half of this.
    survey_step: Annotated[float, Between(0.01, 100, "sd of the log variance from survey to survey")] = 2.0
    # Between lines that do not cross, the field itself could pass for noise along them. So an sd s of that noise has
    # the log prior −ln²(1 + s²/this²).
    track_noise: Annotated[float, Between(0.001, 1000, "mGal")] = 2.0
    # It is added to all noise. Below it, the errors of the kernels' tables would show.
    noise_floor: Annotated[float, Between(1e-9, 1, "times the data's variance")] = 1e-6
    # The typical sd of each band of the model's further errors, from `ggm_errors_hold_below` on.
    ggm_error_scale: Annotated[float, Between(0.001, 100, "mGal")] = 0.5
    # A combined model may be worse than it states even where its short waves are good. So one more band,
    # shaped as the stated errors, lies between the next two degrees.
    ggm_regional_error: Annotated[float, Between(0, 100, "of the stated sd")] = 0.3
    # Below this, a model has no errors but those that it states.
    ggm_exact_below: Annotated[float, Between(2, 320, "degree")] = 40
    # Stated errors are global means, so above this the gravity may find more in each band.
    ggm_errors_hold_below: Annotated[float, Between(2, 21_600, "degree")] = 200
    # The gravity's long-wave error has the degree variances (2n + 1) exp(−(n/this)²): a Gaussian covariance
    # about 100 km in half-width.
    long_wave_degree: Annotated[float, Between(10, 400, "degree")] = 100
    # The typical sd of the gravity's long-wave error, and of a survey's smooth error.
    data_error: Annotated[float, Between(0.001, 100, "mGal")] = 1.0
    # Errors of twice the typical size are then common. Below that size the handover's prior is narrower,
    # since a much smaller error is the case that there is none.
    error_spread: Annotated[float, Between(0.01, 100, "sd of the log variance")] = 1.6
    # Nothing else keeps an error of the data from taking the field, or the global model's error, for itself.
    # An sd s has the log prior −(s/ceiling)⁴.
    error_ceiling: Annotated[float, Between(0.1, 1e6, "times the typical sd")] = 3.0
    # A single survey with uneven noise is likely several. So the range of that noise, from the 5th to the
    # 95th percentile, adds to `data_error` in squares.
    mixed_error: Annotated[float, Between(0, 100, "times the range of the noise's sd")] = 1.0
    # The length d of a smooth error's covariance, exp(−s²/d²). It grows in a very large region.
    error_length: Annotated[float, Between(5, 1000, "km")] = 40.0
    # Against a long-wave error of the data, and of the model. Chance suggests one in every few closed loops,
    # and admitting it there doubles the error in ζ. A poor model cannot show an error of the data, so the
    # odds shrink as its errors grow.
    odds_against_error: Annotated[float, Between(-100, 100, "natural logarithm")] = 3.5
    # Real archives have smooth errors of 2 to 4 mGal, which the signal can hide. σ allows for a long-wave error of this
    # size, and for half of it in each survey, with this chance before the data are seen. The fit does not.
    hidden_error: Annotated[float, Between(0, 100, "times data_error")] = 3.0
    hidden_chance: Annotated[float, Between(0, 1, "probability")] = 0.2
    # Zero makes the field even, and in the next the noise.
    roughness_sd: Annotated[float, Between(0, 5, _LOCAL_SD)] = 1.5
    local_noise_sd: Annotated[float, Between(0, 5, _LOCAL_SD)] = 1.0
    # Other surveys have to contradict a stretch by both of these.
    stretch_score: Annotated[float, Between(1, 1e6, "standard deviations")] = 4.5
    least_stretch: Annotated[float, Between(0, 1e6, "mGal")] = 10.0
    # The sds of a survey's bias, which leave it as good as free.
    gravity_bias: Annotated[float, Between(0.001, 1000, "mGal")] = 30.0
    zeta_bias: Annotated[float, Between(1e-4, 100, "m")] = 3.0
    deflection_bias: Annotated[float, Between(1e-4, 100, "arcsec")] = 6.0
    # The typical sd of the longest part of the sea's dynamic topography, less any that was taken off.
    dynamic_topography: Annotated[float, Between(1e-4, 10, "m")] = 0.05
    # The sd of a track's offset, and of a drift or a tilt from middle to end.
    drift_share: Annotated[float, Between(1e-4, 10, "of the bias")] = 0.1
    # Were the density fixed, residuals that follow the height would be explained by huge long waves, which
    # weaken with height too, and ζ would suffer by centimetres.
    density_sd: Annotated[float, Between(1e-6, 10, "of the terrain's density")] = 0.1
    # The typical noise that the DEM causes, from its relief and from the station's height above it.
    terrain_error: Annotated[float, Between(1e-4, 10, "of a plate as thick as the relief")] = 0.1
    # Without a DEM, stations in valleys lie below the mean ground by an amount that grows with the relief.
    # Smooth errors of this size keep that from bending ζ.
    unseen_relief: Annotated[float, Between(1e-4, 10, "of a plate as thick as the relief")] = 1.0
    # Without a DEM, a point so near the stations' mean height counts as on the ground.
    ground_band: Annotated[float, Between(0.01, 1000, "times the relief")] = 4.0
    # Omitted signal is shared by the values in a cell, so it counts as noise once for each of them. On a very
    # coarse grid that would smooth the field away, so it counts only up to this, which costs ζ little.
    harmless_noise: Annotated[float, Between(0, 10, "of the signal's variance")] = 0.02

    @classmethod
    def of(cls, given: Mapping[str, float]) -> "Priors":
        names = [each.name for each in fields(cls)]
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"priors has no {unknown[0]!r}. Give any of {', '.join(names)}.")
        try:
            return cls(**given)
        except InputError as error:
            raise InputError(f"priors.{error}") from None

    def biases(self) -> Floats:
        """The sd of a survey's bias in SI, by quantity. Those that have no prior here state their own."""
        given = dict.fromkeys(GRAVITY, self.gravity_bias) | dict.fromkeys(("xi", "eta"), self.deflection_bias)
        given |= dict.fromkeys(("zeta", "sea_surface"), self.zeta_bias)
        return np.array([given.get(name, each.bias) * each.size for name, each in FUNCTIONALS.items()])

    def summary(self) -> dict[str, dict[str, Any]]:
        units = {each.name: get_args(each.type)[1].unit for each in fields(self)}
        return {name: {"value": float(getattr(self, name)), "unit": unit} for name, unit in units.items()}
