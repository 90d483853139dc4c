"""Sea surface heights: their ellipsoid, and how near they are to a coast."""

import numpy as np

from rbfgeoid.earth.reference import ELLIPSOIDS, MEAN_RADIUS, Reference
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats

# The semi-major axis in m, and the flattening.
SEA_ELLIPSOIDS = {name: (each.semimajor_axis, each.flattening) for name, each in ELLIPSOIDS.items()}
SEA_ELLIPSOIDS["TOPEX"] = 6_378_136.3, 1 / 298.257
# Land is looked for at these distances in m, in so many directions.
COAST_RINGS, COAST_DIRECTIONS = (5e3, 15e3, 30e3), 8


def ellipsoid_step(name: str, reference: Reference, lat: Floats) -> Floats:
    """What is to be added to a height above this ellipsoid, for one above that of the reference."""
    (axis, flattening), (own_axis, own_flattening) = SEA_ELLIPSOIDS[name], SEA_ELLIPSOIDS[reference.ellipsoid]
    polar = axis * flattening - own_axis * own_flattening
    return axis - own_axis - polar * np.sin(np.radians(lat)) ** 2


def near_coast(field: Source, lat: Floats, lon: Floats) -> Floats:
    """One at a straight coast, and zero from 30 km off it, or where the field has no terrain."""
    turns = np.exp(2j * np.pi * np.arange(COAST_DIRECTIONS) / COAST_DIRECTIONS)
    steps, share = np.outer(np.degrees(COAST_RINGS) / MEAN_RADIUS, turns).ravel(), np.zeros(len(lat))
    for step in steps:
        if (ground := field._ground(lat + step.real, lon + step.imag / np.cos(np.radians(lat)))) is not None:
            share += (ground > 0) / len(steps)
    return np.minimum(2 * share, 1)
