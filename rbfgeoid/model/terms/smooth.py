"""Errors of the gravity data that vary smoothly from place to place."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.fields.quantities import GRAVITY
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.terms.spectra import log_ceiling, log_likely
from rbfgeoid.model.terms.term import Term
from rbfgeoid.model.terms.trends import PLATE
from rbfgeoid.support.compute import Floats, slices
from rbfgeoid.support.grids import first_in_squares, square_numbers
from rbfgeoid.support.parametrised import parameter

# In lengths: how far apart the bumps lie, and how far each reaches. Their covariance is then right to 2%.
STEP, REACH = 0.7, 1.5
# A term that would have more unknowns than this gets a greater length.
MOST_UNKNOWNS = 2500
# The same for a single error, which costs more, since it is weighed on all the data.
MOST_SINGLE_UNKNOWNS = 800
ROWS_AT_ONCE = 50_000


class SmoothErrors(Term):
    """Independent errors with the covariance σ² exp(−s²/length²), made of Gaussian bumps on a lattice.

    Attributes
    ----------
    log_variances : (errors,) in mGal². Their mean is `typical` ± `spread`, and each differs from it by `step`.
    ceiling : in typical sds. Nothing else keeps a smooth error from taking the field for itself.
    owner : (surveys,) which error each survey has, or −1.
    half_width : of the lattice, in steps.
    """

    log_variances: Floats = parameter()
    owner: Indices
    length: float
    half_width: int
    typical: float
    spread: float
    step: float
    ceiling: float

    @classmethod
    def of(cls, rows: Observations, owner: Indices, length: float, sd: float, priors: Priors) -> Self:
        """`length` is in m, and `sd` is the typical one in mGal."""
        sample = rows.take(first_in_squares(rows.plane, STEP * length / 2, rows.survey))
        own, around = owner[sample.survey], np.mgrid[-1:2, -1:2].reshape(2, -1, 1).T

        def unknowns(step: float) -> int:
            cells = np.unique(np.column_stack([own, sample.plane // step])[own >= 0], axis=0)
            near = (cells[:, None, 1:] + around).reshape(-1, 2)
            return square_numbers(near, 1.0, np.repeat(cells[:, 0].astype(int), 9)).max()

        while unknowns(STEP * length) > (MOST_UNKNOWNS if owner.max() else MOST_SINGLE_UNKNOWNS):
            length *= 1.2
        typical, start = 2 * math.log(sd), np.full(owner.max() + 1, 2 * math.log(sd))
        sizes = {"length": length, "typical": typical, "spread": priors.error_spread}
        sizes |= {"step": priors.survey_step / 2, "ceiling": priors.error_ceiling}
        return cls(log_variances=start, owner=owner, half_width=0, **sizes).with_length(rows, length)

    def with_length(self, rows: Observations, length: float) -> Self:
        return self.changed(length=length, half_width=int(np.abs(rows.plane).max() / STEP / length) + 4)

    def _amplitudes(self, rows: Observations) -> Any:
        """Of each row's error, where its variance is one."""
        return MGAL * rows.holds(*GRAVITY) * (self.owner[rows.survey] >= 0)

    def variances(self) -> Any:
        return np.repeat(self.weights(None), (2 * self.half_width + 1) ** 2)

    def with_variances(self, variances: Floats) -> Self:
        return self.changed(log_variances=np.log(variances))

    def row_variances(self, rows: Observations) -> Floats:
        return self._amplitudes(rows) ** 2 * self.weights(None)[self.owner[rows.survey]]

    def design(self, rows: Observations) -> sparse.csr_array:
        return sparse.vstack(
            [self._bumps(rows.take(part)) for part in slices(len(rows), ROWS_AT_ONCE)], "csr"
        )

    def _bumps(self, rows: Observations) -> sparse.csr_array:
        width, amplitudes = 2 * self.half_width + 1, self._amplitudes(rows)
        position = np.clip(rows.plane / (STEP * self.length) + self.half_width, 2, width - 3)
        cells = position.round().astype(int)[:, None] + np.mgrid[-2:3, -2:3].reshape(2, -1).T
        squares = STEP**2 * np.sum((position[:, None] - cells) ** 2, axis=2)
        bumps = np.exp(-2 * squares) * (squares < REACH**2)
        bumps *= (amplitudes / np.linalg.norm(bumps, axis=1))[:, None]
        columns = (np.maximum(self.owner[rows.survey], 0)[:, None] * width + cells[..., 0]) * width + cells[
            ..., 1
        ]
        row, kept = np.nonzero(bumps)[0], bumps != 0
        return sparse.csr_array(
            (bumps[kept], (row, columns[kept])), (len(rows), len(self.log_variances) * width**2)
        )

    def matrices(self, rows: Observations) -> Any:
        xp = rows.value.__array_namespace__()
        owner, amplitudes = xp.asarray(self.owner)[rows.survey], self._amplitudes(rows)
        squares = sum((each[:, None] - each) ** 2 for each in rows.plane.T / self.length)
        return ((owner[:, None] == owner) * amplitudes[:, None] * amplitudes * xp.exp(-squares))[None]

    def weights(self, rows: Observations | None) -> Any:
        variances = math.e**self.log_variances
        return variances if rows is None or len(variances) == 1 else variances[self.owner[rows.survey], None]

    def log_prior(self) -> Any:
        excess = jnp.mean(self.log_variances) - self.typical
        wall = log_ceiling(excess, self.ceiling)
        if len(self.log_variances) == 1:
            return log_likely(excess, self.spread) + wall
        steps = (self.log_variances - self.typical - excess) / self.step
        return -(jnp.sum(steps**2) + (excess / self.spread) ** 2) / 2 + wall


class TerrainErrors(SmoothErrors):
    """What is missed of the terrain, and shared by the stations of a valley. Its unit is a plate of the relief."""

    def _amplitudes(self, rows: Observations) -> Any:
        return PLATE * rows.relief
