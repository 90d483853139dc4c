"""What every term of the observation equation has."""

from typing import Any, ClassVar

import numpy as np

from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.parametrised import Part
from rbfgeoid.support.regularization import in_double_precision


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

    def weights(self) -> Any:
        """The distinct variances, which unknowns may share."""
        return self.variances()

    def owners(self, count: int) -> Indices:
        """Which of the `weights` each of so many unknowns has. They share them in equal runs."""
        distinct = np.size(in_double_precision(self.weights)())
        if count % distinct:
            raise InputError(
                f"{type(self).__name__} has {count} unknowns and {distinct} variances. Give one, or one for each."
            )
        return np.repeat(np.arange(distinct), count // distinct)
