"""Covariances from degree variances, among points on one sphere."""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from rbfgeoid.kernels.table import chord_samples, legendre_sums
from rbfgeoid.support.compute import Floats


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
