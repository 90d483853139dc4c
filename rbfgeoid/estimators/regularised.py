"""The estimators that solve for coefficients: directly or by conjugate gradients, at one α or at many."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.fields.quantities import Places
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.cost import FitCost, check_memory, fit_cost
from rbfgeoid.inference.iterative import LEAST_SINGLE_ALPHA
from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.reuse import Reuse
from rbfgeoid.inference.solving import Trial, solve, trials
from rbfgeoid.inference.verdict import verdict
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.regularization import CRITERIA
from rbfgeoid.support.settings import Between, Cure, OneOf, Positive

Degree = Annotated[int, Between(20, 100_000)]
Regularization = Annotated[
    Annotated[str, OneOf(CRITERIA)] | Positive, Cure(f"Give {', '.join(CRITERIA)}, or a number above zero")
]
Precision = Annotated[str, OneOf(("double", "single"))]


@dataclass(frozen=True, kw_only=True, eq=False)
class Regularised(Estimator):
    bandwidth: Degree | None = None
    regularization: Regularization = "evidence"
    solver: Annotated[str, OneOf(("auto", "dense", "iterative"))] = "auto"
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

    def _cost_at(self, outline: Outline, gamma: int, is_exact: bool = False) -> FitCost:
        return fit_cost(outline, gamma, self.bandwidth or gamma, self._nodes[0], self.solver, is_exact)

    def _with_solver(self, adjustment: Adjustment) -> Adjustment:
        rows = adjustment.rows
        outline = Outline(rows.sites.direction, rows.kinds, adjustment.model.ggm_degree)
        cost = self._cost_at(outline, adjustment.gamma, adjustment.expected_alpha < LEAST_SINGLE_ALPHA)
        check_memory(cost, len(rows))
        return replace(adjustment, solver=cost.solver)

    def _fit(self, archive: Archive, model: ResidualModel, region: Region | None) -> FittedField:
        return self._solved(archive, *self._adjustment(model.noise.applied(archive.used), model), region)

    def _solved(
        self, archive: Archive, adjustment: Adjustment, choices: dict[str, Any], region: Region | None
    ) -> FittedField:
        found = solve(self._with_solver(adjustment), self.regularization, archive)
        choices["bandwidth"] = len(adjustment.carried)
        choices["regularization"] = self.regularization if isinstance(self.regularization, str) else "given"
        choices["verdict"] = verdict(found, archive, region)
        return found.with_ground_gravity(archive).reported(archive, choices, own_terms=list(self.terms or ()))

    def _trials(self, archive: Archive, model: ResidualModel, choices: list, places: Places) -> list[Trial]:
        rows = model.noise.applied(archive.used)
        return list(
            trials(self._with_solver(self._adjustment(rows, model)[0]), choices, rows.frame.sites(places))
        )
