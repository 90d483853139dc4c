"""From surveys on the terrain to block means on one level: biases out, heights out, and then the means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.interpolate import CubicSpline
from scipy.linalg import solve
from scipy.ndimage import laplace
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from grids import latitude_longitude
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MGAL
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.estimators.basis import share_out
from rbfgeoid.estimators.crossvalidation import MOST_ROWS, HeldOut
from rbfgeoid.estimators.parameters import DENSITY_SD, parameter_columns
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.solving import Problem
from rbfgeoid.estimators.study import Study
from rbfgeoid.estimators.thinning import coarser_plan
from rbfgeoid.integration.plane import Plane
from rbfgeoid.kernels.table import legendre_sums, longest_chord
from rbfgeoid.support.compute import Floats, map_blocks
from rbfgeoid.support.errors import InputError
from rbfgeoid.surveys.blocks import Scattered, block_nodes, clusters, equal_weights
from rbfgeoid.surveys.tracks import track_correlations

CLUSTER_SIZE, HELD_OUT_SUPPORT = 400, 160
# Blocks are small beside the covariance, so 2 × 2 nodes give their means.
NODES = 2
# Means are predicted this far beyond the data, in half-waves of the global model's last degree.
REACH = 1.5
CONTINUATION_STEPS = 5
# Rounding in the covariance table would show below this share of the signal's variance.
NOISE_FLOOR = 2e-5
# A third of this degree is kept, to weigh the long waves.
WEIGHED_BANDWIDTH = 2400
LAST_LATITUDE = 89.0


def covariance_function(variances: Floats, reach: float) -> Callable[[Floats], Floats]:
    """By chord, from degree variances."""
    chords = np.linspace(0, reach, int(4 * reach * len(variances)) + 8)
    spline = CubicSpline(chords, legendre_sums(variances[:, None], 1 - chords**2 / 2)[0], bc_type="clamped")
    count = 64 * len(chords)
    table = spline(np.arange(count + 2) * reach / count)
    slopes = np.diff(table)

    def look_up(chord: Floats) -> Floats:
        position = np.minimum(chord * (count / reach), count)
        index = position.astype(np.int32)
        return table[index] + (position - index) * slopes[index]

    return look_up


def centre_values(means: Floats, more: float = 0.0) -> Floats:
    """Means with their smoothing undone to second order, and with `more` of it, in units of a whole block's."""
    return means - (1 - NODES**-2 + more) / 24 * laplace(means)


def lattice_around(directions: Floats, block: float, margin: float) -> Lattice:
    """Nearly square blocks of this side, over the points and a margin. Both are in radians."""
    lat, lon = latitude_longitude(directions)
    lon = near_longitude(lon, latitude_longitude(directions.mean(axis=0))[1])
    block, margin = np.degrees([block, margin + 4 * block])
    farthest = np.abs(lat).max() + margin
    if farthest > LAST_LATITUDE:
        raise InputError(
            "The cap reaches the pole, where no lattice of blocks serves. Use splines or collocation."
        )
    step, wide = block / np.cos(np.radians(lat.mean())), margin / np.cos(np.radians(farthest))
    axes = []
    for values, rim, each in ((lat, margin, block), (lon, wide, step)):
        count = fft.next_fast_len(int(min(np.ptp(values) + 2 * rim, 330) / each) + 2, real=True)
        axes.append((values.min() + values.max()) / 2 + each * (np.arange(count) - (count - 1) / 2))
    return Lattice(axes[0], axes[1], np.zeros((len(axes[0]), len(axes[1]))))


