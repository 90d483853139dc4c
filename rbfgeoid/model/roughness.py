"""How much rougher or smoother the field is at each place than its spectrum says."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rbfgeoid.kernels.spectra import taper
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import first_in_squares

# Between these degrees the medium waves give way to the short ones.
LAST_MEDIUM, FIRST_SHORT = 700, 1400
# A place takes so many of the nearest windows, and with this weight the factor one, which holds far from all.
NEAREST, WEIGHT_OF_ONE = 8, 0.01


def medium_part(variances: Floats) -> Floats:
    """The medium waves' share of the gravity that (..., degrees) potential degree variances make."""
    degrees = np.arange(variances.shape[-1], dtype=float)
    gravity = variances * degrees**2
    return gravity @ taper(degrees, LAST_MEDIUM, FIRST_SHORT) / np.maximum(gravity.sum(axis=-1), 1e-300)


@dataclass(frozen=True, eq=False)
class FactorMap:
    """Factors on a variance in windows: their `centres` as unit vectors, `radii` as chords, and logarithms."""

    centres: Floats = field(default_factory=lambda: np.empty((0, 3)))
    radii: Floats = field(default_factory=lambda: np.empty(0))
    logs: Floats = field(default_factory=lambda: np.empty(0))

    def at(self, directions: Floats) -> Floats:
        if not self.logs.any():
            return np.ones(len(directions))
        chords, near = KDTree(self.centres).query(
            directions, np.arange(min(NEAREST, len(self.logs))) + 1, workers=-1
        )
        weights = np.exp(-2 * (chords / self.radii[near]) ** 2)
        return np.exp(np.sum(weights * self.logs[near], axis=1) / (weights.sum(axis=1) + WEIGHT_OF_ONE))

    def spread(self, radius: float, share: float) -> "FactorMap":
        """For longer waves, of whose variance this share follows the mean factor within about this chord."""
        centres = self.centres[first_in_squares(self.centres, radius / 2)]
        weights = np.exp(-((cdist(centres, self.centres) / radius) ** 2)) * self.radii**2
        means = weights @ np.exp(self.logs) / weights.sum(axis=1)
        return FactorMap(centres, np.full(len(centres), radius), np.log1p(share * (means - 1)))


@dataclass(frozen=True, eq=False)
class Roughness:
    """By default the field is equally rough everywhere."""

    medium: FactorMap = field(default_factory=FactorMap)
    short: FactorMap = field(default_factory=FactorMap)

    def both(self, directions: Floats) -> Floats:
        """(points, 2) the factors on the medium and on the short waves."""
        return np.column_stack([self.medium.at(directions), self.short.at(directions)])

    def at(self, directions: Floats, variances: Floats) -> Floats:
        """The factor on a part of the field that has these potential degree variances."""
        share = medium_part(variances)
        parts = (share, self.medium), (1 - share, self.short)
        return np.sum([weight * factors.at(directions) for weight, factors in parts if weight], axis=0)


EVEN = Roughness()
