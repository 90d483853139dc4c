"""A series of solid spherical harmonics, summed along parallels."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.harmonics.legendre import (
    DEGREES_PER_CHUNK,
    LATITUDES_PER_GROUP,
    ORDERS_PER_BLOCK,
    Recursion,
    order_sums,
    recursion_factors,
)
from rbfgeoid.support.compute import Floats, in_threads, pad_rows, slices

Complexes = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class SolidSeries:
    """V = Re Σ K_nm (a/r)^(n+1) P̄_nm e^(imλ), with K = C − iS held as (degree, order).

    With `gradient`, a·∂V/∂x, a·∂V/∂y and a·∂V/∂z are summed too. They are harmonic series themselves,
    one degree higher (Cunningham 1970), so nothing is singular at the poles.
    """

    coefficients: Complexes
    gradient: bool
    _blocks: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def max_degree(self) -> int:
        return len(self.coefficients) - 1 + self.gradient

    @property
    def components(self) -> int:
        return 4 if self.gradient else 1

    def fourier(self, lat: Floats, ratio: Floats, scales: Floats, label: str | None = None) -> Complexes:
        """(orders, latitudes, scales, components) factors of e^(imλ), at the radii `scales` · a/`ratio`.

        `lat` is geocentric, in radians. Radii that differ by a common factor share one recursion.
        The orders end where the rest is nothing at these latitudes.
        """
        count, orders = len(lat), self.max_degree + 1
        # Beyond the order n cos φ, a Legendre function falls as Airy's does. This far on, it is below 1e-13.
        needed = min(int(orders * np.cos(lat).max(initial=0) + 10 * orders ** (1 / 3)), orders)
        lat, ratio = (
            pad_rows(each, _rounded_up(count, LATITUDES_PER_GROUP)).reshape(-1, LATITUDES_PER_GROUP)
            for each in (lat, ratio)
        )
        m = np.arange(orders + ORDERS_PER_BLOCK)
        growth = np.concatenate([[1, 3], (2 * m[2:] + 1) / (2 * m[2:])])
        log_sectorial = (
            np.cumsum(np.log(growth))[:, None] / 2
            + m[:, None] * np.log(np.maximum(np.cos(lat), 1e-30))[:, None]
            + (m[:, None] + 1) * np.log(ratio)[:, None]
        )
        upward = scales ** -(np.arange(orders + ORDERS_PER_BLOCK + DEGREES_PER_CHUNK) + 1.0)[:, None]

        def sum_block(first: int) -> Complexes:
            if first not in self._blocks:
                self._blocks[first] = self._block(first)
            block, own = self._blocks[first], m[first:][:ORDERS_PER_BLOCK]
            factors = recursion_factors(own.astype(float), block.shape[1])
            raising = upward[own[:, None] + np.arange(block.shape[1])]
            chunks = [
                (factors[each], block[:, each], raising[:, each])
                for each in slices(len(factors), DEGREES_PER_CHUNK)
            ]
            starts = [Recursion.starting_at(each[own]) for each in log_sectorial]
            sums = order_sums(chunks, list(zip(starts, np.sin(lat), ratio, strict=True)))
            return np.concatenate(sums, axis=1, dtype=float).view(complex)[:, :count]

        sums = np.concatenate(in_threads(sum_block, range(0, needed, ORDERS_PER_BLOCK), label))[:orders]
        return sums.reshape(len(sums), count, len(scales), self.components)

    def _block(self, first_order: int) -> Floats:
        """(order, n − m, real and imaginary part of each component) for one block of orders."""
        m = first_order + np.arange(ORDERS_PER_BLOCK)[:, None]
        n = m + np.arange(_rounded_up(self.max_degree + 1 - first_order, DEGREES_PER_CHUNK))

        def term(degree: NDArray, order: NDArray) -> Complexes:
            exists = (order >= 0) & (order <= degree) & (degree < len(self.coefficients))
            return self.coefficients[degree * exists, order * exists] * exists

        parts = [term(n, m)]
        if self.gradient:
            shared = np.sqrt(np.abs(2 * n - 1) / (2 * n + 1)) / 2
            lowered = term(n - 1, m + 1) * shared * np.sqrt((n - m - 1) * (n - m) * (1 + (m == 0)))
            raised = term(n - 1, m - 1) * shared * np.sqrt((n + m - 1) * (n + m) * (1 + (m == 1)))
            kept = term(n - 1, m) * shared * np.sqrt((n - m) * (n + m))
            parts += [lowered - raised, 1j * (lowered + raised), -2 * kept]
        return np.stack(parts, axis=-1).view(float)


def _rounded_up(count: int, step: int) -> int:
    return -(-count // step) * step
