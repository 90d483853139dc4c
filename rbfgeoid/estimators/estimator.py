"""What splines, collocation and Stokes's integral have in common."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import InstanceOf, PlainValidator, SkipValidation

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.problem import InverseProblem
from rbfgeoid.fields.field import Field
from rbfgeoid.inference.cost import FitCost, check_memory
from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.reuse import Reuse
from rbfgeoid.kernels.spectra import SPECTRA, ByDegree, by_degree
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.bandwidth import lowest_gamma, with_closest
from rbfgeoid.model.defaults import default_model, top_degree
from rbfgeoid.model.noise import Noise
from rbfgeoid.model.observations import AllObservations, Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.terms.term import Term
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.settings import Between, Checked, Cure, OneOf, checked

NAMED_SPECTRA = ("fit", *SPECTRA)
Reduced = xr.Dataset | Sequence[xr.Dataset]
OwnTerms = Annotated[
    Mapping[str, InstanceOf[Term]], Cure('Give instances of Term by name, as in {"mine": MyTerm()}')
]


def named_or_by_degree(name: str, known: Collection[str]) -> PlainValidator:
    word = Annotated[str, OneOf(known)]

    def validated(given: Any) -> Any:
        if isinstance(given, str):
            return checked(name, given, word)
        by_degree(name, given, 1000)
        return given

    return PlainValidator(validated)


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimator(Checked, ABC):
    spectrum: Annotated[str | ByDegree, named_or_by_degree("spectrum", NAMED_SPECTRA)] = "fit"
    long_wave_error: Annotated[float, Between(0, 100, "mGal")] | None = None
    screen: bool = True
    trend: Annotated[str, OneOf(("bias", "tilt"))] = "bias"
    priors: Mapping[str, Any] | None = None
    terms: OwnTerms | None = None
    noise: Annotated[InstanceOf[Noise], Cure("Give an instance of Noise")] | None = None
    reuse: SkipValidation[Field | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Priors.of(self.priors or {})
        if self.reuse is not None:
            Reuse.of(self.reuse)

    @property
    def _fits_spectrum(self) -> bool:
        return isinstance(self.spectrum, str) and self.spectrum == "fit"

    @property
    def _long_wave_limit(self) -> float | None:
        return self.long_wave_error

    def _refuse(self, name: str, cure: str) -> InputError:
        value = repr(getattr(self, name)).removesuffix(".0")
        return InputError(f"{name} = {value} cannot be used. {cure}.")

    def fit(self, residuals: Reduced, region: Region | None = None) -> FittedField:
        """Find the field that explains some reduced observations.

        Parameters
        ----------
        residuals : xarray.Dataset, or a list of them
            From `Field.remove`, all with the same field.
        region : Region, optional
            A cap of integration is chosen to suit it; by default, the middle of the data.

        Returns
        -------
        FittedField
            Add it to the field that was removed, to restore. Its `report` says what was chosen.
        """
        problem = self.problem(residuals, region)
        return problem.fit(problem.tune())

    def problem(self, residuals: Reduced, region: Region | None = None) -> InverseProblem:
        """All that `fit` does, laid open: `fit` is `problem.fit(problem.tune())`. The arguments are the same."""
        archive = Archive.stack([residuals] if isinstance(residuals, xr.Dataset) else list(residuals))
        self._admit(outline := Outline.of(archive))
        check_memory(self._costs(outline, 1)[0], len(outline))
        least_degree, priors = self._set_degree, Priors.of(self.priors or {})
        reuse, spacing, is_new = None if self.reuse is None else Reuse.of(self.reuse), 0.0, None
        if reuse:
            archive, spacing = reuse.marked(archive), reuse.record.facts["spacing"]
            least_degree = max(least_degree, reuse.record.facts["last_degree"])
        archive = archive.screened() if self.screen and archive.column("is_new").any() else archive
        archive = reuse.judged(archive) if reuse else archive
        model = default_model(
            archive, priors, self._long_wave_limit, self.trend == "tilt", least_degree, spacing
        )
        if taken := [
            name
            for name in self.terms or ()
            if name in (*model.terms, "noise", "finest", "doubt") or "/" in name
        ]:
            raise InputError(
                f"terms has one named {taken[0]!r}, which the model uses itself. Give it another name."
            )
        # Slips in a user's own parts are named here, and not deep inside JAX.
        every = AllObservations(**vars(archive.everything))
        for term in (self.terms or {}).values():
            design_of(term, every)
        model = model.changed(terms=model.terms | dict(self.terms or {}), noise=self.noise or model.noise)
        model.noise.applied(every)
        if reuse:
            model, is_new = reuse.model(archive, model)
        return InverseProblem(archive, model, partial(self._fit, region=region), self.screen, is_new)

    def _tuned(self, residuals: Reduced) -> tuple[Archive, ResidualModel]:
        problem = self.problem(residuals)
        return problem._localised(problem.tune())

    @abstractmethod
    def _fit(self, archive: Archive, model: ResidualModel, region: Region | None) -> FittedField: ...

    @abstractmethod
    def _cost(self, outline: Outline, gamma: int) -> FitCost:
        """For data that would take splines of this γ."""

    @property
    def _set_degree(self) -> int:
        """One that the settings ask for, and that the spectrum has to reach."""
        return 0

    def _top_degree(self, outline: Outline) -> int:
        return top_degree(outline.spacing, outline.kinds, outline.ggm_degree, 0, Priors.of(self.priors or {}))

    def _costs(self, outline: Outline, count: int) -> list[FitCost]:
        """At so many values of γ, from the least that the tuning may come to, to the greatest."""
        highest = self._top_degree(outline)
        gammas = np.geomspace(lowest_gamma(outline.ggm_degree, highest), highest, count)
        return [self._cost(outline, round(each)) for each in gammas]

    def _admit(self, outline: Outline) -> None:
        """Refuse what cannot be done with such data."""
        if self.reuse is not None:
            (reuse := Reuse.of(self.reuse)).check_area(outline.directions)
            if self._set_degree > (last := reuse.record.facts["last_degree"]):
                raise InputError(f"reuse has a spectrum to degree {last}. Lower gamma, or leave reuse out.")

    def _shaped(self, rows: Observations, model: ResidualModel, bandwidth: int) -> ResidualModel:
        if self._fits_spectrum:
            return model
        shape = SPECTRA[self.spectrum] if isinstance(self.spectrum, str) else self.spectrum
        return with_closest(rows, model, by_degree("spectrum", shape, len(model.degrees))[None], bandwidth)
