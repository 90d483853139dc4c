"""The fit of one patch: its finest level, with the longer waves as nuisance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.estimators.basis import coarse_blocks, share_out
from rbfgeoid.estimators.cost import MEANS_PER_SPACING
from rbfgeoid.estimators.crossvalidation import cross_validate
from rbfgeoid.estimators.equations import Equations
from rbfgeoid.estimators.parameters import DENSITY_SD
from rbfgeoid.estimators.patchwork import Patch
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.prior import HANDOVER_DEGREE
from rbfgeoid.estimators.solving import draw_errors, level_errors
from rbfgeoid.estimators.uncertainty import OMISSION, Uncertainty
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.support.compute import Floats, map_blocks
from rbfgeoid.support.resources import remembered
from regularization import Posterior, Solution, System

# Patches are many, and overlap; so each keeps fewer draws of its errors than a dense fit.
PATCH_DRAWS = 48
# A patch has this many coarser levels, whose nodes reach so many of their spacings beyond its data.
COARSE_LEVELS, COARSE_MARGIN = 2, 6


@dataclass(frozen=True)
class Pilot:
    """What a patch finds when it is left to choose. `excess` is the terrain's, with its `excess_weight`."""

    solution: Solution
    alpha_ratio: float
    excess: float
    excess_weight: float
    cross_validation: list[dict]
    gcv: float


class PatchTask(NamedTuple):
    """The patch's data, sites on its `rim` where it has neighbours, and its `inner` rows with their `level_radius`."""

    plan: Plan
    rim: Sites
    inner: NDArray[np.int_]
    level_radius: Floats
    keeps_system: bool


def _equations(plan: Plan) -> tuple[Equations, float, float]:
    prior, (finest, *coarser) = plan.prior, share_out(plan.carried)
    # Whose fault the longest waves are is decided later. Here they only need room.
    longest = (
        prior.stated * (prior.degrees < HANDOVER_DEGREE)
        + (plan.tuning.bands * prior.in_handover) @ prior.bands
    )
    spectra = coarser[:COARSE_LEVELS]
    spectra[-1] = spectra[-1] + sum(
        np.pad(each, (0, len(spectra[-1]) - len(each))) for each in coarser[COARSE_LEVELS:]
    )
    spectra[0] = np.pad(spectra[0], (0, max(HANDOVER_DEGREE - len(spectra[0]), 0)))
    for place in reversed(range(len(spectra))):
        share = np.pad(longest, (0, len(spectra[place])))[: len(spectra[place])]
        spectra[place], longest = spectra[place] + share, longest * (prior.degrees >= len(share))
    coarse = coarse_blocks(plan.data, spectra, margin=COARSE_MARGIN)
    weights, alpha, floor = plan.weights(plan.omitted)
    return Equations(plan.data, [plan.finest_block(finest, coarse), *coarse], weights), alpha, floor


def _pilot_system(plan: Plan) -> tuple[Equations, System, float, float, float, float]:
    """All that does not depend on the choice of α, so that the patches' values do not either."""
    equations, alpha, floor = _equations(plan)
    system = equations.system(is_single=plan.is_single)
    posterior = Posterior(system, alpha)
    # The share of the density's prior variance that is left. The prior is to count only once.
    left = posterior.alpha * posterior.solve(np.eye(len(posterior.mean), 1)[::-1])[-1, 0]
    return (
        equations,
        system,
        alpha,
        floor,
        DENSITY_SD * posterior.mean[-1] / max(1 - left, 1e-9),
        1 / left - 1,
    )


def fit_pilot(regularization: str | float, plan: Plan) -> Pilot:
    equations, system, alpha, floor, *density = remembered(
        lambda: ("pilot", plan), lambda: _pilot_system(plan)
    )
    solution = system.solve(regularization, alpha, floor)
    posterior = Posterior(system, solution.alpha)
    checks = cross_validate(equations, [posterior], solution.x[:, None], plan.prior.spacing)[0]
    return Pilot(
        solution,
        solution.alpha / alpha,
        density[0],
        density[1],
        checks,
        solution.gcv * equations.unit_variance,
    )


def _patch_system(plan: Plan) -> tuple[Equations, System, float]:
    equations, alpha, _ = _equations(plan)
    # A mean of rows is an exact observation too, and knows nearly all that they do.
    square = plan.data.squares(np.pi / plan.gamma / MEANS_PER_SPACING)
    means = sparse.csr_array((np.bincount(square)[square] ** -0.5, (square, np.arange(len(square)))))
    equations = replace(equations, weights=means @ equations.weights)
    return equations, equations.system(PATCH_DRAWS, plan.is_single), alpha


def fit_patch(alpha_ratio: float, task: PatchTask) -> tuple[Patch, Floats]:
    """The patch, and (3, inner rows): its finest level, the whole local fit, and the rest of that on the level."""
    plan, rim = task.plan, task.rim
    equations, system, alpha = remembered(
        lambda: ("patch", plan), lambda: _patch_system(plan), task.keeps_system
    )
    posterior = Posterior(system, alpha_ratio * alpha)
    x, count = posterior.mean, len(equations.blocks)
    draws = draw_errors(equations, posterior, [OMISSION] * count, np.ones(count))
    if len(rim):
        draws = posterior.given(_zeta_rows(equations, rim), draws)
    levels = tuple(block.design.level for block in equations.blocks)
    errors = level_errors(equations, draws, [OMISSION] * count, np.full(count, posterior.prior_sd))
    # Where a patch's coarser nodes end, the later levels take over.
    errors = (errors[0], *(replace(each, variances=np.zeros(1)) for each in errors[1:]))
    patch = Patch(levels, equations.coefficients(x)[0], Uncertainty(errors, np.zeros(1)))
    if not len(task.inner):
        return patch, np.empty((3, 0))
    inner = plan.data.subset(task.inner)
    predicted = equations.predicted(x, inner)
    coarse = replace(equations, blocks=equations.blocks[1:])
    rest = coarse.predicted(x[equations.blocks[0].columns :], inner.at_radius(task.level_radius))
    return patch, np.array([predicted[0], predicted.sum(axis=0), rest.sum(axis=0)])


def _zeta_rows(equations: Equations, rim: Sites) -> Floats:
    """A patch cannot see the gravity beyond it, but the later levels do. So its error counts from its rim."""
    index, quantity = np.arange(len(rim)), np.full(len(rim), "zeta")
    blocks = [
        replace(block, design=block.design.level.design(rim, quantity, np.ones(len(rim))))
        for block in equations.blocks
    ]
    return np.hstack(
        [
            *map_blocks(lambda block: block.rows(index), blocks),
            np.zeros((len(rim), equations.parameters.shape[1])),
        ]
    )
