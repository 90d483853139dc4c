"""How well the fit predicts blocks of data that it has not seen."""

from itertools import pairwise

import numpy as np
import pandas as pd

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.estimators.equations import Equations
from rbfgeoid.fields.quantities import UNITS
from rbfgeoid.support.compute import Floats
from regularization import Posterior

# Blocks are this many data spacings wide, and no narrower than this many metres.
BLOCK_SPACINGS, NARROWEST_BLOCK = 4, 10_000
MOST_ROWS, MOST_ROWS_PER_BLOCK = 1000, 400


def cross_validate(equations: Equations, posterior: Posterior, misfit: Floats, spacing: float) -> list[dict]:
    """For each quantity, the rms error in a random sample of square blocks, each left out in its turn.

    With C the data's covariance, a block's residuals are (C⁻¹)_BB⁻¹ (C⁻¹l)_B, so nothing is fitted again.
    The spectrum and the noise stay those found from all data.
    """
    residuals, weights = equations.residuals, equations.weights
    side = max(BLOCK_SPACINGS * spacing * MEAN_RADIUS, NARROWEST_BLOCK)
    used = np.flatnonzero(residuals.used)
    cells = np.floor(residuals.plane[used] / side)
    label, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)[1:]
    order = np.random.default_rng(0).permutation(np.flatnonzero(sizes <= MOST_ROWS_PER_BLOCK))
    blocks = [used[label == each] for each in order[np.cumsum(sizes[order]) <= MOST_ROWS]]
    if len(blocks) < 2:
        return []
    held = np.concatenate(blocks)
    precision = (weights[:, held].T @ weights).tocsr()
    rows = equations.combine(precision)
    inverse = precision[:, held].toarray() - rows @ posterior.solve(rows.T)
    weighted, ends = precision @ misfit, np.cumsum([0, *map(len, blocks)])
    errors = [np.linalg.solve(inverse[a:b, a:b], weighted[a:b]) for a, b in pairwise(ends)]
    return [
        {
            "quantity": name,
            "unit": UNITS[str(name)][0],
            "n": len(own),
            "block_km": round(side / 1000, 1),
            "rms": round(float(np.sqrt(np.mean(own**2))) / UNITS[str(name)][1], 4),
        }
        for name, own in pd.Series(np.concatenate(errors)).groupby(residuals.quantity[held])
    ]
