"""How fine a grid the data can use."""

import numpy as np

from rbfgeoid.estimators.basis import WHOLE_SHARE, fine_nodes
from rbfgeoid.estimators.prior import Prior
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.kernels.level import quantity_variances
from rbfgeoid.kernels.spectra import taper
from rbfgeoid.support.compute import Floats, physical_memory
from rbfgeoid.support.errors import InputError, log

# The recoverable signal that may be left out, as a share of the noise and the signal beyond recovery.
TOLERATED_LOSS = 0.05
# Limits on a grid that is chosen here: its nodes, and the operations that its normal equations take.
MOST_NODES, FEWEST_NODES, MOST_OPERATIONS = 10_000, 5000, 2.5e12


def choose_gamma(residuals: Residuals, prior: Prior, variances: Floats, noise: Floats, grid: str) -> int:
    """The coarsest grid that carries nearly all the signal which stands above the noise."""
    degrees, quantity = prior.degrees, residuals.quantity
    names, counts = np.unique(quantity, return_counts=True)
    members = quantity == names[counts.argmax()]
    signal = _at_height(
        residuals, variances, names[counts.argmax()], np.quantile(residuals.sites.radius[members], 0.25)
    )
    nyquist = np.pi / prior.spacing
    white = 1 / np.mean(1 / noise[members]) + signal[degrees > nyquist].sum()
    # Noise of variance σ² on points s apart has the degree variances σ² s² (2n + 1)/4π.
    gain = signal / (signal + white * prior.spacing**2 * (2 * degrees + 1) / (4 * np.pi))
    beyond = np.cumsum((signal * gain)[::-1])[::-1]
    needed = np.count_nonzero(beyond > TOLERATED_LOSS * white) * 2 / (1 + WHOLE_SHARE)
    wanted = gamma = int(np.clip(needed, min(1.5 * residuals.ggm_degree + 100, degrees[-1]), degrees[-1]))
    most = int(np.clip(np.sqrt(MOST_OPERATIONS / len(residuals)), FEWEST_NODES, MOST_NODES))
    while (count := len(fine_nodes(residuals, grid, gamma)[0])) > most:
        gamma = int(gamma * 0.99 * np.sqrt(most / count))
    if gamma < wanted / 2:
        log.warning("The data could use γ = %d; %d keeps the fit within %d nodes.", wanted, gamma, most)
    return gamma


def check_size(residuals: Residuals, grid: str, gamma: int) -> None:
    """Refuse at once a grid whose equations cannot be held."""
    nodes = len(fine_nodes(residuals, grid, gamma)[0])
    side = min(nodes, len(residuals))
    # The matrix, its factor and a block of rows; or all rows, where the dual system is solved.
    needed = 8 * (2 * side**2 + nodes * (side if side < nodes else 4096))
    if needed > physical_memory():
        raise InputError(
            f"gamma = {gamma} puts {nodes:,} nodes under the data, which takes {needed / 1e9:,.0f} GB; "
            f"this machine has {physical_memory() / 1e9:.0f}. Lower gamma, or leave it out."
        )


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
