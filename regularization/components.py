"""The evidence of Gaussian data, and expansions of smooth functions of variance components."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular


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
