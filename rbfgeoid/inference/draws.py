"""Random draws of a solution's errors, made exact in the few long waves that make up most of the error of ζ."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from rbfgeoid.fields.quantities import ERROR_SOURCES, NOISE
from rbfgeoid.model.observations import Indices
from rbfgeoid.support.compute import Floats

# A wave that the draws, or the stations, hold less of than this share of the largest one is left alone.
FAINTEST = 1e-3
DEGREE = 3


def widest_waves(plane: Floats) -> Floats:
    """(waves, points) orthonormal weights for the mean, the tilts and the next polynomials at these points."""
    east, north = (2 * (plane - plane.mean(axis=0)) / (np.ptp(plane, axis=0) + 1)).T
    powers = [
        east**own * north ** (degree - own) for degree in range(DEGREE + 1) for own in range(degree + 1)
    ]
    # The errors at the edges of the data are the largest, but the region lies inside.
    return orth(np.column_stack(powers) * np.exp(-3 * (east**2 + north**2))[:, None], FAINTEST).T


@dataclass(frozen=True)
class Sources:
    """What the errors of a solution come from, for unknowns whose prior variance is one.

    Attributes
    ----------
    source, spread : (unknowns,) under which source each counts, and how many times wider than its prior it may be.
    waves : (waves, unknowns) what gives the `widest_waves` of ζ.
    """

    source: Indices
    spread: Floats
    waves: Floats

    def covariances(self, responses: Floats) -> Floats:
        """(sources, waves, waves) of the errors, from the solution's covariance matrix times the (unknowns, waves)."""
        found = np.array(
            [
                responses.T * (self.spread**2 * (self.source == each)) @ responses
                for each in range(len(ERROR_SOURCES))
            ]
        )
        found[NOISE] += self.waves @ responses - responses.T @ responses
        return (found + found.mT) / 2


class Errors(NamedTuple):
    """(unknowns, sources, draws) of a solution, and the exact (sources, waves, waves) covariances of ζ's."""

    draws: Floats
    covariances: Floats


def matching(waves: Floats, covariance: Floats) -> Floats:
    """(draws, draws) the least mixing that gives some (waves, draws) this covariance matrix."""
    left, sizes, right = np.linalg.svd(waves, full_matrices=False)
    is_held = sizes > FAINTEST * sizes[0]
    left, right = left[:, is_held] / sizes[is_held], right[is_held]
    ratios, axes = np.linalg.eigh(left.T @ covariance @ left * waves.shape[1])
    return np.eye(waves.shape[1]) + right.T @ (axes * (np.sqrt(np.abs(ratios)) - 1) @ axes.T) @ right
