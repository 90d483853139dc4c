"""The fit of one patch: its finest level, with the longer waves and all other terms as nuisance."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rbfgeoid.fields.quantities import NOISE
from rbfgeoid.inference.adjustment import FINEST, Adjustment
from rbfgeoid.inference.cost import PATCH_MARGIN
from rbfgeoid.inference.crossvalidation import LeaveOut, rows_of
from rbfgeoid.inference.equations import Equations
from rbfgeoid.inference.overlap import Overlap
from rbfgeoid.inference.solving import Choice, Normals
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.model.levels import coarse_splines, share_out
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE
from rbfgeoid.solution.patchwork import Patch
from rbfgeoid.solution.uncertainty import Uncertainty
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.support.regularization import NormalEquations, Posterior, Solution, devices, solvers
from rbfgeoid.support.resources import remembered

# Patches are many, and overlap; so each keeps fewer draws of its errors than a dense fit.
PATCH_DRAWS = 48
# A patch has this many coarser levels, whose nodes reach so many of their spacings beyond its data.
COARSE_LEVELS, COARSE_MARGIN = 2, 6


class LocalChoice(NamedTuple):
    """What a patch finds when it is left to choose.

    Attributes
    ----------
    solution : for the first choice of α.
    alphas, gcv : for each choice.
    density : the normal equation of the terrain's excess density, over that of its prior: right side, and matrix.
    """

    solution: Solution
    alphas: Floats
    gcv: Floats
    expected_alpha: float
    least_alpha: float
    density: Floats


class PatchTask(NamedTuple):
    """
    Attributes
    ----------
    values : (alphas, rows), once a finer level has made them differ from the adjustment's own.
    held : the squares that this patch cross-validates.
    rim : sites where it has neighbours; None if no errors are wanted.
    inner, mean_radius : the rows that it has a share in, and where they are moved to.
    """

    adjustment: Adjustment
    values: Floats | None
    held: list[Indices]
    rim: Sites | None
    inner: Indices
    mean_radius: Floats
    keeps_normals: bool


def _equations(adjustment: Adjustment) -> tuple[Equations, float, float]:
    overlap = Overlap.of(adjustment)
    coarser, longest = share_out(overlap.left), adjustment.model.ggm_long_waves()
    spectra = coarser[:COARSE_LEVELS]
    spectra[-1] = spectra[-1] + sum(resized(each, len(spectra[-1])) for each in coarser[COARSE_LEVELS:])
    spectra[0] = resized(spectra[0], max(len(spectra[0]), HANDOVER_DEGREE))
    # Whose fault the longest waves are is decided later. Here they only need room.
    for place in reversed(range(len(spectra))):
        share = resized(longest, len(spectra[place]))
        spectra[place], longest = spectra[place] + share, longest * (np.arange(len(longest)) >= len(share))
    coarse = coarse_splines(
        adjustment.rows, "signal", spectra, margin=COARSE_MARGIN, roughness=adjustment.roughness
    )
    trends = {name: replace(each, source=NOISE) for name, each in adjustment.trends().items()}
    unknowns = adjustment.with_finest(overlap.finest, coarse, PATCH_MARGIN) | trends
    weights, alpha, floor = adjustment.beside(unknowns[FINEST]).weights(adjustment.omitted)
    return Equations(adjustment.rows, unknowns, weights), alpha, floor


def _local_normals(adjustment: Adjustment) -> tuple[Normals, Floats]:
    """All that does not depend on the choice of α, so that the patches' values do not either."""
    equations, alpha, floor = _equations(adjustment)
    system = equations.normals(is_single=adjustment.is_single)
    posterior, unit = Posterior(system, alpha), np.zeros(len(equations))
    unit[equations.columns["terrain_density"]] = 1
    # The share of the density's prior variance that is left. The prior is to count only once.
    left = posterior.alpha * unit @ posterior.solve(unit) or 1.0
    density = np.array([equations.coefficients(posterior.mean)["terrain_density"].sum(), 1 - left]) / left
    return Normals(equations, system, adjustment.model, alpha, floor), density


def choose_locally(choices: Sequence[Choice], adjustment: Adjustment) -> LocalChoice:
    normals, density = remembered(
        lambda: ("local", adjustment), lambda: _local_normals(adjustment), not devices.is_used()
    )
    first = normals.choose(choices[0])
    others = normals.alphas(choices[1:])
    gcv = np.hstack([first.gcv, *(each.gcv() for each in solvers(normals.system, others))])
    gcv, alphas = gcv * normals.equations.unit_variance, np.append(first.alpha, others)
    return LocalChoice(
        replace(first, gcv=gcv[0]), alphas, gcv, normals.expected_alpha, normals.least_alpha, density
    )


def _patch_normals(task: PatchTask) -> tuple[Equations, NormalEquations, float]:
    equations, alpha, _ = _equations(task.adjustment)
    equations = replace(equations, weights=task.adjustment.means(rows_of(task.held)) @ equations.weights)
    return equations, equations.normals(PATCH_DRAWS, task.adjustment.is_single, task.values), alpha


def fit_patch(alpha_ratios: Floats, task: PatchTask) -> tuple[Patch, Floats, Floats]:
    """At these multiples of the α that the patch expects.

    Returns the patch, with a column of coefficients for each α; (3, alphas, inner rows) its finest level, the whole
    local fit, and the rest of that at the mean radius; and the (alphas, held rows, 2) errors.
    """
    equations, normals, alpha = remembered(
        lambda: ("patch", task[:3]),
        lambda: _patch_normals(task),
        task.keeps_normals and not devices.is_used(),
    )
    hold_out, solutions, held_errors, uncertainty = LeaveOut(equations, task.held), [], [], Uncertainty()
    for solved in solvers(normals, alpha_ratios * alpha):
        solutions.append(solved.solutions())
        held_errors.append(hold_out(solved, solutions[-1]))
        if task.rim is not None and isinstance(solved, Posterior):
            uncertainty = _uncertainty(equations, solved, task.rim)
    x, parts = np.hstack(solutions), np.empty((3, len(alpha_ratios), 0))
    if len(inner := equations.rows.take(task.inner)):
        whole = equations.predicted(x, inner)
        rest = equations.predicted(x, inner.at_radius(task.mean_radius), FINEST)
        parts = np.array([whole[FINEST], sum(whole.values()), sum(rest.values())]).mT
    levels = tuple(each.level for each in equations.restored.values())
    return Patch(levels, equations.coefficients(x)[FINEST], uncertainty), parts, np.vstack(held_errors)


def _uncertainty(equations: Equations, posterior: Posterior, rim: Sites) -> Uncertainty:
    draws = equations.draw_errors(posterior, {})
    # A patch cannot see the gravity beyond it, but the later levels do. So its error counts from its rim.
    if len(rim):
        names, unit = np.full(len(rim), "zeta"), sparse.eye_array(len(rim), format="csr")
        zeta = Observations.at(equations.rows.frame, rim, names, normal_gravity=np.ones(len(rim)))
        rows = Equations(zeta, equations.restored, unit).combine(unit)
        draws = posterior.given(np.pad(rows, [(0, 0), (0, len(equations) - rows.shape[1])]), draws)
    finest, *coarser = equations.level_errors(draws, posterior.prior_sd, {})
    # Where a patch's coarser nodes end, the later levels take over.
    return Uncertainty((finest, *(replace(each, unfitted=0.0) for each in coarser)))
