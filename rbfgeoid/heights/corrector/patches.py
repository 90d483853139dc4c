"""The corrector from many points: collocation in overlapping squares, whose surfaces are blended.

Each square uses all the points. It takes those near it one by one, and the others as the means of cells that grow with
the distance. So its matrix stays small, and it still knows the trend and the far side of a gap.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import stdtr

from rbfgeoid.heights.corrector.collocation import Collocation, HeldOut
from rbfgeoid.heights.corrector.terms import Benchmarks, KnownTerms, SignalAndNoise, Sites
from rbfgeoid.support.compute import Floats, workers
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import latitude_longitude
from rbfgeoid.support.machine import usable_cores

# In half-sides from a square's centre: how far points are near, and where its surface has faded out.
NEAR, FADED = 1.5, 1.25
# A square with more near points is quartered. Its cells are as fine as so many values in all allow.
MOST_NEAR, MOST_VALUES = 400, 300
# The choices for the number of cells from the centre to the inner edge of a ring.
FINENESS = (2, 3, 4, 6, 8, 12, 16, 24)
# In km: the half-sides of the first square, which holds the Earth but its far side, and of the smallest.
LARGEST, SMALLEST = 2.0**20, 0.005
# In m. A cell's mean is not quite the value at its centroid.
CELL_SD = 0.001
# The noise varies over a country, so each square scales it to its own points. The whole country's counts as so
# many of them, and none counts as more than so many sd.
NOISE_PRIOR_POINTS, LARGEST_SCORE = 30, 4.0


@dataclass(frozen=True)
class _Square:
    centre: Floats
    half_side: float
    near: NDArray[np.int_]

    def offsets(self, plane: Floats) -> Floats:
        """In half-sides."""
        return (plane - self.centre) / self.half_side

    def shares(self, plane: Floats) -> Floats:
        """From 1 well inside it smoothly to 0, through a half on its edge."""
        inside = ((FADED - np.abs(self.offsets(plane))) / (2 * (FADED - 1))).clip(0, 1)
        return np.prod(np.sin(np.pi / 2 * inside) ** 2, axis=1)


class Patchwork:
    """Its attributes are those of `MeanSurface`."""

    def __init__(self, points: Benchmarks, known: KnownTerms, estimated: SignalAndNoise) -> None:
        self._points, self._known, self.estimated = points.noisier(estimated.noise), known, estimated
        self._plane = known.plane(points)
        self._squares = list(self._quartered(_Square(np.zeros(2), LARGEST, np.arange(len(points)))))
        length = np.exp(
            np.average(np.log([*estimated.variances]), weights=list(estimated.variances.values()))
        )
        self.typical = np.array([estimated.noise**0.5, estimated.signal**0.5, length])

    def at(self, sites: Sites) -> Floats:
        """(2, sites) the surface, and the sd of its error."""
        return self._blended(sites, lambda square, rows: self._solved(square).at(sites.take(rows)))

    @cached_property
    def held_out(self) -> HeldOut:
        def in_square(square: _Square, rows: NDArray[np.int_]) -> Floats:
            solved, own = self._solved(square), np.searchsorted(square.near, rows)
            precisions, freedom = solved.precisions[own], len(square.near) + NOISE_PRIOR_POINTS
            return np.array([solved.weights[own] / precisions, precisions**-0.5, np.full(len(own), freedom)])

        misfit, sd, freedom = self._blended(self._points, in_square)
        # Beyond the range of floats, the larger misfit is still the less likely.
        scores = np.abs(misfit) / sd
        return HeldOut(misfit, sd, np.log(np.maximum(2 * stdtr(freedom, -scores), 1e-200 / (1 + scores))))

    def _quartered(self, square: _Square) -> Iterator[_Square]:
        if len(square.near) <= MOST_NEAR:
            yield square
            return
        if square.half_side < SMALLEST:
            lat, lon = (each[square.near[0]] for each in (self._points.lat, self._points.lon))
            raise InputError(
                f"{len(square.near):,} points lie within metres of latitude {lat:.5f}, longitude {lon:.5f}. "
                "Give each benchmark once, with its mean heights."
            )
        for corner in product((-1, 1), repeat=2):
            half_side = square.half_side / 2
            centre = square.centre + half_side * np.array(corner)
            is_near = np.abs(self._plane[square.near] - centre).max(axis=1) < NEAR * half_side
            yield from self._quartered(_Square(centre, half_side, square.near[is_near]))

    def _blended(self, sites: Sites, compute: Callable[[_Square, NDArray[np.int_]], Floats]) -> Floats:
        """The weighted mean of what the squares compute for the rows of the sites that they reach."""
        tree = KDTree(plane := self._known.plane(sites))

        def weighted(square: _Square) -> tuple[NDArray[np.int_], Floats] | None:
            rows = np.array(tree.query_ball_point(square.centre, FADED * square.half_side, np.inf), int)
            if not rows.size:
                return None
            return rows, square.shares(plane[rows]) * np.vstack([np.ones(len(rows)), compute(square, rows)])

        with workers(usable_cores()) as pool:
            rows, parts = zip(*filter(None, pool.map(weighted, self._squares)), strict=True)
        shares, *sums = (np.bincount(np.concatenate(rows), each) for each in np.hstack(parts))
        return np.array(sums) / shares

    def _solved(self, square: _Square) -> Collocation:
        values, count = self._values(square), len(square.near)
        solved = Collocation(values, self._known, self.estimated)
        scores = np.minimum(solved.weights**2 / solved.precisions, LARGEST_SCORE**2)[:count]
        solved.solve(values.white * (scores.sum() + NOISE_PRIOR_POINTS) / (count + NOISE_PRIOR_POINTS))
        return solved

    def _values(self, square: _Square) -> Benchmarks:
        """The near points, and then the weighted means of the others in each cell."""
        points, cell = self._points, self._cells(square)
        weights = 1 / points.white
        weights[square.near] = 0
        columns = np.ones(len(points)), points.misfit, *points.directions.T
        sums = np.array([np.bincount(cell, weights * each) for each in columns])
        total, misfit, *centroid = sums[:, sums[0] > 0]
        means = *latitude_longitude(np.transpose(centroid)), misfit / total, 1 / total + CELL_SD**2
        near = points.lat, points.lon, points.misfit, points.white
        return Benchmarks(*(np.append(own[square.near], far) for own, far in zip(near, means, strict=True)))

    def _cells(self, square: _Square) -> NDArray[np.int_]:
        """The number of each point's cell. Each square ring is twice as wide as the last, and so are its cells."""
        east, north = square.offsets(self._plane).T / NEAR
        ring = np.log2(np.maximum(np.abs(east), np.abs(north)).clip(1)).astype(int)
        east, north = np.ldexp([east, north], -ring) + 2

        def numbers(fineness: int) -> NDArray[np.int_]:
            count = 4 * fineness + 1
            return (ring * count + (east * fineness).astype(int)) * count + (north * fineness).astype(int)

        found = numbers(FINENESS[0])
        for finer in map(numbers, FINENESS[1:]):
            if len(square.near) + np.count_nonzero(np.bincount(finer)) > MOST_VALUES:
                break
            found = finer
        return found
