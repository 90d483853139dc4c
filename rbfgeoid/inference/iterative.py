"""The solver for many unknowns: conjugate gradients on all the data, and on simulated data for the errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.covariance import Covariance, Layout
from rbfgeoid.inference.crossvalidation import HeldOut, held_errors
from rbfgeoid.inference.crowds import Crowds
from rbfgeoid.inference.deflation import Deflation, blind_weights
from rbfgeoid.inference.draws import Sources
from rbfgeoid.inference.equations import FINEST, Equations, Solved
from rbfgeoid.inference.operator import ROUGH, Lattices, System
from rbfgeoid.inference.simulation import Placed, converged, in_precision, simulated_errors
from rbfgeoid.inference.steering import Steering
from rbfgeoid.model.observations import Observations
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.support.regularization import Eigenspectrum, Goal, Iterated, lanczos
from rbfgeoid.surveys.tracks import track_columns

# Each block is given so many earlier values, which halves the steps; and more for values with hardly any noise.
GIVEN, GIVEN_IF_EXACT = 128, 256
# A solve ends when ζ has less than so many metres to go, and the equations hold to this share of the noise.
SETTLED = 5e-5, 0.05
# The same for the fit that finds the crowds' middles.
ROUGHLY_SETTLED = np.inf, 0.4
# A solve that takes more steps than the first begins anew with a `Deflation`, and fails after the second.
PLAIN_STEPS, MOST_STEPS = 60, 10_000
# With less noise than this α implies, the residual need not be any smaller.
QUIET_ALPHA = 1e-3
# Above this α, single precision serves for the steering, and gives the draws to well within their tolerance.
LEAST_SINGLE_ALPHA = 1e-5
# The criteria are known at these multiples of the α that is factorised, from so many Lanczos steps and random signs.
RATIOS, LANCZOS_STEPS, SIGNS = np.geomspace(0.1, 30, 51), 12, 4
# To choose α, this multiple of the expected one is factorised.
FACTORISED = 0.3


def slack(alpha: float) -> float:
    """How many times the noise the equations' residual is measured against."""
    return max(QUIET_ALPHA / alpha, 1) ** 0.5


def _spectrum(
    rows: Observations, steering: Steering, alpha: float, scatter: float, count: int
) -> Eigenspectrum:
    """From the eigenvalues α/(λ + α) of R^½ C⁻¹ R^½, for the means of so many values, which `scatter` about them."""
    tracks = track_columns(rows.track_noise / rows.noise[:, None], rows.track, rows.along_noise)
    root = sparse.hstack([sparse.eye_array(len(rows)), tracks], "csr")
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (root.shape[1], SIGNS)) / SIGNS**0.5
    starts = np.column_stack([resized(rows.value / np.sqrt(rows.noise), len(signs)), signs])
    shares, parts, _ = lanczos(lambda each: root.T @ steering(root @ each), starts, LANCZOS_STEPS)
    values = alpha * (1 / (shares := np.clip(shares, 1e-12, 1)) - 1)
    # The root has more columns than rows, and each one more adds an eigenvalue that is none of C's.
    trace = np.append(values[1:], 1e12 * alpha), np.append(parts[1:] ** 2, -tracks.shape[1])
    own = Eigenspectrum.of(count, None, alpha, values[0], parts[0] * shares[0] / alpha**0.5, trace)
    return replace(own, misfit=own.misfit + scatter)


