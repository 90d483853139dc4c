"""From an adjustment to a field: choose α, solve, and gather what is restored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rbfgeoid.inference.adjustment import DOUBT, Adjustment
from rbfgeoid.inference.crossvalidation import HeldOut
from rbfgeoid.inference.direct import Direct
from rbfgeoid.inference.equations import FINEST, Equations
from rbfgeoid.inference.iterative import Iterative
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.residual import ABSENT
from rbfgeoid.model.terms.smooth import CoastalTopography
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.reporting import Estimate, gravity_rms
from rbfgeoid.solution.sea import SeaTerm
from rbfgeoid.solution.uncertainty import Uncertainty
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import NEAR_EVIDENCE
from rbfgeoid.surveys.tracks import whitening

# A criterion's name, or α itself.
Choice = str | float
SOLVERS: dict[str, type[Direct] | type[Iterative]] = {"dense": Direct, "iterative": Iterative}


def solver_for(adjustment: Adjustment, unknowns: dict[str, Unknowns]) -> Direct | Iterative:
    """For rows whose noise is all that these unknowns leave. The weights give the signal a mean variance of one."""
    rows, alpha = adjustment.rows, adjustment.expected_alpha
    weights = np.sqrt(alpha) * whitening(rows.noise, rows.track_noise, rows.track, rows.along_noise)
    return SOLVERS[adjustment.solver](adjustment, Equations(rows, unknowns, weights), alpha)


def _fitted(adjustment: Adjustment, unknowns: dict[str, Unknowns]) -> Floats:
    solver = solver_for(adjustment, unknowns)
    solved = solver.solve(solver.expected_alpha, HeldOut(adjustment.rows, [], 0.0))
    return solved.predicted(np.ones(len(solved.mean), bool))


class Fit:
    """An adjustment with its unknowns and its solver: all that does not depend on α."""

    def __init__(self, adjustment: Adjustment) -> None:
        unknowns = adjustment.unknowns(_fitted)
        own = adjustment.beside(unknowns[FINEST])
        self.solver = solver_for(own.with_noise(own.lost(own.omitted)), unknowns)
        self.equations, self.held = (
            self.solver.equations,
            HeldOut.of(adjustment.rows, adjustment.model.spacing),
        )

    def alpha(self, choice: Choice) -> dict[str, Any]:
        """The α that is taken, with the one that was preferred and its source, as summary.json has them."""
        expected, earlier = self.solver.expected_alpha, self.solver.adjustment.model.settled.alpha_ratio
        floor = self.solver.least_alpha
        if not isinstance(choice, str):
            preferred, source = choice, "given"
        elif earlier or choice == "evidence":
            # The tuning has already maximised the evidence by the variances of the noise and of the signal.
            preferred, source = (earlier or 1.0) * expected, "reused" if earlier else choice
        else:
            near = NEAR_EVIDENCE[choice] * expected
            preferred = float(self.solver.spectrum.choose(choice, np.maximum(near, floor)))
            source = choice if near[0] < preferred < near[-1] else "bound"
        source = "floor" if floor > preferred else source
        return {"alpha": max(preferred, floor), "alpha_preferred": preferred, "alpha_source": source}


def solve(adjustment: Adjustment, choice: Choice, archive: Archive) -> Estimate:
    """The archive's used rows are the adjustment's, and its others are only predicted."""
    everything, axes = archive.everything, archive.axes
    fit, model, frame = Fit(adjustment), adjustment.model, everything.frame
    equations, choices = fit.equations, fit.alpha(choice)
    # Errors that the data do not show are not restored, but σ has to allow for them.
    wider = {DOUBT: ABSENT**-0.5} | model.wider
    spreads = {name: wider.get(name.partition("/")[0], 1.0) for name in equations.unknowns}
    solved = fit.solver.solve(choices["alpha"], fit.held, equations.sources(spreads))
    assert solved.errors is not None
    coefficients, draws = equations.coefficients(solved.mean), solved.errors.draws
    is_restored, others = (
        equations.marks([*equations.restored, "terrain_density"]),
        everything.take(slice(len(adjustment.rows), None)),
    )
    fitted, bias = (
        np.append(solved.predicted(own), equations.predicted(solved.mean * own, others))
        for own in (is_restored, ~is_restored)
    )
    errors = equations.level_errors(solved.errors, solved.prior_sd, spreads)
    uncertainty = Uncertainty(errors, adjustment.omitted, adjustment.roughness)
    levels = tuple((each.level, coefficients[name]) for name, each in equations.restored.items())
    field = FittedField(
        frame, levels, frame.reference, uncertainty, float(coefficients["terrain_density"].sum())
    )

    def sea_term(name: str) -> SeaTerm:
        own, term = equations.unknowns[name], model[name]
        errors = solved.prior_sd * own.coefficients(draws[equations.columns[name]].sum(axis=1))
        sizes = (
            term.length,
            term.half_width,
            float(term.weights()[0]),
            isinstance(term, CoastalTopography) * 1,
        )
        return SeaTerm(axes, own.level.nodes.astype(int), coefficients[name], errors, *sizes)

    field = replace(field, _sea=tuple(map(sea_term, model.sea)))

    def table(name: str) -> pd.DataFrame:
        own = equations.unknowns[name]
        sigma = solved.prior_sd * np.sqrt(
            own.variances * np.mean(draws[equations.columns[name]] ** 2, axis=2).sum(axis=1)
        )
        return pd.DataFrame({"value": coefficients[name], "sigma": sigma}, own.level.nodes)

    choices |= {"solver": adjustment.solver, "nodes": len(coefficients[FINEST]), "unknowns": len(equations)}
    choices |= {"gcv": solved.gcv * equations.unit_variance} | (
        {"steps": solved.steps} if solved.steps else {}
    )
    missed, ratios = solved.held_errors.T
    tables = {name: table(name) for name in model.trends if name in equations.unknowns}
    alpha_ratio = choices["alpha"] / fit.solver.expected_alpha
    return Estimate(
        field,
        model,
        fitted,
        bias,
        fit.held.scores(missed),
        choices,
        solved.curves,
        tables,
        fit.held.mapped(ratios),
        alpha_ratio,
    )


class Trial(NamedTuple):
    """Some of a fit's `choices`, its `potential` at some places, and the terrain's excess density."""

    choices: Mapping[str, Any]
    potential: Floats
    excess: float


def trials(adjustment: Adjustment, choices: Sequence[Choice], sites: Sites) -> Iterator[Trial]:
    """One adjustment at many values of α, with only what a sweep keeps of each fit."""
    fit = Fit(adjustment)
    equations, alphas = fit.equations, [fit.alpha(each) for each in choices]
    solved = fit.solver.sweep(np.array([each["alpha"] for each in alphas]), fit.held)
    means, gcvs, missed = zip(
        *((each.mean, each.gcv, each.held_errors[:, 0]) for each in solved), strict=True
    )
    found = equations.coefficients(np.column_stack(means))
    potential: Any = sum(
        each.level.potential(found[name], sites) for name, each in equations.restored.items()
    )
    for at, alpha in enumerate(alphas):
        scores = {
            "gcv": gcvs[at] * equations.unit_variance,
            "cv_rms_mgal": gravity_rms(fit.held.scores(missed[at])),
        }
        excess = float(found["terrain_density"][:, at].sum())
        yield Trial(alpha | scores | {"nodes": len(found[FINEST])}, potential[:, at], excess)
