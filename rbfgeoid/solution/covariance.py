"""The covariance of a fit's errors between any points, by collocation on its own stations and spectra.

The draws that give σ are too few for this: two unrelated points correlate by 0.1 in them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rbfgeoid.earth.region import Region, near_longitude, region_spanning
from rbfgeoid.fields.functionals import GRAVITY, divisors_of
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.model.observations import Observations
from rbfgeoid.solution.coverage import Coverage
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.grids import square_numbers
from rbfgeoid.support.regularization import dense

# More values than this are averaged in squares. A mean is an exact observation, of so many points along a side.
MOST_MEANS, POINTS_PER_SIDE = 3000, 2
# The squares are twice as wide from this many metres off the region, and twice again at three times that.
NEAR = 60e3
# Of a value's variance. It stands for the rounding in the tables of covariances.
LEAST_NOISE = 1e-6


def values_at(frame: Frame, places: Places, name: str) -> Observations:
    """A quantity at some places, as values that belong to no survey."""
    count, gravity = len(places), frame.reference.normal_gravity(places.lat, places.normal)
    known = {"normal_gravity": gravity, "survey": np.full(count, -1)}
    return Observations.at(frame, frame.sites(places), np.full(count, name), **known)


def covariances(
    spectrum: Floats, rows: Observations, columns: Observations, means: sparse.csr_array | None = None
) -> Floats:
    """(rows, columns) in SI, under potential degree variances; or with (means, columns) weights, (rows, means)."""
    spectrum = spectrum[: np.flatnonzero(spectrum).max(initial=2) + 1]
    scale = divisors_of(columns.names, columns.normal_gravity)
    sites, sphere = columns.sites, columns.frame.radius
    basis = Representers(sites.direction, spectrum, sphere, sites, columns.names, scale)
    design = basis.design(rows.sites, rows.names, rows.normal_gravity)

    def block(part: slice) -> Floats:
        found = design.rows(np.arange(part.start, part.stop))
        return found if means is None else found @ means.T

    return np.concatenate(in_threads(block, slices(len(rows), ROWS_PER_CALL)))


class ErrorCovariance:
    """Values that belong to a survey share its bias, and the gravity data's long-wave error, but no other.

    Attributes
    ----------
    points, means : the rows that stand for all, and the (means, points) weights that average them.
    """

    def __init__(self, coverage: Coverage, region: Region, most_means: int | None = None) -> None:
        self.coverage, self.means = _averaged(coverage, region, most_means or MOST_MEANS)
        self.points, nuisance = self.coverage.rows, self.means @ self.coverage.nuisance
        # The noise along a track does not average out within a square.
        noise = self.means.power(2) @ self.points.noise + self.means @ self.points.track_noise.sum(axis=1)
        signal = self.means @ self.points.variances_of(coverage.signal)
        among = (
            self.means @ self._prior(self.points, self.points, self.means) + (nuisance @ nuisance.T).toarray()
        )
        self._factor = dense.cholesky(among, noise + LEAST_NOISE * signal)

    def _prior(self, rows: Observations, columns: Observations, means: sparse.csr_array | None) -> Floats:
        found = covariances(self.coverage.signal, rows, columns, means)
        if rows.survey.max() < 0 or columns.survey.max() < 0:
            return found
        means = sparse.eye_array(len(columns), format="csr") if means is None else means
        if self.coverage.data_error.any():
            of_gravity = sparse.csr_array(means * columns.holds(*GRAVITY))
            found += rows.holds(*GRAVITY)[:, None] * covariances(
                self.coverage.data_error, rows, columns, of_gravity
            )
        shape = len(columns), self.coverage.rows.survey.max() + 1
        variances = self.coverage.bias[columns.quantity] ** 2
        biases = means @ sparse.csr_array((variances, (np.arange(len(columns)), columns.survey)), shape)
        return found + biases.toarray().T[rows.survey]

    def seen(self, values: Observations) -> Floats:
        """(means, values) what the data tell of these values, in independent parts of unit variance."""
        return dense.whiten(self._factor, self._prior(values, self.points, self.means).T)

    def between(self, rows: Observations, columns: Observations, seen: tuple[Floats, Floats]) -> Floats:
        """(rows, columns) covariances of the errors, given what is `seen` of both."""
        return self._prior(rows, columns, None) - dense.product(seen[0].T, seen[1])

    def variances(self, values: Observations, seen: Floats) -> Floats:
        """The diagonal of that."""
        parts = [values.take(part) for part in slices(len(values), 1024)]
        return np.concatenate([np.diag(self._prior(each, each, None)) for each in parts]) - np.sum(seen**2, 0)

    def solve(self, values: Floats) -> Floats:
        """The weights of collocation for (points, ...) values."""
        return dense.solve(self._factor, self.means @ values)


def correlations(coverage: Coverage, places: Places, name: str) -> Floats:
    """(points, points) among the errors of a quantity."""
    lon, values = near_longitude(places.lon, places.lon[0]), values_at(coverage.rows.frame, places, name)
    errors = ErrorCovariance(coverage, region_spanning(places.lat, lon))
    among = errors.between(values, values, (seen := errors.seen(values), seen))
    # Rounding can leave the difference of two large matrices a little short of definite.
    sizes, axes = np.linalg.eigh(among + among.T)
    root = axes * np.sqrt(np.maximum(sizes, 0))
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-300)
    return root @ root.T


def _averaged(coverage: Coverage, region: Region, most: int) -> tuple[Coverage, sparse.csr_array]:
    if len(rows := coverage.rows) <= most:
        return coverage, sparse.eye_array(len(rows), format="csr")
    ring = np.log2(1 + region.distance(rows.lat, rows.lon) / NEAR).astype(int)
    plane, side = rows.plane / 2.0 ** ring[:, None], np.ptp(rows.plane) / most + 1
    while (square := square_numbers(plane, side, ring, rows.quantity)).max() >= most:
        side *= 1.1
    point = square_numbers(plane, side / POINTS_PER_SIDE, square, rows.survey)
    first, precision = np.unique(point, return_index=True)[1], np.bincount(point, 1 / rows.noise)
    value = np.bincount(point, rows.value / rows.noise) / precision
    points, square = rows.take(first).changed(noise=1 / precision, value=value), square[first]
    # Points count alike, unless their noise is unusually large.
    weights = 1 / (points.noise + (np.bincount(square, points.noise) / np.bincount(square))[square] / 2)
    weights /= np.bincount(square, weights)[square]
    means = sparse.csr_array((weights, (square, np.arange(len(points)))))
    return replace(coverage.take(first), rows=points), means
