"""One system at many values of α, from one eigendecomposition."""

from collections.abc import Iterator

import jax
import numpy as np
from jax import Array

from . import dense
from .criteria import Floats
from .normals import NormalEquations
from .posterior import Posterior

# For fewer values of α, a Cholesky factor each is quicker than one eigendecomposition.
SMALLEST_BATCH = 12
# The eigensolver of NVIDIA's GPUs has failed from about 25,000 rows.
MOST_UNKNOWNS = 20_000


@jax.jit
def _weighted_sums(terms: Array, eigenvalues: Array, alphas: Array, weights: Array) -> Array:
    return jax.vmap(lambda alpha, own: terms @ (own / (eigenvalues + alpha)), out_axes=1)(alphas, weights)


class Batch:
    """Results have α along their last axis, and are those that `Posterior` gives one at a time."""

    def __init__(self, system: NormalEquations, alphas: Floats) -> None:
        values, self.vectors = dense.eigh(system.gram)
        self.system, self.values = system, np.maximum(values, 0)
        self.alphas = np.maximum(alphas, system.least_alpha)
        self.components = system.right.T @ self.vectors

    def _sums(self, terms: Floats, weights: Floats | float = 1.0) -> Floats:
        """(terms, alphas) Σ_k terms[:, k] weights[α, k]/(λ_k + α), with α shared out among JAX's devices."""
        devices = jax.local_devices()[: len(self.alphas)]
        weights = np.broadcast_to(weights, (len(self.alphas), len(self.values)))
        shares = zip(*(np.array_split(each, len(devices)) for each in (self.alphas, weights)), strict=True)
        with jax.enable_x64(True):
            parts = [
                _weighted_sums(terms, self.values, *jax.device_put(share, device))
                for share, device in zip(shares, devices, strict=True)
            ]
            return np.hstack([np.asarray(each) for each in parts])

    def solutions(self) -> Floats:
        solved = self._sums(self.vectors, self.components)
        return self.system.design.T @ solved if self.system.is_dual else solved

    def gcv(self) -> Floats:
        system, alphas = self.system, self.alphas
        shrunk = self.components / (self.values + alphas[:, None])
        size = np.sum(shrunk**2, axis=1)
        explained = np.sum(self.components * shrunk, axis=1) + alphas * size
        misfit = alphas**2 * size if system.is_dual else np.sum(system.data**2, axis=0) - explained
        multiplicity = np.sum((system.probes().T @ self.vectors) ** 2, axis=0)
        return system.gcv(misfit, alphas * self._sums(multiplicity[None])[0])

    def products(self, rows: Floats, first: np.ndarray, second: np.ndarray) -> Floats:
        """(pairs, alphas) rows[first] (AᵀA + αI)⁻¹ rows[second]ᵀ, for these pairs of indices."""
        turned = (rows @ self.system.design.T if self.system.is_dual else rows) @ self.vectors
        # Padded, so that one compilation serves.
        pairs = np.pad([first, second], [(0, 0), (0, -len(first) % 1024)]).reshape(2, -1, 1024)
        found = np.vstack([self._sums(turned[i] * turned[j]) for i, j in zip(*pairs, strict=True)])
        found = found[: len(first)]
        return (
            ((rows @ rows.T)[first, second][:, None] - found) / self.alphas if self.system.is_dual else found
        )


def solvers(system: NormalEquations, alphas: Floats) -> Iterator[Batch | Posterior]:
    """What covers these values of α most cheaply, in their order."""
    if len(alphas) >= SMALLEST_BATCH and len(system.gram) <= MOST_UNKNOWNS:
        yield Batch(system, alphas)
    else:
        yield from (Posterior(system, alpha) for alpha in alphas)