@dataclass(frozen=True)
class Gridding:
    """Works on the used rows of a study of gravity. The lattice is in the latitudes of its frame.

    `trend` is what each row owes to biases, drifts and the terrain's `excess` density.
    """

    study: Study
    lattice: Lattice
    trend: Floats
    excess: float = 0.0
    is_plain: bool = False

    @classmethod
    def of(cls, study: Study, lattice: Lattice, is_plain: bool) -> "Gridding":
        first = cls(study, lattice, np.zeros(len(study.data)))
        parameters = first._parameters()
        merged = cls(
            study, lattice, parameter_columns(study.data) @ parameters, float(DENSITY_SD * parameters[-1])
        )
        return replace(merged._weighed(), is_plain=is_plain)

    @cached_property
    def rows(self) -> NDArray[np.int_]:
        return np.flatnonzero(self.study.data.used)

    @cached_property
    def level(self) -> float:
        """The radius of the lowest row: from there, every continuation to the data damps."""
        return float(self.study.data.sites.radius[self.rows].min())

    @cached_property
    def variances(self) -> Floats:
        """The anomaly's degree variances, on the level."""
        study = self.study
        fade = (study.data.frame.radius / self.level) ** (2 * study.prior.degrees + 4)
        return (study.signal + study.long_waves) * study.to_anomaly * fade

    @cached_property
    def scattered(self) -> Scattered:
        points, tuning = self.study.data.sites.direction[self.rows], self.study.tuning
        noise = (tuning.noise + tuning.track_noise.sum(axis=1))[
            self.rows
        ] + NOISE_FLOOR * self.variances.sum()
        reach = min(longest_chord(points, points) + 2 * self.reach, 2)
        return Scattered(points, noise, covariance_function(self.variances, reach))

    @property
    def reach(self) -> float:
        return max(REACH * np.pi / max(self.study.data.ggm_degree, 100), 4 * self.study.prior.spacing)

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        return latitude_longitude(self.scattered.points)

    @cached_property
    def nodes(self) -> Floats:
        lat, lon = np.meshgrid(self.lattice.lat, self.lattice.lon, indexing="ij")
        return block_nodes(lat.ravel(), lon.ravel(), self.lattice.steps, NODES)

    @cached_property
    def distance(self) -> Floats:
        """From each block to the nearest row."""
        found = KDTree(self.scattered.points).query(self.nodes.mean(axis=1), workers=-1)[0]
        return found.reshape(self.lattice.values.shape)

    @cached_property
    def weights(self) -> sparse.csr_array:
        """(blocks, rows). Where a plain mean has no point, least squares stand in."""
        shape, own = self.lattice.values.shape, np.arange(len(self.rows))
        wanted = self.distance.ravel() < self.reach
        plain = sparse.csr_array((len(wanted), len(own)))
        if self.is_plain:
            on = self.lattice.covers(*self.places, rim=0.49)
            row, column = np.round(self.lattice.position(*self.places)).astype(int)[:, on]
            plain = equal_weights(row * shape[1] + column, own[on], plain.shape)
            wanted &= plain.sum(axis=1) == 0
        blocks = np.flatnonzero(wanted)
        predictors = self.scattered.predictors(self.nodes[blocks], self.study.prior.spacing)
        return plain + equal_weights(blocks, np.arange(len(blocks)), (len(wanted), len(blocks))) @ predictors

    def means(self, values: Floats) -> Floats:
        return (self.weights @ values).reshape(self.lattice.values.shape)

    def _parameters(self) -> Floats:
        """The biases, drifts and density of `parameter_columns`, from compact clusters that count as independent.

        Where surveys overlap or meet, they share the signal, and so their difference is sharp.
        """
        data, scattered, tuning = self.study.data, self.scattered, self.study.tuning
        columns, value = parameter_columns(data)[self.rows], data.column("value")[self.rows]

        def normals(index: NDArray[np.int_]) -> tuple[NDArray[np.int_], Floats]:
            rows, points, involved = (
                self.rows[index],
                scattered.points[index],
                np.unique(columns[index].indices),
            )
            along = track_correlations(data.column("track")[rows], data.column("along")[rows])
            matrix = scattered.covariance(cdist(points, points)) + np.einsum(
                "lij,il->ij", along, tuning.track_noise[rows]
            )
            matrix += np.diag(scattered.noise[index] - tuning.track_noise[rows].sum(axis=1))
            design = np.column_stack([columns[index][:, involved].toarray(), value[index]])
            return involved, design[:, :-1].T @ np.linalg.solve(matrix, design)

        normal, right = np.eye(columns.shape[1]), np.zeros(columns.shape[1])
        for involved, own in map_blocks(normals, clusters(scattered.points, CLUSTER_SIZE)):
            normal[np.ix_(involved, involved)] += own[:, :-1]
            right[involved] += own[:, -1]
        return solve(normal, right, assume_a="pos")

    @property
    def _merged(self) -> Floats:
        return self.study.data.column("value") - self.trend

    def at_rows(self, means: Floats, is_level: bool = False) -> Floats:
        """What these means make of every row; or of an anomaly on the level below it."""
        data, plane, means = self.study.data, Plane(self.lattice), centre_values(means)
        modes, (lat, lon) = plane.transform(means), latitude_longitude(data.sites.direction)
        if is_level:
            return plane.sample(means, lat, lon)
        rise = np.log(data.sites.radius / self.level)
        # A disturbance is (n + 1)/(n − 1) of the anomaly.
        both = [modes, modes * 2 / np.maximum(plane.degrees - 1, plane.longest_degree)]
        anomaly, more = plane.continued(both, lat, lon, rise, self.study.bandwidth).T
        return anomaly + more * (data.quantity == "disturbance")

    @cached_property
    def levelled(self) -> Floats:
        """The rows as anomalies on the level. Each step takes off what the last means gain on their way up."""
        values = self._merged[self.rows]
        for _ in range(CONTINUATION_STEPS):
            means = self.means(values)
            values = (self._merged - self.at_rows(means) + self.at_rows(means, is_level=True))[self.rows]
        return values

    def _weighed(self) -> "Gridding":
        """With what only all the data together tell: the global model's unstated errors, and the common bias."""
        study, plane, means = self.study, Plane(self.lattice), self.means(self.levelled)
        passed = np.sum(
            [
                np.pad(each, (0, WEIGHED_BANDWIDTH - len(each)))
                for each in share_out(np.ones(WEIGHED_BANDWIDTH))[1:]
            ],
            axis=0,
        )
        coarse = self.at_rows(plane.values(plane.by_mode(passed) * plane.transform(means)), is_level=True)
        plan = Plan.of(
            study, max(int(study.bandwidth), WEIGHED_BANDWIDTH), "reuter", WEIGHED_BANDWIDTH, 0, False
        )
        data = replace(study.data, rows=study.data.rows.assign(rtm=0.0)).at_radius(
            np.full(len(coarse), self.level)
        )
        plan = replace(
            plan, data=data, carried=np.pad(study.signal, (0, WEIGHED_BANDWIDTH))[:WEIGHED_BANDWIDTH]
        )
        problem = Problem.of(coarser_plan(plan, coarse, self._merged - self.at_rows(means)), study.cap, 0)
        equations, x = problem.equations, problem.solve(problem.expected_alpha).x
        trend = self.trend + parameter_columns(data, equations.residuals) @ equations.split(x)[-1]
        return replace(self, study=replace(study, unstated=(problem.ggm_error * MGAL) ** 2), trend=trend)

    def cross_validation(self) -> list[dict]:
        """All the blocks are left out at once, so they hold at most an eighth of the rows."""
        data, spacing = self.study.data, self.study.prior.spacing
        held = HeldOut.of(data, spacing, min(MOST_ROWS, len(self.rows) // 8))
        if not held.blocks:
            return []
        out, kept = np.searchsorted(self.rows, held.rows), ~np.isin(self.rows, held.rows)
        others = replace(self.scattered, points=self.scattered.points[kept], noise=self.scattered.noise[kept])
        targets, ranks = self.scattered.points[out], list(range(1, min(HELD_OUT_SUPPORT, kept.sum()) + 1))
        weights = others.least_squares(targets[:, None], KDTree(others.points).query(targets, ranks)[1])
        # At the rows' own heights: on the level, short waves are larger than any that were measured.
        values = self._merged[self.rows]
        return held.scores(values[out] - weights @ values[kept])
