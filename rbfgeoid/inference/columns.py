"""What reaches beyond a value's neighbours, as columns: the long waves on a lattice, and every term with a design.

Their unknowns b have the prior covariance P. The data enter through the products G and g of the whitened columns
with themselves and with the whitened values, and b is integrated out exactly, by Woodbury's identity.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import dtrmm
from scipy.special import j0

from rbfgeoid.kernels.bands import GRAVITY_KIND, POWERS, Values, kind_factors
from rbfgeoid.kernels.graticule import Graticule, SplineLattice
from rbfgeoid.kernels.spectra import taper
from rbfgeoid.support.compute import Floats, single_threaded_blas
from rbfgeoid.support.grids import first_in_squares
from rbfgeoid.support.regularization import Expansion, dense, devices

# The lattice carries the waves up to this degree, with so many steps to a half-wave, or fewer waves on few cells.
LAST_LONG_DEGREE, STEPS_PER_HALF_WAVE = 700, 1.5
# Among sparse values the neighbours reach far. So there is at most one cell for so many values, within these limits.
VALUES_PER_CELL, MOST_CELLS = 6, (1000, 2400)
# Cubic B-splines have short waves of their own, which would mislead the tuning on data without noise.
SPLINE_DEGREE = 5
# Of a variance. The lattice is finer than its waves, so their covariance matrix is singular without it.
JITTER = 1e-9
FEW_COLUMNS = 1200
# The layers hold the first three kinds of value: gravity, the potential, and its derivative downward.
LAYERS = 3


def _derivatives(
    values: Values, turn_of: Callable, angles: Floats, radius: float
) -> list[dict[tuple[int, int], Floats]]:
    """For each layer, the values' factors on its derivatives of some orders along the lattice's north and east."""
    own = np.pad(values.amplitudes @ [1, 1j], [(0, 0), (0, 3 - values.amplitudes.shape[1])])
    if values.horizon is not None:
        own = own * (turn_of(values.horizon @ [1, 1j], angles)[:, None] / radius) ** np.arange(3)
    is_gravity = values.kind == GRAVITY_KIND
    zeroth, first, second = ((np.take(POWERS, values.kind) == power) & ~is_gravity for power in range(3))
    (plain, slope, bend), laplace = own.T, -own[:, 0].real * second / radius**2
    potential = {(0, 0): plain.real * zeroth, (1, 0): slope.real * first, (0, 1): -slope.imag * first}
    potential |= {(2, 0): laplace + bend.real, (0, 2): laplace - bend.real, (1, 1): -2 * bend.imag}
    downward = {(0, 0): plain.real * first, (1, 0): slope.real * second, (0, 1): -slope.imag * second}
    layers = {(0, 0): plain.real * is_gravity}, potential, downward
    return [{orders: each for orders, each in layer.items() if each.any()} for layer in layers]


@dataclass(frozen=True, eq=False)
class LongWaves:
    """B-splines in layers for gravity, the potential and its derivative downward. Their derivatives give the rest.

    Attributes
    ----------
    reader : (values, cells) for the cells that any value sees.
    layer, place : (cells,) that of each, and (cells, 2) its row and column.
    """

    reader: sparse.csr_array
    layer: Any
    place: Any
    step: float
    middle: float

    @classmethod
    def under(cls, values: Values) -> "LongWaves":
        graticule, middle = Graticule.through(values.direction), float(np.median(values.radius))
        angles, step = graticule.angles(values.direction), np.pi / LAST_LONG_DEGREE / STEPS_PER_HALF_WAVE
        most = np.clip(len(angles) / VALUES_PER_CELL, *MOST_CELLS)
        derivatives = _derivatives(values, graticule.turn_of, angles, middle)
        sees = np.array(
            [sum((own != 0 for own in each.values()), np.zeros(len(angles))) > 0 for each in derivatives]
        )
        while True:
            lattice = SplineLattice.around(angles, step, SPLINE_DEGREE)
            # The values in one mesh of the lattice see the same cells.
            some = first_in_squares(np.floor((angles - lattice.corner) / step) + 0.5, 1.0, *(1 * sees))
            cells = lattice.reader(angles[some]).indices.reshape(len(some), -1)
            seen = np.hstack([np.unique(cells[own[some]]) + len(lattice) * at for at, own in enumerate(sees)])
            if len(seen) <= most:
                break
            step *= 1.02 * np.sqrt(len(seen) / most)
        fading = (middle / values.radius) ** (np.pi / step / STEPS_PER_HALF_WAVE / 2)
        numbers, parts = np.searchsorted(seen, np.arange(LAYERS * len(lattice))).astype(np.int32), []
        for at, own in enumerate(derivatives):
            for orders, factors in own.items():
                plain = lattice.reader(angles[rows := np.flatnonzero(factors)], orders)
                plain.data *= np.repeat((factors * fading)[rows], width := plain.indptr[1])
                starts = (np.searchsorted(rows, np.arange(len(angles) + 1)) * width).astype(np.int32)
                entries = plain.data, numbers[plain.indices + at * len(lattice)], starts
                parts.append(sparse.csr_array(entries, (len(angles), len(seen))))
        reader, (layer, *place) = sum(parts[1:], parts[0]), np.unravel_index(seen, (LAYERS, *lattice.shape))
        return cls(reader, layer, np.column_stack(place), step, middle)

    def share(self, count: int) -> Floats:
        """What it takes of each degree of a spectrum whose rest the neighbours take."""
        last = np.pi / self.step / STEPS_PER_HALF_WAVE
        return taper(np.arange(count, dtype=float), last / 2, last)

    @cached_property
    def _pairs(self) -> tuple[Any, Floats]:
        """(cells, cells) which entry of the `table` holds each pair; and the distances that it is made for."""
        rows, columns = (np.abs(each[:, None] - each).astype(np.int32) for each in self.place.T)
        shape = rows.max() + 1, columns.max() + 1
        number = ((self.layer[:, None] * LAYERS + self.layer) * shape[0] + rows) * shape[1] + columns
        return number.astype(np.int32), self.step * np.hypot(*np.indices(shape)).ravel()

    def table(self, spectra: Floats, is_gravity_only: Any, sphere: float) -> Floats:
        """(entries, bands) the covariances of the B-splines' coefficients, for potential degree variances."""
        n = np.arange(count := min(int(np.pi / self.step), spectra.shape[1]))
        # A B-spline smooths as a Gaussian does whose variance is so many twelfths of the squared step.
        spectra = (
            spectra[:, :count]
            * np.exp((n * self.step) ** 2 * (SPLINE_DEGREE + 1) / 12)
            * (sphere / self.middle) ** (2 * n + 2)
        )
        factors = [kind_factors(layer, count, self.middle) for layer in range(LAYERS)]
        others, last = spectra * ~is_gravity_only[:, None], self.layer.max() * (LAYERS + 1)
        series = [others * first * second for first, second in product(factors, factors)][: last + 1]
        series[0] = spectra * factors[0] ** 2
        # On the lattice's plane, Bessel's function stands for Legendre's polynomials.
        return np.vstack(
            np.split(j0(np.outer(self._pairs[1], n + 0.5)) @ np.vstack(series).T, len(series), axis=1)
        )

    def covariance(self, table: Floats) -> Floats:
        return table[self._pairs[0]]

    def traces(self, table: Floats, matrix: Floats) -> Floats:
        """(bands,) of the matrix times each band's covariance."""
        return np.bincount(self._pairs[0].ravel(), matrix.ravel(), len(table)) @ table

    def products(self, table: Floats, vector: Floats) -> Floats:
        """(cells, bands) each band's covariance times the vector."""
        count = len(vector)
        entries = np.tile(vector, count), self._pairs[0].ravel(), np.arange(count + 1, dtype=np.int32) * count
        return sparse.csr_array(entries, (count, len(table))) @ table


