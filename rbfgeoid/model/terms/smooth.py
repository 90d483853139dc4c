"""Errors of the data that vary smoothly from place to place."""

import math
from functools import partial
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.kernels.graticule import SplineLattice
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.terms.spectra import log_ceiling, log_likely
from rbfgeoid.model.terms.term import Term
from rbfgeoid.model.terms.trends import PLATE
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares, square_numbers
from rbfgeoid.support.parametrised import parameter

# In lengths: cubic B-splines that lie so far apart have about a Gaussian covariance. Their mean square is the second.
STEP, MEAN_SQUARE = 0.75**0.5, (151 / 315) ** 2


def bumps(plane: Floats, length: float, half_width: int) -> sparse.csr_array:
    """(points, cells) B-splines whose unknowns of unit variance make a field of unit variance and of this length."""
    width, step = 2 * half_width + 1, STEP * length
    return (
        SplineLattice(np.full(2, -step * half_width), step, (width, width)).reader(plane) / MEAN_SQUARE**0.5
    )


class SmoothErrors(Term):
    """Independent errors with the covariance σ² exp(−s²/length²), made of B-splines on a lattice.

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
    # A term that would have more unknowns than this gets a greater length.
    most_unknowns: ClassVar[int] = 1500

    @classmethod
    def of(cls, rows: Observations, owner: Indices, length: float, sd: float, priors: Priors) -> Self:
        """`length` is in m, and `sd` is the typical one in mGal."""
        sample = rows.take(first_in_squares(rows.plane, STEP * length / 2, rows.survey))
        own, around = owner[sample.survey], np.mgrid[-1:3, -1:3].reshape(2, -1, 1).T

        def unknowns(step: float) -> int:
            cells = np.unique(np.column_stack([own, sample.plane // step])[own >= 0], axis=0)
            near = (cells[:, None, 1:] + around).reshape(-1, 2)
            return square_numbers(near, 1.0, np.repeat(cells[:, 0].astype(int), 16)).max()

        while unknowns(STEP * length) > cls.most_unknowns:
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

    def weights(self) -> Any:
        return math.e**self.log_variances

    def variances(self) -> Any:
        return np.repeat(self.weights(), (2 * self.half_width + 1) ** 2)

    def with_variances(self, variances: Floats) -> Self:
        return self.changed(log_variances=np.log(variances))

    def row_variances(self, rows: Observations) -> Floats:
        return self._amplitudes(rows) ** 2 * self.weights()[self.owner[rows.survey]]

    def design(self, rows: Observations) -> sparse.csr_array:
        width, own = 2 * self.half_width + 1, bumps(rows.plane, self.length, self.half_width)
        by_entry = partial(np.repeat, repeats=np.diff(own.indptr))
        entries = own.data * by_entry(self._amplitudes(rows))
        columns = own.indices + by_entry(np.maximum(self.owner, 0)[rows.survey].astype(np.int32)) * width**2
        matrix = sparse.csr_array(
            (entries, columns, own.indptr), (len(rows), len(self.log_variances) * width**2)
        )
        matrix.eliminate_zeros()
        return matrix

    def log_prior(self) -> Any:
        excess = jnp.mean(self.log_variances) - self.typical
        steps = (self.log_variances - self.typical - excess) / self.step
        return log_likely(excess, self.spread) + log_ceiling(excess, self.ceiling) - jnp.sum(steps**2) / 2


class TerrainErrors(SmoothErrors):
    """What is missed of the terrain, and shared by the stations of a valley. Its unit is a plate of the relief."""

    most_unknowns = 700

    def _amplitudes(self, rows: Observations) -> Any:
        return PLATE * rows.relief


class _LooselyKnown(SmoothErrors):
    """Its size may be far from the typical one, either way."""

    def log_prior(self) -> Any:
        return -jnp.sum(((self.log_variances - self.typical) / (2 * self.spread)) ** 2) / 2


class DynamicTopography(_LooselyKnown):
    """How far the sea surface lies above the quasigeoid, in m."""

    most_unknowns = 600

    def _amplitudes(self, rows: Observations) -> Any:
        return 1.0 * rows.holds("sea_surface")


class CoastalTopography(DynamicTopography):
    """At a coast, currents are narrow, and altimetry and its tide models are poor."""

    def _amplitudes(self, rows: Observations) -> Any:
        return rows.holds("sea_surface") * rows.coast


class HeightErrors(_LooselyKnown):
    """What follows the stations' heights although the terrain was removed, to a share of a plate that varies smoothly.

    Long waves weaken with height too. Without this term, precise data would bend them by decimetres to explain it.
    """

    most_unknowns = 400

    def _amplitudes(self, rows: Observations) -> Any:
        return PLATE * rows.rise
