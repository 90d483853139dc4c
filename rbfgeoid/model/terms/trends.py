"""Terms that are no waves: biases, tilts, drifts, and the density of the terrain."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M, MGAL
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.terms.term import Term
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.parametrised import parameter

# The attraction of a plate of rock, in m/s² for each metre.
PLATE = BOUGUER_MGAL_PER_M * MGAL


class Biases(Term):
    """A constant for each survey, whose `sd` goes by quantity, in SI. There are `count` surveys."""

    sd: Floats
    count: int

    def _shapes(self, rows: Observations) -> tuple[Indices, list[Any]]:
        """Whose unknowns each row has, and its entry for each of them, without the sd."""
        return rows.survey, [1.0]

    def design(self, rows: Observations) -> sparse.csr_array:
        (owner, shapes), index = self._shapes(rows), np.arange(len(rows))
        places, size = (index, np.maximum(owner, 0)), (len(rows), self.count)
        parts = [sparse.csr_array((each * self.sd[rows.quantity], places), size) for each in shapes]
        return sparse.hstack(parts, format="csr")


class Drifts(Biases):
    """An offset and a drift for each track of the data sets that ask for them."""

    def _shapes(self, rows: Observations) -> tuple[Indices, list[Any]]:
        return rows.track, [rows.drifts, rows.drifts * rows.progress]


class TrackBiases(Biases):
    """An offset for each track of the quantities that have one. Their common size is tuned, as a factor on `sd`."""

    log_variance: float = parameter()
    spread: float

    def _shapes(self, rows: Observations) -> tuple[Indices, list[Any]]:
        return rows.track, [rows.track >= 0]

    def variances(self) -> Any:
        return math.e**self.log_variance

    def log_prior(self) -> Any:
        return -((self.log_variance / self.spread) ** 2) / 2


class Tilts(Biases):
    """A plane through the centre of each survey, which rises by the sd over `reach` metres."""

    centres: Floats
    reach: float

    def _shapes(self, rows: Observations) -> tuple[Indices, list[Any]]:
        return rows.survey, list(((rows.plane - self.centres[rows.survey]) / self.reach).T)


class TerrainDensity(Term):
    """The share by which the terrain is denser than was assumed. A sum of fields restores it with the terrain.

    Were it fixed, residuals that follow the height would be explained by huge long waves, which weaken with height too.
    """

    sd: float

    def design(self, rows: Observations) -> Floats:
        return rows.terrain[:, None]

    def variances(self) -> float:
        return self.sd**2


class MissedRelief(Term):
    """The terrain correction of the hills that a DEM is too coarse for: a share `sd` of a plate as thick as its error.

    It lowers the gravity of a whole range by a few mGal, but stands for no mass, and so must not bend ζ.
    """

    sd: float

    def design(self, rows: Observations) -> Floats:
        return PLATE * rows.dem_error[:, None]

    def variances(self) -> float:
        return self.sd**2


class UnseenTerrain(Term):
    """The rock, without a DEM: a plate up to the station, and one as thick as the relief, each to a share `sd`.

    A station may stand on a peak, and stations in valleys lie below the mean ground.
    """

    sd: float

    def design(self, rows: Observations) -> Floats:
        return PLATE * rows.value.__array_namespace__().stack([rows.off_ground, rows.relief], axis=1)

    def variances(self) -> float:
        return self.sd**2
