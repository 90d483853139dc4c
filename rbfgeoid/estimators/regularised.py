"""The estimators that solve for coefficients: dense or in patches, at one α or at many."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.cascade import solve_in_patches
from rbfgeoid.estimators.cost import FitCost, check_memory, fit_cost
from rbfgeoid.estimators.crossvalidation import cross_validate, gravity_rms
from rbfgeoid.estimators.estimator import Estimator, Trial
from rbfgeoid.estimators.fitted import FittedField
from rbfgeoid.estimators.parameters import DENSITY_SD
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.prior import HANDOVER_DEGREE, data_spacing
from rbfgeoid.estimators.reporting import solved_report
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.estimators.solving import Problem, solve
from rbfgeoid.estimators.study import Study
from rbfgeoid.fields.quantities import Places
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import log
from regularization import CRITERIA, Batch, Posterior

GAMMA_LIMITS = (20, 100_000)
# For fewer values of α, a Cholesky factor each is quicker than one eigendecomposition.
SMALLEST_BATCH = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class Regularised(Estimator):
    bandwidth: int | None = None
    regularization: str | float = "evidence"
    solver: str = "auto"
    precision: str = "double"
    _words = {**Estimator._words, "solver": ("auto", "dense", "patches"), "precision": ("double", "single")}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_range("bandwidth", *GAMMA_LIMITS)
        choice = self.regularization
        if not (choice in CRITERIA if isinstance(choice, str) else 0 < choice < np.inf):
            raise self._refuse("regularization", f"Give {', '.join(CRITERIA)}, or a number above zero")

    @property
    @abstractmethod
    def _nodes(self) -> tuple[str, int | None]:
        """The kind of grid, and its γ if that is set."""

    @abstractmethod
    def _plan(self, study: Study) -> tuple[Study, Plan, dict[str, Any]]:
        """The study with the spectrum that is used, the plan, and the choices that are reported."""

    def _cost(self, directions: Floats, values: int, spacing: float, gamma: int) -> FitCost:
        grid, own = self._nodes
        return fit_cost(directions, values, spacing, own or gamma, grid, self.solver)

    def _checked_cost(self, data: Residuals, gamma: int) -> FitCost:
        cost = self._cost(data.sites.direction, len(data), data_spacing(data.sites.direction), gamma)
        check_memory(cost, len(data))
        return cost

    def _admit(self, data: Residuals) -> int:
        if gamma := self._nodes[1]:
            self._checked_cost(data, gamma)
        return self.bandwidth or gamma or 0

    def _is_dense(self, plan: Plan) -> bool:
        return (
            self._checked_cost(plan.data, plan.gamma).solver == "dense"
            or len(plan.carried) < 3 * HANDOVER_DEGREE
        )

    def _fit(self, study: Study, region: Region | None) -> FittedField:
        study, plan, choices = self._plan(study)
        found = (solve if self._is_dense(plan) else solve_in_patches)(plan, self.regularization, study.cap)
        if found.solution.at_limit:
            log.warning(
                "%s found no best α; the last one searched, %.3g, is used.",
                self.regularization,
                found.solution.alpha,
            )
        choices["regularization"] = self.regularization if isinstance(self.regularization, str) else "given"
        choices["solver"] = "patches" if found.field.patchworks else "dense"
        return replace(found.field, _report=solved_report(study, found, choices))

    def _trials(
        self, study: Study, region: Region, changes: Sequence[dict[str, Any]], places: Places
    ) -> list[Trial]:
        plan = self._plan(study)[1]
        if not self._is_dense(plan):
            return super()._trials(study, region, changes, places)
        problem = Problem.of(plan, study.cap, 0)
        equations, spacing = problem.equations, study.prior.spacing
        choices = [each.get("regularization", self.regularization) for each in changes]
        if len(choices) < SMALLEST_BATCH:
            solutions = [problem.solve(each) for each in choices]
            alphas, gcv, x = (
                np.array([getattr(each, name) for each in solutions]).T for name in ("alpha", "gcv", "x")
            )
            checks = cross_validate(
                equations, (Posterior(problem.system, each) for each in alphas), x, spacing
            )
        else:
            alphas = np.array(
                [problem.solve(each).alpha if isinstance(each, str) else each for each in choices]
            )
            batch = Batch(problem.system, alphas)
            alphas, gcv, x = batch.alphas, batch.gcv(), batch.solutions()
            checks = cross_validate(equations, [batch], x, spacing)
        sites, restored = plan.data.frame.sites(places), equations.blocks[: len(problem.sources)]
        pairs = zip(restored, equations.coefficients(x), strict=False)
        potential = np.sum([block.design.level.potential(each, sites) for block, each in pairs], axis=0)
        return [
            Trial(
                {
                    "alpha": float(alphas[at]),
                    "nodes": len(restored[0].areas),
                    "gcv": float(gcv[at] * equations.unit_variance),
                    "cv_rms_mgal": gravity_rms(checks[at]),
                },
                potential[:, at],
                float(DENSITY_SD * x[-1, at]),
            )
            for at in range(len(choices))
        ]
