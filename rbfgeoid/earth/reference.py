"""The reference system: a level ellipsoid and the potential of the height datum."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated

import boule
import numpy as np

from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import Between, Checked, OneOf

MGAL = 1e-5
ARCSECOND = np.pi / 648_000
MEAN_RADIUS = 6_371_000.0
MEAN_GRAVITY = 9.81
G = 6.6743e-11
ROCK_DENSITY = 2670.0
BOUGUER_MGAL_PER_M = 2 * np.pi * G * ROCK_DENSITY / MGAL
# The geoid keeps within 107 m of a global ellipsoid; local ones get some room.
LARGEST_ZETA = 200.0
ELLIPSOIDS = {"GRS80": boule.GRS80, "WGS84": boule.WGS84}

Ellipsoid = Annotated[str, OneOf(ELLIPSOIDS)]
SeaLevelPotential = Annotated[float, Between(62_635_860, 62_637_860, "m²/s²")]
# Rock has to be denser than sea water.
RockDensity = Annotated[float, Between(1031, 6000, "kg/m³")]
# The frame of a global model, and so of every field: ITRF2020.
ITRF = "EPSG:9989"


@contextmanager
def _also_below_the_ellipsoid() -> Iterator[None]:
    """There the formulas give the harmonic continuation, which is what T refers to."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Formulas used are valid for points outside")
        yield


@dataclass(frozen=True)
class Reference(Checked):
    """The level ellipsoid, and the gravity potential of zero height.

    Parameters
    ----------
    ellipsoid : str
        "GRS80" or "WGS84".
    w0 : float
        The potential W0 of zero height, in m²/s². The default is that of the International Height Reference System.

    Examples
    --------
    >>> reference = rg.Reference("WGS84", w0=62_636_856.0)
    >>> rg.read_ggm("demo/synthetic/satellite.gfc", reference=reference).reference
    Reference(ellipsoid='WGS84', w0=62636856.0)
    """

    ellipsoid: Ellipsoid = "GRS80"
    w0: SeaLevelPotential = 62_636_853.4

    @property
    def level(self) -> boule.Ellipsoid:
        return ELLIPSOIDS[self.ellipsoid]

    @property
    def datum_offset(self) -> float:
        """W0 − U0 in m²/s²."""
        return self.w0 - self.level.reference_normal_gravity_potential

    def normal_gravity(self, lat: Floats, height: Floats) -> Floats:
        """Closed-form γ in m/s² at a geodetic latitude in degrees and an ellipsoidal height in m."""
        with _also_below_the_ellipsoid():
            return self.level.normal_gravity((np.zeros_like(lat), lat, height), si_units=True)

    def normal_potential(self, lat: Floats, height: Floats) -> Floats:
        """Closed-form U in m²/s², likewise."""
        with _also_below_the_ellipsoid():
            return self.level.normal_gravity_potential((np.zeros_like(lat), lat, height))

    def normal_zonals(self, gm: float, radius: float) -> Floats:
        """Fully normalised C_n0 of the normal field for n = 0 to 20, scaled to a model's GM and radius.

        After Moritz (1980), Geodetic Reference System 1980.
        """
        level = self.level
        a, b, e2 = level.semimajor_axis, level.semiminor_axis, level.first_eccentricity**2
        second = level.second_eccentricity
        m = level.angular_velocity**2 * a**2 * b / level.geocentric_grav_const
        # The series of q0: its closed form loses six digits.
        k = np.arange(1, 12)
        q0 = 2 * np.sum((-1.0) ** (k + 1) * k * second ** (2 * k + 1) / ((2 * k + 1) * (2 * k + 3)))
        j2 = e2 / 3 * (1 - 2 * m * second / (15 * q0))
        n = np.arange(11)
        j = (-1.0) ** (n + 1) * 3 * e2**n / ((2 * n + 1) * (2 * n + 3)) * (1 - n + 5 * n * j2 / e2)
        zonals = np.zeros(21)
        zonals[::2] = -j / np.sqrt(4 * n + 1) * (a / radius) ** (2 * n) * level.geocentric_grav_const / gm
        return zonals

    def curvature_radii(self, lat: Floats | float) -> tuple[Floats, Floats]:
        """Radii of the meridian and of the prime vertical, in m."""
        a, e2 = self.level.semimajor_axis, self.level.first_eccentricity**2
        w2 = 1 - e2 * np.sin(np.radians(lat)) ** 2
        return a * (1 - e2) / w2**1.5, a / np.sqrt(w2)

    def cartesian(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        """(points, 3) Earth-centred coordinates in m."""
        return np.stack(self.level.geodetic_to_cartesian((lon, lat, height)), axis=-1)


def mean_normal_gravity(lat: Floats, height: Floats) -> Floats:
    """From the ellipsoid up to a normal height, by Simpson's rule."""
    low, middle, high = (Reference().normal_gravity(lat, share * height) for share in (0, 0.5, 1))
    return (low + 4 * middle + high) / 6


def local_axes(lat: Floats, lon: Floats) -> Floats:
    """(points, 3, 3) whose rows are the unit vectors east, north and up in Earth-centred axes."""
    phi, lam = np.radians(lat), np.radians(lon)
    east = [-np.sin(lam), np.cos(lam), np.zeros_like(lam)]
    north = [-np.sin(phi) * np.cos(lam), -np.sin(phi) * np.sin(lam), np.cos(phi)]
    up = [np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)]
    return np.moveaxis(np.array([east, north, up]), -1, 0)


def normal_deflection(lat: Floats, height: Floats) -> Floats:
    """The ξ that is observed in the normal field, in radians: its plumb line curves by 0.17″ sin 2φ per km."""
    return 0.17e-3 * ARCSECOND * height * np.sin(2 * np.radians(lat))


def atmospheric_correction(height: Floats) -> Floats:
    """What to add to observed gravity for the air above it, in m/s² (Wenzel 1985)."""
    # The parabola turns upward at 13.9 km; its least value serves above.
    height = np.clip(height, 0, 13_900)
    return (0.874 - 9.9e-5 * height + 3.5635e-9 * height**2) * MGAL
