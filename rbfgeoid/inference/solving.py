"""The dense fit: build the normal equations, weigh the long waves, solve, and draw the errors."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rbfgeoid.fields.quantities import GGM
from rbfgeoid.inference.adjustment import FINEST, Adjustment
from rbfgeoid.inference.crossvalidation import MOST_ROWS, HeldOut, LeaveOut
from rbfgeoid.inference.equations import Equations
from rbfgeoid.inference.handover import long_wave_unknowns, weigh_long_waves
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.model.levels import coarse_splines, share_out
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE, ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.reporting import Estimate
from rbfgeoid.solution.uncertainty import DRAWS, Uncertainty
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import NormalEquations, Posterior, Solution, devices
from rbfgeoid.support.resources import remembered

# A criterion's name, or α itself.
Choice = str | float
# More thinned rows than this are averaged, as those of a patch are. With fewer, that would save no time.
MOST_SINGLE_ROWS = 6000


@dataclass(frozen=True)
class Normals:
    """An adjustment's equations, with the long waves of the `model` weighed: all that does not depend on α."""

    equations: Equations
    system: NormalEquations
    model: ResidualModel
    expected_alpha: float
    least_alpha: float

    @classmethod
    def of(cls, adjustment: Adjustment, draws: int = 0, values: Floats | None = None) -> Iterator["Normals"]:
        """One for the rows' own values, or one for each of (sets, rows) others."""
        rows, model = adjustment.rows, adjustment.model
        stated = coarse_splines(rows, "ggm_stated", share_out(model.stated_long_waves[:HANDOVER_DEGREE]), GGM)
        others = adjustment.signal() | stated | adjustment.trends()
        long_waves = long_wave_unknowns(rows, model)
        weights, expected_alpha, least_alpha = adjustment.beside(others[FINEST]).weights(adjustment.omitted)
        if adjustment.is_thinned and len(rows) > MOST_SINGLE_ROWS:
            weights = adjustment.means() @ weights
        shared = Equations(rows, others | long_waves, weights).normals(draws, adjustment.is_single, values)
        counts = [len(each) for each in long_waves.values()]
        for system in map(shared.column, range(1 if values is None else len(values))):
            weighed = weigh_long_waves(model, system, counts, expected_alpha)
            sizes = np.sqrt(
                np.concatenate([np.empty(0), *(weighed[name].weights(None) for name in model.weighed)])
            )
            scaled = {
                name: long_waves[name].scaled(size) for name, size in zip(long_waves, sizes, strict=True)
            }
            system = (system if values is None else deepcopy(system)).scale_last(np.repeat(sizes, counts))
            yield cls(Equations(rows, others | scaled, weights), system, weighed, expected_alpha, least_alpha)

    def potential(self, x: Floats, sites: Sites) -> Any:
        """(sites, ...) what is restored of (unknowns, ...) solutions."""
        found = self.equations.coefficients(x)
        return sum(each.level.potential(found[name], sites) for name, each in self.equations.restored.items())

    def choose(self, choice: Choice) -> Solution:
        if isinstance(choice, str) and self.model.settled.alpha_ratio:
            choice = self.model.settled.alpha_ratio * self.expected_alpha
        return self.system.choose(choice, self.expected_alpha, self.least_alpha)

    def alphas(self, choices: Sequence[Choice]) -> Floats:
        """Those that `choose` takes, without solving for one that is given."""
        found = [self.choose(each).alpha if isinstance(each, str) else each for each in choices]
        return np.maximum(found, self.system.least_alpha)


def solve(adjustment: Adjustment, choice: Choice, everything: Observations) -> Estimate:
    """`everything` are the rows to predict. If the adjustment's are thinned, `choice` is α over its expected value."""
    is_thinned = adjustment.is_thinned
    normals = remembered(
        lambda: ("normals", adjustment),
        lambda: next(Normals.of(adjustment, DRAWS)),
        not (is_thinned or devices.is_used()),
    )
    equations, model, frame = normals.equations, normals.model, everything.frame
    # The curves of α would take a factor of their own, and those of thinned rows are never shown.
    solution = None if is_thinned else normals.choose(choice)
    alpha = solution.alpha if solution else float(choice) * normals.expected_alpha
    posterior = Posterior(normals.system, alpha)
    coefficients = equations.coefficients(posterior.mean)
    predicted = equations.predicted(posterior.mean, everything)
    fitted: Any = sum(predicted[name] for name in [*equations.restored, "terrain_density"])

    held = HeldOut.of(adjustment.rows, model.spacing, 0 if is_thinned else MOST_ROWS)
    missed, ratios = LeaveOut(equations, held.squares)(posterior, posterior.solutions())[0].T
    # Errors that the data do not show are not restored, but σ has to allow for them.
    wider = np.sqrt(np.maximum(model.assumed / model["ggm_long_waves"].variances(), 1))
    spreads = {f"ggm_long_waves/{band}": each for band, each in enumerate(wider)}
    draws = equations.draw_errors(posterior, spreads)
    errors = equations.level_errors(draws, posterior.prior_sd, spreads)
    uncertainty = Uncertainty(errors, adjustment.omitted, adjustment.roughness)
    levels = tuple((each.level, coefficients[name]) for name, each in equations.restored.items())
    excess = float(coefficients["terrain_density"].sum())
    field = FittedField(frame, levels, frame.reference, uncertainty, excess)

    def table(name: str) -> pd.DataFrame:
        own = equations.unknowns[name]
        sigma = np.sqrt(own.variances * np.mean(draws[equations.columns[name]] ** 2, axis=2).sum(axis=1))
        return pd.DataFrame({"value": coefficients[name], "sigma": sigma}, own.level.nodes)

    solution = solution and replace(solution, gcv=solution.gcv * equations.unit_variance)
    counts = {"nodes": len(coefficients[FINEST]), "unknowns": len(equations)}
    tables = {name: table(name) for name in model.trends}
    bias = sum(predicted.values()) - fitted
    found = held.scores(missed), counts, solution, tables, held.mapped(ratios)
    return Estimate(field, model, fitted, bias, *found, alpha / normals.expected_alpha)
