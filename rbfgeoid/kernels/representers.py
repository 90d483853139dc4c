"""The basis of collocation: each observation's covariance with the field."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb, factorial

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.fields.functionals import Parts, Profile, divisors_of, parts_of
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import Design, Level, disturbing_by_quantities
from rbfgeoid.kernels.table import ROWS_PER_CALL, KernelTable
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.regularization import Held, dense


@dataclass(frozen=True, eq=False)
class Representers(Level):
    """T = Σ_k c_k cov(T, observation k), for the potential degree variances `weights`.

    The observations lie in the directions `nodes`. Each is divided by its `scale`, and none by γ.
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
        return _Covariances(self, sites, parts_of(quantity, normal_gravity))

    @cached_property
    def parts(self) -> Parts:
        found = parts_of(self.quantity, np.ones(len(self.scale)))
        return {
            profile: own / self.scale / self.sites.radius**profile.power for profile, own in found.items()
        }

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
        names, factor = np.full(len(sites), name), self._factor
        design = self.design(sites, names, normal_gravity)
        own = replace(
            self, nodes=sites.direction, sites=sites, quantity=names, scale=divisors_of(names, normal_gravity)
        )
        prior = variance_at(self.weights, name, self.sphere, sites.radius, normal_gravity)

        def whitened(part: slice) -> Floats:
            return dense.whiten(factor, design.rows(np.arange(part.start, part.stop)).T)

        parts, origin = slices(len(sites), 4 * ROWS_PER_CALL), np.zeros((1, 1))
        if base is not None:
            origin = in_threads(whitened, [slice(base, base + 1)])[0]
            shared = own.subset(np.array([base])).design(sites, names, normal_gravity).times(np.ones(1))
            prior = prior + prior[base] - 2 * shared
        explained = in_threads(lambda part: np.sum((whitened(part) - origin) ** 2, axis=0), parts, "Errors")
        return np.maximum(prior - np.concatenate(explained), 0)


class _Covariances(Design):
    level: Representers

    def _tabulate(self, profile: Profile, sites: Sites) -> dict[Profile, list[KernelTable]]:
        """For each profile of the observations: the derivatives by cos ψ that the pair needs, the highest first."""
        level, tables = self.level, {}
        degrees = np.arange(len(level.weights), dtype=float)
        radii = (
            np.array([end(sites.radius) * end(level.sites.radius) for end in (np.min, np.max)]) / level.sphere
        )
        for other in level.parts:
            weights, order = (
                level.weights * profile.factors(degrees) * other.factors(degrees),
                profile.spin + other.spin,
            )
            tables[other] = [
                KernelTable.build(
                    weights, level.sphere, Profile(order - shared, 0), sites, level.nodes, radii
                )
                for shared in range(min(profile.spin, other.spin) + 1)
            ]
        return tables

    def held(self, index: NDArray[np.int_]) -> Held:
        return Held.of(self.matrix(index))

    def _rows_of(self, profile: Profile, index: NDArray[np.int_]) -> Floats:
        level, sites = self.level, self.sites[index]
        block, own = (
            np.zeros((len(index), len(level.nodes))),
            self.parts[profile][index] / sites.radius**profile.power,
        )
        for other, tables in self.tables[profile].items():
            chosen = np.flatnonzero(level.parts[other]) if len(level.parts) > 1 else slice(None)
            others = level.sites[chosen]
            ends = (sites, profile.spin, own), (others, other.spin, level.parts[other][chosen])
            for shared, table in enumerate(tables):
                block[:, chosen] += table.pairs(sites, others, level.sphere) * _turned(*ends, shared)
        return block


End = tuple[Sites, int, NDArray]


def _turned(first: End, second: End, shared: int) -> Floats:
    """The factor on a derivative of the covariance by cos ψ, for two sets of sites with their spin and amplitudes.

    Each derivative along the horizon turns cos ψ toward the other point, or is one of a `shared` pair.
    """
    (here, spin, left), (there, other_spin, right) = first, second
    if not spin + other_spin:
        return np.outer(left.real, right.real)
    left = left[:, None] * (here.horizon @ there.direction.T) ** (spin - shared)
    right = right * (here.direction @ there.horizon.T) ** (other_spin - shared)
    alike, opposed = ((here.horizon @ each.T) ** shared for each in (there.horizon, there.horizon.conj()))
    ways = comb(spin, shared) * comb(other_spin, shared) * factorial(shared)
    return ways * (left * (right * alike + right.conj() * opposed)).real / 2
