"""Fits too large for one matrix: the finest level in patches, then the next, until the rest is small.

A level's coefficients depend on nearby data alone, so overlapping patches find them. With them fixed, the normal
equations of the coarser levels are those of the whole problem. Their rows are thinned, and the step repeats.

The thinned rows are also moved to each patch's mean height. Long waves weaken with height by less than the density of
the hills varies, and precise data would otherwise bend them by centimetres to explain whatever follows the terrain.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.estimators.basis import share_out
from rbfgeoid.estimators.cost import CORE, HALO, is_small, patch_unit
from rbfgeoid.estimators.patches import PatchTask, Pilot, fit_patch, fit_pilot
from rbfgeoid.estimators.patchwork import Patchwork
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.residuals import FEWEST_OBSERVATIONS
from rbfgeoid.estimators.solving import Outcome, solve
from rbfgeoid.estimators.thinning import coarser_plan
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.tiling import Cell, Tiling
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.resources import map_tasks

# In the units of `patch_unit`: how far patches are blended, and how far apart the sites on their rims lie.
BLEND, RIM_STEP = 2.5, 1.5
# So many patches choose α and the terrain's density for all.
PILOTS = 3
# The first level's normal equations serve for any α. They take 100 MB a patch, so only so many are cached.
MOST_KEPT_SYSTEMS = 20


class _Stage:
    """The patches of a plan's finest level."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.unit = plan, patch_unit(plan.gamma, plan.prior.spacing)
        directions, used = plan.data.sites.direction, plan.data.used
        self.tiling = Tiling.over(directions[used], CORE * self.unit, BLEND * self.unit, HALO * self.unit)
        self.position = self.tiling.position(directions)
        members = self.tiling.members(self.position, HALO * self.unit)
        self.cells = {cell: index for cell, index in members if used[index].sum() >= FEWEST_OBSERVATIONS}

    def pilots(self, regularization: str | float) -> list[Pilot]:
        """Spread over the fuller half of the patches."""
        counts = {cell: self.plan.data.used[index].sum() for cell, index in self.cells.items()}
        fuller = [cell for cell, count in counts.items() if count >= np.median(list(counts.values()))]
        chosen = sorted(
            {fuller[int((place + 0.5) * len(fuller) / PILOTS)] for place in range(PILOTS) if fuller}
        )
        plans = (self.plan.subset(self.cells[cell]) for cell in chosen)
        return list(
            map_tasks(fit_pilot, regularization, plans, lambda: regularization, "Choosing α", len(chosen))
        )

    def fit(self, plan: Plan, alpha_ratio: float, is_first: bool) -> tuple[Patchwork, Floats, Plan]:
        """The level, what it makes of each row, and the plan of the coarser levels."""
        blends = {cell: self.tiling.weights(self.position[index], cell) for cell, index in self.cells.items()}
        radius = plan.data.sites.radius
        level = radius.copy()
        for cell, index in self.cells.items():
            mean = pd.Series(radius[index]).groupby(plan.data.column("survey")[index]).transform("mean")
            level[index] += blends[cell] * (mean.to_numpy() - radius[index])
        tasks = (
            PatchTask(
                plan.subset(index),
                self._rim(cell, index),
                np.flatnonzero(blends[cell]),
                level[index[blends[cell] > 0]],
                is_first and len(self.cells) <= MOST_KEPT_SYSTEMS,
            )
            for cell, index in self.cells.items()
        )
        label = f"Patches at γ = {plan.gamma}"
        fits = map_tasks(fit_patch, alpha_ratio, tasks, lambda: alpha_ratio, label, len(self.cells))
        patches, sums = {}, np.zeros((3, len(plan.data)))
        for (cell, index), (patch, values) in zip(self.cells.items(), fits, strict=True):
            inner, patches[cell] = blends[cell] > 0, patch
            sums[:, index[inner]] += blends[cell][inner] * values
        finest, total, rest = sums
        patchwork = Patchwork(self.tiling, patches, share_out(plan.carried)[0], plan.data.frame.radius)
        return (
            patchwork,
            finest,
            coarser_plan(
                replace(plan, data=plan.data.at_radius(level)), rest, plan.data.column("value") - total
            ),
        )

    def _rim(self, cell: Cell, index: NDArray[np.int_]) -> Sites:
        """Sites in the outer part of the overlap, one to each small square that holds data."""
        outer = index[
            self.tiling.beyond(self.position[index], cell).max(axis=1) > (HALO - 2 * RIM_STEP) * self.unit
        ]
        squares = np.floor(self.position[outer] * self.tiling.sides / (2 * RIM_STEP * self.unit))
        return self.plan.data.sites[outer[np.unique(squares, axis=0, return_index=True)[1]]]


def solve_in_patches(plan: Plan, regularization: str | float, cap: float) -> Outcome:
    stage, rtm = _Stage(plan), plan.data.column("rtm")
    pilots = sorted(stage.pilots(regularization), key=lambda each: each.alpha_ratio)
    if not pilots:
        return solve(plan, regularization, cap)
    middle = pilots[len(pilots) // 2]
    excess = float(
        sum(each.excess * each.excess_weight for each in pilots)
        / (1 + sum(each.excess_weight for each in pilots))
    )
    rows = plan.data.rows.assign(value=plan.data.column("value") - excess * rtm, rtm=0.0)
    whole = replace(plan.data, rows=rows)
    rest, fitted = replace(plan, data=whole), excess * rtm
    patchworks: list[Patchwork] = []
    while True:
        patchwork, finest, rest = stage.fit(rest, middle.alpha_ratio, not patchworks)
        fitted = fitted + (
            patchwork.values(whole.sites, whole.quantity, whole.column("gamma")) if patchworks else finest
        )
        patchworks.append(patchwork)
        if is_small(rest.data, rest.gamma):
            break
        stage = _Stage(rest)

    last = solve(rest, middle.alpha_ratio, cap, whole)
    uncertainty = replace(last.field.uncertainty, omitted=plan.omitted)
    field = replace(last.field, uncertainty=uncertainty, patchworks=tuple(patchworks), _terrain_excess=excess)
    counts = [_distinct_nodes(each) for each in patchworks]
    return replace(
        last,
        field=field,
        fitted=fitted + last.fitted,
        solution=middle.solution,
        gcv=middle.gcv,
        cross_validation=_pooled([check for each in pilots for check in each.cross_validation]),
        nodes=counts[0],
        unknowns=sum(counts) + last.unknowns,
    )


def _distinct_nodes(patchwork: Patchwork) -> int:
    return len(
        np.unique(
            np.concatenate(
                [np.empty((0, 3)), *(each.levels[0].nodes for each in patchwork.patches.values())]
            ),
            axis=0,
        )
    )


def _pooled(checks: list[dict]) -> list[dict]:
    pooled = []
    for name in dict.fromkeys(each["quantity"] for each in checks):
        counts, rms = np.array([(each["n"], each["rms"]) for each in checks if each["quantity"] == name]).T
        first = next(each for each in checks if each["quantity"] == name)
        pooled.append(
            first | {"n": int(counts.sum()), "rms": round(float(np.sqrt(counts @ rms**2 / counts.sum())), 4)}
        )
    return pooled
