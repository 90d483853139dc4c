"""The evidence of a `Covariance` in JAX alone, so that it can be differentiated, mapped and lowered for any device.

The tuning works out the same value, with its derivatives in closed form, several times as fast.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag, solve_triangular

from rbfgeoid.inference import conditionals
from rbfgeoid.inference.columns import JITTER, Columns
from rbfgeoid.inference.conditionals import Block, ShortWaves, Tracks
from rbfgeoid.inference.covariance import Covariance
from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.inference.stacks import spread_out
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.regularization import devices


def _entries(columns: Columns, rows: Observations, model: ResidualModel) -> tuple[Indices, Array]:
    """(rows, entries) the numbers and the values of each row's entries in B, and last the observed value."""
    count = columns.matrix.shape[1]
    numbers, values = ([each] for each in columns.rows)
    for name, (seen, own) in columns.terms.items():
        if any(moved is own for _, moved, _ in columns.moving):
            values[0] = values[0] * ~np.isin(numbers[0], own)
            numbers.append(np.tile(own, (len(rows), 1)))
            values.append(model[name].design(rows)[:, seen])
    return np.hstack([*numbers, np.full((len(rows), 1), count)]), jnp.hstack([*values, rows.value[:, None]])


def _gram(stacks: list[Indices], waves: ShortWaves, every: Block, numbers: Indices, entries: Array) -> tuple:
    """As `Factors.whitened`. Stacks that see about as many columns share one loop."""
    count = numbers.max() + 1

    @jax.checkpoint
    def of(index: Array, seen: Array) -> tuple[Array, Array]:
        blocks = jax.tree.map(lambda each: jnp.asarray(each)[index], every)._replace(is_value=index >= 0)
        whitening = devices.mapped(partial(conditionals.whitening, waves), blocks)
        places = jnp.searchsorted(seen, jnp.asarray(numbers)[index])
        white = (whitening @ spread_out(index, places, entries[index], seen.size)).reshape(-1, seen.size)
        return white.T @ white, -2 * jnp.log(whitening[..., -OWN:].diagonal(0, 1, 2)).sum()

    def add(total: tuple, stack: tuple) -> tuple:
        (gram, log_determinant), seen = of(*stack), stack[1]
        return (total[0].at[seen[:, None], seen].add(gram, mode="drop"), total[1] + log_determinant), None

    groups: dict[int, list] = {}
    for index in stacks:
        seen = np.unique(numbers[index])
        size = min(2 ** len(seen).bit_length(), count)
        groups.setdefault(size, []).append((index, np.append(seen, np.full(size - len(seen), count))))
    total = jnp.zeros((count, count)), jnp.zeros(())
    for own in groups.values():
        total = jax.lax.scan(add, total, tuple(map(np.array, zip(*own, strict=True))))[0]
    return total


def log_evidence(covariance: Covariance, rows: Observations, model: ResidualModel) -> Any:
    """With the log prior, for a model whose parameters may be traced."""
    layout, columns, noise = covariance.layout, covariance.columns, model.noise.weights(rows)
    variances = jnp.hstack([*(term.weights() for term in model.terms.values()), 0.0])
    waves = ShortWaves(jax.device_put(covariance.table), variances[covariance.bands], covariance.medium)
    tracks = (
        Tracks(rows.track, rows.along_noise, noise[:, 1:] * (rows.track >= 0)[:, None])
        if noise[0, 1:].size
        else None
    )
    every = Block(
        layout.values, noise[:, 0] + layout.least_noise, model.roughness.both(rows.sites.direction), tracks
    )
    gram, log_determinant = _gram(layout.stacks(), waves, every, *_entries(columns, rows, model))

    prior = columns.long_waves.covariance(columns.table @ variances[:-1])
    on_cells = jnp.linalg.cholesky(prior + jnp.diag(JITTER * jnp.diag(prior) + 1e-100))
    root = block_diag(on_cells, jnp.diag(jnp.sqrt(variances[columns.owner] + 1e-100)))
    factor = jnp.linalg.cholesky(root.T @ gram[:-1, :-1] @ root + jnp.eye(len(root)))
    white = solve_triangular(factor, gram[-1, :-1] @ root, lower=True)
    log_determinant += 2 * jnp.log(jnp.diag(factor)).sum() + len(rows) * np.log(2 * np.pi)
    return (
        sum(part.log_prior() for part in model.parts.values())
        - (gram[-1, -1] - white @ white + log_determinant) / 2
    )
