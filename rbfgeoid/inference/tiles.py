"""Small sets of neighbouring rows, whose covariance matrix under the tuned model can be held whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.kernels.bands import TABLE_ERROR, BandTable, Values
from rbfgeoid.kernels.spectra import taper
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import medium_share
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import in_double_precision
from rbfgeoid.surveys.blocks import clusters
from rbfgeoid.surveys.tracks import track_correlations


class Tile(NamedTuple):
    """Its `members` are rows, of which the first `own` belong to no other tile."""

    members: Indices
    own: int
    centre: Floats
    radius: float


def tiles(rows: Observations, among: Indices, own: int, size: int) -> list[Tile]:
    """Of `size` rows each, around clusters of at most `own`."""
    directions = rows.sites.direction[among]
    tree, found = KDTree(directions), []
    for core in clusters(directions, own):
        centre = directions[core].mean(axis=0)
        chords, near = tree.query(centre, np.arange(min(size, len(among))) + 1)
        index = np.append(core, np.setdiff1d(near, core)).astype(int)
        found.append(Tile(among[index], len(core), centre / np.linalg.norm(centre), chords[-1] + 1e-9))
    return found


@dataclass(frozen=True)
class LocalCovariances:
    """Among a few rows of gravity, with the noise applied."""

    model: ResidualModel
    table: BandTable

    @classmethod
    def of(cls, model: ResidualModel, rows: Observations) -> "LocalCovariances":
        waves, medium, lower = (
            model.short_waves,
            medium_share(len(model.degrees)),
            taper(model.degrees, 2500, 5000),
        )
        long = model.ggm_long_waves() + model["long_wave_error"].degree_variances
        bands = np.array([waves * medium, waves * (1 - medium) * lower, waves * (1 - lower), long])
        return cls(model, BandTable.among(Values.at(rows.sites, rows.names), bands, rows.frame.radius))

    def __call__(self, rows: Observations) -> Floats:
        medium, short = self.model.roughness.both(rows.sites.direction).T
        factors = np.column_stack([medium, short, short, np.ones(len(rows))])
        found = self.table(Values.at(rows.sites, rows.names), factors).sum(axis=2)
        found += np.diag(rows.noise + 10 * TABLE_ERROR * found.diagonal())
        for term in self.model.trends.values():
            design = design_of(term, rows)
            found += ((design * in_double_precision(term.variances)()) @ design.T).toarray()
        if rows.track_noise.any():
            found += np.einsum(
                "lij,il->ij", track_correlations(rows.track, rows.along_noise), rows.track_noise
            )
        return found
