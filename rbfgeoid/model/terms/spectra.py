"""Terms that are random fields with given degree variances. The solvers expand them in splines."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.model.terms.term import Term
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.parametrised import parameter, static

NARROWER_BELOW = 0.4
# The two halves of that prior meet over this much log variance, so that it has derivatives of every order.
ROUNDING = 0.02


def log_ceiling(excess: Any, ceiling: float) -> Any:
    """The log prior that keeps an sd from going far beyond `ceiling` times its typical one."""
    return -jnp.sum((jnp.exp(excess) / ceiling**2) ** 2)


def log_likely(excess: Any, spread: float) -> Any:
    """The log prior of log variances that exceed their typical ones by so much, if the error is there at all.

    It is Gaussian with the sd `spread` above, and narrower below: a much smaller error is the case that there is none.
    """
    below = ROUNDING * jax.nn.softplus(-excess / ROUNDING)
    return -jnp.sum(excess**2 + (NARROWER_BELOW**-2 - 1) * below**2) / (2 * spread**2)


class Spectrum(Term):
    """A field with the potential degree variances `variances() @ bands`, on the sphere of the nodes.

    It is `seen_by` all quantities, unless that names some.
    """

    bands: Floats
    seen_by: tuple[str, ...] = static(())

    def variances(self) -> Any:
        return np.ones(len(self.bands))

    @property
    def degree_variances(self) -> Floats:
        return self.variances() @ self.bands


class StatedErrors(Spectrum):
    """The errors that a global model states; and `excess` times the part of its long waves that came from gravity."""

    excess: float = 0.0

    def variances(self) -> Any:
        return np.array([1.0, self.excess])


# Powers of e serve NumPy's arrays and JAX's alike.
class _FreeBands(Spectrum):
    """Each band has an anomaly variance of 1 mGal² where its parameter is zero."""

    log_variances: Floats = parameter()

    def variances(self) -> Any:
        return math.e**self.log_variances

    def with_variances(self, variances: Floats) -> Self:
        return self.changed(log_variances=np.log(variances))


class SmoothBands(_FreeBands):
    """Neighbours differ by about `step` in their log variance."""

    step: float

    def log_prior(self) -> Any:
        steps = jnp.diff(self.log_variances) / self.step
        return -jnp.sum(steps**2) / 2


class LikelyErrors(_FreeBands):
    """Each band's log variance lies about its `typical` one, as `log_likely` and `log_ceiling` say."""

    typical: Floats
    spread: float
    ceiling: float

    @classmethod
    def of(
        cls,
        bands: Floats,
        variances: Floats,
        spread: float,
        seen_by: tuple[str, ...] = (),
        ceiling: float = math.inf,
    ) -> Self:
        typical = np.log(variances)
        prior: dict[str, Any] = {"typical": typical, "spread": spread, "ceiling": ceiling}
        return cls(bands=bands, log_variances=typical, seen_by=seen_by, **prior)

    def log_prior(self) -> Any:
        excess = self.log_variances - self.typical
        return log_likely(excess, self.spread) + log_ceiling(excess, self.ceiling)


class CappedError(Spectrum):
    """The gravity data's own error in the long waves, with any sd up to `limit` mGal."""

    limit: float
    logit_share: Floats = parameter()
    seen_by: tuple[str, ...] = static(GRAVITY)

    def variances(self) -> Any:
        return self.limit**2 / (1 + math.e**-self.logit_share)

    def with_variances(self, variances: Floats) -> Self:
        return self.changed(logit_share=logit(np.minimum(variances / self.limit**2, 1 - 1e-12)))
