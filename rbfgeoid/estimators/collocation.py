"""Least-squares collocation as an estimator."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.regularised import Regularised
from rbfgeoid.estimators.stokes import SMALLEST_CAP, Cap, KernelDegree, Stokes, StokesKernel
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.outline import Outline
from rbfgeoid.kernels.empirical import COVARIANCE_MODELS, EMPIRICAL_ESTIMATORS
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.bandwidth import affordable_gamma, choose_gamma
from rbfgeoid.model.covariancefit import with_covariance
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.settings import Between, OneOf

# The covariance reaches this many times the degree that splines would: it costs no nodes.
WIDER_THAN_SPLINES = 1.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Collocation(Regularised):
    """Least-squares collocation of any kinds of observation. What is not set is chosen from the data.

    Parameters
    ----------
    covariance : str
        "fit" for the spectrum with the greatest evidence; or a model that is fitted to the empirical
        covariances: "tscherning-rapp", "de-min", "reciprocal-distance" or "markov3".
    covariance_length : float, optional
        That model's length, in km.
    covariance_estimator : {"normalised", "product", "variogram"}
        Of the empirical covariances.
    form : {"ordinary", "cap-limited", "hybrid"}
        "cap-limited" integrates the predicted gravity in a cap. "hybrid" does so within `inner_cap`, and integrates
        block means beyond. Both take `cap`, `stokes_kernel` and `kernel_degree` as `Stokes` does.
    inner_cap : float
        In degrees.

    Notes
    -----
    The other arguments are those of `Splines`.

    Examples
    --------
    >>> rg.Collocation(covariance="Markov3", covariance_length=8).covariance
    'markov3'
    """

    covariance: Annotated[str, OneOf(("fit", *COVARIANCE_MODELS))] = "fit"
    covariance_length: Annotated[float, Between(0.01, 2000, "km")] | None = None
    covariance_estimator: Annotated[str, OneOf(EMPIRICAL_ESTIMATORS)] = "normalised"
    form: Annotated[str, OneOf(("ordinary", "cap-limited", "hybrid"))] = "ordinary"
    inner_cap: Annotated[float, Between(0.01, 5, "degrees")] = 0.3
    cap: Cap | None = None
    stokes_kernel: StokesKernel = Stokes.stokes_kernel
    kernel_degree: KernelDegree | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance != "fit" and not self._fits_spectrum:
            raise self._refuse("covariance", "It stands in for a spectrum: leave one of the two out")

    @property
    def _stokes(self) -> Stokes:
        shared = "cap", "stokes_kernel", "kernel_degree", "terms", "long_wave_error", "priors"
        return Stokes(**{name: getattr(self, name) for name in shared})

    @property
    def _long_wave_limit(self) -> float | None:
        return self.long_wave_error if self.form == "ordinary" else self._stokes._long_wave_limit

    @property
    def _nodes(self) -> tuple[str, int | None]:
        return "observations", self.bandwidth

    @property
    def _batches_alpha(self) -> bool:
        return self.form == "ordinary"

    def _admit(self, outline: Outline) -> None:
        super()._admit(outline)
        if self.form != "ordinary":
            self._stokes._admit(outline)

    def _gamma_for(self, outline: Outline, wanted: int) -> int:
        wider = WIDER_THAN_SPLINES * affordable_gamma(outline.directions, wanted, "reuter")
        return int(min(wider, self._top_degree(outline)))

    def _adjustment(self, rows: Observations, model: ResidualModel) -> tuple[Adjustment, dict[str, Any]]:
        found: dict[str, Any] = {}
        bandwidth = (
            self.bandwidth or model.settled.gamma or WIDER_THAN_SPLINES * choose_gamma(rows, model, "reuter")
        )
        bandwidth = int(min(bandwidth, model.degrees[-1]))
        if self.covariance != "fit":
            settings = self.covariance, self.covariance_length, self.covariance_estimator
            model, found = with_covariance(rows, model, *settings)
        model = self._shaped(rows, model, bandwidth)
        carried, omitted = Adjustment.split(model, bandwidth)
        on_grid = "observations", bandwidth, 0.0, self.precision == "single"
        choices = {"method": "collocation", "form": self.form, "covariance": self.covariance, **found}
        return Adjustment(rows, model, carried, omitted, *on_grid), choices

    def _fit(self, archive: Archive, model: ResidualModel, region: Region | None) -> FittedField:
        adjustment, choices = self._adjustment(model.noise.applied(archive.used), model)
        fit = self._solved(archive, adjustment, choices, region)
        if self.form == "ordinary":
            return fit
        found, count = self._stokes._integration(archive, adjustment.model, region), len(model.degrees)
        inner = max(np.radians(self.inner_cap), SMALLEST_CAP * found.capping.model.block)
        outer = found.kernel.beyond(inner) if self.form == "hybrid" and inner < found.kernel.cap else None
        share = found.kernel.data_share(count) - (outer.data_share(count) if outer else 0)
        report = replace(fit.report, choices=fit.report.choices | found.choices, budget=found.budget)
        return replace(fit.filtered(share), integral=found.integral(outer), _report=report)
