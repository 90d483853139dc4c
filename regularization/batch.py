"""One system at many values of α, from one eigendecomposition."""

import jax
import numpy as np
from jax import Array
from scipy.linalg import eigh

from regularization.criteria import Floats
from regularization.tikhonov import LARGEST_EXACT, System


@jax.jit
def _weighted_sums(terms: Array, eigenvalues: Array, alphas: Array) -> Array:
    return jax.vmap(lambda alpha: terms @ (1 / (eigenvalues + alpha)), out_axes=1)(alphas)


class Batch:
    """Results have α along their last axis, and are those that `System.solve` and `Posterior` give one at a time."""

    def __init__(self, system: System, alphas: Floats) -> None:
        values, self.vectors = eigh(system.gram, lower=True, driver="evd", check_finite=False)
        self.system, self.values = system, np.maximum(values, 0)
        self.alphas = np.maximum(alphas, system.least_alpha)
        self.components = system.right @ self.vectors

    def _sums(self, terms: Floats) -> Floats:
        """(terms, alphas) Σ_k terms[:, k]/(λ_k + α), with the values of α shared out among JAX's devices."""
        shares = np.array_split(self.alphas, min(jax.local_device_count(), len(self.alphas)))
        with jax.enable_x64(True):
            parts = [
                _weighted_sums(terms, self.values, jax.device_put(share, device))
                for share, device in zip(shares, jax.local_devices(), strict=False)
            ]
            return np.hstack([np.asarray(each) for each in parts])

    def solutions(self) -> Floats:
        solved = self._sums(self.vectors * self.components)
        return self.system.design.T @ solved if self.system.is_dual else solved

    def gcv(self) -> Floats:
        system, alphas, count = self.system, self.alphas, len(self.system.data)
        shrunk = self.components[:, None] / (self.values[:, None] + alphas)
        if system.is_dual:
            misfit = alphas**2 * np.sum(shrunk**2, axis=0)
        else:
            misfit = system.data @ system.data - self.components @ shrunk - alphas * np.sum(shrunk**2, axis=0)
        # A large system's trace is estimated from the same probes as in a single solution.
        is_exact = len(self.values) <= LARGEST_EXACT
        multiplicity = (
            np.ones_like(self.values)
            if is_exact
            else np.mean((system.probes().T @ self.vectors) ** 2, axis=0)
        )
        return count * misfit / (count - len(self.values) + alphas * self._sums(multiplicity[None])[0]) ** 2

    def products(self, rows: Floats, first: np.ndarray, second: np.ndarray) -> Floats:
        """(pairs, alphas) rows[first] (AᵀA + αI)⁻¹ rows[second]ᵀ, for these pairs of indices."""
        turned = (rows @ self.system.design.T if self.system.is_dual else rows) @ self.vectors
        # Padded, so that one compilation serves.
        pairs = np.pad([first, second], [(0, 0), (0, -len(first) % 1024)]).reshape(2, -1, 1024)
        found = np.vstack([self._sums(turned[i] * turned[j]) for i, j in zip(*pairs, strict=True)])[
            : len(first)
        ]
        return (
            ((rows @ rows.T)[first, second][:, None] - found) / self.alphas if self.system.is_dual else found
        )
