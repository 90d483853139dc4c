"""The errors of Stokes's integral by degree (Rapp and Rummel 1975, section 5; De Min 1996, chapter 2)."""

from dataclasses import dataclass, replace

import numpy as np

from rbfgeoid.model.bandwidth import white_noise
from rbfgeoid.solution.integral import zeta_factor
from rbfgeoid.stokes.kernels import StokesKernel, disc_smoothing, whole_spectrum
from rbfgeoid.support.compute import Floats

# The signal is measured, whereas the long-wave errors are allowances that are seldom used up. So it counts for more.
SIGNAL_WEIGHT = 4


@dataclass(frozen=True)
class ErrorModel:
    """Anomaly degree variances in SI, all to one last degree.

    Attributes
    ----------
    commission, signal : the global model's errors up to its `last` degree, and the field above.
    noise, long_wave : the gravity data's errors.
    block : the side of a block, in radians.
    """

    commission: Floats
    signal: Floats
    noise: Floats
    long_wave: Floats
    last: int
    block: float
    sphere: float

    def kernel(self, name: str, cap: float, degree: int | None = None) -> StokesKernel:
        """Without a `degree`, a modification gets the one that errs least."""
        if name == "error-weighted":
            lacking = self.commission + SIGNAL_WEIGHT * self.signal
            errors = self.noise + self.long_wave
            return StokesKernel.error_weighted(cap, degree or self.last, lacking, errors, self.block)
        if degree or name in ("stokes", "meissl"):
            return StokesKernel.classical(name, cap, degree or 0)
        degrees = np.geomspace(self.last / 12, self.last, 12)
        candidates = (StokesKernel.classical(name, cap, int(each)) for each in degrees)
        return min(candidates, key=lambda each: sum(part.sum() for part in self.spectra(each).values()))

    def spectra(self, kernel: StokesKernel) -> dict[str, Floats]:
        """Degree variances of the error of ζ in m², by source."""
        count, factor = len(self.signal), zeta_factor(self.sphere)
        inside = factor * kernel.spectrum(count)
        outside = factor * whole_spectrum(count) - inside
        lost = 1 - disc_smoothing(self.block / np.sqrt(np.pi), count)
        return {
            "commission": outside**2 * self.commission,
            "omission": outside**2 * self.signal,
            "discretisation": (inside * lost) ** 2 * (self.commission + self.signal),
            "noise": inside**2 * self.noise,
            "long_wave": inside**2 * self.long_wave,
        }

    def extended(self, degree: int) -> "ErrorModel":
        """To at least this degree, with the signal falling off by Kaula's rule."""
        count = len(self.signal)
        more = np.arange(count, max(degree + 1, count))
        commission, noise, long_wave = (
            np.pad(each, (0, len(more))) for each in (self.commission, self.noise, self.long_wave)
        )
        signal = np.append(self.signal, self.signal[-1] * (count - 1) / more)
        return replace(self, commission=commission, signal=signal, noise=noise, long_wave=long_wave)

    def surveyed(self, spacing: float, variance: float) -> "ErrorModel":
        """With even points so many radians apart, each a block of its own. What they cannot resolve is noise."""
        degrees = np.arange(len(self.signal))
        white = variance + self.signal[degrees > np.pi / spacing].sum()
        return replace(self, noise=white_noise(white * spacing**2, len(degrees)), block=spacing)
