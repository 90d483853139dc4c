"""From degree variances of the potential to the variances of what is observed."""

import numpy as np

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.kernels.table import AXIS_OF
from rbfgeoid.support.compute import Floats


def quantity_variances(quantity: str, degrees: Floats, sphere: float) -> Floats:
    """What turns potential degree variances into those of a quantity, on the sphere."""
    if quantity == "zeta":
        return np.full_like(degrees, MEAN_GRAVITY**-2)
    if quantity in AXIS_OF:
        return degrees * (degrees + 1) / 2 / (sphere * MEAN_GRAVITY) ** 2
    return ((degrees + (1 if quantity == "disturbance" else -1)) / sphere) ** 2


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
    radii = np.linspace(radius.min(), radius.max() + 1, 65)
    degrees = np.flatnonzero(variances).astype(float)
    # All quantities but ζ also weaken with the square of the radius.
    fading = np.exp(np.outer(np.log(sphere / radii), 2 * degrees + (2 if quantity == "zeta" else 4)))
    sums = fading @ (variances[variances != 0] * quantity_variances(quantity, degrees, sphere))
    found = np.exp(np.interp(radius, radii, np.log(np.maximum(sums, 1e-300))))
    return found * (MEAN_GRAVITY / normal_gravity) ** 2 if quantity in ("zeta", *AXIS_OF) else found
