"""A user's restored term without its code: its design matrix on a lattice of places and heights."""

from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from rbfgeoid.earth.region import near_longitude
from rbfgeoid.fields.functionals import USUAL, divisors_of
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.terms.term import Term
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError

# In m above the frame's sphere: the lowest layer, and the least reach of the highest above the data.
BELOW, ABOVE = -2000.0, 3000.0
# In degrees around the data.
MARGIN = 0.3
# Of the lattice, in steps: how far it is continued for the quintic splines that interpolate it.
RIM = 8
# The lattice is refined until it misses no quantity at the data by this share of its greatest value.
TOLERANCE, MOST_ENTRIES, PROBES = 1e-4, 3e7, 500


class TabulatedTerm(Term):
    """
    Attributes
    ----------
    low, high : the lattice's first and last height above the frame's sphere, latitude and longitude.
    table : (the usual quantities, unknowns, heights, latitudes, longitudes), for a normal gravity of one.
    """

    low: Floats
    high: Floats
    table: Floats
    restored = True

    @classmethod
    def of(cls, term: Term, columns: Indices, data: Observations) -> "TabulatedTerm":
        """Of these columns, around the data."""
        data = data.take(slice(None, None, len(data) // PROBES + 1))
        places = _places(data, data.lon[0])
        low, high = places.min(axis=1) - MARGIN, places.max(axis=1) + MARGIN
        low[0], high[0] = BELOW, 2 * high[0] + ABOVE
        probes = [_as(data, name) for name in USUAL]
        wanted, shape = (
            [design_of(term, each)[:, columns].toarray() for each in probes],
            np.array([11, 33, 33]),
        )
        while len(USUAL) * len(columns) * shape.prod() <= MOST_ENTRIES:
            nodes = _nodes(data.frame, *np.meshgrid(*map(np.linspace, low, high, shape), indexing="ij"))
            table = [design_of(term, _as(nodes, name))[:, columns].toarray().T for name in USUAL]
            found = cls(
                low=low, high=high, table=np.reshape(table, (len(USUAL), -1, *shape)).astype(np.float32)
            )
            pairs = zip(map(found.design, probes), wanted, strict=True)
            if all(np.abs(own - true).max() <= TOLERANCE * np.abs(true).max() for own, true in pairs):
                return found
            shape = np.array([shape[0] + 4, *(shape[1:] * 1.6).astype(int)])
        raise InputError(
            f"{type(term).__name__} is restored, but too sharp or too large to be stored without its code. "
            "Remove such a field before the fit, as Masses, or store a grid of the result."
        )

    def design(self, rows: Observations) -> Any:
        places = (_places(rows, (self.low[2] + self.high[2]) / 2).T - self.low) / (self.high - self.low)
        if np.any(np.abs(places - 0.5) > 0.5) or not set(rows.kinds) <= set(USUAL):
            raise InputError(
                f"This model's own term is stored only within {MARGIN}° of its data and {self.high[0]:,.0f} m above "
                f"them, and for {', '.join(USUAL)}. Fit it again for more."
            )
        found = np.zeros((len(rows), self.table.shape[1]))
        for name, tables in zip(USUAL, self.table, strict=True):
            if (own := rows.holds(name)).any():
                index = (places[own] * (np.array(tables.shape[1:]) - 1)).T + RIM
                found[own] = np.transpose(
                    [map_coordinates(_continued(each), index, float, 5) for each in tables]
                )
        return found / divisors_of(rows.names, rows.normal_gravity)[:, None]


def _continued(table: Floats) -> Floats:
    """Mirrored in its edge values, so that the splines keep the slope there."""
    return np.pad(table, RIM, "reflect", reflect_type="odd")


def _places(rows: Observations, middle: float) -> Floats:
    return np.array([rows.sites.radius - rows.frame.radius, rows.lat, near_longitude(rows.lon, middle)])


def _as(rows: Observations, name: str) -> Observations:
    return Observations.at(
        rows.frame, rows.sites, np.full(len(rows), name), normal_gravity=rows.normal_gravity
    )


def _nodes(frame: Frame, *axes: Floats) -> Observations:
    rise, lat, lon = (each.ravel() for each in axes)
    height = rise + frame.radius - frame.sites(Places(lat, lon, 0 * lat, 0 * lat)).radius
    sites = frame.sites(Places(lat, lon, height, height))
    return Observations.at(frame, sites, np.full(len(lat), "zeta"), normal_gravity=np.ones(len(lat)))
