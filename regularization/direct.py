"""Tikhonov regularisation of a design matrix that is held whole, in JAX."""

import warnings
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve
from jax.typing import ArrayLike

from .criteria import CRITERIA, NEAR_EVIDENCE, Curves, Eigenspectrum, Solution
from .normals import ROUNDING
from .precision import in_double_precision, is_traced


@in_double_precision
def tikhonov(design: ArrayLike, values: ArrayLike, alpha: str | ArrayLike = "evidence") -> Solution:
    """Solve min ‖Ax − l‖² + α‖x‖², with α given or chosen from the data.

    It works under `jax.jit`, `jax.grad` and `jax.vmap`. The derivatives of the coefficients include the change
    of a chosen α. The curves are for looking at, and count as constants.

    GCV takes its best α from 0.1 to 1,000 times the evidence's, and the L-curve from 0.1 to 30 times. Beyond that
    they would chase signal that the columns cannot carry, or find a false corner. Their own choice is the
    `preferred_alpha`.

    Parameters
    ----------
    design : array of shape (values, unknowns)
        The design matrix A. To weigh the values, divide each row and its value by its standard deviation.
    values : array of shape (values,)
        The observations l. One that is NaN counts as missing, with a warning.
    alpha : {"evidence", "gcv", "lcurve"} or float
        The criterion that chooses α, or α itself: the variance of the noise over that of the unknowns.

    Returns
    -------
    Solution
        With the `coefficients` x, their `covariance`, `alpha`, the `condition`, and the `curves` of all three criteria.

    Warns
    -----
    UserWarning
        If the criterion has no best α, or if its own choice lies too far from the evidence's.

    Examples
    --------
    >>> from regularization import tikhonov
    >>> tikhonov(np.eye(2), [3.0, 6.0], 0.5).coefficients.round(6).tolist()
    [2.0, 4.0]
    """
    design, values = jnp.asarray(design, jnp.float64), jnp.asarray(values, jnp.float64)
    if design.ndim != 2 or values.shape != design.shape[:1] or not design.size:
        raise ValueError(
            f"A design matrix of shape {design.shape} does not go with values of shape {values.shape}. "
            "Give one row for each value, and the values along one axis."
        )
    if not (alpha in CRITERIA if isinstance(alpha, str) else is_traced(alpha) or 0 < float(alpha) < np.inf):  # type: ignore[arg-type]
        raise ValueError(
            f"alpha = {alpha!r} cannot be used. Give {', '.join(CRITERIA)}, or a number above zero."
        )
    if not is_traced((design, values)):
        is_missing = np.isnan(values)
        if (
            np.isinf(values).any()
            or is_missing.all()
            or not np.all(np.isfinite(design).all(axis=1) | is_missing)
        ):
            raise ValueError("The design matrix or the values are not finite. Mend them, or drop those rows.")
        if is_missing.any():
            warnings.warn(f"{is_missing.sum()} of the values are NaN, and are left out.", stacklevel=3)
    if not isinstance(alpha, str):
        return _solve(design, values, jnp.asarray(alpha, jnp.float64), None)
    solution = _solve(design, values, 0.0, alpha)
    if not is_traced(solution):
        _warn_of_doubt(alpha, solution)
    return solution


def _warn_of_doubt(criterion: str, solution: Solution) -> None:
    if criterion != "evidence" and abs(np.log(solution.alpha / solution.preferred_alpha)) > 0.01:
        message = (
            f"{criterion} alone prefers α = {solution.preferred_alpha:.2g}, far from the evidence's choice. The values "
            f"probably hold signal that the columns cannot carry. So α = {solution.alpha:.2g} is used, "
            "its best near the evidence's."
        )
        warnings.warn(message, stacklevel=4)
    elif solution.at_limit:
        warnings.warn(
            f"{criterion} found no best α; the last one searched, {solution.alpha:.2g}, is used.",
            stacklevel=4,
        )


