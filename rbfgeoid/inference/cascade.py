"""Fits too large for one matrix: the finest level in patches, then the next, until the rest is small.

A level's coefficients depend on nearby data alone, so overlapping patches find them. With them fixed, the normal
equations of the coarser levels are those of the whole problem. Their rows are thinned, and the step repeats.

The thinned rows are also moved to each patch's mean height. Long waves weaken with height by less than the density of
the hills varies, and precise data would otherwise bend them by centimetres to explain whatever follows the terrain.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.cost import is_small, patch_cost
from rbfgeoid.inference.crossvalidation import HeldOut, rows_of
from rbfgeoid.inference.overlap import Overlap
from rbfgeoid.inference.patches import LocalChoice, PatchTask, choose_locally, fit_patch
from rbfgeoid.inference.solving import Choice, solve
from rbfgeoid.inference.thinning import allowing_for_leak, coarser
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.tiling import Cell, Tiling
from rbfgeoid.model.bandwidth import count_nodes
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.solution.patchwork import Patchwork
from rbfgeoid.solution.reporting import Estimate
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.support.resources import map_tasks
from rbfgeoid.surveys.rows import FEWEST_OBSERVATIONS

# How far apart the sites on the rims of patches lie, in the units of `patch_unit`.
RIM_STEP = 3
# So many patches choose α and the terrain's density for all, each from its data within this share of the halo.
CHOOSERS, CHOOSER_HALO = 5, 0.5
# The first level's normal equations serve for any α. They take 60 MB a patch, so only so many are cached.
MOST_KEPT_NORMALS = 36


class _Step(NamedTuple):
    """One level's fit. Arrays are (alphas, rows).

    Attributes
    ----------
    fitted, held_errors : what the level makes of each row; and what `LeaveOut` gives for it, or NaN.
    rest, values : the adjustment of the coarser levels, and its values.
    """

    patchwork: Patchwork
    fitted: Floats
    held_errors: Floats
    rest: Adjustment
    values: Floats


class _Patches:
    """Those of an adjustment's finest level."""

    def __init__(self, adjustment: Adjustment, has_errors: bool) -> None:
        self.has_errors = has_errors
        self.sites = adjustment.rows.sites
        gamma, directions = adjustment.gamma, self.sites.direction
        self.overlap = own = Overlap.of(adjustment)
        self.tiling = Tiling.over(directions, own.side, own.blend, own.halo)
        self.position = self.tiling.position(directions)
        # Beyond the blend, rows only tell the levels apart. A sample of crowded ones does that as well.
        is_sample = adjustment.sample()
        members = (
            (cell, index[is_sample[index] | (self.tiling.weights(self.position[index], cell) > 0)])
            for cell, index in self.tiling.members(self.position, own.halo)
        )
        self.cells = {cell: index for cell, index in members if len(index) >= FEWEST_OBSERVATIONS}
        nodes = count_nodes(directions, gamma, "reuter")
        self.at_once = patch_cost(len(directions), nodes, own.unit * gamma / np.pi).at_once

    def choose(self, adjustment: Adjustment, choices: Sequence[Choice]) -> list[LocalChoice]:
        """In patches that are spread over the fuller half."""
        middle = np.median([len(index) for index in self.cells.values()])
        fuller = [cell for cell, index in self.cells.items() if len(index) >= middle]
        chosen = sorted({fuller[int((place + 0.5) * len(fuller) / CHOOSERS)] for place in range(CHOOSERS)})
        parts = (adjustment.take(self._middle(cell)) for cell in chosen)
        return list(
            map_tasks(
                choose_locally,
                choices,
                parts,
                lambda: choices,
                "Choosing α",
                len(chosen),
                at_once=self.at_once,
            )
        )

    def _middle(self, cell: Cell) -> Indices:
        """The rows near a patch's own square, or the nearer half of them if that is more."""
        index = self.cells[cell]
        beyond = self.tiling.beyond(self.position[index], cell).max(axis=1)
        return index[beyond <= max(CHOOSER_HALO * self.overlap.halo, np.median(beyond))]

    def fit(
        self, adjustment: Adjustment, values: Floats | None, ratios: Floats, held: list[Indices]
    ) -> _Step:
        """`values` are None for the first level, whose data are the adjustment's own at any α."""
        rows, own_held = adjustment.rows, self._shared_out(held)
        blends = {cell: self.tiling.weights(self.position[index], cell) for cell, index in self.cells.items()}
        # The radius of each row, moved to its survey's mean in the patch.
        radius = self.sites.radius.copy()
        for cell, index in self.cells.items():
            own = pd.Series(self.sites.radius[index])
            radius[index] += blends[cell] * (own.groupby(rows.survey[index]).transform("mean") - own).values
        tasks = (
            PatchTask(
                adjustment.take(index),
                None if values is None else values[:, index],
                [np.searchsorted(index, each) for each in own_held[cell]],
                self._rim(cell, index) if self.has_errors else None,
                np.flatnonzero(blends[cell]),
                radius[index[blends[cell] > 0]],
                values is None and len(self.cells) <= MOST_KEPT_NORMALS,
            )
            for cell, index in self.cells.items()
        )
        label = f"Patches at γ = {adjustment.gamma}"
        fits = map_tasks(
            fit_patch, ratios, tasks, lambda: ratios, label, len(self.cells), at_once=self.at_once
        )
        patches, sums = {}, np.zeros((3, len(ratios), len(rows)))
        held_errors = np.full((*sums.shape[1:], 2), np.nan)
        for (cell, index), (patch, parts, errors) in zip(self.cells.items(), fits, strict=True):
            inner, patches[cell] = blends[cell] > 0, patch
            sums[..., index[inner]] += blends[cell][inner] * parts
            held_errors[:, rows_of(own_held[cell])] = errors
        finest, total, rest = sums
        patchwork = Patchwork(self.tiling, patches, self.overlap.finest, rows.frame.radius)
        moved = replace(adjustment, rows=rows.at_radius(radius))
        misfit = (rows.value if values is None else values) - total
        return _Step(patchwork, finest, held_errors, *coarser(moved, rest, misfit))

    def _shared_out(self, squares: list[Indices]) -> dict[Cell, list[Indices]]:
        """Each square goes to the patch that its middle lies in, as far as that holds its rows."""
        found: dict[Cell, list[Indices]] = {cell: [] for cell in self.cells}
        for square in squares:
            i, j = self.tiling.cell_of(self.position[square].mean(axis=0)).tolist()
            if (i, j) in found and len(rows := np.intersect1d(square, self.cells[i, j])):
                found[i, j].append(rows)
        return found

    def _rim(self, cell: Cell, index: Indices) -> Sites:
        """Sites in the outer part of the overlap, one to each small square that holds data."""
        beyond = self.tiling.beyond(self.position[index], cell).max(axis=1)
        step = RIM_STEP * self.overlap.unit
        outer = index[beyond > self.overlap.halo - step]
        kept = first_in_squares(self.position[outer] * self.tiling.sides, step)
        return self.sites[outer[kept]]


