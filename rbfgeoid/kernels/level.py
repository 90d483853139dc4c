"""One kernel on one set of nodes: its design matrix, and its field."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.fields.functionals import FUNCTIONALS, Parts, Profile, parts_of
from rbfgeoid.kernels import held
from rbfgeoid.kernels.anchors import Anchors
from rbfgeoid.kernels.convolution import Accuracy, Convolution, Reading
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.graticule import Graticule
from rbfgeoid.kernels.table import ROWS_PER_CALL, KernelTable, pattern
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.regularization import Held, devices

# For sums over so many nodes, a lattice may be quicker: one of its cells costs as much as so many look-ups.
FEWEST_CONVOLVED, CELL_LOOK_UPS = 3000, 150
# For a field, and for the draws of its errors, which are in single precision.
EXACT, ROUGH = Accuracy(1e-5, 2.5, 5), Accuracy(1e-3, 2.0, 3)


@dataclass(frozen=True, eq=False)
class Level:
    """T = Σ_k c_k Σ_n weights[n] (sphere/r)^(n+1) P_n(cos ψ_k), for nodes given as unit vectors."""

    nodes: Floats
    weights: Floats
    sphere: float

    @property
    def variances(self) -> Floats:
        """The potential degree variances that these splines make; see `spline_weights`."""
        return 4 * np.pi * self.weights**2 / (2 * np.arange(len(self.weights)) + 1)

    def filtered(self, factors: Floats) -> "Level":
        """With each degree of its field multiplied."""
        return replace(self, weights=self.weights * factors[: len(self.weights)])

    def table(self, profile: Profile, sites: Sites) -> KernelTable:
        return KernelTable.build(self.weights, self.sphere, profile, sites, self.nodes)

    def design(self, sites: Sites, quantity: NDArray[np.str_], normal_gravity: Floats) -> "Design":
        """A row whose quantity is "" does not see this level."""
        return Design(self, sites, parts_of(quantity, normal_gravity))

    def is_convolved(self, sites: Sites, columns: int) -> bool:
        """Whether a lattice gives so many of its fields at these sites more quickly than the sum over its nodes."""
        if type(self) is not Level or len(self.nodes) < FEWEST_CONVOLVED or not len(sites):
            return False
        sides = np.ptp(Graticule.through(self.nodes).angles(np.vstack([self.nodes, sites.direction])), axis=0)
        cells = np.prod(sides * EXACT.steps * len(self.weights) / np.pi)
        return sides.max() < 1.5 and cells * CELL_LOOK_UPS * (4 + columns) < len(sites) * len(self.nodes) * (
            1 + columns / 100
        )

    def potential(self, coefficients: Floats, sites: Sites) -> Floats:
        return self.design(sites, np.full(len(sites), "zeta"), np.ones(len(sites))).times(coefficients)

    def disturbing(self, coefficients: Floats, sites: Sites, label: str | None = None) -> Floats:
        """(sites, 4) potential and its gradient east, north and up."""
        if not len(sites):
            return np.empty((0, 4))
        if devices.is_used() or self.is_convolved(sites, 1):
            return disturbing_by_quantities(self, coefficients, sites)
        tables = [
            self.table(each, sites)
            for name in ("zeta", "disturbance", "xi")
            for each in FUNCTIONALS[name].parts
        ]

        def evaluate(rows: slice) -> Floats:
            block = sites[rows]
            potential, downward, slope = (table.matrix(block, self.nodes) for table in tables)
            pull = slope @ (coefficients[:, None] * self.nodes)
            radial = -np.sum(pull * block.direction, axis=1) - downward @ coefficients
            gradient = pull + radial[:, None] * block.direction
            return np.column_stack([potential @ coefficients, np.einsum("pij,pj->pi", block.axes, gradient)])

        return np.concatenate(in_threads(evaluate, slices(len(sites), ROWS_PER_CALL), label))

    def tensor(self, coefficients: Floats, sites: Sites) -> Floats:
        """(sites, 3, 3) second derivatives of the potential, east, north and up."""
        dd, uv, ne, nd, ed = (
            self.design(sites, np.full(len(sites), name), np.ones(len(sites))).times(coefficients)
            for name in ("dd", "uv", "ne", "nd", "ed")
        )
        return np.array([[-dd / 2 - uv, ne, -ed], [ne, uv - dd / 2, -nd], [-ed, -nd, dd]]).T


def disturbing_by_quantities(level: Level, coefficients: Floats, sites: Sites) -> Floats:
    """`Level.disturbing` from the design matrices alone."""
    potential, west, south, downward = (
        level.design(sites, np.full(len(sites), name), np.ones(len(sites))).times(coefficients)
        for name in ("zeta", "eta", "xi", "disturbance")
    )
    lean = np.einsum("pij,pj->pi", sites.axes, sites.direction)
    up = -downward + west * lean[:, 0] + south * lean[:, 1]
    return np.column_stack([potential, -west - downward * lean[:, 0], -south - downward * lean[:, 1], up])


class Design:
    """How each observation depends on a level's coefficients, linearised, in SI."""

    def __init__(self, level: Level, sites: Sites, parts: Parts) -> None:
        self.level, self.sites, self.parts = level, sites, parts

    @cached_property
    def tables(self) -> dict[Profile, Any]:
        return {profile: self._tabulate(profile, self.sites[own != 0]) for profile, own in self.parts.items()}

    def _tabulate(self, profile: Profile, sites: Sites) -> Any:
        return self.level.table(profile, sites)

    def rows(self, index: NDArray[np.int_]) -> Floats:
        """Call it through `in_threads`, for double precision."""
        chosen = {profile: own for profile in self.parts if (own := self.parts[profile][index] != 0).any()}
        if len(chosen) == 1 and all(own.all() for own in chosen.values()):
            return self._rows_of(next(iter(chosen)), index)
        block = np.zeros((len(index), len(self.level.nodes)))
        for profile, own in chosen.items():
            block[own] += self._rows_of(profile, index[own])
        return block

    def matrix(self, index: NDArray[np.int_]) -> Floats:
        """Any number of rows, on all cores."""
        return np.concatenate(
            in_threads(lambda part: self.rows(index[part]), slices(len(index), ROWS_PER_CALL))
        )

    def held(self, index: NDArray[np.int_]) -> Held:
        """The same rows on the devices."""
        sites, total = self.sites[index], Held.zeros(len(index), len(self.level.nodes))
        for profile, table in self.tables.items():
            total.add(
                held.looked_up(table, sites, self.level.nodes, profile.spin, self.parts[profile][index])
            )
        return total

    def times(self, coefficients: NDArray, span: slice = slice(None), squared: bool = False) -> NDArray:
        """A `span` of the rows, or their squares, times (nodes, ...) coefficients, in the precision of those."""
        index = np.arange(len(self.sites))[span]

        def on_host(part: slice) -> NDArray:
            rows = self.rows(index[part]).astype(coefficients.dtype, copy=False)
            return (rows**2 if squared else rows) @ coefficients

        def on_devices(part: slice) -> NDArray:
            rows = self.held(index[part])
            return (held.squared(rows) if squared else rows) @ coefficients

        if not squared and self.level.is_convolved(self.sites[span], coefficients[:1].size):
            return self._convolved(coefficients, span)
        if devices.is_used():
            size = devices.block_rows(max(coefficients.shape))
            return np.concatenate([coefficients[:0], *map(on_devices, slices(len(index), size))])
        if (found := self._interpolated(coefficients, span, squared)) is not None:
            return found
        return np.concatenate([coefficients[:0], *in_threads(on_host, slices(len(index), ROWS_PER_CALL))])

    def _convolved(self, coefficients: NDArray, span: slice) -> NDArray:
        level, flat = self.level, coefficients.reshape(len(coefficients), -1)
        found = np.zeros((len(sites := self.sites[span]), flat.shape[1]), flat.dtype)
        if parts := {profile: own[span] for profile, own in self.parts.items() if own[span].any()}:
            accuracy = ROUGH if flat.dtype == np.float32 else EXACT
            reading = Reading.of(sites, parts, level, level.variances, accuracy)
            reader = reading.matrix(sites, parts)
            convolution = Convolution.of(
                level, np.ones(len(flat)), reading, True, accuracy.tolerance, is_finest=True
            )

            def fill(part: slice) -> None:
                layers = convolution.times(flat[:, part])
                found[:, part] = reader @ layers.reshape(len(layers), -1).T

            in_threads(fill, slices(flat.shape[1], 4))
        return found.reshape(-1, *coefficients.shape[1:])

    def _interpolated(self, coefficients: NDArray, span: slice, squared: bool) -> NDArray | None:
        """`times` from a lattice; None where the sites are too few for the level's waves, or have a spin."""
        if not self.parts or any(profile.spin for profile in self.parts):
            return None
        level, power, columns = self.level, 1 + squared, coefficients[:1].size * len(self.parts)
        anchors = Anchors.if_quicker(self.sites[span], power * len(level.weights), len(level.nodes), columns)
        if anchors is None:
            return None

        def share(profile: Profile) -> NDArray:
            design = type(self)(level, anchors.sites, {profile: np.ones(len(anchors))})
            return anchors.interpolated(
                design.times(coefficients, squared=squared), self.parts[profile][span] ** power
            )

        return reduce(np.add, map(share, self.parts))

    def _rows_of(self, profile: Profile, index: NDArray[np.int_]) -> Floats:
        sites, nodes, amplitude = self.sites[index], self.level.nodes, self.parts[profile][index]
        block = self.tables[profile].matrix(sites, nodes)
        if not profile.spin and np.all(amplitude == 1):
            return block
        return block * pattern(sites, nodes, profile.spin, amplitude)
