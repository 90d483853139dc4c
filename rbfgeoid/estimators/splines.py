"""The spherical spline estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from grids import GRID_KINDS
from rbfgeoid.earth.reference import MGAL
from rbfgeoid.estimators.bandwidth import Resolution, choose_gamma
from rbfgeoid.estimators.cascade import solve_in_patches
from rbfgeoid.estimators.cost import FitCost, check_memory, fit_cost
from rbfgeoid.estimators.fitted import SplineField
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.prior import HANDOVER_DEGREE, Prior, data_spacing
from rbfgeoid.estimators.reporting import fit_report
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.estimators.solving import solve
from rbfgeoid.estimators.tuning import tune
from rbfgeoid.kernels.families import FAMILIES, family_spectra
from rbfgeoid.kernels.spectra import SPECTRA
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, log
from rbfgeoid.support.resources import remembered
from regularization import CRITERIA

GRIDS = (*GRID_KINDS, "data-driven")
KERNELS = ("spline", *FAMILIES)
NAMED_SPECTRA = ("fit", *SPECTRA)
CHOICES = {
    "grid": GRIDS,
    "kernel": KERNELS,
    "solver": ("auto", "dense", "patches"),
    "precision": ("double", "single"),
}
GAMMA_LIMITS = (20, 100_000)


@dataclass(frozen=True, kw_only=True, eq=False)
class Splines:
    """Spherical splines with Tikhonov regularisation. What is not set is chosen from the data.

    Parameters
    ----------
    grid : "reuter", "regular" or "data-driven".
    node_threshold : on a data-driven grid, the residual that earns a node, in standard deviations of the noise.
    kernel : "spline", or a family: "shannon", "blackman", "cubic_polynomial", "abel_poisson", "point_mass"
        or "poisson_wavelet".
    gamma : the nodes lie 180°/γ apart.
    bandwidth : the degree at which the kernel has tapered to zero. At most γ, and γ by default.
    regularization : "evidence", "gcv", "lcurve", or α itself, as the ratio of noise to signal variance.
    spectrum : the spline's shape above the global model. "fit" estimates it in half-octave bands; "kaula",
        "tscherning-rapp" or an array of degree variances from degree 0, fixes it up to a factor.
    long_wave_error : the most, in mGal, that the gravity data are blamed for in waves of 200 km and more.
    screen : whether to leave out blunders, duplicates, and stations whose height the DEM contradicts.
    solver : "dense", "patches", or "auto" to pick by the job's size and the memory.
    precision : "double", or "single" for the products that make up the normal equations.
    """

    grid: str = "reuter"
    node_threshold: float = 2.0
    kernel: str = "spline"
    gamma: int | None = None
    bandwidth: int | None = None
    regularization: str | float = "evidence"
    spectrum: str | Floats = "fit"
    long_wave_error: float = 1.0
    screen: bool = True
    solver: str = "auto"
    precision: str = "double"

    def __post_init__(self) -> None:
        def refuse(name: str, cure: str) -> InputError:
            return InputError(f"{name} = {getattr(self, name)!r} cannot be used. {cure}.")

        low, high = GAMMA_LIMITS
        for name, known in CHOICES.items():
            if getattr(self, name) not in known:
                raise refuse(name, f"Give one of {', '.join(known)}")
        if not 0 < self.node_threshold < np.inf:
            raise refuse("node_threshold", "Give a number above zero")
        for name, most in (("gamma", high), ("bandwidth", self.gamma or high)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, int | np.integer) and low <= value <= most):
                raise refuse(name, f"Give a whole number from {low} to {most}")
        choice = self.regularization
        if not (choice in CRITERIA if isinstance(choice, str) else 0 < choice < np.inf):
            raise refuse("regularization", f"Give {', '.join(CRITERIA)}, or a number above zero")
        if isinstance(self.spectrum, str) and self.spectrum not in NAMED_SPECTRA:
            raise refuse("spectrum", f"Give {', '.join(NAMED_SPECTRA)}, or degree variances")
        if self.kernel != "spline" and not (isinstance(self.spectrum, str) and self.spectrum == "fit"):
            raise refuse("kernel", "Only the spline takes a spectrum: leave one of the two out")
        if not 0 <= self.long_wave_error < 100:
            raise refuse("long_wave_error", "Give mGal, from 0 to 100")

    def fit(self, residuals: xr.Dataset | Sequence[xr.Dataset]) -> SplineField:
        """The field that explains one or more data sets from `Field.remove`."""
        data = Residuals.stack([residuals] if isinstance(residuals, xr.Dataset) else list(residuals))
        gamma, lattice = self.gamma or self.bandwidth, self.grid if self.grid in GRID_KINDS else "reuter"
        if gamma:
            self._cost(data, data_spacing(data.sites.direction), gamma, lattice)
        data = data.screened() if self.screen else data
        prior, cap = Prior.of(data, self.bandwidth or gamma or 0), self.long_wave_error * MGAL
        tuning = remembered(
            lambda: ("tune", data.rows, data.sites, prior, cap), lambda: tune(data, prior, cap)
        )

        above = np.where(prior.in_ggm, 0, tuning.bands) @ prior.bands
        within = np.where(prior.in_ggm & ~prior.in_handover, tuning.bands, 0) @ prior.bands
        within += prior.stated * (prior.degrees >= HANDOVER_DEGREE)
        resolution = Resolution.of(data, within + above, tuning.noise, prior.spacing)
        gamma = gamma or choose_gamma(data, resolution.bandwidth(within + above), len(above) - 1, lattice)
        bandwidth = self.bandwidth or gamma
        if (shapes := self._shapes(prior.degrees, bandwidth)) is not None:
            beyond = prior.degrees >= bandwidth
            shapes = shapes * ((prior.degrees > data.ggm_degree) & ~beyond)
            above = resolution.closest(shapes, above * ~beyond) + above * beyond

        solver, signal = self._cost(data, prior.spacing, gamma, lattice).solver, within + above
        plan = Plan(
            data,
            prior,
            tuning,
            *Plan.split(signal, bandwidth),
            self.grid,
            gamma,
            self.node_threshold,
            self.precision == "single",
        )
        found = (solve if solver == "dense" or bandwidth < 3 * HANDOVER_DEGREE else solve_in_patches)(
            plan, self.regularization, cap
        )
        if found.solution.at_limit:
            log.warning(
                "%s found no best α; the last one searched, %.3g, is used.",
                self.regularization,
                found.solution.alpha,
            )
        choices: dict[str, str | float] = {
            "grid": self.grid,
            "kernel": self.kernel,
            "gamma": int(gamma),
            "bandwidth": int(bandwidth),
        }
        choices["regularization"] = self.regularization if isinstance(self.regularization, str) else "given"
        choices["solver"] = "patches" if found.field.patchworks else "dense"
        return replace(found.field, report=fit_report(plan, signal, found, choices))

    def _cost(self, data: Residuals, spacing: float, gamma: int, lattice: str) -> FitCost:
        cost = fit_cost(data.sites.direction, len(data), spacing, gamma, lattice, self.solver)
        check_memory(cost, len(data), gamma)
        return cost

    def _shapes(self, degrees: Floats, bandwidth: int) -> Floats | None:
        """(candidates, degrees) spectra to use in place of the fitted one."""
        if self.kernel != "spline":
            return family_spectra(self.kernel, degrees, bandwidth)
        if not isinstance(self.spectrum, str):
            return np.pad(self.spectrum, (0, len(degrees)))[None, : len(degrees)]
        return SPECTRA[self.spectrum](degrees)[None] if self.spectrum in SPECTRA else None
