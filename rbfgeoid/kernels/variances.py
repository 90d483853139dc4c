"""From degree variances of the potential to the variances of what is observed."""

import numpy as np
from scipy.special import poch

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.support.compute import Floats


def quantity_variances(quantity: str, degrees: Floats, sphere: float) -> Floats:
    """What turns potential degree variances into those of a quantity, on the sphere."""
    functional, by_spin = FUNCTIONALS[quantity], np.zeros((3, len(degrees)), complex)
    for profile, amplitude in functional.parts.items():
        by_spin[profile.spin] += amplitude * profile.factors(degrees)
    # A part with a spin has half of the variance of that derivative of the harmonics.
    total = np.abs(by_spin[0]) ** 2
    for spin in np.flatnonzero(by_spin[1:].any(axis=1)) + 1:
        total += np.abs(by_spin[spin]) ** 2 * poch(degrees - spin + 1, 2 * spin) / 2
    return total / (sphere**functional.power * (MEAN_GRAVITY if functional.over_gravity else 1)) ** 2


def degree_variances(variances: Floats, quantity: str, sphere: float, radius: float) -> Floats:
    """Those of a quantity at a radius, from those of the potential on the sphere."""
    degrees = np.arange(len(variances), dtype=float)
    return variances * (sphere / radius) ** (2 * degrees + 2) * quantity_variances(quantity, degrees, radius)


def variance_at(
    variances: Floats,
    quantity: str,
    sphere: float,
    radius: Floats,
    normal_gravity: Floats | float = MEAN_GRAVITY,
) -> Floats:
    """The variance of a quantity at each radius. `normal_gravity` matters only where variances cancel."""
    radii, functional = np.linspace(radius.min(), radius.max() + 1, 65), FUNCTIONALS[quantity]
    degrees = np.flatnonzero(variances).astype(float)
    fading = np.exp(np.outer(np.log(sphere / radii), 2 * (degrees + 1 + functional.power)))
    sums = fading @ (variances[variances != 0] * quantity_variances(quantity, degrees, sphere))
    found = np.exp(np.interp(radius, radii, np.log(np.maximum(sums, 1e-300))))
    return found * (MEAN_GRAVITY / normal_gravity) ** 2 if functional.over_gravity else found