@partial(jax.jit, static_argnums=3)
def _solve(design: Array, values: Array, given: Any, criterion: str | None) -> Solution:
    is_known, is_dual = ~jnp.isnan(values), design.shape[1] > design.shape[0]
    design, values = jnp.where(is_known[:, None], design, 0), jnp.where(is_known, values, 0)
    gram, right = (design @ design.T, values) if is_dual else (design.T @ design, values @ design)
    normals = gram, right, None if is_dual else values @ values, is_known.sum(dtype=float)

    # Eigenvectors have no derivative where eigenvalues coincide, as the many near zero do.
    fixed_gram, fixed_right, total, count = jax.lax.stop_gradient(normals)
    eigenvalues, vectors = jnp.linalg.eigh(fixed_gram)
    eigenvalues, floor = jnp.maximum(eigenvalues, 0), ROUNDING * jnp.trace(fixed_gram)
    components, trace = fixed_right @ vectors / (eigenvalues + floor), (eigenvalues, jnp.ones(len(gram)))
    objective = None if is_dual else total - components**2 @ (eigenvalues + floor)
    spectrum = Eigenspectrum.of(count, objective, floor, eigenvalues, components, trace)
    alphas = jnp.geomspace(floor, eigenvalues.max(), 301)

    def best(name: str, among: Array, otherwise: Any = None) -> tuple[Array, Array]:
        """With whether it lies at an end. There it is a constant, or that multiple of `otherwise`."""
        found = spectrum.choose(name, among)
        is_at_end = (found == among[0]) | (found == among[-1])
        fixed = found if otherwise is None else found * otherwise / jax.lax.stop_gradient(otherwise)
        return jnp.where(is_at_end, fixed, _following(name, found, normals)), is_at_end

    alpha: Any = given
    preferred = given
    at_limit: Any = False
    if criterion:
        alpha, at_limit = best("evidence", alphas)
        preferred = alpha
    if criterion and criterion != "evidence":
        near = jnp.maximum(jax.lax.stop_gradient(alpha) * NEAR_EVIDENCE[criterion], floor)
        (alpha, at_limit), preferred = best(criterion, near, alpha), spectrum.choose(criterion, alphas)
    alpha = jnp.maximum(alpha, floor)
    solved: Any = cho_solve(cho_factor(gram + alpha * jnp.eye(len(gram))), right)
    gcv = spectrum.curves(jax.lax.stop_gradient(alpha)[None]).gcv[0]
    x = solved @ design if is_dual else solved
    noise = (jnp.sum((values - design @ x) ** 2) + alpha * x @ x) / count
    condition = (eigenvalues[-1] + alpha) / (eigenvalues[0] * (not is_dual) + alpha)
    return Solution(x, alpha, preferred, gcv, spectrum.curves(alphas), at_limit, condition, design, noise)


def _cost(criterion: str, log_alpha: Array, normals: tuple) -> Any:
    """A criterion at one α from a Cholesky factor, which can be differentiated."""
    (gram, right, total, count), alpha = normals, jnp.exp(log_alpha)
    factor = cho_factor(gram / alpha + jnp.eye(len(gram)))
    inverse = cho_solve(factor, jnp.eye(len(gram))) / alpha
    solved = inverse @ right
    weighted = gram @ solved if total is None else solved
    size, slope = weighted @ solved, -2 * weighted @ inverse @ solved
    misfit = alpha**2 * solved @ solved if total is None else total - right @ solved - alpha * size
    freedom, log_det = count - len(gram) + alpha * jnp.trace(inverse), 2 * jnp.log(jnp.diag(factor[0])).sum()
    return Curves.of(alpha, count, misfit, size, slope, freedom, log_det).cost(criterion)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _following(criterion: str, best: Array, normals: tuple) -> Array:
    """The best α, which moves with the normal equations so that the criterion's slope stays zero."""
    return best


@_following.defjvp
def _following_jvp(criterion: str, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (best, normals), slope = primals, jax.grad(partial(_cost, criterion))
    shift = jax.jvp(partial(slope, jnp.log(best)), (normals,), (tangents[1],))[1]
    return _following(criterion, *primals), -best * shift / jax.grad(slope)(jnp.log(best), normals)
