"""A global model's field by ducc0 and Boule. Nothing here comes from rbfgeoid."""

import gzip
import warnings
from functools import cache

import boule
import ducc0
import numpy as np
import pandas as pd

GM, RADIUS = 3.986004415e14, 6378136.3
W0 = 62636853.4
ARCSECONDS = 648000 / np.pi


@cache
def coefficients(path):
    """C − iS by (degree, order), from a gzipped .gfc file of static rows."""
    with gzip.open(path, "rt") as file:
        while not file.readline().startswith("end_of_head"):
            pass
        table = pd.read_csv(file, sep=r"\s+", header=None, usecols=[1, 2, 3, 4])
    values = np.zeros((table[1].max() + 1,) * 2, complex)
    values[table[1], table[2]] = table[3] - 1j * table[4]
    return values


def normal_gravity(lat, height, ellipsoid=boule.GRS80):
    with warnings.catch_warnings(action="ignore"):
        return ellipsoid.normal_gravity((0 * lat, lat, height), si_units=True)


def _normal_potential(lon, lat, height, ellipsoid):
    with warnings.catch_warnings(action="ignore"):
        return ellipsoid.normal_gravity_potential((lon, lat, height))


def _gravitation(values, lat, lon, radius, radii, slopes):
    """V and ∂V/∂r, and with `slopes` also ∂V/∂θ and ∂V/∂λ/sin θ, interpolated between spheres."""
    degree = len(values) - 1
    m, n = np.triu_indices(degree + 1)
    alm = values[n, m] * np.sqrt(4 * np.pi / np.where(m == 0, 1, 2)) * (-1.0) ** m
    # The central term is added exactly, so that the transform's relative error applies to the rest.
    alm[0] = 0
    where = {"loc": np.column_stack([np.pi / 2 - lat, lon % (2 * np.pi)]), "lmax": degree}
    where |= {"epsilon": 1e-12, "nthreads": 0}
    half = max(np.ptp(radius) / 2, 500)
    scaled = (radius - (radius.min() + radius.max()) / 2) / half
    knots = np.polynomial.chebyshev.chebpts1(radii)
    found = []
    for knot in knots:
        r = (radius.min() + radius.max()) / 2 + half * knot
        outward = (alm * GM / r * (RADIUS / r) ** n)[None]
        parts = [ducc0.sht.synthesis_general(alm=outward, spin=0, **where)]
        if slopes:
            parts.append(ducc0.sht.synthesis_general(alm=outward, spin=1, mode="DERIV1", **where))
        found.append(np.concatenate(parts))
    series = np.polynomial.chebyshev.chebfit(knots, np.reshape(found, (radii, -1)), radii - 1)
    series = series.reshape(radii, -1, len(lat))
    value = np.polynomial.chebyshev.chebval(scaled, series, tensor=False)
    slope = np.polynomial.chebyshev.chebval(scaled, np.polynomial.chebyshev.chebder(series[:, 0]), tensor=False)
    central = values[0, 0].real * GM / radius
    return value[0] + central, slope / half - central / radius, *value[1:]


def field(values, lat, lon, height, radii=10, ellipsoid=boule.GRS80):
    """Observed gravity and the five quantities at ellipsoidal heights, straight from their definitions."""
    _, centric, radius = ellipsoid.geodetic_to_spherical((lon, lat, height))
    centric = np.radians(centric)
    potential, outward, southward, eastward = _gravitation(values, centric, np.radians(lon), radius, radii, True)
    spin = ellipsoid.angular_velocity**2 * radius * np.cos(centric)
    potential += spin * radius * np.cos(centric) / 2
    outward += spin * np.cos(centric)
    northward, eastward = -southward / radius - spin * np.sin(centric), eastward / radius
    gravity = np.sqrt(outward**2 + northward**2 + eastward**2)

    disturbing = potential - _normal_potential(lon, lat, height, ellipsoid)
    disturbing -= W0 - ellipsoid.reference_normal_gravity_potential
    zeta = 0 * height
    for _ in range(3):
        zeta = disturbing / normal_gravity(lat, height - zeta, ellipsoid)

    # The normal plumb line, from the normal potential's slope along the meridian.
    step = np.minimum(0.2, (90 - np.abs(lat)) * 0.99 + 1e-9)
    ahead, behind = (_normal_potential(lon, np.clip(lat + s, -90, 90), height, ellipsoid) for s in (step, -step))
    meridian = ellipsoid.prime_vertical_radius(np.sin(np.radians(lat))) ** 3 * ellipsoid.semiminor_axis**2
    meridian = meridian / ellipsoid.semimajor_axis**4 + height
    lean = -(ahead - behind) / (2 * np.radians(step) * meridian) / gravity * (step > 1e-3)
    true_latitude = centric + np.arctan2(-northward, -outward)
    return {
        "gravity": gravity * 1e5,
        "zeta": zeta,
        "anomaly": (gravity - normal_gravity(lat, height - zeta, ellipsoid)) * 1e5,
        "disturbance": (gravity - normal_gravity(lat, height, ellipsoid)) * 1e5,
        "xi": (true_latitude - np.radians(lat) - lean) * ARCSECONDS,
        "eta": np.arcsin(-eastward / gravity) * ARCSECONDS,
    }
