"""The estimators that solve for coefficients: dense or in patches, at one α or at many."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.fields.quantities import Places
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.cascade import solve_in_patches
from rbfgeoid.inference.cost import FitCost, check_memory, fit_cost
from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.reuse import Reuse
from rbfgeoid.inference.solving import solve
from rbfgeoid.inference.trials import Trial, dense_trials, trials_in_patches
from rbfgeoid.inference.verdict import verdict
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.compute import slices
from rbfgeoid.support.errors import log
from rbfgeoid.support.regularization import CRITERIA
from rbfgeoid.support.settings import Between, Cure, OneOf, Positive

Degree = Annotated[int, Between(20, 100_000)]
Regularization = Annotated[
    Annotated[str, OneOf(CRITERIA)] | Positive, Cure(f"Give {', '.join(CRITERIA)}, or a number above zero")
]
Precision = Annotated[str, OneOf(("double", "single"))]
# To bound its memory, a batch holds at most so many values of α, and so many for all rows together.
LARGEST_BATCH, MOST_BATCH_VALUES = 200, 20_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Regularised(Estimator):
    bandwidth: Degree | None = None
    regularization: Regularization = "evidence"
    solver: Annotated[str, OneOf(("auto", "dense", "patches"))] = "auto"
    precision: Precision = "double"
    # Whether a sweep can take many values of α from one system.
    _batches_alpha: ClassVar[Any] = True

    @property
    @abstractmethod
    def _nodes(self) -> tuple[str, int | None]:
        """The kind of grid, and its γ if that is set."""

    @abstractmethod
    def _adjustment(self, rows: Observations, model: ResidualModel) -> tuple[Adjustment, dict[str, Any]]:
        """With the choices that are reported."""

    @abstractmethod
    def _gamma_for(self, outline: Outline, wanted: int) -> int:
        """The γ that `_adjustment` takes, where the tuning wants this one and none is set."""

    @property
    def _set_degree(self) -> int:
        return self.bandwidth or self._nodes[1] or 0

    def _cost(self, outline: Outline, gamma: int) -> FitCost:
        earlier = self.reuse is not None and Reuse.of(self.reuse).record.facts["gamma"]
        return self._cost_at(outline, self._nodes[1] or earlier or self._gamma_for(outline, gamma))

    def _cost_at(self, outline: Outline, gamma: int) -> FitCost:
        return fit_cost(outline, gamma, self.bandwidth or gamma, self._nodes[0], self.solver)

    def _is_dense(self, archive: Archive, gamma: int) -> bool:
        check_memory(cost := self._cost_at(Outline.of(archive), gamma), len(archive.used))
        return cost.solver == "dense"

    def _fit(self, archive: Archive, model: ResidualModel, region: Region | None) -> FittedField:
        return self._solved(archive, *self._adjustment(model.noise.applied(archive.used), model), region)

    def _solved(
        self, archive: Archive, adjustment: Adjustment, choices: dict[str, Any], region: Region | None
    ) -> FittedField:
        is_dense = self._is_dense(archive, adjustment.gamma)
        found = (solve if is_dense else solve_in_patches)(adjustment, self.regularization, archive.everything)
        assert found.solution
        alpha, preferred = float(found.solution.alpha), float(found.solution.preferred_alpha)
        asked = self.regularization if isinstance(self.regularization, str) else "given"
        if found.solution.at_limit:
            log.warning("%s found no best α; the last one searched, %.3g, is used.", asked, alpha)
        choices["bandwidth"] = len(adjustment.carried)
        choices |= {"regularization": asked, "alpha": alpha, "alpha_preferred": preferred}
        choices["alpha_source"] = "floor" if alpha > preferred else asked
        if asked != "given" and adjustment.model.settled.alpha_ratio:
            choices["alpha_source"] = "reused"
        choices["solver"] = "patches" if found.restored.patchworks else "dense"
        choices["verdict"] = verdict(found, archive, region)
        terms = {name: found.terms[name] for name in self.terms or ()}
        found = replace(found.with_ground_gravity(archive), terms=terms)
        return found.reported(archive, adjustment.model, choices)

    def _trials(self, archive: Archive, model: ResidualModel, choices: list, places: Places) -> list[Trial]:
        rows = model.noise.applied(archive.used)
        adjustment, sites = self._adjustment(rows, model)[0], rows.frame.sites(places)
        trials = dense_trials if self._is_dense(archive, adjustment.gamma) else trials_in_patches
        batches = slices(len(choices), int(np.clip(MOST_BATCH_VALUES // len(rows), 1, LARGEST_BATCH)))
        return [each for batch in batches for each in trials(adjustment, choices[batch], sites)]
