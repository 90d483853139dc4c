"""How well the fit predicts squares of data that it has not seen."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.inference.equations import Equations
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import square_numbers
from rbfgeoid.support.regularization import Batch, Posterior, dense

# Squares are this many data spacings wide, and no narrower than this many metres.
SQUARE_SPACINGS, NARROWEST_SQUARE = 4, 10_000
MOST_ROWS, MOST_ROWS_PER_SQUARE = 1000, 400


@dataclass(frozen=True)
class HeldOut:
    """A random sample of squares, `side` metres wide, as the rows in each.

    It depends on the data alone, so that the scores of any two settings can be compared.
    """

    observations: Observations
    squares: list[Indices]
    side: float

    @classmethod
    def of(cls, rows: Observations, spacing: float, most: int = MOST_ROWS) -> "HeldOut":
        side = max(SQUARE_SPACINGS * spacing * MEAN_RADIUS, NARROWEST_SQUARE)
        sizes = np.bincount(number := square_numbers(rows.plane, side))
        order = np.random.default_rng(0).permutation(np.flatnonzero(sizes <= MOST_ROWS_PER_SQUARE))
        squares = [np.flatnonzero(number == each) for each in order[np.cumsum(sizes[order]) <= most]]
        return cls(rows, squares if len(squares) > 1 else [], side)

    @property
    def rows(self) -> Indices:
        return rows_of(self.squares)

    def scores(self, errors: Floats) -> list[dict]:
        """For each quantity, the rms of these errors of the `rows`. Those that are NaN do not count."""
        known = np.isfinite(errors)
        return [
            {
                "quantity": name,
                "unit": FUNCTIONALS[str(name)].unit,
                "n": len(own),
                "block_km": round(self.side / 1000, 1),
                "rms": round(float(np.sqrt(np.mean(own**2))) / FUNCTIONALS[str(name)].size, 6),
            }
            for name, own in pd.Series(errors[known]).groupby(self.observations.names[self.rows[known]])
        ]

    def mapped(self, ratios: Floats) -> xr.Dataset:
        """Where the `rows` lie, with their errors over σ."""
        own = self.observations.take(self.rows[np.isfinite(ratios)])
        columns = {"lat": own.lat, "lon": own.lon, "misfit_over_sigma": ratios[np.isfinite(ratios)]}
        return xr.Dataset({name: ("point", each) for name, each in columns.items()})


def rows_of(squares: list[Indices]) -> Indices:
    return np.concatenate([np.empty(0, int), *squares])


def held_errors(inverse: Floats, weighted: Floats, squares: list[Indices]) -> Floats:
    """(rows of the squares, 2) errors, and those over their sd; from C⁻¹ among those rows, and C⁻¹l there."""
    found = np.empty((len(weighted), 2))
    for start, end in pairwise(np.cumsum([0, *map(len, squares)])):
        covariance = np.linalg.inv(inverse[start:end, start:end])
        errors = covariance @ weighted[start:end]
        found[start:end] = np.column_stack([errors, errors / np.sqrt(np.abs(covariance.diagonal()))])
    return found


class LeaveOut:
    """The errors in each square when it is held out, with the spectrum and the noise that all data gave.

    With C the data's covariance, they are (C⁻¹)_BB⁻¹ (C⁻¹l)_B, so nothing is fitted again.
    """

    def __init__(self, equations: Equations, squares: list[Indices]) -> None:
        self._equations, self._weights = equations, equations.weights[:, rows_of(squares)]
        self._held, self._sizes = rows_of(squares), np.array([len(each) for each in squares], int)
        self._spans = [slice(*each) for each in pairwise(np.cumsum([0, *self._sizes]))]
        self._pairs = np.hstack(
            [np.empty((2, 0), int), *(np.mgrid[own, own].reshape(2, -1) for own in self._spans)]
        )

    @cached_property
    def _products(self) -> tuple[Floats, Floats, Floats]:
        """With P the rows' weight matrix: P_B A, P_B l, and P_BB for the pairs."""
        precision, (first, second) = (self._weights.T @ self._equations.weights).tocsr(), self._pairs
        values = precision @ self._equations.rows.value
        return self._equations.combine(precision), values, precision[:, self._held].toarray()[first, second]

    def _precision(self, solved: Posterior | Batch, x: Floats) -> tuple[Floats, Floats]:
        """α (C⁻¹)_BB for the pairs, and α (C⁻¹l)_B; with a row for each α."""
        first, second = self._pairs
        if isinstance(solved, Posterior) and solved.system.is_dual:
            # The dual system is C itself, so no row of the design matrix is needed.
            white = dense.whiten(
                solved.factor, np.column_stack([self._weights.toarray(), solved.system.data])
            )
            products = solved.alpha * white.T @ white
            return products[None, first, second], products[-1:, :-1]
        rows, values, precision = self._products
        return precision - solved.products(rows, first, second).T, values - (rows @ x).T

    def __call__(self, solved: Posterior | Batch, x: Floats) -> Floats:
        """(alphas, rows of the squares, 2) errors, and those over their sd; from the (unknowns, alphas) solutions."""
        found = np.empty((x.shape[1], len(self._held), 2))
        if not self._spans:
            return found
        inverse, weighted = self._precision(solved, x)
        scale = solved.alpha * solved.prior_sd**2 if isinstance(solved, Posterior) else np.nan
        blocks = np.split(inverse, np.cumsum(self._sizes**2), 1)
        for span, size, own in zip(self._spans, self._sizes, blocks, strict=False):
            covariance = np.linalg.inv(own.reshape(-1, size, size))
            errors = (covariance @ weighted[:, span, None])[..., 0]
            found[:, span] = np.stack(
                [errors, errors / np.sqrt(scale * np.abs(covariance.diagonal(0, 1, 2)))], -1
            )
        return found
