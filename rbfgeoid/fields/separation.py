"""The geoid less the quasigeoid, from a field that holds a terrain."""

from collections.abc import Sequence

import numpy as np

from rbfgeoid.earth.reference import G, atmospheric_correction, mean_normal_gravity
from rbfgeoid.fields.quantities import Places, quantities
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats

# Under this height, in m, the difference of two potentials is lost in their rounding.
LOWEST = 1.0
# The prior of the rock's mean density under a point, about the modelled one, in kg/m³. Sediments and granites lie so
# far on either side of 2550, and gravity at the surface cannot tell at which depth a contrast lies.
DENSITY_SD = 150.0


def at_both_ends(bodies: Sequence[Source], places: Places) -> tuple[Floats, Floats]:
    """(points, 4) potential and gradient of whole masses at the points, and at sea level under them."""
    feet = Places(places.lat, places.lon, places.ellipsoidal - places.normal, 0 * places.normal)
    top = np.sum([each._disturbing(places) for each in bodies], axis=0)
    return top, np.sum([each._inside(feet) for each in bodies], axis=0)


def mean_over_surface(top: Floats, foot: Floats, height: Floats) -> Floats:
    """The masses' mean downward attraction along the plumb line, less that at its top."""
    is_high = np.abs(height) > LOWEST
    mean = np.where(
        is_high, (foot[:, 0] - top[:, 0]) / np.where(is_high, height, 1), -(top[:, 3] + foot[:, 3]) / 2
    )
    return mean + top[:, 3]


def geoid_separation(field: Source, formula: str, lat: Floats, lon: Floats) -> Floats:
    """N − ζ on the terrain, in m.

    The "complete" formula takes the field's terrain and masses as wholes; "bouguer" takes a plate under each point.
    """
    places, excess = field._on_ground(lat, lon), sum(part._terrain_excess for part in field._parts)
    height = places.normal
    # A predicted anomaly counts the air above the point as if it lay below.
    anomaly = quantities(field._disturbing(places), places, field.reference)["anomaly"]
    anomaly -= atmospheric_correction(height)
    if formula == "complete":
        bodies = [each for part in field._parts for each in part._whole_masses(excess)]
        anomaly += mean_over_surface(*at_both_ends(bodies, places), height)
    else:
        terrain = next(part for part in field._parts if part._ground(lat[:1], lon[:1]) is not None)
        anomaly -= 2 * np.pi * G * terrain.density * (1 + excess) * height
    return height * anomaly / mean_normal_gravity(lat, height)


def geoid_height(field: Source, formula: str, lat: Floats, lon: Floats) -> Floats:
    return field._zeta(field._on_ground(lat, lon)) + geoid_separation(field, formula, lat, lon)


def separation_variance(field: Source, places: Places) -> Floats:
    """That of N − ζ in m², from the errors of gravity at the surface and of the density under it."""
    of_fit = field._variances(places, ["anomaly"])
    of_gravity = (0 if of_fit is None else of_fit[0].sum(axis=0)) + (
        2 * np.pi * G * DENSITY_SD * places.normal
    ) ** 2
    return of_gravity * (places.normal / mean_normal_gravity(places.lat, places.normal)) ** 2
