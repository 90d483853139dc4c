"""The parameters of a model, from the evidence of all the data if they are few, and else of samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.linalg import block_diag

from rbfgeoid.model.model import Model, Parameters
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.terms.spectra import Spectrum
from rbfgeoid.support import regularization
from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.regularization import Component, Expansion, devices

SAMPLE_SIZE = 320
SAMPLES = 20
# These functions are so small that optimising them would take longer than all their calls.
_quickly_compiled = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


class Sample(NamedTuple):
    """Values whose covariance is `fixed`, plus the `matrices` of the parts that are tuned, by name."""

    values: Floats
    fixed: Floats
    matrices: Mapping[str, Floats | None]
    rows: Observations | None = None


def _linearised(part: Any, parameters: Any, rows: Observations | None) -> Any:
    return regularization.linearise(lambda own: part.changed(**own).weights(rows), parameters)


_weights = _quickly_compiled(_linearised)


@_quickly_compiled
def _prior(part: Any, parameters: Any) -> tuple[Expansion, Any]:
    """With the weights too, where they need no rows."""
    prior = regularization.expand_prior(lambda own: part.changed(**own).log_prior(), parameters)
    return prior, _linearised(part, parameters, None) if isinstance(part, Spectrum) else None


def expand_evidence(model: Model, samples: Sequence[Sample], parameters: Parameters) -> Expansion:
    """That of independent samples, with the priors of the parts that these parameters belong to."""
    parts = {name: model.parts[name] for name in sorted(parameters)}
    # A spectrum's weights need neither rows nor degrees, whose numbers would make each data set compile anew.
    spectra = [name for name, each in parts.items() if isinstance(each, Spectrum)]
    bare = {name: parts[name].changed(bands=(), tables=(), seen_by=()) for name in spectra}

    def expand_part(name: str) -> tuple[Expansion, Any]:
        return jax.device_get(_prior(bare.get(name, parts[name]), parameters[name]))

    def expand_sample(sample: Sample) -> Expansion:
        components, count = [], len(sample.values)
        for (name, part), own in zip(parts.items(), shared, strict=True):
            own = own or (np.asarray(each)[:count] for each in _weights(part, parameters[name], sample.rows))
            components.append(Component(sample.matrices[name], *own))
        return regularization.expand_density(sample.fixed, components, sample.values)

    priors, shared = zip(*in_threads(expand_part, list(parts)), strict=True)
    values, gradients, curvatures = zip(*priors, strict=True)
    prior = Expansion(sum(values), np.concatenate(gradients), block_diag(*curvatures))
    return jax.tree.map(lambda *each: sum(each), prior, *in_threads(expand_sample, samples))


def _sample(model: Model, rows: Observations) -> Sample:
    parts, tuned = model.parts, model.parameters
    fixed: Any = sum(each.covariance(rows) for name, each in parts.items() if name not in tuned)
    return Sample(rows.value, fixed, {name: parts[name].matrices(rows) for name in tuned}, rows)


@devices.step
def _held_samples(model: Model, stacks: list[Observations]) -> list[Sample]:
    return [jax.vmap(partial(_sample, model))(each) for each in stacks]


@devices.step
def _expand_held(model: Model, stacks: list[Sample], parameters: Parameters) -> Expansion:
    """As `expand_evidence`, for all the samples at once."""

    def component(name: str, sample: Sample) -> Component:
        return Component(
            sample.matrices[name], *_linearised(model.parts[name], parameters[name], sample.rows)
        )

    def expand_sample(sample: Sample) -> Expansion:
        components = [component(name, sample) for name in sorted(parameters)]
        return regularization.expand_density(sample.fixed, components, sample.values)

    prior = regularization.expand_prior(
        lambda own: sum(model.at(own).parts[name].log_prior() for name in own), parameters
    )
    found = (devices.mapped(expand_sample, each) for each in stacks)
    return jax.tree.map(
        lambda first, *others: first + sum(each.sum(axis=0) for each in others), prior, *found
    )


@jax.jit
def _log_evidence(model: Model, stacks: list[Observations]) -> Any:
    return model.log_prior() + sum(jax.lax.map(model.log_likelihood, each).sum() for each in stacks)


@dataclass(frozen=True)
class Evidence:
    """The product of the samples' evidences: dense ones tell the noise, and wide ones the signal."""

    model: Model
    samples: list[list[Observations]]

    @classmethod
    def of(cls, model: Model, rows: Observations) -> "Evidence":
        samples = [[rows.take(each) for each in _samples(rows, name)] for name in rows.kinds]
        return cls(model.tabulated(rows), samples)

    def __call__(self, parameters: Parameters) -> Any:
        """Its logarithm, with the priors."""
        return _log_evidence(self.model.at(parameters), self._stacks)

    @property
    def _stacks(self) -> list[Observations]:
        return [jax.tree.map(lambda *rows: np.stack(rows), *each) for each in self.samples]

    def expansion(self) -> Callable[[Parameters], Expansion]:
        """It holds the samples' matrices, on the host or on the devices."""
        if devices.is_used():
            held = _held_samples(
                model := devices.put_on_first(self.model), devices.put_on_first(self._stacks)
            )
            return lambda parameters: devices.fetch(
                _expand_held(model, held, devices.put_on_first(parameters))
            )

        def prepare(rows: Observations) -> Sample:
            padded = rows.take(np.arange(len(rows) + -len(rows) % SAMPLE_SIZE) % len(rows))
            own = _sample(self.model, rows)
            return own._replace(fixed=np.asarray(own.fixed), rows=padded)

        samples = in_threads(
            prepare, [rows for each in self.samples for rows in each], "Sampling the spectrum"
        )
        return partial(expand_evidence, self.model, samples)

    def maximise(
        self, start: Parameters, optimiser: Any, steps: int, is_free: Parameters | None = None
    ) -> Any:
        whole, free = (
            self.expansion(),
            np.hstack([np.ravel(each) for each in jax.tree.leaves(is_free or True)]),
        )

        def expand(parameters: Parameters) -> Expansion:
            value, gradient, information = whole(parameters)
            return Expansion(
                value, free * gradient, np.where(np.outer(free, free), information, np.eye(len(gradient)))
            )

        best, value = regularization.maximise_evidence(expand, start, optimiser, self, steps)
        if not np.isfinite(value):
            raise InputError("The evidence is no number. Give each term and noise variances above zero.")
        return best


def _samples(rows: Observations, name: str) -> list[Indices]:
    """Random rows of one quantity, from patches of several widths: from the densest to all of the data."""
    members = np.flatnonzero(rows.holds(name))
    if len(members) <= 2 * SAMPLE_SIZE:
        return [members]
    random, directions, survey = np.random.default_rng(0), rows.sites.direction[members], rows.survey[members]
    count = min(max(round(SAMPLES * len(members) / len(rows)), 4), -(-len(members) // SAMPLE_SIZE) + 1)
    widths = np.geomspace(SAMPLE_SIZE, len(members), count // 2 + 1)[1:].astype(int)
    uses, samples = np.zeros(len(members)), []
    for width in [SAMPLE_SIZE] * (count - len(widths)) + list(widths):
        # Centre on the survey that has been seen least, and within it on ground not yet covered.
        neglect = np.bincount(survey, uses)[survey] * 10 + uses + random.random(len(members))
        patch = np.argpartition(-directions @ directions[neglect.argmin()], width - 1)[:width]
        chosen = patch[np.argsort(uses[patch] + random.random(width))[:SAMPLE_SIZE]]
        uses[chosen] += 1
        samples.append(members[chosen])
    return samples
