"""The model of what is left of the observations once the global model and the terrain are removed."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.kernels.variances import quantity_variances
from rbfgeoid.model.model import Model
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.roughness import EVEN, Roughness
from rbfgeoid.model.terms.smooth import DynamicTopography, SmoothErrors
from rbfgeoid.model.terms.spectra import CappedError, Spectrum
from rbfgeoid.model.terms.term import Term
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.parametrised import static

# The global model's errors below this degree compete with the gravity data's own, and are weighed on all the data.
HANDOVER_DEGREE = 320
# The limits of the half octaves in which the gravity measures a combined model's errors, even if it is sparse.
TELLING_DEGREES = (HANDOVER_DEGREE, 450, 640, 900, 1280)
# The terms that are weighed so, if the model has them. Only their priors can tell the two kinds apart.
DATA_ERRORS, MODEL_ERRORS = ("long_wave_error", "survey_errors"), ("ggm_long_waves",)
# The variance in mGal² that such a term keeps where there is no error.
ABSENT = 1e-10
# An error of less than this, in mGal², moves ζ by under 0.2 mm, and gets no unknowns.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class Settled:
    """What an earlier fit has chosen: whether it weighed the handover, γ, and α over its expected value."""

    is_weighed: bool = False
    gamma: int = 0
    alpha_ratio: float = 0.0


class ResidualModel(Model):
    """Its spectra are potential degree variances on the `sphere`, all of one length.

    The terms "signal", "ggm_stated", "ggm_short_waves", "ggm_long_waves" and "long_wave_error" are always there,
    if need be with no bands.

    Attributes
    ----------
    assumed : the variance in mGal² that σ allows for in each of "ggm_long_waves", where the model states no errors.
    spacing : of the data, in radians.
    doubt : the factor on the typical variance of the data's errors, by which the odds against them shrink too.
    wider : for the terms of the handover, the factor on their sds that σ allows for.
    """

    assumed: Floats
    spacing: float
    sphere: float
    ggm_degree: int
    doubt: float = 1.0
    wider: dict[str, float] = field(default_factory=dict)
    priors: Priors = static(Priors())
    roughness: Roughness = static(EVEN)
    settled: Settled = static(Settled())

    def __getitem__(self, name: str) -> Any:
        return self.terms[name]

    @property
    def trends(self) -> dict[str, Term]:
        """The terms that have a design matrix of their own."""
        return {name: term for name, term in self.terms.items() if not isinstance(term, Spectrum)}

    @property
    def handover(self) -> list[str]:
        """The terms that compete in the long waves."""
        return [name for name in (*DATA_ERRORS, *MODEL_ERRORS) if name in self.terms]

    @property
    def weighed(self) -> list[str]:
        """The terms of the handover that have any parameters."""
        return [name for name in self.handover if name in self.parameters]

    @property
    def sea(self) -> list[str]:
        """The terms of the dynamic topography."""
        return [name for name, term in self.terms.items() if isinstance(term, DynamicTopography)]

    def is_absent(self, name: str) -> bool:
        """Whether this is an error of the data that the handover has found to be negligible."""
        return name in DATA_ERRORS and bool(
            np.all(self[name].weights() * self.wider.get(name, 1.0) ** 2 < NEGLIGIBLE)
        )

    @property
    def degrees(self) -> Floats:
        return np.arange(self["signal"].bands.shape[1], dtype=float)

    @property
    def to_anomaly(self) -> Floats:
        return quantity_variances("anomaly", self.degrees, self.sphere)

    @property
    def stated_long_waves(self) -> Floats:
        return self["ggm_stated"].degree_variances * (self.degrees < HANDOVER_DEGREE)

    @property
    def ggm_short_waves(self) -> Floats:
        stated = self["ggm_stated"].degree_variances * (self.degrees >= HANDOVER_DEGREE)
        return stated + self["ggm_short_waves"].degree_variances

    @property
    def short_waves(self) -> Floats:
        """The residual field, bar the long waves of the handover."""
        return self.ggm_short_waves + self["signal"].degree_variances

    def ggm_long_waves(self, least: Floats | float = 0.0) -> Floats:
        """The global model's errors in the handover, with `least` mGal² in each band that is not stated."""
        unstated = self["ggm_long_waves"]
        return self.stated_long_waves + np.maximum(unstated.variances(), least) @ unstated.bands

    @property
    def doubted_long_waves(self) -> Floats:
        """The global model's errors that σ allows for."""
        widened = self.wider.get("ggm_long_waves", 1.0) ** 2 * self["ggm_long_waves"].variances()
        return self.ggm_long_waves(np.maximum(self.assumed, widened))

    @property
    def greatest_long_wave_error(self) -> Floats:
        return self["long_wave_error"].limit ** 2 * self["long_wave_error"].bands.sum(axis=0)

    @property
    def odds_against_error(self) -> float:
        """Their logarithm, which holds only as far as the global model is good enough to show an error of the data."""
        is_long = self.degrees < 1.5 * self.priors.long_wave_degree
        own = (
            (self.stated_long_waves + self.assumed @ self["ggm_long_waves"].bands) * is_long @ self.to_anomaly
        )
        odds = self.priors.odds_against_error / self.doubt
        return float(odds / (1 + own / (self.priors.data_error * MGAL) ** 2))

    @property
    def hidden_variances(self) -> dict[str, float]:
        """Of the large errors that σ allows the data to hide, in mGal²; none where the user has capped their errors."""
        size = (
            self.priors.hidden_error
            * self.priors.data_error
            * (not isinstance(self["long_wave_error"], CappedError))
        )
        return {"long_wave_error": size**2, "survey_errors": (size / 2) ** 2}

    def allowing_for_mixed_surveys(self, rows: Observations) -> Self:
        """A survey whose noise differs from place to place is likely several, each with errors of its own."""
        if "survey_errors" not in self.terms:
            return self
        rows = self.noise.applied(rows).take(self["survey_errors"].owner[rows.survey] >= 0)
        low, high = np.sqrt(np.quantile(rows.relative_variance, [0.05, 0.95]))
        uneven = (high - low) * np.sqrt(np.mean(rows.noise / rows.relative_variance)) / MGAL
        doubt = float(1 + (self.priors.mixed_error * uneven / self.priors.data_error) ** 2)
        terms = {name: self[name].changed(typical=self[name].typical + np.log(doubt)) for name in DATA_ERRORS}
        return self.changed(terms=self.terms | terms, doubt=doubt)

    @property
    def ggm_error_factor(self) -> float:
        """How many times its stated errors the global model is wrong here: the least of any half octave."""
        band, spectra = (
            np.digitize(self.degrees, TELLING_DEGREES),
            (self["ggm_stated"].bands[0], self.ggm_short_waves),
        )
        stated, found = (
            np.bincount(band, each * self.to_anomaly)[1 : len(TELLING_DEGREES)] for each in spectra
        )
        return float(np.sqrt(min(found[stated > 0] / stated[stated > 0], default=1.0)))

    def allowing_for_a_poor_model(self) -> Self:
        """Stated errors are global means. A model that lacked this region's gravity is as poor in its long waves."""
        stated = self["ggm_stated"].changed(excess=self.ggm_error_factor**2 - 1)
        return self.changed(terms=self.terms | {"ggm_stated": stated})

    @property
    def ggm_roughness(self) -> Roughness:
        """The long-wave errors that a model has for lack of gravity are greatest where its shorter ones are."""
        stated = self["ggm_stated"]
        if not (stated.excess and self.roughness.medium.logs.any()):
            return EVEN
        share = stated.excess * stated.bands[1] @ self.to_anomaly / (self.ggm_long_waves() @ self.to_anomaly)
        return Roughness(self.roughness.medium.spread(np.pi / HANDOVER_DEGREE * 1.5, share))

    def smooth_variances(self, rows: Observations) -> Floats:
        """Of all the smooth errors of each row, in SI."""
        smooth = (each for each in self.terms.values() if isinstance(each, SmoothErrors))
        return sum((each.row_variances(rows) for each in smooth), np.zeros(len(rows)))

    def terrain_shares(self, rows: Observations) -> Floats:
        """The variance of gravity that the terrain leaves at these rows, and that no field restores.

        It is given as shares of the squared attraction of two plates, as thick as `off_ground` and as the `relief`.
        """
        shares = np.exp(
            getattr(self.noise, "log_terrain_shares", np.full(2, 2 * np.log(self.priors.terrain_error)))
        )
        shares *= np.average(rows.relative_variance, weights=rows.relief**2)
        if "height_errors" in self.terms:
            shares[1] += self["height_errors"].weights()[0] * np.sum(rows.rise**2) / np.sum(rows.relief**2)
        return shares

    def sd_mgal(self, name: str) -> float:
        return round(float(np.sqrt(self[name].degree_variances @ self.to_anomaly)) / MGAL, 3)

    def with_signal(self, variances: Floats) -> Self:
        """With a fixed spectrum above the global model's last degree."""
        return self.changed(terms=self.terms | {"signal": Spectrum(bands=variances[None])})
