"""The search for the parameters with the greatest evidence, by any optimiser of optax."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from .components import Expansion

# The search ends when Newton's step would raise the log evidence by less than half of this,
# or when so many steps in a row have raised it by less than a tenth of this.
TOLERANCE, PATIENCE = 0.03, 15
# No parameter, which is usually the logarithm of a variance, moves farther in one of Newton's steps.
LONGEST_STEP = 3.0
LEAST_DAMPING = 0.01


class _NewtonState(NamedTuple):
    best: Any
    there: Expansion
    damping: Any


def _flattened(tree: Any) -> Any:
    leaves = jax.tree.leaves(tree)
    return _namespace(leaves).concatenate([each.ravel() for each in leaves])


def _shaped_like(tree: Any, flat: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    ends = np.cumsum([each.size for each in leaves])
    return jax.tree.unflatten(
        structure,
        (flat[end - each.size : end].reshape(each.shape) for each, end in zip(leaves, ends, strict=True)),
    )


def _namespace(tree: Any) -> Any:
    # Steps on the host stay in NumPy, which spares compiling them for each number of parameters.
    return jnp if any(isinstance(each, jax.Array) for each in jax.tree.leaves(tree)) else np


def _newton_step(gradient: Any, information: Any, damping: Any) -> Any:
    xp = _namespace(gradient)
    # A variance on its way to zero has a curvature as large as its gradient, which the information lacks.
    extra = xp.abs(gradient) * (1 / LONGEST_STEP + damping) + 1e-3 * damping
    return xp.linalg.solve(information + xp.diag(extra), gradient) / (1 + damping)


def newton() -> optax.GradientTransformationExtraArgs:
    """Damped Newton steps, as an optimiser of optax. On variance components it needs a fifth of L-BFGS's evaluations.

    Its `update` takes the `value` that is minimised, and the `information`: a matrix that resembles the Hessian, in
    the order of `ravel_pytree`. A step that does not lower the value is taken back, and a shorter one is tried.

    Examples
    --------
    >>> optimiser, place = regularization.newton(), np.array([0.1])
    >>> move, _ = optimiser.update(2 * place, optimiser.init(place), place, value=0.01, information=2 * np.eye(1))
    >>> move.round(1).tolist()  # to the least of x²
    [-0.1]
    """

    def init(params: Any) -> _NewtonState:
        flat = _flattened(params)
        return _NewtonState(flat, Expansion(np.float64(np.inf), 0 * flat, np.eye(len(flat))), np.float64(0))

    def update(
        updates: Any, state: Any, params: Any = None, *, value: Any, information: Any, **_: Any
    ) -> tuple[Any, _NewtonState]:
        xp, flat, is_better = _namespace((updates, state)), _flattened(params), value < state.there.value
        best, there = jax.tree.map(
            partial(xp.where, is_better),
            (flat, Expansion(value, _flattened(updates), information)),
            state[:2],
        )
        damping = xp.where(
            is_better, xp.maximum(state.damping / 4, LEAST_DAMPING), xp.maximum(4 * state.damping, 1)
        )
        step = _newton_step(-there.gradient, there.information, damping)
        step = step / xp.maximum(xp.abs(step).max() / LONGEST_STEP, 1)
        # A variance that is k times too small gives its logarithm the step k − 1.
        step = xp.where(step > 0, xp.log1p(xp.abs(step)), step)
        return _shaped_like(params, best + step - flat), _NewtonState(best, there, damping)

    return optax.GradientTransformationExtraArgs(init, update)


def maximise_evidence(
    expand: Callable[[Any], Expansion],
    start: Any,
    optimiser: optax.GradientTransformation | None = None,
    log_evidence: Callable[[Any], Any] | None = None,
    steps: int = 200,
    tolerance: float = TOLERANCE,
) -> tuple[Any, float]:
    """Search for the parameters with the greatest log evidence.

    Parameters
    ----------
    expand : callable
        Gives the `Expansion` of the log evidence at some parameters.
    start : pytree of arrays
    optimiser : optax.GradientTransformation, optional
        By default `newton()`.
    log_evidence : callable, optional
        The value alone, traceable, for optimisers that search along a line.
    steps : int
        The most that are taken.
    tolerance : float
        The search ends when Newton's step would raise the log evidence by less than half of this.

    Returns
    -------
    parameters : pytree of arrays
        The best that were seen.
    value : float
        The log evidence there; −∞ if it was no number at the start.
    """
    own = optax.with_extra_args_support(optimiser or newton())

    def value_fn(parameters: Any, information: Any = None) -> Any:
        """A line search hands on every extra argument of `update`."""
        assert log_evidence
        return -log_evidence(parameters)

    update = jax.jit(partial(own.update, value_fn=value_fn)) if optimiser else own.update
    best = parameters = jax.tree.map(lambda each: np.asarray(each, float), start)
    with jax.enable_x64(True):
        state, greatest, steepest, idle = own.init(parameters), -np.inf, 0 * _flattened(best), 0
        for _ in range(steps):
            value, gradient, information = map(np.asarray, expand(parameters))
            # Where a prior curves upward, the size of its curvature stands in.
            sizes, axes = np.linalg.eigh(np.nan_to_num(information))
            information = (axes * np.abs(sizes)) @ axes.T
            idle = 0 if value > greatest + TOLERANCE / 10 else idle + 1
            if value > greatest:
                best, greatest, steepest = parameters, float(value), gradient
                gain = gradient @ _newton_step(gradient, information, LEAST_DAMPING)
            slope = _shaped_like(parameters, -gradient)
            moves, state = update(slope, state, parameters, value=-value, grad=slope, information=information)
            parameters = jax.tree.map(
                lambda each, move: np.asarray(each + np.asarray(move)), parameters, moves
            )
            if optimiser is None:
                # Its damping knows better how much is left to gain.
                gain = steepest @ (_flattened(parameters) - _flattened(best))
            if greatest == -np.inf or gain < max(tolerance, TOLERANCE) or idle == PATIENCE:
                break
    return best, greatest
