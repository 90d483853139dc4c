"""Fewer rows for the coarser levels, once the finest is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.overlap import Overlap
from rbfgeoid.model.levels import band_limited
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import HANDOVER_DEGREE
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.surveys.tracks import TRACK_LENGTHS

# The rows that are kept for the next level lie this many to a spacing of its nodes.
ROWS_PER_SPACING = 3.5
# The blend of patches misses gravity by up to 2% of their level's sd. A thinned row has this share as noise.
SEAM_NOISE = 0.03
# Patches leave this share of the signal's variance to the last level, up to this many times its bandwidth.
LEAK, LEAK_REACH = 0.01, 4 / 3
# That matters only if the bandwidth ends below this degree, among the waves of smooth errors.
HIGHEST_LEAKY = 1.5 * HANDOVER_DEGREE


def _misplaced(rows: Observations, means: sparse.csr_array, central: Indices) -> Floats:
    """The variance of each mean of the noise along a track, less that noise at the central row, which stands for it.

    It is small, but so may the white noise be, and the long waves would then be bent to explain it.
    """
    own = means.tocoo()
    offsets = rows.along[own.col] - rows.along[central][own.row]
    first, second = (np.bincount(own.row, own.data * offsets**k)[:, None] / TRACK_LENGTHS**k for k in (1, 2))
    # From the slope and the curvature of a Gaussian covariance.
    return np.sum(rows.track_noise[central] * np.minimum(2 * first**2 + 3 * second**2, 1), axis=1)


def coarser(adjustment: Adjustment, coarse: Floats, misfit: Floats) -> tuple[Adjustment, Floats]:
    """The adjustment of the coarser levels, with one row standing for those of each small square.

    That row gets the local fits' `coarse` value at its own place, plus the square's mean `misfit`. A plain mean would
    smooth the signal. Both are (sets, rows), as are the new values that are returned. Its own are the first set.
    """
    rows, model, overlap = adjustment.rows, adjustment.model, Overlap.of(adjustment)
    carried = overlap.left
    side = np.pi / max(len(carried), HANDOVER_DEGREE) / ROWS_PER_SPACING
    square = rows.squares(side, rows.survey, rows.track)
    weight = 1 / (rows.noise + adjustment.lost(adjustment.omitted))
    total = np.bincount(square, weight)
    means = sparse.csr_array((weight / total[square], (square, np.arange(len(rows)))))
    off_centre = np.sum((rows.plane - (means @ rows.plane)[square]) ** 2, axis=1)
    central = np.sort(pd.Series(off_centre).groupby(square).idxmin().to_numpy())
    values = coarse[:, central] + misfit @ means[square[central]].T
    noise = 1 / total[square[central]] + _misplaced(rows, means[square[central]], central)
    thinned = rows.take(central)
    # Later levels inherit this noise. More of it would damp their signal.
    if not adjustment.is_thinned:
        noise += SEAM_NOISE**2 * thinned.variances_of(overlap.finest)
    thinned = thinned.changed(value=values[0], noise=noise)
    model = model.changed(spacing=max(model.spacing, side))
    rest = replace(adjustment, rows=thinned, model=model, carried=carried, omitted=0 * adjustment.omitted)
    return replace(rest, grid="reuter", gamma=len(carried), is_thinned=True), values


def allowing_for_leak(rest: Adjustment, signal: Floats) -> Adjustment:
    """The last level, with room for what the patches have left of the `signal`'s degree variances.

    Each patch shares the waves out between its levels in its own way, so their blend is not band-limited. Precise
    rows would lay that on smooth errors of the data or of the global model, and move ζ by centimetres.
    """
    gamma = int(LEAK_REACH * rest.gamma)
    leak = LEAK * band_limited(resized(signal, gamma), gamma)
    # Below the noise it is not worth its nodes.
    if rest.gamma >= HIGHEST_LEAKY or np.median(rest.rows.variances_of(leak) / rest.rows.noise) < 1:
        return rest
    return replace(rest, gamma=gamma, carried=resized(rest.carried, gamma) + leak)
