"""Conjugate gradients on (A Aᵀ + I) y = l, for the solution x = Aᵀ y of several columns of values at once.

The columns share their search directions (O'Leary 1980), so that each speeds the others up.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from .devices import step

# Convergence is judged after so many steps.
STEPS_PER_ROUND = 3
# A solve of up to so many steps has less left to go than its last round has changed.
QUICK = 18


class System(Protocol):
    """A pytree whose methods take and give arrays with a column for each set of values."""

    def times(self, unknowns: Any) -> Any: ...
    def transposed(self, values: Any) -> Any: ...

    def steered(self, values: Any) -> Any:
        """The preconditioner: it applies a positive definite matrix that is near to the inverse of A Aᵀ + I."""

    def watched(self, unknowns: Any) -> Any:
        """Some results, which have to settle."""


class Goal(NamedTuple):
    """When a solve may stop.

    In each column the watched results may still `change` by so much in rms, or by a `share` of their distance from
    those of the `truth`, if that is more. The rms of the equations' residual has to be below `residual` too.
    After so many `steps`, the solve has failed.
    """

    change: Any
    share: Any
    truth: Any
    residual: Any
    steps: Any = 10_000


class Iterated(NamedTuple):
    """The `unknowns` x and the `squares` lᵀy by column, the `steps` taken, and whether the goal was reached."""

    unknowns: Any
    squares: Any
    steps: Any
    has_converged: Any


class _State(NamedTuple):
    """The last `direction`, its `image` under the matrix, and the `inverse` of their product."""

    found: Iterated
    residual: Any
    direction: Any
    image: Any
    inverse: Any


def _inverse(matrix: Any) -> Any:
    """Of the directions' products. Directions that have become dependent are dropped."""
    xp = matrix.__array_namespace__()
    scale = xp.where(xp.diag(matrix) > 0, xp.diag(matrix), 1) ** -0.5
    values, vectors = xp.linalg.eigh(xp.nan_to_num(matrix * scale * scale[:, None]))
    kept = 1 / xp.where(values > 10 * xp.finfo(matrix.dtype).eps * values[-1], values, xp.inf)
    return (vectors * kept) @ vectors.T * scale * scale[:, None]


def _rms(values: Any, axis: int | None = None) -> Any:
    return (values**2).mean(axis) ** 0.5


def _advanced(system: System, state: _State) -> _State:
    (unknowns, squares, steps, has_converged), residual = state[:2]
    steered = system.steered(residual)
    direction = steered - state.direction @ (state.inverse @ (state.image.T @ steered))
    moved = system.transposed(direction)
    image = system.times(moved) + direction
    inverse, slope = _inverse(direction.T @ image), direction.T @ residual
    length = inverse @ slope
    found = Iterated(unknowns + moved @ length, squares + (slope * length).sum(0), steps + 1, has_converged)
    return _State(found, residual - image @ length, direction, image, inverse)


def _repeated(goes_on: Callable, advance: Callable, state: _State) -> _State:
    if not isinstance(state.residual, np.ndarray):
        return jax.lax.while_loop(goes_on, advance, state)
    while goes_on(state):
        state = advance(state)
    return state


def _solved(system: System, values: Any, goal: Goal) -> Iterated:
    xp = values.__array_namespace__()

    def one_round(before: _State) -> _State:
        end = before.found.steps + STEPS_PER_ROUND
        after = _repeated(lambda each: each.found.steps < end, partial(_advanced, system), before)
        # The slower a solve, the more is still to come after a small change.
        left = _rms(system.watched(after.found.unknowns - before.found.unknowns), 0) * xp.maximum(
            end / QUICK, 1
        )
        allowed = xp.maximum(
            goal.change, goal.share * _rms(system.watched(after.found.unknowns - goal.truth), 0)
        )
        has_converged = (_rms(left / allowed) < 1) & (_rms(after.residual) < goal.residual)
        return after._replace(found=after.found._replace(has_converged=has_converged))

    def goes_on(state: _State) -> Any:
        return (
            ~state.found.has_converged
            & (state.found.steps < goal.steps)
            & xp.isfinite(state.found.squares).all()
        )

    square = xp.zeros((values.shape[1],) * 2, values.dtype)
    start = Iterated(0 * goal.truth, square[0], np.int32(0), np.False_)
    return _repeated(goes_on, one_round, _State(start, values, 0 * values, 0 * values, square)).found


_on_device = step(_solved, is_brief=True)


def conjugate_gradients(system: System, values: Any, goal: Goal) -> Iterated:
    """With JAX's arrays it is one compiled loop, which never leaves their device. With NumPy's it runs on the host."""
    return (_solved if isinstance(values, np.ndarray) else _on_device)(system, values, goal)
