"""How well the fit predicts blocks of data that it has not seen."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.estimators.equations import Equations
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.fields.quantities import UNITS
from rbfgeoid.support.compute import Floats
from regularization import Batch, Posterior

# Blocks are this many data spacings wide, and no narrower than this many metres.
BLOCK_SPACINGS, NARROWEST_BLOCK = 4, 10_000
MOST_ROWS, MOST_ROWS_PER_BLOCK = 1000, 400


@dataclass(frozen=True)
class HeldOut:
    """A random sample of square blocks, `side` metres wide, as the rows in each."""

    residuals: Residuals
    blocks: list[NDArray[np.int_]]
    side: float

    @classmethod
    def of(cls, residuals: Residuals, spacing: float, most: int = MOST_ROWS) -> "HeldOut":
        side = max(BLOCK_SPACINGS * spacing * MEAN_RADIUS, NARROWEST_BLOCK)
        used = np.flatnonzero(residuals.used)
        cells = np.floor(residuals.plane[used] / side)
        label, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)[1:]
        order = np.random.default_rng(0).permutation(np.flatnonzero(sizes <= MOST_ROWS_PER_BLOCK))
        blocks = [used[label == each] for each in order[np.cumsum(sizes[order]) <= most]]
        return cls(residuals, blocks if len(blocks) > 1 else [], side)

    @property
    def rows(self) -> NDArray[np.int_]:
        return np.concatenate(self.blocks)

    @property
    def spans(self) -> list[slice]:
        """Where each block stands among the `rows`."""
        return [slice(*each) for each in pairwise(np.cumsum([0, *map(len, self.blocks)]))]

    def scores(self, errors: Floats) -> list[dict]:
        """For each quantity, the rms of these errors of the `rows`."""
        return [
            {
                "quantity": name,
                "unit": UNITS[str(name)][0],
                "n": len(own),
                "block_km": round(self.side / 1000, 1),
                "rms": round(float(np.sqrt(np.mean(own**2))) / UNITS[str(name)][1], 6),
            }
            for name, own in pd.Series(errors).groupby(self.residuals.quantity[self.rows])
        ]


def cross_validate(
    equations: Equations, solved: Iterable[Posterior | Batch], x: Floats, spacing: float
) -> list[list[dict]]:
    """The scores of each of the (unknowns, alphas) solutions `x`, with each block left out in its turn.

    With C the data's covariance, a block's residuals are (C⁻¹)_BB⁻¹ (C⁻¹l)_B, so nothing is fitted again.
    The spectrum and the noise stay those found from all data.
    """
    held, weights = HeldOut.of(equations.residuals, spacing), equations.weights
    if not held.blocks:
        return [[] for _ in x.T]
    precision = (weights[:, held.rows].T @ weights).tocsr()
    rows = equations.combine(precision)
    first, second = np.hstack([np.mgrid[each, each].reshape(2, -1) for each in held.spans])
    taken = np.hstack([each.products(rows, first, second) for each in solved])
    inverse = precision[:, held.rows].toarray()[first, second][:, None] - taken
    errors = (precision @ equations.residuals.column("value"))[:, None] - rows @ x
    ends = np.cumsum([len(each) ** 2 for each in held.blocks])
    for span, own in zip(held.spans, np.split(inverse, ends), strict=False):
        size = span.stop - span.start
        errors[span] = np.linalg.solve(own.T.reshape(-1, size, size), errors[span].T[..., None])[..., 0].T
    return [held.scores(each) for each in errors.T]


def gravity_rms(scores: list[dict]) -> float | None:
    """Over anomalies and disturbances together, in mGal."""
    own = [each for each in scores if each["unit"] == "mGal"]
    squares, counts = [each["rms"] ** 2 for each in own], [each["n"] for each in own]
    return round(float(np.sqrt(np.average(squares, weights=counts))), 6) if own else None
