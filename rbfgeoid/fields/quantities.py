"""From the disturbing potential and its gradient to what geodesists observe."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.reference import ARCSECOND, MGAL, Reference
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import OneOf, checked

# Name: unit outside, and its size in SI.
UNITS = {
    "zeta": ("m", 1.0),
    "anomaly": ("mGal", MGAL),
    "disturbance": ("mGal", MGAL),
    "xi": ("arcsec", ARCSECOND),
    "eta": ("arcsec", ARCSECOND),
}

# What a grid may hold beside ζ: its long name, and the quantity whose unit and errors it has.
LAYERS = {
    "anomaly": ("free-air anomaly", "anomaly"),
    "disturbance": ("gravity disturbance", "disturbance"),
    "bouguer": ("complete Bouguer anomaly", "anomaly"),
    "xi": ("deflection to the north", "xi"),
    "eta": ("deflection to the east", "eta"),
}

# The independent parts of a result's error.
ERROR_SOURCES = {
    "noise": "the noise and biases of the data",
    "omission": "signal that the data or the nodes do not resolve",
    "ggm": "the global model's error",
}
NOISE, OMISSION, GGM = range(len(ERROR_SOURCES))
GRAVITY = ("anomaly", "disturbance")

# What each kind of observation measures.
QUANTITIES_OF_KIND = {
    "gravity": ("anomaly",),
    "anomaly": ("anomaly",),
    "disturbance": ("disturbance",),
    "height_anomaly": ("zeta",),
    "deflection": ("xi", "eta"),
}
Heights = Annotated[str, OneOf(("normal", "ellipsoidal"))]


def is_ellipsoidal(heights: str) -> bool:
    return checked("heights", heights, Heights) == "ellipsoidal"


@dataclass(frozen=True)
class Places:
    """Points with both their heights: harmonics need the ellipsoidal one, and terrain the normal one.

    Those that lie near the terrain are taken to stand on it, unless `is_aloft`.
    """

    lat: Floats
    lon: Floats
    ellipsoidal: Floats
    normal: Floats
    is_aloft: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.lat)

    def __getitem__(self, index: NDArray | slice) -> "Places":
        is_aloft = None if self.is_aloft is None else self.is_aloft[index]
        return Places(self.lat[index], self.lon[index], self.ellipsoidal[index], self.normal[index], is_aloft)

    def raised(self, metres: Floats) -> "Places":
        return replace(self, ellipsoidal=self.ellipsoidal + metres, normal=self.normal + metres)


def quantities(disturbing: Floats, places: Places, reference: Reference) -> dict[str, Floats]:
    """The five quantities in SI, without spherical approximation.

    Parameters
    ----------
    disturbing : (points, 4) T − (W0 − U0) in m²/s², and its gradient east, north and up in m/s².
    """
    potential, east, north, up = disturbing.T
    gamma_p = reference.normal_gravity(places.lat, places.ellipsoidal)
    zeta = potential / gamma_p
    for _ in range(2):
        gamma_q = reference.normal_gravity(places.lat, places.ellipsoidal - zeta)
        zeta = potential / gamma_q
    # The normal plumb line curves by 0.17″ sin 2φ per km; it matters only in products with the gradient.
    tilt = 0.17e-3 * ARCSECOND * places.ellipsoidal * np.sin(2 * np.radians(places.lat))
    north, up = north - tilt * up, up + tilt * north
    down = gamma_p - up
    gravity = np.sqrt(down**2 + north**2 + east**2)
    return {
        "zeta": zeta,
        "anomaly": gravity - gamma_q,
        "disturbance": gravity - gamma_p,
        "xi": np.arctan2(-north, down),
        "eta": np.arctan2(-east, down),
    }


def geopotential_number(
    disturbing: Floats, places: Places, reference: Reference, ellipsoidal: bool
) -> Floats:
    """C = W0 − W from T − (W0 − U0), at the kind of height that is known. A normal height defines it without T."""
    u0 = reference.level.reference_normal_gravity_potential
    if ellipsoidal:
        return u0 - reference.normal_potential(places.lat, places.ellipsoidal) - disturbing
    return u0 - reference.normal_potential(places.lat, places.normal)
