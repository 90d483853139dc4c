"""The evidence of Gaussian data whose covariance is a sum of variance components.

`log_density` is for JAX to differentiate. `expand_density` gives the same value and gradient through BLAS, which on
a CPU is quicker and needs no compiling. Only the small functions from parameters to weights are then left to JAX.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular

from . import dense
from .criteria import Floats
from .precision import is_traced


class Component(NamedTuple):
    """A share of a covariance matrix, in NumPy or in JAX.

    Attributes
    ----------
    matrices : array of shape (k, values, values), or None
        Fixed matrices C_k, for the share Σ w_k C_k. Without them, the share is W Wᵀ.
    weights : array of shape (k,) or (values, k)
        Weights may differ from row to row, as long as the share stays symmetric.
    jacobian : array, optional
        The derivatives of the weights by this component's own parameters, along one more axis.
    """

    matrices: Any
    weights: Any
    jacobian: Any = None

    @property
    def matrix(self) -> Any:
        if self.matrices is None:
            return self.weights @ self.weights.T
        xp = jnp if is_traced(self) else np
        if self.weights.ndim == 2:
            return xp.einsum("ik,kij->ij", self.weights, self.matrices)
        return xp.tensordot(self.weights, self.matrices, 1)

    def derivatives(self, weighted: Floats, inverse: Floats) -> tuple[Floats, Floats]:
        """For each parameter, (∂C/∂θ) C⁻¹l as a column, and tr(C⁻¹ ∂C/∂θ)."""
        weights, jacobian, xp = self.weights, self.jacobian, jnp if is_traced(inverse) else np
        if self.matrices is None:
            columns = (weighted @ weights) @ jacobian + weights @ xp.tensordot(weighted, jacobian, 1)
            return columns, 2 * xp.tensordot(inverse @ weights, jacobian, 2)
        products = (self.matrices @ weighted).T
        if weights.ndim == 1:
            return products @ jacobian, xp.tensordot(self.matrices, inverse, 2) @ jacobian
        traces = xp.einsum("kij,ij->ik", self.matrices, inverse)
        return (products[:, None] @ jacobian)[:, 0], xp.tensordot(traces, jacobian, 2)


class Expansion(NamedTuple):
    """A log probability at one point, to second order in the parameters, which are flattened by `ravel_pytree`.

    The `information` need only resemble minus the Hessian.
    """

    value: Any
    gradient: Any
    information: Any


def _factorised(covariance: Array, values: Array) -> tuple[Array, Array, Array]:
    """The log density, C⁻¹l and C⁻¹."""
    factor = jnp.linalg.cholesky(covariance)
    whitening = solve_triangular(factor, jnp.eye(len(values)), lower=True)
    white = whitening @ values
    density = -(white @ white + len(values) * jnp.log(2 * jnp.pi)) / 2 - jnp.log(jnp.diag(factor)).sum()
    return density, white @ whitening, whitening.T @ whitening


@jax.custom_jvp
def log_density(covariance: Array, values: Array) -> Array:
    """The logarithm of the Gaussian density of values with a mean of zero and this covariance matrix.

    It is a JAX function with a closed-form derivative, in the precision of its arguments.

    Examples
    --------
    >>> round(float(regularization.log_density(np.eye(2), np.zeros(2))), 4)  # −log 2π
    -1.8379
    """
    return _factorised(covariance, values)[0]


@log_density.defjvp
def _log_density_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # In closed form, which is less work than differentiating the factorisation.
    density, weighted, inverse = _factorised(*primals)
    slope = jnp.sum((jnp.outer(weighted, weighted) - inverse) * tangents[0]) / 2
    return density, slope - weighted @ tangents[1]


def expand_density(fixed: Floats, components: Sequence[Component], values: Floats) -> Expansion:
    """Expand the log density under the covariance `fixed` + Σ components, in their parameters one after another.

    The information is the average one of Gilmour, Thompson and Cullis (1995), which costs no more than the gradient.
    Where the covariance is not positive definite, the value is −∞. It can be traced.
    """
    covariance = sum((each.matrix for each in components), fixed)
    if is_traced(covariance):
        density, weighted, inverse = _factorised(covariance, values)  # type: ignore[arg-type]
        return Expansion(
            jnp.nan_to_num(density, nan=-np.inf), *map(jnp.nan_to_num, _slopes(components, weighted, inverse))
        )
    try:
        factor = dense.cholesky(covariance.T, 0.0)
    except np.linalg.LinAlgError:
        count = sum(each.jacobian.shape[-1] for each in components)
        return Expansion(-np.inf, np.zeros(count), np.zeros((count, count)))
    solved = dense.solve(factor, values)
    value = -(values @ solved + len(values) * np.log(2 * np.pi)) / 2 - np.log(np.diag(factor)).sum()
    return Expansion(value, *_slopes(components, solved, dense.inverse(factor)))


def _slopes(components: Sequence[Component], weighted: Any, inverse: Any) -> tuple[Any, Any]:
    """The gradient and the average information, from C⁻¹l and C⁻¹."""
    xp = jnp if is_traced(inverse) else np
    found = [
        (np.empty((len(weighted), 0)), np.empty(0)),
        *(each.derivatives(weighted, inverse) for each in components),
    ]
    columns, traces = (xp.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    return (weighted @ columns - traces) / 2, columns.T @ inverse @ columns / 2


def linearise(function: Callable[[Any], Any], parameters: Any) -> tuple[Array, Array]:
    """A function's value, and its derivatives by the flattened parameters along one more axis."""
    flat, unravel = ravel_pytree(parameters)
    return jax.jacfwd(lambda own: (jnp.asarray(function(unravel(own)), float),) * 2, has_aux=True)(flat)[::-1]


def expand_prior(log_prior: Callable[[Any], Any], parameters: Any) -> Expansion:
    """Expand any smooth function. The information is minus its Hessian, whatever the sign of that."""
    flat, unravel = ravel_pytree(parameters)

    def slope(own: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(lambda each: jnp.asarray(log_prior(unravel(each)), float))(own)
        return -gradient, (value, gradient)

    information, found = jax.jacfwd(slope, has_aux=True)(flat)
    return Expansion(found[0], found[1], information)