@dataclass(frozen=True)
class Iterative:
    """Of an adjustment whose noise includes what its splines omit."""

    adjustment: Adjustment
    equations: Equations
    expected_alpha: float
    least_alpha = 0.0

    @cached_property
    def _crowds(self) -> Crowds:
        rows = self.adjustment.rows
        return Crowds.of(rows, self.adjustment.gamma, HeldOut.of(rows, self.adjustment.model.spacing).rows)

    @cached_property
    def _covariance(self) -> Covariance:
        rows, given = self._crowds.rows, GIVEN if self.expected_alpha > LEAST_SINGLE_ALPHA else GIVEN_IF_EXACT
        return Covariance.of(Layout.of(rows, given), rows, self.adjustment.carried_model)

    @cached_property
    def _lattices(self) -> Lattices:
        return Lattices.of(self._crowds.rows, self.equations.unknowns)

    @cached_property
    def _rough(self) -> Lattices:
        return Lattices.of(self._crowds.rows, self.equations.unknowns, ROUGH)

    def _at(self, alpha: float) -> Observations:
        """The crowds, with the noise that α implies."""
        rows, ratio = self._crowds.rows, alpha / self.expected_alpha
        return rows.changed(noise=ratio * rows.noise, track_noise=ratio * rows.track_noise)

    def _steering(self, alpha: float) -> Steering:
        factors = self._covariance.factorised(rows := self._at(alpha), self.adjustment.carried_model)
        return Steering.of(factors, np.sqrt(rows.noise), np.float32 if alpha > LEAST_SINGLE_ALPHA else float)

    def system(self, alpha: float) -> System:
        design = self._lattices.design(self._at(alpha))
        return System(design, self._steering(alpha), design.ordered(self.equations.probes))

    def _deflated(self, system: System, alpha: float) -> System:
        rows, dtype = self._at(alpha), system.steering.whitening.dtype
        design = in_precision(self._rough.design(rows), dtype)
        signal = self.equations.marks(
            [each for each in self.equations.unknowns if each.startswith((FINEST, "signal"))]
        )
        even = (np.sqrt(rows.noise) * (is_gravity := rows.holds(*GRAVITY))).astype(dtype)
        weights = blind_weights(design, design.ordered(signal), system.steering, even / even.max())
        waves = (
            (self._covariance.layout.long_waves.reader * (weights * is_gravity)[:, None])
            .astype(dtype)
            .tocsc()
        )
        return system._replace(deflation=Deflation.of(design, waves[:, waves.power(2).sum(axis=0) > 0]))

    def _solution(
        self, system: System, values: Floats, alpha: float, until: tuple[float, float]
    ) -> tuple[System, Iterated]:
        """The system that served; and the unknowns in the order of the equations."""
        may_deflate = not system.deflation and self._crowds.rows.holds(*GRAVITY).any()
        steps = PLAIN_STEPS if may_deflate else MOST_STEPS
        goal = Goal(until[0], 0.0, np.zeros((len(system.design), 1)), until[1] * slack(alpha), steps)
        placed = Placed.of(system, np.float32 if self.adjustment.is_single else float)
        found = placed.solve((values / np.sqrt(self._at(alpha).noise))[:, None], goal)
        if may_deflate and not found.has_converged:
            return self._solution(self._deflated(system, alpha), values, alpha, until)
        unknowns = converged(found).unknowns[np.argsort(system.design.order), 0]
        return system, found._replace(unknowns=unknowns.astype(float))

    def _at_middles(self, alpha: float) -> tuple[System, Floats, float]:
        """With the crowds' values, reduced to their middles by a rough fit; and the weighted squares within them."""
        rows, crowds, system = self.adjustment.rows, self._crowds, self.system(alpha)
        if crowds.rows is rows:
            return system, rows.value, 0.0
        system, rough = self._solution(system, crowds.rows.value, alpha, ROUGHLY_SETTLED)
        means = crowds.mean @ (misfits := rows.value - self._lattices.predicted(rough.unknowns, rows))
        scatter = self.expected_alpha * np.sum((misfits - means[crowds.number]) ** 2 / rows.noise)
        return system, self._lattices.predicted(rough.unknowns, crowds.rows) + means, scatter

    @cached_property
    def spectrum(self) -> Eigenspectrum:
        """What gives the criteria near the expected α. It is surest above the α that is factorised."""
        rows, scatter = self._at(alpha := FACTORISED * self.expected_alpha), 0.0
        if self._crowds.rows is not self.adjustment.rows:
            _, values, scatter = self._at_middles(self.expected_alpha)
            rows = rows.changed(value=values)
        return _spectrum(rows, self._steering(alpha), alpha, scatter, len(self.adjustment.rows))

    def solve(self, alpha: float, held: HeldOut, sources: Sources | None = None) -> Solved:
        """With the errors, if their `sources` are given."""
        system, values, scatter = self._at_middles(alpha)
        (system, found), errors = self._solution(system, values, alpha, SETTLED), None
        rows, steering = self._at(alpha).changed(value=values), system.steering
        sd, own = np.sqrt(rows.noise), self._crowds.number[held.rows]
        inverse = steering.among(own) / np.outer(sd[own], sd[own])
        missed = held_errors(inverse, steering((values / sd)[:, None])[own, 0] / sd[own], held.squares)
        spectrum = _spectrum(rows, steering, alpha, scatter, len(self.adjustment.rows))
        gcv, curves = float(spectrum.curves(np.array([alpha])).gcv[0]), spectrum.curves(RATIOS * alpha)
        prior_sd = max(float(found.squares[0]) / len(rows), 1.0) ** 0.5
        if sources:
            system = system._replace(design=self._rough.design(rows))
            errors = simulated_errors(system, sources, slack(alpha), lambda: (self.adjustment, alpha))

        def predicted(is_wanted: NDArray[np.bool_]) -> Floats:
            return self._lattices.predicted(found.unknowns * is_wanted, self.adjustment.rows)

        return Solved(
            found.unknowns, errors, prior_sd, missed / [1, prior_sd], gcv, predicted, curves, int(found.steps)
        )

    def sweep(self, alphas: Floats, held: HeldOut) -> Iterator[Solved]:
        return (self.solve(alpha, held) for alpha in alphas)
