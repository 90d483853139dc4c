"""The basis of collocation: each observation's covariance with the field."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import Design, Level, disturbing_by_quantities
from rbfgeoid.kernels.table import AXIS_OF, PROFILE_OF, ROWS_PER_CALL, KernelTable, degree_factors
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.regularization import Held, dense

_PROFILES = ("potential", "slope", "bend")


@dataclass(frozen=True, eq=False)
class Representers(Level):
    """T = Σ_k c_k cov(T, observation k), for the potential degree variances `weights`.

    The observations lie in the directions `nodes`. Each is divided by its `scale`, and ζ, ξ and η are not by γ.
    """

    sites: Sites
    quantity: NDArray[np.str_]
    scale: Floats

    @property
    def variances(self) -> Floats:
        return self.weights

    def subset(self, index: NDArray[np.int_]) -> "Representers":
        own = self.sites[index]
        return replace(
            self, nodes=own.direction, sites=own, quantity=self.quantity[index], scale=self.scale[index]
        )

    def design(self, sites: Sites, quantity: NDArray[np.str_], normal_gravity: Floats) -> Design:
        return _Covariances(self, sites, quantity, normal_gravity)

    def disturbing(self, coefficients: Floats, sites: Sites, label: str | None = None) -> Floats:
        return disturbing_by_quantities(self, coefficients, sites)

    def covariances(self) -> Floats:
        """Among the scaled observations, in Fortran order."""
        design = self.design(self.sites, self.quantity, np.ones(len(self.sites)))
        matrix = np.empty((len(self.sites),) * 2)

        def fill(part: slice) -> None:
            matrix[part] = design.rows(np.arange(part.start, part.stop)) / self.scale[part, None]

        in_threads(fill, slices(len(matrix), ROWS_PER_CALL))
        return matrix.T

    @cached_property
    def _factor(self) -> Floats:
        matrix = self.covariances()
        return dense.cholesky(matrix, 1e-6 * np.diag(matrix))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    def unexplained(self, sites: Sites, name: str, normal_gravity: Floats, base: int | None) -> Floats:
        """The variance of a quantity, or of its difference from the site `base`, that no observation can tell."""
        design, factor = self.design(sites, np.full(len(sites), name), normal_gravity), self._factor
        own = replace(
            self, nodes=sites.direction, sites=sites, quantity=design.quantity, scale=design.divisors
        )
        prior = variance_at(self.weights, name, self.sphere, sites.radius, normal_gravity)

        def whitened(part: slice) -> Floats:
            return dense.whiten(factor, design.rows(np.arange(part.start, part.stop)).T)

        parts, origin = slices(len(sites), 4 * ROWS_PER_CALL), np.zeros((1, 1))
        if base is not None:
            origin = in_threads(whitened, [slice(base, base + 1)])[0]
            shared = (
                own.subset(np.array([base])).design(sites, design.quantity, normal_gravity).times(np.ones(1))
            )
            prior = prior + prior[base] - 2 * shared
        explained = in_threads(lambda part: np.sum((whitened(part) - origin) ** 2, axis=0), parts, "Errors")
        return np.maximum(prior - np.concatenate(explained), 0)


class _Covariances(Design):
    level: Representers

    def _tabulate(self, name: str) -> dict[str, list[KernelTable]]:
        """For each quantity of the observations: the derivatives by cos ψ that the pair needs."""
        level, sites, tables = self.level, self.sites[self.quantity == name], {}
        degrees = np.arange(len(level.weights), dtype=float)
        for other in np.unique(level.quantity):
            weights = (
                level.weights
                * degree_factors(PROFILE_OF[name], degrees)
                * degree_factors(PROFILE_OF[other], degrees)
            )
            radii = (
                np.array([end(sites.radius) * end(level.sites.radius) for end in (np.min, np.max)])
                / level.sphere
            )
            slopes = (name in AXIS_OF) + (other in AXIS_OF)
            tables[other] = [
                KernelTable.build(weights, level.sphere, profile, sites, level.nodes, radii)
                for profile in _PROFILES[min(slopes, 1) : slopes + 1]
            ]
        return tables

    def held(self, index: NDArray[np.int_]) -> Held:
        return Held.of(self.matrix(index))

    def _rows_of(self, name: str, index: NDArray[np.int_]) -> Floats:
        level, sites = self.level, self.sites[index]
        block = np.empty((len(index), len(level.nodes)))
        for other, tables in self.tables[name].items():
            chosen = np.flatnonzero(level.quantity == other) if len(self.tables[name]) > 1 else slice(None)
            others = level.sites[chosen]
            values, *bend = (table.pairs(sites, others, level.sphere) for table in tables)
            if name in AXIS_OF or other in AXIS_OF:
                # Each slope turns cos ψ toward the other point. Tables of slopes are divided by their radius.
                left, right = (
                    -own.level_axis(AXIS_OF[each]) if each in AXIS_OF else own.direction
                    for own, each in ((sites, name), (others, other))
                )
                values = values * (left @ right.T)
                if bend:
                    values += bend[0] * (left @ others.direction.T) * (sites.direction @ right.T)
                values *= np.outer(sites.radius, others.radius / level.sphere)
            block[:, chosen] = values / (level.scale[chosen] * (1 if other == "zeta" else others.radius))
        return block / (self.divisors[index] * (1 if name == "zeta" else sites.radius))[:, None]
