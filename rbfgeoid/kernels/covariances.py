"""Covariances from degree variances, among points near one height. `Representers` has those at any heights."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from numpy.polynomial.legendre import legder
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist, squareform

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import AXIS_OF
from rbfgeoid.kernels.table import chord_samples, chord_sums, legendre_sums, longest_chord
from rbfgeoid.kernels.variances import degree_variances
from rbfgeoid.support.compute import Floats

# Tables are at least as fine as this degree needs. It costs little, and keeps exact data's matrices definite.
LEAST_TABLE_DEGREE = 2000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BandCovariances:
    """One quantity's covariance function for each of several spectra, by chord.

    Each spectrum is continued to the `middle` radius exactly, and from there by its `mean_degree`.
    A deflection's table has two halves: along the line between two points, and across it.
    """

    table: Floats
    per_chord: float
    middle: float
    mean_degree: Floats
    quantity: str = field(metadata={"static": True})

    @classmethod
    def among(cls, sites: Sites, quantity: str, spectra: Floats, sphere: float) -> "BandCovariances":
        """For (bands, degrees) potential degree variances on the sphere."""
        spectra = spectra[:, : np.flatnonzero(spectra.any(axis=0)).max(initial=2) + 1]
        degrees, middle = np.arange(spectra.shape[1]), float(np.median(sites.radius))
        variances = spectra * degree_variances(np.ones(len(degrees)), quantity, sphere, middle)
        reach = longest_chord(sites.direction, sites.direction)
        per_chord, cosines = chord_samples(max(len(degrees), LEAST_TABLE_DEGREE), reach)
        table = chord_sums(variances.T, per_chord, cosines)
        if quantity in AXIS_OF:
            potential = spectra * (sphere / middle) ** (2 * degrees + 2)
            slopes = legder(potential.T).astype(float)
            across = chord_sums(slopes, per_chord, cosines) / (middle * MEAN_GRAVITY) ** 2
            # The sum of the two follows from Legendre's equation.
            table = np.vstack([2 * table - cosines * across, across])
        mean_degree = variances @ degrees / np.maximum(variances.sum(axis=1), 1e-300)
        return cls(np.ascontiguousarray(table.T), per_chord, middle, mean_degree, quantity)

    def __call__(self, sites: Sites) -> Any:
        """(bands, sites, sites) in NumPy, or in JAX if the sites are traced."""
        xp = sites.radius.__array_namespace__()
        if xp is np:
            # Each pair is looked up once.
            chords = np.append(0.0, pdist(sites.direction))
            bands = (
                _cubic(np, self.table, chords * self.per_chord)
                .T.copy()
                .take(_pair_numbers(len(sites)), axis=1)
            )
        else:
            chords = xp.sqrt(sum((each - each[:, None]) ** 2 for each in sites.direction.T))
            bands = xp.moveaxis(_cubic(xp, self.table, chords * self.per_chord), -1, 0)
        if self.quantity in AXIS_OF:
            towards = sites.direction - sites.direction[:, None]
            # The azimuth of the line to the other point, counted from the deflection's own axis.
            axis = AXIS_OF[self.quantity]
            own, other = (xp.sum(towards * sites.axes[:, None, each], axis=-1) for each in (axis, 1 - axis))
            length = xp.maximum(xp.hypot(own, other), 1e-30)
            cosine, sine, is_apart = own / length, other / length, length > 1e-9
            along, across = xp.split(bands, 2)
            bands = along * xp.where(is_apart, -cosine * cosine.T, 1) + across * xp.where(
                is_apart, -sine * sine.T, 0
            )
        fade = (self.middle / sites.radius) ** (self.mean_degree[:, None] + 2)
        bands *= fade[:, None]
        bands *= fade[..., None]
        return bands


@lru_cache(maxsize=16)
def _pair_numbers(count: int) -> NDArray[np.int_]:
    """(count, count) each pair's place in `pdist`, counted from one; and zero on the diagonal."""
    return squareform(np.arange(count * (count - 1) // 2) + 1)


def _cubic(xp: Any, table: Floats, position: Floats) -> Any:
    """(..., bands) from a (samples, bands) table that starts one sample before position zero."""
    index = position.astype(np.int32)
    t = position - index
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    factors = outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)
    if xp is not np:
        return sum(each[..., None] * table[index + k] for k, each in enumerate(factors))
    # As a sparse product it takes a fifth of the time.
    columns = np.stack([index + k for k in range(4)], -1).ravel()
    entries = np.stack(factors, -1).ravel(), columns, np.arange(0, len(columns) + 1, 4, dtype=np.int32)
    return sparse.csr_array(entries, (len(index), len(table))) @ table


def covariance_function(variances: Floats, reach: float) -> Callable[[Floats], Floats]:
    """By chord, on the sphere of the degree variances. Its table is fine enough for a linear look-up."""
    per_chord, cosines = chord_samples(len(variances) // 2, reach)
    values = legendre_sums(variances[:, None], cosines[1:])[0]
    spline = CubicSpline(np.arange(len(values)), values, bc_type="clamped")
    table, last = spline(np.arange(64 * len(values)) / 64), 64 * per_chord * reach
    slopes = np.diff(table)

    def look_up(chord: Floats) -> Floats:
        position = np.minimum(chord * (64 * per_chord), last)
        index = position.astype(np.int32)
        return table[index] + (position - index) * slopes[index]

    return look_up


def difference_variances(own: Floats, spectrum: Floats, directions: Floats, base: int) -> Floats:
    """Of each point less the point `base`, for errors with these variances and the correlation of this spectrum."""
    cosines = np.minimum(directions @ directions[base], 1)
    correlation = legendre_sums(spectrum[:, None] / (spectrum.sum() or 1), cosines)[0]
    return np.maximum(own + own[base] - 2 * np.sqrt(own * own[base]) * correlation, 0)