@dataclass(frozen=True)
class Cascade:
    """The levels that are fitted in patches, for several choices of α at once.

    Attributes
    ----------
    choosers, alpha_ratios : for each choice, the patch whose α is the middle one, and that α over the expected one.
    excess : the terrain's excess density.
    fitted : (alphas, rows) what the first level makes of the data without its effect.
    last : the step that leaves the rest to the dense solver.
    """

    choosers: list[LocalChoice]
    alpha_ratios: Floats
    excess: float
    patchworks: list[Patchwork]
    fitted: Floats
    cross_validation: list[list[dict]]
    held_out: xr.Dataset
    last: _Step

    @classmethod
    def of(cls, adjustment: Adjustment, choices: Sequence[Choice], has_errors: bool) -> "Cascade | None":
        """None if the data are too scattered to fill any patch."""
        if not (patches := _Patches(adjustment, has_errors)).cells:
            return None
        local = patches.choose(adjustment, choices)
        held = HeldOut.of(adjustment.rows, adjustment.model.spacing)
        ratios = np.array([each.alphas / each.expected_alpha for each in local])
        middle, ratios = (order(ratios, axis=0)[len(local) // 2] for order in (np.argsort, np.sort))
        right, normal = np.sum([each.density for each in local], axis=0)
        excess = float(right / (1 + normal))
        rows = adjustment.rows.changed(value=adjustment.rows.value - excess * adjustment.rows.terrain)
        adjustment = replace(adjustment, rows=rows.changed(terrain=0 * rows.terrain))
        first = step = patches.fit(adjustment, None, ratios, held.squares)
        patchworks = [first.patchwork]
        while not is_small(step.rest.rows, step.rest.gamma):
            step = _Patches(step.rest, has_errors).fit(step.rest, step.values, ratios, [])
            patchworks.append(step.patchwork)
        step = step._replace(rest=allowing_for_leak(step.rest, adjustment.carried))
        checks = [held.scores(each) for each in first.held_errors[:, held.rows, 0]]
        mapped = held.mapped(first.held_errors[0, held.rows, 1])
        return cls(
            [local[at] for at in middle], ratios, excess, patchworks, first.fitted, checks, mapped, step
        )


def _values(patchwork: Patchwork, rows: Observations) -> Floats:
    return patchwork.values(rows.sites, rows.names, rows.normal_gravity)


def solve_in_patches(adjustment: Adjustment, choice: Choice, everything: Observations) -> Estimate:
    """`everything` are the adjustment's rows, and then others that are only predicted."""
    if (cascade := Cascade.of(adjustment, [choice], has_errors=True)) is None:
        return solve(adjustment, choice, everything)
    patchworks = tuple(each.column(0) for each in cascade.patchworks)
    others = everything.take(slice(len(cascade.fitted[0]), None))
    last = solve(cascade.last.rest, float(cascade.alpha_ratios[0]), everything)
    fitted = np.append(cascade.fitted[0], _values(patchworks[0], others))
    fitted += sum(_values(each, everything) for each in patchworks[1:]) + cascade.excess * everything.terrain
    uncertainty = replace(last.restored.uncertainty, omitted=adjustment.omitted)
    field = replace(
        last.restored, uncertainty=uncertainty, patchworks=patchworks, _terrain_excess=cascade.excess
    )
    nodes = [each.nodes for each in patchworks]
    counts = {"nodes": nodes[0], "unknowns": sum(nodes) + last.counts["unknowns"]}
    checks, solution = cascade.cross_validation[0], cascade.choosers[0].solution
    found = checks, counts, solution, last.terms, cascade.held_out
    return Estimate(field, last.model, fitted + last.fitted, last.bias, *found, cascade.alpha_ratios[0])
