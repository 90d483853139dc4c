"""A user's own term under JAX's transformations."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rbfgeoid as rg


class Polynomial(rg.Term):
    degree: int | None
    falls: Literal["slowly", "fast"]
    scales: Any
    log_sd: float = rg.parameter(0)

    def variances(self):
        power = {"slowly": 1, "fast": 2}[self.falls]
        return self.scales * jnp.exp(2 * self.log_sd) / jnp.arange(1, self.degree + 2) ** power


@pytest.mark.parametrize("degree", [2, np.int64(2)])
def test_whole_numbers_and_text_stay_constants_however_they_are_annotated(degree):
    term = Polynomial(degree=degree, falls="fast", scales=np.array([1.0, 4, 18]))
    np.testing.assert_allclose(jax.jit(Polynomial.variances)(term), [1, 1, 2], rtol=1e-6)
    slopes = jax.grad(lambda own: own.variances().sum())(term.changed(log_sd=0.0))
    assert slopes.log_sd == pytest.approx(8)


def test_a_parameter_is_traced_even_if_it_starts_from_a_whole_number():
    assert jax.tree.leaves(Polynomial(degree=1, falls="fast", scales=0.5)) == [0, 0.5]
