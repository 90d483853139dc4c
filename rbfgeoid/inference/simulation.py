"""Solves on JAX's devices; and the errors of a solution, from data that are simulated from its model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

import jax
import numpy as np
from jax.experimental.sparse import BCSR
from scipy import sparse

from rbfgeoid.fields.quantities import ERROR_SOURCES, NOISE
from rbfgeoid.inference.draws import Errors, Sources
from rbfgeoid.inference.operator import System
from rbfgeoid.kernels.convolution import Sparse
from rbfgeoid.model.observations import Indices
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.regularization import Goal, Iterated, conjugate_gradients, devices
from rbfgeoid.support.resources import map_tasks

# Each source of error gets draws of so many values and cells in all, but no fewer and no more draws than these.
DRAWN_VALUES, FEWEST_DRAWS, MOST_DRAWS = 1_500_000, 30, 96
# They are solved for in batches of about so many values and cells, two at a time.
BATCH_VALUES, AT_ONCE = 16_000_000, 2
# A draw is done when its ζ changes by under this share of its error, or by under so many metres; and when its
# equations hold to this share of the noise.
SETTLED_SHARE, SETTLED, RESIDUAL = 0.15, 1e-5, 0.25


def in_precision(tree: Any, dtype: Any) -> Any:
    kinds = {"f": dtype, "c": np.result_type(dtype, np.complex64)}

    def converted(each: Any) -> Any:
        if isinstance(each, Sparse):
            return Sparse.of(each.plain.astype(dtype, copy=False))
        return each.astype(kinds.get(each.dtype.kind, each.dtype), copy=False)

    return jax.tree.map(converted, tree, is_leaf=lambda each: isinstance(each, Sparse))


def _on_device(tree: Any, device: Any) -> Any:
    def converted(each: Any) -> Any:
        return BCSR.from_scipy_sparse(sparse.csr_array(each)) if sparse.issparse(each) else each

    with jax.enable_x64(True):
        return jax.device_put(jax.tree.map(converted, tree), device)


@dataclass
class Placed:
    """A system that goes onto each device once. On a single CPU, SciPy applies it in a third of XLA's time."""

    system: System
    _copies: dict = field(default_factory=dict)
    _lock: Any = field(default_factory=Lock)

    @classmethod
    def of(cls, system: System, dtype: Any) -> "Placed":
        """With its design in this precision."""
        design, probes = in_precision((system.design, system.probes), dtype)
        return cls(system._replace(design=design, probes=probes))

    def __reduce__(self) -> tuple:
        return Placed, (self.system,)

    def solve(self, values: Floats, goal: Goal, number: int = 0) -> Iterated:
        """Solves take the devices in turn, by their `number`."""
        system, given = (
            self.system,
            in_precision(jax.tree.map(np.asarray, (values, goal)), self.system.probes.dtype),
        )
        if devices.is_used():
            device = jax.local_devices()[number % jax.local_device_count()]
            with self._lock:
                if device not in self._copies:
                    self._copies[device] = _on_device(system, device)
            system, given = self._copies[device], _on_device(given, device)
        return jax.device_get(conjugate_gradients(system, *given))


def converged(found: Iterated) -> Iterated:
    if not found.has_converged:
        raise InputError(
            f"The conjugate gradients have not converged in {found.steps} steps. "
            'Set solver = "dense", or give a greater regularization or a lower gamma.'
        )
    return found


def _batch_errors(shared: tuple[Placed, Sources, float], batch: tuple[int, Indices | None]) -> Floats:
    """(unknowns, columns) by how much the solutions miss their truth: draws of these sources, or else the waves."""
    (placed, sources, slack), (number, source) = shared, batch
    random, system = np.random.default_rng([1, number]), placed.system
    if source is None:
        truth = np.ascontiguousarray(sources.waves.T, system.probes.dtype)
        values, settled = system.times(truth), 1e-20
    else:
        truth = random.standard_normal((len(sources.source), len(source)), np.float32).astype(
            system.probes.dtype
        )
        truth *= sources.spread[:, None] * (sources.source[:, None] == source)
        values, settled = system.times(truth), SETTLED
        values += random.standard_normal(values.shape, np.float32) * (source == NOISE)
    goal = Goal(settled, SETTLED_SHARE, truth, RESIDUAL * slack)
    return (truth - converged(placed.solve(values, goal, number)).unknowns).astype(np.float32)


def simulated_errors(
    system: System, sources: Sources, slack: float, identity: Callable[[], object]
) -> Errors:
    """The batches are shared out among the devices, or among a cluster's workers.

    Their residuals may be `slack` times as large as usual.
    """
    design, size = system.design, sum(system.design.reader.plain.shape)
    draws = len(ERROR_SOURCES) * (each := int(np.clip(DRAWN_VALUES / size, FEWEST_DRAWS, MOST_DRAWS)))
    count = AT_ONCE * int(np.ceil(draws * size / BATCH_VALUES / AT_ONCE))
    # Every batch of draws has the same shape, and so all share one compilation.
    batches = [None, *np.arange(count * int(np.ceil(draws / count))).reshape(count, -1) // each]
    own = Sources(*map(design.ordered, (sources.source, sources.spread, sources.waves), (NOISE, 1, 0)))
    shared = Placed.of(system, system.steering.whitening.dtype), own, slack
    at_once = max(jax.local_device_count(), AT_ONCE + 1)
    found = map_tasks(
        _batch_errors, shared, enumerate(batches), identity, "Errors", count + 1, at_once=at_once
    )
    responses, *parts = (part[np.argsort(design.order)] for part in found)
    errors = np.hstack(parts)[:, :draws]
    return Errors(errors.reshape(len(errors), -1, each), sources.covariances(responses.astype(float)))
