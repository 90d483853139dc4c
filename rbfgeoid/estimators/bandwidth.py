"""How fine a grid the data can use."""

import numpy as np

from rbfgeoid.estimators.basis import WHOLE_SHARE, fine_nodes
from rbfgeoid.estimators.prior import Prior
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.kernels.spectra import taper
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import log

# The recoverable signal that may be left out, as a share of the noise and the signal beyond recovery.
TOLERATED_LOSS = 0.05
MOST_NODES = 10_000


def choose_gamma(residuals: Residuals, prior: Prior, variances: Floats, noise: Floats, grid: str) -> int:
    """The coarsest grid that carries nearly all the signal which stands above the noise."""
    degrees, quantity = prior.degrees, residuals.quantity
    names, counts = np.unique(quantity, return_counts=True)
    members = quantity == names[counts.argmax()]
    signal = _at_height(residuals, variances, names[counts.argmax()], np.quantile(residuals.sites.radius[members], 0.25))
    nyquist = np.pi / prior.spacing
    white = 1 / np.mean(1 / noise[members]) + signal[degrees > nyquist].sum()
    # Noise of variance σ² on points s apart has the degree variances σ² s² (2n + 1)/4π.
    gain = signal / (signal + white * prior.spacing**2 * (2 * degrees + 1) / (4 * np.pi))
    beyond = np.cumsum((signal * gain)[::-1])[::-1]
    needed = np.count_nonzero(beyond > TOLERATED_LOSS * white) * 2 / (1 + WHOLE_SHARE)
    wanted = gamma = int(np.clip(needed, min(1.5 * residuals.ggm_degree + 100, degrees[-1]), degrees[-1]))
    while (count := len(fine_nodes(residuals, grid, gamma)[0])) > MOST_NODES:
        gamma = int(gamma * 0.99 * np.sqrt(MOST_NODES / count))
    if gamma < wanted / 2:
        log.warning("The data could use γ = %d; %d keeps the fit within %d nodes.", wanted, gamma, MOST_NODES)
    return gamma


def split_variance(residuals: Residuals, variances: Floats, bandwidth: int) -> tuple[Floats, Floats]:
    """The variance of the signal in each row that the kernels carry, and of that which they leave out."""
    degrees, radius = np.arange(len(variances), dtype=float), residuals.sites.radius
    kept = taper(degrees, WHOLE_SHARE * bandwidth, bandwidth)
    radii = np.linspace(radius.min(), radius.max() + 1, 33)
    carried, omitted = np.zeros((2, len(residuals)))
    for name in np.unique(residuals.quantity):
        members = residuals.quantity == name
        signal = np.array([_at_height(residuals, variances, name, each) for each in radii])
        carried[members] = np.interp(radius[members], radii, signal @ kept)
        omitted[members] = np.interp(radius[members], radii, signal @ (1 - kept))
    return carried, omitted


def _at_height(residuals: Residuals, variances: Floats, quantity: str, radius: float) -> Floats:
    degrees = np.arange(len(variances), dtype=float)
    upward = (residuals.frame.radius / radius) ** (2 * degrees + 2)
    return variances * upward * quantity_variances(quantity, degrees, radius)
