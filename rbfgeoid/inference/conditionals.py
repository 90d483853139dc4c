"""The density of one block of values, given its earlier neighbours (Vecchia 1988), and its derivatives.

With C = L Lᵀ the covariance of the neighbours and the block, the block's own rows of L⁻¹ turn the values into
independent ones of unit variance. Each function takes one block, in NumPy or in JAX.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy.linalg import lapack

from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.kernels.bands import BandTable, Values
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import devices
from rbfgeoid.surveys.tracks import track_correlations

# Across a block that is narrower than this share of its length, the roughness has no slope.
NARROWEST = 0.1
# In a block of this rms radius, 100 km, each value has half of its own roughness beyond that plane.
WIDE = 100 / 6371


class ShortWaves(NamedTuple):
    """The bands' `table` and `variances`, and the share of each that follows the medium waves' roughness."""

    table: BandTable
    variances: Any
    medium: Floats


class Tracks(NamedTuple):
    number: Any
    along: Floats
    variances: Floats


class Block(NamedTuple):
    """By value: the variance of its `white` noise, the medium and the short waves' `roughness`, and its `tracks`."""

    values: Values
    white: Floats
    roughness: Floats
    tracks: Tracks | None
    is_value: Any = None


class Slopes(NamedTuple):
    """Derivatives of the log density, and what their average information needs.

    Attributes
    ----------
    by_band, by_noise : (bands,) and (values, 1 + lengths of track noise), by those variances.
    band_effects : (own, bands) how each variance changes the whitened values.
    whitening, noise_effects : the same for the noise is whitening @ noise_effects.
    """

    by_band: Any
    by_noise: Any
    band_effects: Any
    noise_effects: Any
    whitening: Any


def _for_stacks(function: Callable) -> Callable:
    """A CPU is done with a few small stacks in NumPy before JAX could have compiled them."""

    @devices.step(is_brief=True)
    @wraps(function)
    def compiled(waves: ShortWaves, *stacks: Any) -> Any:
        return devices.mapped(lambda own: function(waves, *own), stacks)

    def stacked(waves: ShortWaves, *stacks: Any) -> Any:
        if isinstance(waves.table.table, Array):
            return jax.device_get(compiled(waves, *stacks))
        leaves, tree = jax.tree.flatten(stacks)
        found = [function(waves, *jax.tree.unflatten(tree, own)) for own in zip(*leaves, strict=True)]
        return jax.tree.map(lambda *each: np.stack(each), *found)

    return stacked


def _log_roughness(block: Block) -> Any:
    """(values, 2) as a plane, unless the values lie far apart.

    Among close ones, bends would give a smooth field short waves that the splines do not have.
    """
    xp = block.white.__array_namespace__()
    weights, logs = block.is_value / xp.maximum(block.is_value.sum(), 1), xp.log(block.roughness)
    offsets = (block.values.direction - weights @ block.values.direction) * block.is_value[:, None]
    normals = offsets.T @ offsets + (NARROWEST**2 * xp.sum(offsets**2) + 1e-20) * np.eye(3)
    plane = weights @ logs + offsets @ xp.linalg.solve(normals, offsets.T @ (logs - weights @ logs))
    return logs + (plane - logs) / (1 + xp.sum(weights @ offsets**2) / WIDE**2)


def _parts(waves: ShortWaves, block: Block) -> tuple[Any, Any, Any]:
    """The (values, values, bands) covariances; the (lengths, values, values) correlations along tracks; and C."""
    xp = block.white.__array_namespace__()
    roughness = xp.exp(_log_roughness(block)) @ xp.stack([waves.medium, 1 - waves.medium])
    bands, along = waves.table(block.values, roughness * block.is_value[:, None]), None
    covariance = bands @ waves.variances + xp.diag(xp.where(block.is_value, block.white, 1))
    if block.tracks is not None:
        is_pair = block.is_value[:, None] & block.is_value
        along = track_correlations(block.tracks.number, block.tracks.along) * is_pair
        covariance += xp.sum(along * block.tracks.variances.T[..., None], axis=0)
    return bands, along, covariance


def _inverse_root(covariance: Any, first: int = 0) -> Any:
    """The rows of L⁻¹ from this one on; NaN if there is no L."""
    if isinstance(covariance, np.ndarray):
        factor, fault = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
        return (np.nan * factor if fault else lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])[first:]
    unit = np.eye(len(covariance))[:, first:]
    return solve_triangular(jnp.linalg.cholesky(covariance), unit, lower=True, trans=1).T


@cache
def _earlier(count: int) -> Floats:
    """(own, values) a change of C moves an own value's mean by the values before it, and its variance half as much."""
    return (np.tri(count) - np.eye(count) / 2)[-OWN:]


def _surplus(inverse: Any, moments: Any, block: Block) -> Any:
    """(own, values) how far the products of the whitened values exceed what is expected of them, where that counts."""
    expected = np.eye(OWN, len(inverse), len(inverse) - OWN) * block.is_value
    return (inverse[-OWN:] @ moments @ inverse.T - expected) * _earlier(len(inverse))


def whitening(waves: ShortWaves, block: Block) -> Any:
    """(own, values) the block's own rows of L⁻¹."""
    return _inverse_root(_parts(waves, block)[2], -OWN)


whitenings = _for_stacks(whitening)


@_for_stacks
def slopes(waves: ShortWaves, block: Block, residuals: Any, moments: Any) -> Slopes:
    """`moments` are the expected products of the `residuals`, which the uncertain columns have been taken from."""
    xp, (bands, along, covariance) = moments.__array_namespace__(), _parts(waves, block)
    inverse = _inverse_root(covariance)
    by_entry = inverse[-OWN:].T @ (_surplus(inverse, moments, block) @ inverse)
    # The own values count with half their square, as they do in Fisher's information.
    weighted = (inverse @ residuals * np.repeat([1, 0.5**0.5], [len(residuals) - OWN, OWN])) @ inverse
    by_noise, noise_effects = xp.diag(by_entry)[:, None], weighted[:, None]
    if along is not None:
        by_noise = xp.hstack([by_noise, xp.sum(along * by_entry, axis=2).T])
        noise_effects = xp.hstack([noise_effects, (along @ weighted).T])
    by_band = by_entry.ravel() @ bands.reshape(by_entry.size, -1)
    effects = inverse[-OWN:] @ (weighted @ bands.reshape(len(bands), -1)).reshape(len(bands), -1)
    return Slopes(by_band, by_noise, effects, noise_effects, inverse[-OWN:])


@_for_stacks
def local_scores(waves: ShortWaves, block: Block, residuals: Any, moments: Any) -> tuple[Any, ...]:
    """Each own value's derivatives by the logarithms of three factors, and Fisher's information on them.

    The factors are those on the medium waves, the short waves and the white noise.
    Then come the logarithms at which the first two were taken, and the `whitening`.
    """
    xp, (bands, _, covariance) = moments.__array_namespace__(), _parts(waves, block)
    inverse = _inverse_root(covariance)
    shares = [bands @ (waves.variances * each) for each in (waves.medium, 1 - waves.medium)]
    turned = [*(inverse[-OWN:] @ each for each in shares), inverse[-OWN:] * block.white * block.is_value]
    by_value = (xp.concatenate(turned) @ inverse.T).reshape(3, OWN, -1).swapaxes(0, 1)
    scores = (by_value @ _surplus(inverse, moments, block)[..., None])[..., 0]
    information = by_value * _earlier(len(inverse))[:, None] @ by_value.mT
    return scores, information, _log_roughness(block)[-OWN:], inverse[-OWN:]
