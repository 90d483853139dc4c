"""The solver for few unknowns: the normal equations, and their Cholesky factor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rbfgeoid.fields.quantities import ERROR_SOURCES
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.crossvalidation import HeldOut, LeaveOut
from rbfgeoid.inference.draws import Errors, Sources
from rbfgeoid.inference.equations import Equations, Solved
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import Eigenspectrum, NormalEquations, Posterior, devices, solvers
from rbfgeoid.support.resources import remembered

# A standard deviation from these many draws is itself uncertain by 7%.
DRAWS = 96


@dataclass(frozen=True)
class Direct:
    """Of an adjustment whose noise includes what its splines omit."""

    adjustment: Adjustment
    equations: Equations
    expected_alpha: float

    @cached_property
    def system(self) -> NormalEquations:
        return remembered(
            lambda: ("normals", self.adjustment, list(self.equations.unknowns)),
            lambda: self.equations.normals(DRAWS, self.adjustment.is_single),
            not devices.is_used(),
        )

    @property
    def least_alpha(self) -> float:
        """A smaller one would be lost in rounding."""
        return self.system.least_alpha

    @cached_property
    def spectrum(self) -> Eigenspectrum:
        """What gives the criteria near the expected α."""
        return self.system.spectrum(self.expected_alpha)

    def _predicted(self, x: Floats) -> Any:
        return lambda is_wanted: self.equations.predicted(x * is_wanted, self.adjustment.rows)

    def solve(self, alpha: float, held: HeldOut, sources: Sources | None = None) -> Solved:
        """With the errors and the curves, if their `sources` are given."""
        curves = self.system.curves(alpha) if sources else None
        posterior, errors = Posterior(self.system, alpha), None
        if sources:
            draws = posterior.draw_errors(sources.source, len(ERROR_SOURCES), sources.spread)
            responses = posterior.alpha * posterior.solve(sources.waves.T)
            errors = Errors(draws, sources.covariances(responses))
        missed = LeaveOut(self.equations, held.squares)(posterior, posterior.solutions())[0]
        mean, gcv = posterior.mean, float(posterior.gcv()[0])
        return Solved(mean, errors, posterior.prior_sd, missed, gcv, self._predicted(mean), curves)

    def sweep(self, alphas: Floats, held: HeldOut) -> Iterator[Solved]:
        """Many values of α share one eigendecomposition."""
        hold_out = LeaveOut(self.equations, held.squares)
        for each in solvers(self.system, alphas):
            x = each.solutions()
            for mean, missed, gcv in zip(x.T, hold_out(each, x), each.gcv(), strict=True):
                yield Solved(mean, None, 1.0, missed, float(gcv), self._predicted(mean))
