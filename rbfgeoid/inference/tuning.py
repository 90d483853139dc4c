"""The evidence of all the data, and the parameters at which it is greatest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from rbfgeoid.inference import conditionals
from rbfgeoid.inference.columns import Marginal
from rbfgeoid.inference.covariance import Covariance, spans_of, variances_of
from rbfgeoid.inference.density import log_evidence
from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.inference.stacks import Stack
from rbfgeoid.model.model import Parameters
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.terms.spectra import Spectrum
from rbfgeoid.support import regularization
from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.regularization import Expansion

# To save steps on all the data, the search starts on so many stacks of blocks, and then on so many times more.
FIRST_STACKS, GROWTH = 6, 8
# It ends when a step would gain less than (values / this)^1.5 in the log evidence, as each step costs more too.
VALUES_PER_GAIN = 2000
# These functions are so small that optimising them would take longer than all their calls.
_quickly_compiled = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@_quickly_compiled
def _noise_jacobian(noise: Any, parameters: Any, rows: Observations) -> Any:
    return regularization.linearise(lambda own: noise.changed(**own).weights(rows), parameters)[1]


@_quickly_compiled
def _prior(part: Any, parameters: Any) -> tuple[Expansion, Any]:
    """With the derivatives of a term's variances."""
    prior = regularization.expand_prior(lambda own: part.changed(**own).log_prior(), parameters)
    if not hasattr(part, "design"):
        return prior, None
    return prior, regularization.linearise(
        lambda own: jnp.atleast_1d(part.changed(**own).weights()), parameters
    )[1]


def expand_priors(model: ResidualModel, parameters: Parameters) -> tuple[Expansion, Floats]:
    """Those of the parts that these parameters belong to; and the (variances, parameters) Jacobian of the terms."""

    def expand(name: str) -> tuple[Expansion, Any]:
        part = model.parts[name]
        # A spectrum's variances need no degrees, whose number would make each data set compile anew.
        bare = part.changed(bands=(), seen_by=()) if isinstance(part, Spectrum) else part
        return jax.device_get(_prior(bare, parameters[name]))

    rows, columns = spans_of(variances_of(model)), spans_of(dict(sorted(parameters.items())))
    priors, parts = zip(*in_threads(expand, list(columns)), strict=True)
    jacobian = np.zeros([max(each.stop for each in own.values()) for own in (rows, columns)])
    for name, own in zip(columns, parts, strict=True):
        if own is not None:
            jacobian[rows[name], columns[name]] = own
    values, gradients, curvatures = zip(*priors, strict=True)
    return Expansion(sum(values), np.concatenate(gradients), block_diag(*curvatures)), jacobian


def added(*expansions: Expansion) -> Expansion:
    return Expansion(*map(sum, zip(*expansions, strict=True)))


def _key(parameters: Parameters) -> bytes:
    return b"".join(np.asarray(each, float).tobytes() for each in jax.tree.leaves(parameters))


@dataclass(frozen=True)
class Evidence:
    model: ResidualModel
    rows: Observations
    covariance: Covariance
    # The last Gram matrix of all the blocks, by its parameters.
    _grams: dict[bytes, Floats] = field(default_factory=dict)

    def gram(self, parameters: Parameters) -> Floats:
        """That of `Factors.whitened`, which the search has mostly just made."""
        if (known := self._grams.pop(_key(parameters), None)) is not None:
            return known
        model = self.model.at(parameters)
        return self.covariance.factorised(model.noise.applied(self.rows), model).whitened()[0]

    def expand(self, parameters: Parameters, stacks: list[Indices] | None = None) -> Expansion:
        """Its logarithm with the priors, in all the model's parameters."""
        model, (prior, jacobian) = self.model.at(parameters), expand_priors(self.model, parameters)
        factors = self.covariance.factorised(model.noise.applied(self.rows), model, stacks)
        self._grams.clear()
        gram, log_determinant = factors.whitened()
        if factors.count == len(self.rows):
            self._grams[_key(parameters)] = gram
        try:
            marginal = Marginal(factors.columns, gram, factors.variances)
        except np.linalg.LinAlgError:
            return prior._replace(value=-np.inf)
        of_bands = np.vstack([jacobian, 0 * jacobian[:1]])[self.covariance.bands]
        of_noise = spans_of(dict(sorted(parameters.items()))).get("noise")

        def expand_stack(stack: Stack) -> Expansion:
            own = conditionals.slopes(factors.waves, stack.blocks, *stack.moments(marginal))
            gradient, effects = own.by_band.sum(axis=0) @ of_bands, own.band_effects @ of_bands
            if of_noise:
                rows = self.rows.take(stack.numbers.ravel()).changed(kinds=self.rows.kinds)
                found = np.asarray(_noise_jacobian(model.noise, parameters["noise"], rows))
                found = found.reshape(*stack.numbers.shape, *found.shape[1:])[:, :, : own.by_noise.shape[2]]
                gradient[of_noise] += np.tensordot(own.by_noise, found, 3)
                effects[..., of_noise] += own.whitening @ (own.noise_effects[:, :, None] @ found)[:, :, 0]
            return Expansion(0.0, gradient, np.tensordot(effects, effects, ((0, 1), (0, 1))))

        constant = Expansion(-(log_determinant + factors.count * np.log(2 * np.pi)) / 2, 0.0, 0.0)
        return added(
            prior, constant, marginal.expansion(jacobian), *factors.each_stack(expand_stack, "Tuning")
        )

    def __call__(self, parameters: Parameters) -> Any:
        """The value alone, as a function that JAX can trace."""
        return log_evidence(self.covariance, self.rows, self.model.at(parameters))

    def _previews(self, stacks: list[Indices]) -> Iterator[list[Indices]]:
        """Ever more of the stacks. Among them are the coarsest, and for each survey the one that has most of it."""
        surveys = [self.rows.survey[own[own >= 0]] for own in (each[:, -OWN:] for each in stacks)]
        sizes = [np.bincount(each, minlength=self.rows.survey.max() + 1) for each in surveys]
        count, richest = FIRST_STACKS, np.argmax(sizes, axis=0)
        # Beside many columns, the blocks take little of the time.
        while 2 * count < len(stacks) and len(self.rows) > 3 * self.covariance.columns.matrix.shape[1]:
            yield [
                stacks[at] for at in np.union1d(np.linspace(0, len(stacks) - 2, count).astype(int), richest)
            ]
            count *= GROWTH

    def maximise(
        self, start: Parameters, optimiser: Any, steps: int, is_free: Parameters | None = None
    ) -> Any:
        free = np.hstack([np.ravel(each) for each in jax.tree.leaves(is_free or True)])
        every = self.covariance.layout.stacks()

        def on(stacks: list[Indices]) -> Callable[[Parameters], Expansion]:
            def expand(parameters: Parameters) -> Expansion:
                with self.covariance.columns.fitting_threads():
                    value, gradient, information = self.expand(parameters, stacks)
                fixed = np.eye(len(gradient))
                return Expansion(value, free * gradient, np.where(np.outer(free, free), information, fixed))

            return expand

        for stacks in [*(self._previews(every) if optimiser is None else ()), every]:
            tolerance = (len(self.rows) * len(stacks) / len(every) / VALUES_PER_GAIN) ** 1.5
            start, value = regularization.maximise_evidence(
                on(stacks), start, optimiser, self, steps, tolerance
            )
        if not np.isfinite(value):
            raise InputError("The evidence is no number. Give each term and noise variances above zero.")
        return start
