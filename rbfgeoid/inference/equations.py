"""The observation equations of a fit, made a few rows at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from rbfgeoid.fields.quantities import ERROR_SOURCES, NOISE
from rbfgeoid.kernels.held import combined
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.unknowns import TermLevel, Unknowns
from rbfgeoid.solution.uncertainty import LevelErrors
from rbfgeoid.support.compute import Floats, in_threads, slices, track
from rbfgeoid.support.regularization import Held, NormalEquations, Posterior, devices

# BLAS wants many rows at once; the kernel look-up wants few.
ROWS_PER_UPDATE = 2048


def _runs(counts: Indices, most: int) -> list[slice]:
    """Runs of at least one row, over which the running `counts` before each row and after the last rise by `most`."""
    ends = [0]
    while ends[-1] < len(counts) - 1:
        ends.append(max(int(np.searchsorted(counts, counts[ends[-1]] + most, "right")) - 1, ends[-1] + 1))
    return [slice(*each) for each in pairwise(ends)]


@dataclass(frozen=True)
class Equations:
    """The design matrix has the columns of each of the `unknowns` in turn. `weights` (any, rows) whitens."""

    rows: Observations
    unknowns: dict[str, Unknowns]
    weights: sparse.csr_array

    def __len__(self) -> int:
        return sum(map(len, self.unknowns.values()))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_designs"}

    @cached_property
    def columns(self) -> dict[str, slice]:
        ends = pairwise(accumulate(map(len, self.unknowns.values()), initial=0))
        return {name: slice(*each) for name, each in zip(self.unknowns, ends, strict=True)}

    @cached_property
    def _designs(self) -> dict[str, Any]:
        return {name: each.design(self.rows) for name, each in self.unknowns.items()}

    @property
    def restored(self) -> dict[str, Unknowns]:
        return {name: each for name, each in self.unknowns.items() if each.source != NOISE}

    @property
    def unit_variance(self) -> float:
        """What a weighted square of one is in the commonest quantity's unit squared."""
        squares = self.weights.power(2).sum(axis=0) * self.rows.unit**2
        return float(1 / squares[self.rows.holds(self.rows.commonest)].mean())

    def normals(
        self, draws: int = 0, is_single: bool = False, values: Floats | None = None
    ) -> NormalEquations:
        """Of the rows' own values, or of (sets, rows) others."""
        combine: Callable
        if devices.is_used():
            parts, combine = (
                _runs(self.weights.indptr, devices.block_rows(len(self))),
                self._combine_on_devices,
            )
        else:
            parts, combine = slices(self.weights.shape[0], ROWS_PER_UPDATE), self.combine
        updates = (combine(self.weights[part]) for part in track(parts, "Normal equations", len(parts)))
        data = self.weights @ (self.rows.value if values is None else values.T)
        return NormalEquations(updates, data, len(self), draws, is_single)

    def combine(self, factors: sparse.csr_array) -> Floats:
        """factors @ A, from just the rows of A that it touches."""
        if devices.is_used():
            parts = _runs(factors.indptr, devices.block_rows(len(self)))
            return np.vstack(
                [np.empty((0, len(self))), *(self._combine_on_devices(factors[each]) for each in parts)]
            )
        designs, total = self._designs, np.empty((factors.shape[0], len(self)))

        def fill(part: slice) -> None:
            touched = np.unique(factors[part].indices)
            own = factors[part][:, touched]
            pieces = [(own[:, each], touched[each]) for each in slices(len(touched), ROWS_PER_CALL)]
            for name, unknowns in self.unknowns.items():
                products = (share @ designs[name].rows(index) for share, index in pieces)
                unknowns.to_columns(reduce(np.add, products), total[part, self.columns[name]])

        # The look-up takes whole calls, so each part touches as many new rows as one call has.
        firsts = np.sort(np.unique(factors.indices, return_index=True)[1])
        in_threads(fill, _runs(np.searchsorted(firsts, factors.indptr), ROWS_PER_CALL))
        return total

    def _combine_on_devices(self, factors: sparse.csr_array) -> Held:
        touched = np.unique(factors.indices)
        total = Held.zeros(len(touched), len(self))
        for name, unknowns in self.unknowns.items():
            if len(unknowns):
                total.add(
                    unknowns.to_held_columns(self._designs[name].held(touched)), 0, self.columns[name].start
                )
        return combined(factors[:, touched], total)

    def coefficients(self, x: Floats) -> dict[str, Floats]:
        """By name, from (unknowns, ...) solutions."""
        return {name: each.coefficients(x[self.columns[name]]) for name, each in self.unknowns.items()}

    def predicted(self, x: Floats, rows: Observations, without: str = "") -> dict[str, Any]:
        """(rows, ...) what each of the unknowns, bar one, makes of any observations."""
        found = self.coefficients(x)
        wanted = (name for name in self.unknowns if name != without)
        return {name: self.unknowns[name].design(rows).times(found[name]) for name in wanted}

    def draw_errors(self, posterior: Posterior, spreads: dict[str, float]) -> Floats:
        """`spreads` say how many times wider than their prior some of the unknowns may be."""
        counts, sources = zip(*((len(each), each.source) for each in self.unknowns.values()), strict=True)
        spread = np.repeat([spreads.get(name, 1.0) for name in self.unknowns], counts)
        return posterior.draw_errors(np.repeat(sources, counts), len(ERROR_SOURCES), spread)

    def level_errors(
        self, draws: Floats, prior_sd: float, spreads: dict[str, float]
    ) -> tuple[LevelErrors, ...]:
        """Those of the restored levels, from the draws of all unknowns' errors."""
        random, errors = np.random.default_rng(2), []
        for name, each in self.restored.items():
            size, own = prior_sd * spreads.get(name, 1.0), draws[self.columns[name]]
            values = each.coefficients(own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
            values[:, each.source] += size * each.draw_unseen(random, draws.shape[-1])
            unfitted = 0.0 if isinstance(each.level, TermLevel) else size**2
            errors.append(
                LevelErrors(values.astype(np.float32), each.variances / each.roughness, unfitted, each.source)
            )
        return tuple(errors)
