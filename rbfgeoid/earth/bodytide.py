"""The tide of the solid Earth in gravity, from ERFA's places of the Moon and the Sun."""

import erfa
import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.reference import MGAL, local_axes
from rbfgeoid.earth.tides import permanent_gravity
from rbfgeoid.support.compute import Floats

GM_MOON, GM_SUN = 4.902800e12, 1.327124e20
# By how much an elastic Earth enlarges the tides of degrees 2 and 3 (Dehant, Defraigne and Wahr 1999).
DELTA_2, DELTA_3 = 1.16, 1.07
# TT less UTC, in days. A minute's error in it moves the tide by under 0.05 µGal.
_TT_AHEAD = 69 / erfa.DAYSEC
_EARTH_AND_MOON = 3


def tide_correction(lat: Floats, lon: Floats, height: Floats, time: NDArray[np.datetime64]) -> Floats:
    """What to add to a reading at this UTC, in mGal, to get zero-tide gravity. It holds no ocean loading."""
    days = (time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    to_earth = erfa.c2t00b(erfa.DJ00, days + _TT_AHEAD, erfa.DJ00, days, 0, 0)
    moon = erfa.moon98(erfa.DJ00, days + _TT_AHEAD)["p"]
    sun = -erfa.plan94(erfa.DJ00, days + _TT_AHEAD, _EARTH_AND_MOON)["p"]
    station, up = erfa.gd2gc(erfa.GRS80, np.radians(lon), np.radians(lat), height), local_axes(lat, lon)[:, 2]
    pull = sum(
        _pull(gm, erfa.DAU * erfa.rxp(to_earth, body), station)
        for gm, body in ((GM_MOON, moon), (GM_SUN, sun))
    )
    return erfa.pdp(pull, up) / MGAL + permanent_deformation(lat)


def permanent_deformation(lat: Floats) -> Floats:
    """Zero-tide less tide-free gravity, in mGal. Meters apply their factor to the permanent tide too, and remove it."""
    return (DELTA_2 - 1) * permanent_gravity(lat) / MGAL


def _pull(gm: float, body: Floats, station: Floats) -> Floats:
    """(points, 3) the gradient of Σ δ_n GM rⁿ P_n(cos ψ) / dⁿ⁺¹ for n = 2 and 3, in m/s²."""
    d, r = (np.linalg.norm(each, axis=1, keepdims=True) for each in (body, station))
    toward, outward = body / d, station / r
    cos = np.sum(toward * outward, axis=1, keepdims=True)
    second = 3 * cos * toward - outward
    third = 1.5 * (5 * cos**2 - 1) * toward - 3 * cos * outward
    return gm * r / d**3 * (DELTA_2 * second + DELTA_3 * r / d * third)