@dataclass(frozen=True, eq=False)
class Columns:
    """The lattice's cells come first, and then the terms' columns.

    Attributes
    ----------
    table : (entries, variances) the lattice's covariances for each of the model's variances.
    owner : (terms' columns,) which of the variances each has; −1 for one of the `moving`.
    terms : for each by name, the columns of its own design that any value sees, and where they stand here.
    moving : for each parameter that changes a term's design: its number, the term's columns, and their derivatives.
    """

    matrix: sparse.csr_array
    long_waves: LongWaves
    table: Floats
    owner: Any
    terms: dict[str, tuple[Any, Any]]
    moving: list[tuple[int, Any, Any]]

    @property
    def cells(self) -> int:
        return len(self.long_waves.layer)

    @property
    def rows(self) -> tuple[Any, Floats]:
        """(values, entries) the numbers of the columns in each row, and the entries, padded with zeros."""
        lengths = np.diff(self.matrix.indptr)
        is_entry = np.arange(lengths.max()) < lengths[:, None]
        numbers, entries = np.full(is_entry.shape, self.matrix.shape[1], np.int32), np.zeros(is_entry.shape)
        numbers[is_entry], entries[is_entry] = self.matrix.indices, self.matrix.data
        return numbers, entries

    @cached_property
    def on_device(self) -> tuple[Any, Any]:
        return devices.put_on_first(self.rows)

    def fitting_threads(self) -> AbstractContextManager:
        """For work on their `Marginal`. Among few columns, BLAS's threads only wait for each other."""
        return single_threaded_blas() if self.cells + len(self.owner) < FEW_COLUMNS else nullcontext()

    def without(self, names: list[str], gram: Floats, variances: Floats) -> tuple["Columns", Floats]:
        """With these terms' unknowns integrated out of the `gram` matrix, for parameters that change no design."""
        gone = np.concatenate([np.empty(0, int), *(self.terms[name][1] for name in names)])
        kept, sd = np.setdiff1d(np.arange(len(gram)), gone), np.sqrt(variances[self.owner[gone - self.cells]])
        rows = sd[:, None] * gram[gone]
        white = linalg.solve_triangular(
            np.linalg.cholesky(rows[:, gone] * sd + np.eye(len(gone))), rows[:, kept], lower=True
        )
        owner = self.owner[kept[self.cells : -1] - self.cells]
        return replace(self, owner=owner, moving=[]), gram[np.ix_(kept, kept)] - white.T @ white


