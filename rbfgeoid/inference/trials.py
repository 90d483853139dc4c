"""One adjustment at many values of α, with only what a sweep keeps of each fit."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rbfgeoid.inference.adjustment import FINEST, Adjustment
from rbfgeoid.inference.cascade import Cascade
from rbfgeoid.inference.crossvalidation import HeldOut, LeaveOut
from rbfgeoid.inference.solving import Choice, Normals
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.solution.reporting import gravity_rms
from rbfgeoid.support.compute import Floats, track
from rbfgeoid.support.regularization import Posterior, solvers


class Trial(NamedTuple):
    """Some of a fit's `choices`, its `potential` at some places, and the terrain's excess density."""

    choices: Mapping[str, Any]
    potential: Floats
    excess: float


def _choices(alpha: float, floor: float, nodes: int, gcv: float, scores: list[dict]) -> dict[str, Any]:
    found = {"alpha": float(alpha), "nodes": nodes, "gcv": float(gcv), "cv_rms_mgal": gravity_rms(scores)}
    return found | ({"alpha_source": "floor"} if alpha == floor else {})


def dense_trials(adjustment: Adjustment, choices: Sequence[Choice], sites: Sites) -> Iterator[Trial]:
    normals = next(Normals.of(adjustment))
    held = HeldOut.of(adjustment.rows, adjustment.model.spacing)
    hold_out, alphas = LeaveOut(normals.equations, held.squares), normals.alphas(choices)
    solved = solvers(normals.system, alphas)
    found = [((x := each.solutions()).T, each.gcv(), hold_out(each, x)) for each in solved]
    solutions, gcv, errors = map(np.concatenate, zip(*found, strict=True))
    coefficients, gcv = normals.equations.coefficients(solutions.T), gcv * normals.equations.unit_variance
    nodes = len(coefficients[FINEST])
    for at, potential in enumerate(normals.potential(solutions.T, sites).T):
        choice = _choices(alphas[at], normals.least_alpha, nodes, gcv[at], held.scores(errors[at, :, 0]))
        yield Trial(choice, potential, float(coefficients["terrain_density"][:, at].sum()))


def trials_in_patches(adjustment: Adjustment, choices: Sequence[Choice], sites: Sites) -> Iterator[Trial]:
    if (cascade := Cascade.of(adjustment, choices, has_errors=False)) is None:
        yield from dense_trials(adjustment, choices, sites)
        return
    potential = np.zeros((len(choices), 1)) + sum(each.potential(sites) for each in cascade.patchworks)
    nodes, last = cascade.patchworks[0].nodes, cascade.last
    # The long waves are weighed on what the finer levels leave, and so anew for each α.
    for at, normals in enumerate(track(Normals.of(last.rest, 0, last.values), "Long waves", len(choices))):
        x = Posterior(normals.system, cascade.alpha_ratios[at] * normals.expected_alpha).mean
        local = cascade.choosers[at]
        choice = _choices(
            local.alphas[at], local.least_alpha, nodes, local.gcv[at], cascade.cross_validation[at]
        )
        yield Trial(choice, potential[at] + normals.potential(x, sites), cascade.excess)
