"""What every term of the observation equation has."""

from typing import Any, ClassVar, Self

from rbfgeoid.model.observations import Observations
from rbfgeoid.support.parametrised import Part


class Term(Part):
    """One term A x of the observation equation, with independent Gaussian unknowns x.

    To add your own, subclass it, write `design` and perhaps `variances` and `log_prior` with `jax.numpy`,
    and give it to an estimator by name. Its attributes are arrays, numbers or text. Those that `parameter` marks
    are tuned.

    Attributes
    ----------
    restored : bool
        Whether the term is part of the gravity field, and so of the result and its σ. By default it is an error of
        the data. A restored term's `design` has to cover all five quantities, from `lat`, `lon`, `xyz`, `axes`,
        `normal_gravity` and `holds` alone.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> class ByHeight(rg.Term):
    ...     log_sd: float = rg.parameter(0.0)
    ...     def design(self, observations):  # in mGal for each km of height
    ...         return (observations.unit * observations.height / 1000)[:, None]
    ...     def variances(self):
    ...         return jnp.exp(2 * self.log_sd)
    >>> estimator = rg.Splines(terms={"by_height": ByHeight()})
    """

    restored: ClassVar[bool] = False

    def design(self, observations: Observations) -> Any:
        """The (values, unknowns) design matrix A, in SI units of the values."""
        raise NotImplementedError(f"{type(self).__name__} has no design matrix. Write its method `design`.")

    def variances(self) -> Any:
        """The prior variance of the unknowns: one number, or one for each. By default it is one."""
        return 1.0

    def weights(self, observations: Observations) -> Any:
        return self.design(observations) * self.variances() ** 0.5

    def tabulated(self, observations: Observations) -> Self:
        """The term with whatever tables `matrices` needs for any of these rows. It is called before tracing."""
        return self
