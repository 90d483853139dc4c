"""Small sets of neighbouring rows, whose covariance matrix under the tuned model can be held whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.kernels.bands import BandTable
from rbfgeoid.kernels.spectra import half_octave_bands
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import medium_part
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
    # The share of each band that follows the medium waves' roughness. The last band, of the long waves, is even.
    medium: Floats

    @classmethod
    def of(cls, model: ResidualModel, rows: Observations) -> "LocalCovariances":
        # Each band weakens as a whole with height and under a filter, so it has to be narrow.
        first = max(int(np.argmax(model.short_waves > 0)), 1)
        bands = model.short_waves * half_octave_bands(model.degrees, first, len(model.degrees) - 1)[1]
        long = model.ggm_long_waves() + model["long_wave_error"].degree_variances
        table = BandTable.among(rows.for_tables(), np.vstack([bands, long]), rows.frame.radius)
        return cls(model, table, medium_part(bands))

    def __call__(self, rows: Observations) -> Floats:
        values = rows.for_tables()
        factors = self.model.roughness.both(rows.sites.direction) @ [self.medium, 1 - self.medium]
        factors = np.column_stack([factors, np.ones(len(rows))])
        found = self.table(values, factors).sum(axis=2)
        found += np.diag(rows.noise + 10 * values.table_error * found.diagonal())
        for term in self.model.trends.values():
            design = design_of(term, rows)
            found += ((design * in_double_precision(term.variances)()) @ design.T).toarray()
        if rows.track_noise.any():
            found += np.einsum(
                "lij,il->ij", track_correlations(rows.track, rows.along_noise), rows.track_noise
            )
        return found
