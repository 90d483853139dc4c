"""The observation equations of a fit, made a few rows at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.fields.quantities import NOISE
from rbfgeoid.inference.draws import Errors, Sources, matching, widest_waves
from rbfgeoid.kernels.held import combined
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.unknowns import TermLevel, Unknowns
from rbfgeoid.solution.uncertainty import LevelErrors
from rbfgeoid.support.compute import Floats, in_threads, slices, track
from rbfgeoid.support.regularization import Curves, Held, NormalEquations, devices

# The name of the finest level's unknowns.
FINEST = "finest"
# BLAS wants many rows at once; the kernel look-up wants few.
ROWS_PER_UPDATE = 2048
# The number of stations at which ζ is watched.
PROBES = 96


class Solved(NamedTuple):
    """What either solver gives.

    Attributes
    ----------
    mean, errors : the (unknowns,) solution, and its errors under the prior, if they were asked for.
    prior_sd : how much wider than the prior the data are, and at least one.
    held_errors : (held rows, 2) the errors in the squares that were held out, and those over their sd.
    predicted : gives what the marked unknowns make of the rows.
    curves : of the criteria around its α.
    """

    mean: Floats
    errors: Errors | None
    prior_sd: float
    held_errors: Floats
    gcv: float
    predicted: Callable[[NDArray[np.bool_]], Floats]
    curves: Curves | None = None
    steps: int = 0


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

    def normals(self, draws: int = 0, is_single: bool = False) -> NormalEquations:
        combine: Callable
        if devices.is_used():
            parts, combine = (
                _runs(self.weights.indptr, devices.block_rows(len(self))),
                self._combine_on_devices,
            )
        else:
            parts, combine = slices(self.weights.shape[0], ROWS_PER_UPDATE), self.combine
        updates = (combine(self.weights[part]) for part in track(parts, "Normal equations", len(parts)))
        return NormalEquations(updates, self.weights @ self.rows.value, len(self), draws, is_single)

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

    def marks(self, names: Collection[str]) -> NDArray[np.bool_]:
        """Which unknowns have these names."""
        return np.repeat(
            [name in names for name in self.unknowns], [len(each) for each in self.unknowns.values()]
        )

    def predicted(self, x: Floats, rows: Observations) -> Floats:
        """What a solution makes of any observations."""
        found = ((name, own) for name, own in self.coefficients(x).items() if own.any() and len(rows))
        return sum((self.unknowns[name].design(rows).times(own) for name, own in found), np.zeros(len(rows)))

    @cached_property
    def _probed(self) -> Observations:
        """ζ at a few of the stations."""
        some = self.rows.take(np.sort(np.random.default_rng(0).permutation(len(self.rows))[:PROBES]))
        known = {"normal_gravity": np.full(len(some), MEAN_GRAVITY), "plane": some.plane}
        return Observations.at(some.frame, some.sites, np.full(len(some), "zeta"), **known)

    @cached_property
    def probes(self) -> Floats:
        """(stations, unknowns) what is restored of ζ there, in m."""
        unit, found = (
            sparse.eye_array(len(self._probed), format="csr"),
            np.zeros((len(self._probed), len(self))),
        )
        found[:, self.marks(self.restored)] = Equations(self._probed, self.restored, unit).combine(unit)
        return found

    def sources(self, spreads: dict[str, float]) -> Sources:
        """`spreads` says by name how many times wider than their prior some unknowns may be."""
        counts, sources = zip(*((len(each), each.source) for each in self.unknowns.values()), strict=True)
        spread = np.repeat([spreads.get(name, 1.0) for name in self.unknowns], counts)
        return Sources(np.repeat(sources, counts), spread, widest_waves(self._probed.plane) @ self.probes)

    def level_errors(
        self, errors: Errors, prior_sd: float, spreads: dict[str, float]
    ) -> tuple[LevelErrors, ...]:
        """Those of the restored levels, with the part of their prior that has no unknowns."""
        random, widest, values = np.random.default_rng(2), widest_waves(self._probed.plane), {}
        waves, covariances = np.tensordot(widest @ self.probes, errors.draws, 1), errors.covariances.copy()
        for name, each in self.restored.items():
            own = errors.draws[self.columns[name]]
            values[name] = each.coefficients(own.reshape(len(own), -1)).reshape(-1, *own.shape[1:])
            if each.has_unseen:
                size, zeta = (
                    spreads.get(name, 1.0),
                    widest @ each.design(self._probed).matrix(np.arange(len(self._probed))),
                )
                unseen = size * each.unseen(random.normal(size=(len(each.variances), own.shape[2])))
                values[name][:, each.source] += unseen
                waves[:, each.source] += zeta @ unseen
                covariances[each.source] += size**2 * zeta @ each.unseen((zeta * np.sqrt(each.variances)).T)
        mixing = prior_sd * np.array(list(map(matching, waves.swapaxes(0, 1), covariances)))
        return tuple(
            LevelErrors(
                (values[name].swapaxes(0, 1) @ mixing).swapaxes(0, 1).astype(np.float32, order="C"),
                each.variances / each.roughness,
                0.0 if isinstance(each.level, TermLevel) else (prior_sd * spreads.get(name, 1.0)) ** 2,
                each.source,
            )
            for name, each in self.restored.items()
        )
