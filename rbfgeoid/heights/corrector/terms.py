"""What a benchmark's misfit is made of: a constant, a trend, the grid's own error, a signal and noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from rbfgeoid.earth.reference import MEAN_RADIUS, local_axes
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import latitude_longitude, unit_vectors
from rbfgeoid.support.settings import OneOf, checked

TRENDS = {"bias": 0, "tilt": 1, "four": None, "quadratic": 2, "cubic": 3}
# The prior of a datum's tilt against a gravimetric grid, in mm/km. Old national levellings are tilted by up to one.
TILT_SD = 3.0
# The priors of the sd of the signal and of a benchmark's noise, in m. Each is log-normal, give or take a factor.
SIGNAL_SD, NOISE_SD, FACTOR = 0.05, 0.015, 3.0
# The lengths that the signal may have, in km.
LENGTHS = 2.0 ** np.arange(1, 9)
# Heights are written to a tenth of a millimetre at best.
LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class Sites:
    lat: Floats
    lon: Floats

    def __len__(self) -> int:
        return len(self.lat)

    def take(self, rows: NDArray | slice) -> "Sites":
        return Sites(self.lat[rows], self.lon[rows])

    @cached_property
    def directions(self) -> Floats:
        return unit_vectors(self.lat, self.lon)

    def km_to(self, others: "Sites") -> Floats:
        return MEAN_RADIUS / 1000 * cdist(self.directions, others.directions)


@dataclass(frozen=True)
class Benchmarks(Sites):
    """`misfit` is in m. `white` is the variance, in m², of the error that each is known to have by itself."""

    misfit: Floats
    white: Floats

    def take(self, rows: NDArray | slice) -> "Benchmarks":
        return Benchmarks(self.lat[rows], self.lon[rows], self.misfit[rows], self.white[rows])

    def noisier(self, variance: float) -> "Benchmarks":
        return replace(self, white=self.white + variance)


@dataclass(frozen=True)
class GridErrors:
    """In m², of the part of a grid's error that benchmarks can correct."""

    variances: Callable[[Sites], Floats]
    covariances: Callable[[Sites, Sites], Floats]


def markov(distance: Floats, length: float) -> Floats:
    """The second-order Gauss–Markov correlation."""
    scaled = distance / length
    return (1 + scaled) * np.exp(-scaled)


@dataclass(frozen=True)
class SignalAndNoise:
    """In m²: the `variances` of Markov signals by their length in km, and that of the `noise` of all benchmarks."""

    variances: dict[float, float]
    noise: float

    @property
    def signal(self) -> float:
        return sum(self.variances.values())

    def covariances(self, distance: Floats) -> Floats:
        found = np.zeros_like(distance)
        for length, variance in self.variances.items():
            found += variance * markov(distance, length)
        return found


class KnownTerms:
    """The trend and the grid's error, whose covariances are not estimated.

    `reach` is the distance in km up to which the surface will be used.
    """

    def __init__(self, trend: str, reach: float, errors: GridErrors, points: Sites) -> None:
        trend = checked("trend", trend, Annotated[str, OneOf(TRENDS)])
        self.degree, self._reach, self._errors = TRENDS[trend], reach, errors
        self._axes = local_axes(*latitude_longitude(points.directions.mean(axis=0, keepdims=True)))[0]

    def plane(self, sites: Sites) -> Floats:
        """(sites, 2) km in the stereographic projection about the middle of the points."""
        local = sites.directions @ self._axes.T
        return MEAN_RADIUS / 500 * local[:, :2] / (1 + local[:, 2:]).clip(1e-3)

    def trend(self, sites: Sites) -> Floats:
        """The terms but the constant, each times its prior sd: at the reach, as much as a usual tilt."""
        local = MEAN_RADIUS / 1000 * (sites.directions @ self._axes.T - [0, 0, 1])
        if self.degree is None:
            return TILT_SD * 1e-3 * local
        east, north, _ = local.T / self._reach
        powers = [(i, j) for i, j in product(range(self.degree + 1), repeat=2) if 0 < i + j <= self.degree]
        terms = np.reshape([east**i * north**j for i, j in powers], (len(powers), len(sites)))
        return TILT_SD * 1e-3 * self._reach * terms.T

    def variances(self, sites: Sites) -> Floats:
        return np.sum(self.trend(sites) ** 2, axis=1) + self._errors.variances(sites)

    def covariances(self, rows: Sites, columns: Sites) -> Floats:
        return self.trend(rows) @ self.trend(columns).T + self._errors.covariances(rows, columns)

    def among(self, points: Benchmarks) -> Floats:
        """With their white errors."""
        return self.covariances(points, points) + np.diag(points.white)
