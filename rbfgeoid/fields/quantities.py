"""From the disturbing potential and its gradient to what geodesists observe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.reference import ARCSECOND, Reference
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import OneOf, checked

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

Heights = Annotated[str, OneOf(("normal", "ellipsoidal"))]


def is_ellipsoidal(heights: str) -> bool:
    return checked("heights", heights, Heights) == "ellipsoidal"


@dataclass(frozen=True)
class Places:
    """Points with both their heights: harmonics need the ellipsoidal one, and terrain the normal one.

    Those that lie near the terrain are taken to stand on it, unless `is_aloft`. Points that are a small step from an
    `anchor` see the terrain just as that does, so that the difference between them is a derivative.
    """

    lat: Floats
    lon: Floats
    ellipsoidal: Floats
    normal: Floats
    is_aloft: NDArray[np.bool_] | None = None
    anchor: "Places | None" = None

    def __len__(self) -> int:
        return len(self.lat)

    def __getitem__(self, index: NDArray | slice) -> "Places":
        is_aloft = None if self.is_aloft is None else self.is_aloft[index]
        lat, lon, ellipsoidal, normal = (
            each[index] for each in (self.lat, self.lon, self.ellipsoidal, self.normal)
        )
        return Places(lat, lon, ellipsoidal, normal, is_aloft, self.anchor[index] if self.anchor else None)

    def raised(self, metres: Floats) -> "Places":
        return replace(self, ellipsoidal=self.ellipsoidal + metres, normal=self.normal + metres)

    def moved(self, east: Floats | float, north: Floats | float, up: float, reference: Reference) -> "Places":
        """By so many metres."""
        meridian, prime = (each + self.ellipsoidal for each in reference.curvature_radii(self.lat))
        lat, lon = (
            self.lat + np.degrees(north / meridian),
            self.lon + np.degrees(east / prime / np.cos(np.radians(self.lat))),
        )
        return Places(lat, lon, self.ellipsoidal + up, self.normal + up, self.is_aloft)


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


def needs_tensor(names: Sequence[str]) -> bool:
    return any(FUNCTIONALS[name].power > 1 for name in names if name in FUNCTIONALS)


def values_of(
    names: Sequence[str], disturbing: Floats, tensor: Floats | None, places: Places, reference: Reference
) -> dict[str, Floats]:
    """In SI, the five `quantities` and those with these names. The others are linear in T."""
    found, gravity = (
        quantities(disturbing, places, reference),
        reference.normal_gravity(places.lat, places.normal),
    )
    others = (name for name in names if name in FUNCTIONALS and name not in found)
    return found | {
        name: FUNCTIONALS[name].of(disturbing, tensor, places.ellipsoidal, gravity) for name in others
    }


def geopotential_number(
    disturbing: Floats, places: Places, reference: Reference, ellipsoidal: bool
) -> Floats:
    """C = W0 − W from T − (W0 − U0), at the kind of height that is known. A normal height defines it without T."""
    u0 = reference.level.reference_normal_gravity_potential
    if ellipsoidal:
        return u0 - reference.normal_potential(places.lat, places.ellipsoidal) - disturbing
    return u0 - reference.normal_potential(places.lat, places.normal)
