"""Stokes's kernel in a cap, its modifications, and their spectra (Rapp and Rummel 1975; De Min 1996)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebfit, chebpts1, chebval, chebvander
from numpy.polynomial.legendre import legval, legvander
from scipy.special import roots_legendre

from rbfgeoid.support.compute import Floats

CLASSICAL_KERNELS = ("stokes", "meissl", "wong-gore", "combined")
STOKES_KERNELS = (*CLASSICAL_KERNELS, "error-weighted")


def stokes_function(psi: Floats) -> Floats:
    s = np.sin(psi / 2)
    return 1 / s - 6 * s - 4 + 10 * s**2 - (3 - 6 * s**2) * np.log(s + s**2)


def whole_spectrum(count: int) -> Floats:
    """∫ S P_n sin ψ dψ over the sphere, for so many degrees."""
    degrees = np.arange(count)
    return 2 * (degrees > 1) / np.maximum(degrees - 1, 1)


def disc_smoothing(radius: float, count: int) -> Floats:
    """Pellinen's β_n: what a mean over a disc of so many radians leaves of each degree."""
    polynomials = np.append(1, legvander(np.cos(radius), count)[0])
    return (polynomials[:-2] - polynomials[2:]) / (2 * np.arange(count) + 1) / (2 * np.sin(radius / 2) ** 2)


@lru_cache(maxsize=2)
def _quadrature(reach: float, count: int, terms: int) -> tuple[Floats, Floats]:
    """Nodes ψ, and (degrees, nodes) weights of ∫ · P_n sin ψ dψ. They crowd toward the kernel's singularity."""
    t, weights = roots_legendre(100 + int(count * reach) + 2 * terms)
    psi = reach * ((t + 1) / 2) ** 2
    return psi, legvander(np.cos(psi), count - 1).T * (weights * reach * (t + 1) / 2 * np.sin(psi))


@dataclass(frozen=True, eq=False)
class StokesKernel:
    """S(ψ) less a Chebyshev series in 2(ψ/cap)² − 1, from `inner` to `cap` radians, and zero elsewhere."""

    cap: float
    series: Floats
    inner: float = 0.0

    @classmethod
    def classical(cls, name: str, cap: float, degree: int) -> "StokesKernel":
        """Wong and Gore's leaves out the degrees up to `degree`. Meissl's is zero at the rim. "combined" is both."""
        count = degree + 1 if name in ("wong-gore", "combined") else 1
        removed = (np.arange(count) + 0.5) * whole_spectrum(count)
        x = chebpts1(int(0.6 * count * cap) + 10 * (count > 1) + 1)
        series = chebfit(x, legval(np.cos(cap * np.sqrt((x + 1) / 2)), removed), len(x) - 1).astype(float)
        if name in ("meissl", "combined"):
            series[0] += stokes_function(np.array(cap)) - series.sum()
        return cls(cap, series)

    @classmethod
    def error_weighted(
        cls, cap: float, degree: int, model: Floats, data: Floats, block: float
    ) -> "StokesKernel":
        """The kernel, modified in waves to about this degree, with the least Σ Q_n² model_n + q_n² data_n.

        `model` are the degree variances of all that the global model lacks, and `data` those of the data's errors.
        """
        # A series of k terms can swing within cap/k² of the rim. The spectra cannot see that, nor can blocks follow.
        terms = int(min(degree * cap / 2 + 4, np.sqrt(2 * cap / block) + 1))
        psi, weights = _quadrature(cap, len(model), _rounded(terms))
        basis = weights @ chebvander(2 * (psi / cap) ** 2 - 1, terms - 1)
        # Both sums together pull each q_n toward its Wiener value.
        total = model + data
        wanted = whole_spectrum(len(model)) * model / np.maximum(total, 1e-300)
        excess = weights @ stokes_function(psi) - wanted
        series = np.linalg.lstsq(basis * np.sqrt(total)[:, None], excess * np.sqrt(total), 1e-7)[0]
        return cls(cap, series.astype(float))

    def beyond(self, inner: float) -> "StokesKernel":
        return replace(self, inner=inner)

    def uncut(self, psi: Floats) -> Floats:
        return stokes_function(psi) - chebval(np.minimum(2 * (psi / self.cap) ** 2 - 1, 1), self.series)

    def __call__(self, psi: Floats) -> Floats:
        return np.where((psi > self.inner) & (psi <= self.cap), self.uncut(np.maximum(psi, 1e-12)), 0)

    def spectrum(self, count: int) -> Floats:
        """q_n = ∫ K P_n sin ψ dψ. Quadrature stays exact at degrees where Paul's recursion does not."""

        def within(reach: float) -> Floats:
            psi, weights = _quadrature(reach, count, _rounded(len(self.series)))
            return weights @ self.uncut(psi)

        return within(self.cap) - within(self.inner) if self.inner else within(self.cap)

    def truncation(self, count: int) -> Floats:
        """Molodensky's Q_n."""
        return whole_spectrum(count) - self.spectrum(count)

    def data_share(self, count: int) -> Floats:
        """How much of each degree comes from the gravity data, and not from the global model."""
        return self.spectrum(count) * np.maximum(np.arange(count) - 1, 0) / 2

    @property
    def cap_integral(self) -> float:
        """Φ: a constant b in the cap changes N by R b Φ/γ."""
        return float(self.spectrum(1)[0] / 2)


def _rounded(terms: int) -> int:
    # So that the kernels of one cap share their quadrature.
    return terms + -terms % 64
