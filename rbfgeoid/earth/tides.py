"""The permanent tide, after Mäkinen (2008) and the IERS Conventions (2010).

The zero-tide system keeps the deformation that the Sun and Moon cause on average. The mean-tide system also
keeps their own potential, and the tide-free system neither.
"""

from typing import Annotated

import numpy as np

from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import OneOf, checked

TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide")
TideSystem = Annotated[str, OneOf(TIDE_SYSTEMS)]
LOVE_K = 0.30190
# The permanent potential on the equatorial sphere, as a fully normalised C20.
PERMANENT_C20 = -1.39141e-8
# What each system holds of that potential, and of the deformation's, over the zero-tide system.
_SHARE = {"tide_free": -LOVE_K, "zero_tide": 0.0, "mean_tide": 1.0}


def check_tide_system(name: str) -> str:
    return checked("tide_system", name, TideSystem)


def named_tide_system(text: str) -> str | None:
    """From a header's "zero-tide", "tide free" and the like."""
    name = text.strip().lower().replace("-", "_").replace(" ", "_")
    return name if name in TIDE_SYSTEMS else None


def c20_shift(source: str, target: str) -> float:
    """What to add to a model's C20. A mean-tide model has the Sun's and Moon's potential in it too."""
    return PERMANENT_C20 * (_SHARE[target] - _SHARE[source])


def permanent_potential(xyz: Floats) -> Floats:
    """(points, 4) the Sun's and Moon's potential and its Earth-centred gradient, in units of GM and a."""
    stretch = np.sqrt(5) * PERMANENT_C20 * np.array([-0.5, -0.5, 1])
    return np.column_stack([xyz**2 @ stretch, 2 * stretch * xyz])


def zeta_shift(lat: Floats, source: str, target: str) -> Floats:
    """What to add to a height anomaly, in m."""
    t = np.sin(np.radians(lat)) ** 2
    # The Sun's and Moon's potential grows outward, and that of the deformation falls.
    over_zero_tide = {
        "tide_free": -LOVE_K * (0.09941 - 0.29372 * t - 0.00545 * t**2),
        "zero_tide": 0 * t,
        "mean_tide": 0.09940 - 0.29541 * t - 0.00042 * t**2,
    }
    return over_zero_tide[target] - over_zero_tide[source]


def crust_shift(lat: Floats, source: str, target: str) -> Floats:
    """What to add to an ellipsoidal height, in m. The zero-tide crust is the mean crust."""
    geocentric = np.arctan(0.9933056 * np.tan(np.radians(lat)))
    p2 = 1.5 * np.sin(geocentric) ** 2 - 0.5
    return (-0.1206 + 0.0001 * p2) * p2 * ((source == "tide_free") - (target == "tide_free"))


def levelled_shift(lat: Floats, source: str, target: str) -> Floats:
    """What to add to a normal or an orthometric height, in m."""
    return crust_shift(lat, source, target) - zeta_shift(lat, source, target)


def permanent_gravity(lat: Floats) -> Floats:
    """Mean-tide gravity less zero-tide gravity, in m/s²."""
    t = np.sin(np.radians(lat)) ** 2
    return 1e-8 * (-30.49 + 90.95 * t + 0.31 * t**2)
