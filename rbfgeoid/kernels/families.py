"""Kernel families, as the Legendre coefficients b_n of Σ (2n + 1) b_n P_n, up to a factor.

A family is a function of the degrees, the bandwidth, and the depth ratio ρ < 1 of its sources, which the
band-limited ones ignore. To add a family, write that function and list it in FAMILIES.
See Bentel, Schmidt and Gerlach (2013), GEM Int. J. Geomath. 4, and Tenzer and Klees (2008), Stud. Geophys. Geod. 52.
"""

from collections.abc import Callable

import numpy as np

from rbfgeoid.support.compute import Floats


def shannon(n: Floats, bandwidth: int, ratio: float) -> Floats:
    return np.where(n <= bandwidth, 1.0, 0.0)


def blackman(n: Floats, bandwidth: int, ratio: float) -> Floats:
    phase = 2 * np.pi * np.clip(n / bandwidth, 0.5, 1)
    return (0.42 - 0.5 * np.cos(phase) + 0.08 * np.cos(2 * phase)) ** 2


def cubic_polynomial(n: Floats, bandwidth: int, ratio: float) -> Floats:
    share = np.minimum(n / bandwidth, 1)
    return (1 - share) ** 2 * (1 + 2 * share)


def abel_poisson(n: Floats, bandwidth: int, ratio: float) -> Floats:
    return ratio**n


def point_mass(n: Floats, bandwidth: int, ratio: float) -> Floats:
    return ratio**n / (2 * n + 1)


def poisson_wavelet(n: Floats, bandwidth: int, ratio: float) -> Floats:
    """Of the first order: higher ones have too little power in the long waves that make up ζ."""
    return n * ratio**n


FAMILIES: dict[str, Callable[[Floats, int, float], Floats]] = {
    family.__name__: family
    for family in (shannon, blackman, cubic_polynomial, abel_poisson, point_mass, poisson_wavelet)
}


def family_spectra(name: str, degrees: Floats, bandwidth: int) -> Floats:
    """(depths, degrees) potential degree variances of the fields that a family makes, up to a factor."""
    ratios = np.exp(-np.geomspace(0.5, 40, 24) / bandwidth)
    return np.array([FAMILIES[name](degrees, bandwidth, ratio) ** 2 * (2 * degrees + 1) for ratio in ratios])
