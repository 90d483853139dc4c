"""The variances that change from place to place: the roughness, the noise, and its heavy tails.

They follow from the same evidence as all others. Each value's share of its derivative is summed over a window.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import betaln

from rbfgeoid.inference import conditionals
from rbfgeoid.inference.columns import Marginal
from rbfgeoid.inference.covariance import Factors
from rbfgeoid.inference.neighbours import OWN
from rbfgeoid.inference.stacks import Stack
from rbfgeoid.inference.tuning import Evidence
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import FactorMap, Roughness
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import square_numbers
from rbfgeoid.surveys.blocks import clusters

# How many places lie between the windows' centres, and how many each holds: for short waves, and for medium ones.
SHORT_WINDOW, MEDIUM_WINDOW = (64, 128), (12, 64)
# To the medium waves, the values of a survey in a square of so many metres are one place.
MEDIUM_SQUARE = 6000.0
SCORING_STEPS = 3
# Student's degrees of freedom that are tried. The last is as good as Gaussian.
FREEDOMS = (3, 4, 6, 10, 20, 1000)
MEDIUM, SHORT, WHITE = range(3)


def _scored(factors: Factors, marginal: Marginal) -> tuple[Floats, ...]:
    """For each value: `conditionals.local_scores`, and its misfit when it is left out, over the sd of that."""

    def of(stack: Stack) -> tuple:
        residuals, moments = stack.moments(marginal)
        *found, whitening = conditionals.local_scores(factors.waves, stack.blocks, residuals, moments)
        weighted = (whitening @ np.asarray(residuals)[..., None] * whitening).sum(axis=1)
        return stack.numbers, found, weighted, np.sum(whitening**2, 1)

    # The last entries take the padding.
    count = len(factors.values) + 1
    totals, (weighted, precision) = (
        [np.zeros((count, *each)) for each in ([3], [3, 3], [2])],
        np.zeros((2, count)),
    )
    for index, found, own_weighted, own_precision in factors.each_stack(of, "Roughness"):
        for total, own in zip(totals, found, strict=True):
            total[index[:, -OWN:]] = own
        np.add.at(weighted, index, own_weighted)
        np.add.at(precision, index, own_precision)
    return *(each[:-1] for each in totals), weighted[:-1] / np.sqrt(precision[:-1])


@dataclass
class _Windows:
    """`members` is (windows, rows). `spread` is the prior variance of each factor's logarithm, once it is known."""

    centres: Floats
    radii: Floats
    members: sparse.csr_array
    logs: Floats
    spread: Floats | None = None

    @classmethod
    def over(cls, rows: Observations, own: Indices, place: Indices, sizes: tuple[int, int]) -> "_Windows":
        """Over the `own` rows, which have these numbers of their places."""
        directions = rows.sites.direction[own[np.unique(place, return_index=True)[1]]]
        centres = np.array([directions[each].mean(axis=0) for each in clusters(directions, sizes[0])])
        chords, near = KDTree(directions).query(
            centres, np.arange(min(sizes[1], len(directions))) + 1, workers=-1
        )
        windows = sparse.csr_array(
            (np.ones(near.size), near.ravel(), np.arange(len(near) + 1) * near.shape[1]),
            (len(near), len(directions)),
        )
        places = sparse.csr_array((np.ones(len(own)), (place, own)), (len(directions), len(rows)))
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
        return cls(centres, chords[:, -1] + 1e-9, windows @ places, np.zeros((len(centres), 3)))

    def step(self, scores: Floats, information: Floats, logs: Floats, widest: Floats) -> None:
        """One of Fisher's scoring, from the scores of rows whose factors have these logarithms."""
        matrix = (self.members @ information.reshape(-1, 9)).reshape(-1, 3, 3)
        gradient = self.members @ (scores + np.einsum("rij,rj->ri", information, logs))
        gradient -= np.einsum("wij,wj->wi", matrix, self.logs)
        if self.spread is None:
            # A log factor with the variance v gives its gradient the variance I + I²v. So an even field stays even.
            expected = matrix.diagonal(0, 1, 2)
            found = np.sum(gradient**2 - expected, axis=0) / np.maximum(np.sum(expected**2, axis=0), 1e-300)
            self.spread = np.maximum(np.minimum(found, widest**2), 1e-9)
        step = np.linalg.solve(
            matrix + np.diag(1 / self.spread), (gradient - self.logs / self.spread)[..., None]
        )[..., 0]
        # A variance that is k times too small has the step k − 1.
        self.logs = self.logs + np.where(step > 0, np.log1p(np.abs(step)), step)

    def __getitem__(self, factor: int) -> FactorMap:
        return FactorMap(self.centres, self.radii, self.logs[:, factor].copy())


def student_factors(residuals: Floats) -> Floats:
    """On each row's noise variance, from the Student's t that fits these standardised residuals best."""
    squares, found = residuals**2 + 1e-12, []
    for freedom in FREEDOMS:
        scale = float(squares.mean())
        for _ in range(10):
            scale = float(np.mean(squares * (freedom + 1) / (freedom + squares / scale)))
        density = -(freedom + 1) / 2 * np.log1p(squares / freedom / scale).mean()
        density -= np.log(freedom * scale) / 2 + betaln(freedom / 2, 0.5)
        found.append((density, (freedom * scale + squares) / (freedom + 1) / squares.mean()))
    return max(found, key=lambda each: each[0])[1]


def local_factors(
    evidence: Evidence, model: ResidualModel, has_tails: np.ndarray
) -> tuple[Floats, Roughness]:
    """The factor on each row's noise variance, and the roughness that the commonest quantity shows."""
    rows, covariance = model.noise.applied(evidence.rows), evidence.covariance
    priors, directions = model.priors, rows.sites.direction
    widest = np.array([priors.roughness_sd, priors.roughness_sd, priors.local_noise_sd])
    members = {
        name: own for name in rows.kinds if len(own := np.flatnonzero(rows.holds(name))) >= SHORT_WINDOW[1]
    }
    noise, roughness = np.ones(len(rows)), Roughness()
    if not members:
        return noise, roughness
    windows = {
        name: _Windows.over(rows, own, np.arange(len(own)), SHORT_WINDOW) for name, own in members.items()
    }
    main = members[rows.commonest]
    wide = _Windows.over(
        rows, main, square_numbers(rows.plane[main], MEDIUM_SQUARE, rows.survey[main]), MEDIUM_WINDOW
    )
    marginal = None
    for _ in range(SCORING_STEPS):
        factors = covariance.factorised(
            rows.changed(noise=rows.noise * noise), model.changed(roughness=roughness)
        )
        # The columns' unknowns hardly feel these factors.
        marginal = marginal or Marginal(factors.columns, evidence.gram(model.parameters), factors.variances)
        scores, information, logs, residuals = _scored(factors, marginal)
        logs = np.column_stack([logs, np.log(noise)])
        for each in (wide, *windows.values()):
            each.step(scores, information, logs, widest)
        roughness = Roughness(wide[MEDIUM], windows[rows.commonest][SHORT])
        for name, own in members.items():
            noise[own] = windows[name][WHITE].at(directions[own])
    for own in members.values():
        noise[own] *= np.where(has_tails[own], student_factors(residuals[own]), 1)
    return noise, roughness