class Marginal:
    """The columns' unknowns, given the `gram` matrix of the whitened columns and values, and the model's `variances`.

    Attributes
    ----------
    mean, covariance : of the unknowns.
    square, log_determinant : lᵀC⁻¹l, and what the columns add to ln det C.
    """

    def __init__(self, columns: Columns, gram: Floats, variances: Floats) -> None:
        self._columns, self._gram, self._right = columns, gram[:-1, :-1], gram[-1, :-1]
        prior = columns.long_waves.covariance(columns.table @ variances)
        self._root = dense.cholesky(prior, JITTER * np.diag(prior) + 1e-100)
        self._sd = np.sqrt(np.append(variances, 0)[columns.owner])
        self._half = self._rooted(self._gram)
        self._factor = dense.cholesky(self._rooted(self._half.T), 1.0)
        white = self._whitened(self._right[:, None])[:, 0]
        self.square = float(gram[-1, -1] - white @ white)
        self.log_determinant = float(2 * np.log(np.diag(self._factor)).sum())
        cells, rest = np.split(
            linalg.solve_triangular(self._factor, white, lower=True, trans=1), [columns.cells]
        )
        self.mean = np.append(self._root @ cells, self._sd * rest)

    @property
    def log_density(self) -> float:
        """Of the values, but for ln det V and a constant."""
        return -(self.square + self.log_determinant) / 2

    def _rooted(self, matrix: Floats) -> Floats:
        """The transposed root of P times a matrix."""
        cells, rest = np.split(matrix, [len(self._root)])
        return np.vstack([dtrmm(1.0, self._root, cells, lower=1, trans_a=1), self._sd[:, None] * rest])

    def _whitened(self, matrix: Floats) -> Floats:
        """An X for which XᵀX is matrixᵀ @ covariance @ matrix."""
        return dense.whiten(self._factor, self._rooted(matrix))

    @cached_property
    def covariance(self) -> Floats:
        white = dense.whiten(self._factor, linalg.block_diag(self._root.T, np.diag(self._sd)))
        return white.T @ white

    @cached_property
    def on_device(self) -> tuple[Any, Any]:
        return devices.put_on_first((self.mean, self.covariance))

    def expansion(self, jacobian: Floats) -> Expansion:
        """The log density, with its derivatives by the parameters as far as P holds them.

        `jacobian` is that of the variances. With B the columns, a = BᵀC⁻¹l and W = BᵀC⁻¹B, a change of P changes
        the log density by (aᵀ dP a − tr W dP)/2.
        """
        columns, gram, cells, sd = self._columns, self._gram, self._columns.cells, self._sd
        weighted = self._right - gram @ self.mean
        white = dense.whiten(self._factor, self._half[:, :cells])
        among_cells = gram[:cells, :cells] - white.T @ white
        # By the share of each prior variance that is left, since W would lose its digits for a bias.
        left = np.sum(dense.whiten(self._factor[cells:, cells:], np.eye(len(sd))) ** 2, axis=0)
        diagonal = (1 - left) / np.maximum(sd**2, 1e-300)
        by_column = np.vstack([jacobian, 0 * jacobian[:1]])[columns.owner]
        traces = columns.long_waves.traces(columns.table, among_cells) @ jacobian + diagonal @ by_column
        on_cells = columns.long_waves.products(columns.table, weighted[:cells]) @ jacobian
        effects = np.vstack([on_cells, weighted[cells:, None] * by_column])
        gradient = (weighted @ effects - traces) / 2
        for parameter, own, derivatives in columns.moving:
            shared = np.sum(self._whitened(gram[:, own]) * self._whitened(gram[:, derivatives]), axis=0)
            gradient[parameter] += self.mean[own] @ weighted[derivatives]
            gradient[parameter] -= sd[own - cells] ** 2 @ (gram[own, derivatives] - shared)
            # As Gauss and Newton would have it. Under a wide prior, the average information is far too large.
            effects[derivatives, parameter] += 2**0.5 * self.mean[own]
        white = self._whitened(seen := gram @ effects)
        return Expansion(self.log_density, gradient, (effects.T @ seen - white.T @ white) / 2)
