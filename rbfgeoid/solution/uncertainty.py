"""The error of a fitted field: random draws of its coefficients' errors, and the signal that has no nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.fields.quantities import ERROR_SOURCES, GGM, OMISSION
from rbfgeoid.kernels.covariances import difference_variances
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import Design, Level
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.model.roughness import EVEN, Roughness
from rbfgeoid.support.compute import Floats, slices, track
from rbfgeoid.support.grids import square_numbers
from rbfgeoid.support.resources import remembered

# Nodes that carry this share of their level's variance at a point are complete there; and with the next, nearby too.
COMPLETE, AMPLE = 0.9, 0.98
# Where nodes fill a disc of so many spacings to that share, they are ample without a sum over all of them.
WIDE_DISC = 10
SITES_AT_ONCE = 65_536


@dataclass(frozen=True, eq=False)
class LevelErrors:
    """
    Attributes
    ----------
    draws : (nodes, sources, draws) errors of the coefficients.
    areas : that the nodes stand for, which tell where they thin out.
    unfitted : the error there, as a multiple of the level's own variance.
    source : under which that counts.
    """

    draws: np.ndarray
    areas: Floats
    unfitted: float
    source: int


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """`omitted` are the potential degree variances beyond the bandwidth, which follow the `roughness`."""

    levels: tuple[LevelErrors, ...] = ()
    omitted: Floats = field(default_factory=lambda: np.zeros(1))
    roughness: Roughness = EVEN

    def variances(
        self, levels: Sequence[Level], sites: Sites, gravity: Floats, names: Sequence[str], base: int | None
    ) -> Floats:
        """(quantities, sources, sites) in SI; of differences from the site `base`, if given, under normal `gravity`."""
        sphere, everywhere = levels[0].sphere, np.ones(len(sites))
        total = np.zeros((len(names), len(ERROR_SOURCES), len(sites)))
        spectra = [(self.omitted, OMISSION, everywhere)]
        for level, errors in zip(levels, self.levels, strict=True):
            if isinstance(level, Representers):
                left = [level.unexplained(sites, name, gravity, base) for name in names]
                total[:, errors.source] += errors.unfitted * np.array(left)
            elif errors.unfitted:
                known = level, errors.areas, sites
                share = remembered(partial(tuple, ("uncovered", *known)), partial(uncovered, *known))
                spectra.append((errors.unfitted * level.variances, errors.source, share))
        for row, name in zip(total, names, strict=True):
            designs = [level.design(sites, np.full(len(sites), name), gravity) for level in levels]
            row += self._drawn(designs, base)
            for spectrum, source, share in spectra:
                own = share * variance_at(spectrum, name, sphere, sites.radius)
                own *= 1.0 if source == GGM else self.roughness.at(sites.direction, spectrum)
                if base is not None and spectrum.any():
                    own = difference_variances(own, spectrum, sites.direction, base)
                row[source] += own
        return total

    def _drawn(self, designs: list[Design], base: int | None) -> Floats:
        def draws(span: slice) -> Any:
            pairs = zip(designs, self.levels, strict=True)
            found: Any = sum(each.times(own.draws.reshape(len(own.draws), -1), span) for each, own in pairs)
            return found.reshape(len(found), len(ERROR_SOURCES), -1)

        origin = 0 if base is None else draws(slice(base, base + 1))
        parts = slices(len(designs[0].sites), SITES_AT_ONCE)
        squares = [
            np.mean((draws(part) - origin) ** 2, axis=2) for part in track(parts, "Errors", len(parts))
        ]
        return np.concatenate(squares).T


def uncovered(level: Level, areas: Floats, sites: Sites) -> Floats:
    """The share of a level's variance that its nodes fail to carry at each site."""

    def carried(own: Sites) -> Floats:
        radius, found = WIDE_DISC * np.pi / len(level.weights), np.ones(len(own))
        near = KDTree(level.nodes).query_ball_point(own.direction, radius, return_length=True, workers=-1)
        if len(own := own[is_near_edge := near * areas.min() < AMPLE * np.pi * radius**2]):
            design = level.design(own, np.full(len(own), "disturbance"), np.ones(len(own)))
            whole = variance_at(level.variances, "disturbance", level.sphere, own.radius)
            found[is_near_edge] = design.times(areas, squared=True) / whole
        return found

    # One site speaks for the others within a spacing of the nodes, if it is far from lacking any.
    square = square_numbers(sites.direction, np.pi / len(level.weights))
    _, first = np.unique(square, return_index=True)
    shares = carried(sites[first])[square]
    is_doubtful = shares < AMPLE
    is_doubtful[first] = False
    if is_doubtful.any():
        shares[is_doubtful] = carried(sites[is_doubtful])
    return np.maximum(1 - shares / COMPLETE, 0)
