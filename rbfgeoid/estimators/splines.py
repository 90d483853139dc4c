"""The spherical spline estimator."""

from dataclasses import dataclass
from typing import Annotated, Any

from rbfgeoid.estimators.estimator import named_or_by_degree
from rbfgeoid.estimators.regularised import Degree, Regularised
from rbfgeoid.inference.adjustment import Adjustment
from rbfgeoid.inference.outline import Outline
from rbfgeoid.kernels.families import FAMILIES, family_spectra
from rbfgeoid.kernels.spectra import ByDegree, by_degree
from rbfgeoid.model.bandwidth import affordable_gamma, choose_gamma, with_closest
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.grids import GRID_KINDS
from rbfgeoid.support.settings import OneOf, Positive

GRIDS = (*GRID_KINDS, "data-driven")
KERNELS = ("spline", *FAMILIES)


@dataclass(frozen=True, kw_only=True, eq=False)
class Splines(Regularised):
    """Spherical splines with Tikhonov regularisation. What is not set is chosen from the data.

    Parameters
    ----------
    spectrum : str, array or callable
        The shape of the field's potential degree variances above the global model. "fit" estimates it in
        half-octave bands. "kaula", "tscherning-rapp", an array from degree 0, or a function of an array of degrees,
        fixes it up to a factor. It holds on the sphere through the lowest observation.
    long_wave_error : float, optional
        The most, in mGal, that the gravity data are blamed for in waves of 200 km and more. By default there is no
        such cap but a prior, and each survey has a smooth error too.
    screen : bool
        Whether to leave out blunders, duplicates, stations whose height the DEM contradicts, and stretches that
        another survey contradicts; and to give the noise heavy tails.
    trend : {"bias", "tilt"}
        What each survey may be off by.
    priors : dict, optional
        Other values for any of the model's priors, by name.
    terms : dict of Term, optional
        Your own terms of the observation equation, by name.
    noise : Noise, optional
        Your own noise, in place of that by survey and track.
    reuse : Field, optional
        An earlier fit, or what `read_model` gives. Its nodes, parameters and screening stay; only what is new is tuned.
    bandwidth : int, optional
        The degree at which the kernel has tapered to zero. At most γ, and γ by default.
    regularization : {"evidence", "gcv", "lcurve"} or float
        The criterion for α, or α itself, as the variance of the noise over that of the signal.
    solver : {"auto", "dense", "iterative"}
        The normal equations or conjugate gradients, which give the same field. "auto" picks the quicker.
    precision : {"double", "single"}
        Of the products with the design matrix.
    grid : {"reuter", "regular", "data-driven"}
    node_threshold : float
        On a data-driven grid, the residual that earns a node, in standard deviations of the noise.
    kernel : str, array or callable
        "spline"; a family: "shannon", "blackman", "cubic_polynomial", "abel_poisson", "point_mass" or
        "poisson_wavelet"; or your own b_n of Σ (2n + 1) b_n P_n, as an array from degree 0 or a function
        of the degrees.
    gamma : int, optional
        The nodes lie 180°/γ apart.

    Examples
    --------
    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> ship = ggm.remove(rg.read_observations("demo/synthetic/ship.csv", "anomaly").isel(point=slice(None, None, 9)))
    >>> rg.Splines(gamma=500).fit(ship).report.choices["gamma"]
    500
    """

    grid: Annotated[str, OneOf(GRIDS)] = "reuter"
    node_threshold: Positive = 2.0
    kernel: Annotated[str | ByDegree, named_or_by_degree("kernel", KERNELS)] = "spline"
    gamma: Degree | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gamma and self.bandwidth and self.bandwidth > self.gamma:
            raise self._refuse("bandwidth", f"Give at most gamma, {self.gamma}")
        if self._kernel != "spline" and not self._fits_spectrum:
            raise self._refuse("kernel", "Only the spline takes a spectrum: leave one of the two out")

    @property
    def _kernel(self) -> str:
        return self.kernel if isinstance(self.kernel, str) else "own"

    @property
    def _nodes(self) -> tuple[str, int | None]:
        return self.grid, self.gamma or self.bandwidth

    def _gamma_for(self, outline: Outline, wanted: int) -> int:
        return affordable_gamma(outline.directions, wanted, self.grid)

    def _adjustment(self, rows: Observations, model: ResidualModel) -> tuple[Adjustment, dict[str, Any]]:
        gamma = int(self._nodes[1] or model.settled.gamma or choose_gamma(rows, model, self.grid))
        bandwidth, degrees = int(self.bandwidth or gamma), model.degrees
        if not isinstance(self.kernel, str):
            shape = by_degree("kernel", self.kernel, len(degrees)) ** 2 * (2 * degrees + 1)
            model = with_closest(rows, model, shape[None], bandwidth)
        elif self.kernel != "spline":
            model = with_closest(rows, model, family_spectra(self.kernel, degrees, bandwidth), bandwidth)
        model = self._shaped(rows, model, bandwidth)
        carried, omitted = Adjustment.split(model, bandwidth)
        on_grid = self.grid, gamma, self.node_threshold, self.precision == "single"
        choices = {"method": "splines", "grid": self.grid, "kernel": self._kernel, "gamma": gamma}
        return Adjustment(rows, model, carried, omitted, *on_grid), choices
