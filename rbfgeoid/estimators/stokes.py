"""Stokes's integral as an estimator."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.inference.cost import FitCost, check_memory, lattice_cost
from rbfgeoid.inference.outline import Outline
from rbfgeoid.inference.verdict import verdict
from rbfgeoid.kernels.spectra import HIGHEST_DEGREE
from rbfgeoid.kernels.table import longest_chord
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.bandwidth import Resolution
from rbfgeoid.model.priors import Priors
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.record import Record
from rbfgeoid.solution.reporting import Estimate
from rbfgeoid.solution.uncertainty import Uncertainty
from rbfgeoid.stokes.blocks import Blocks, lattice_around
from rbfgeoid.stokes.capping import Capping, best_cap
from rbfgeoid.stokes.gridding import Gridding
from rbfgeoid.stokes.integrating import Integration
from rbfgeoid.stokes.kernels import STOKES_KERNELS
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, log
from rbfgeoid.support.settings import Between, OneOf

BLOCKS_PER_HALF_WAVE = 3
# A cap is at least so many blocks. One that is chosen here is at most so many radians.
SMALLEST_CAP, LARGEST_CAP, CAPS = 5, np.radians(3), 12
# A block is empty if no point lies within so many data spacings of it.
EMPTY_FROM = 4

Cap = Annotated[float, Between(0.01, 30, "degrees")]
StokesKernel = Annotated[str, OneOf(STOKES_KERNELS)]
KernelDegree = Annotated[int, Between(2, HIGHEST_DEGREE)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Stokes(Estimator):
    """Stokes's integral over block means of gravity. What is not set is chosen from the error budget.

    Parameters
    ----------
    cap : float, optional
        Its radius, in degrees.
    stokes_kernel : {"error-weighted", "stokes", "meissl", "wong-gore", "combined"}
    kernel_degree : int, optional
        The degree to which the kernel is modified.
    block_size : float, optional
        In degrees of latitude.
    block_means : {"least-squares", "plain"}
        "plain" takes the mean of the points wherever a block holds any.
    inner_zone : {"blocks", "points"}
        "points" integrates the nearest stations themselves.

    Notes
    -----
    The other arguments are those of `Splines`.

    Examples
    --------
    >>> rg.Stokes(cap=1.0, stokes_kernel="Wong-Gore", kernel_degree=120).stokes_kernel
    'wong-gore'
    """

    cap: Cap | None = None
    stokes_kernel: StokesKernel = "error-weighted"
    kernel_degree: KernelDegree | None = None
    block_size: Annotated[float, Between(0.001, 1, "degrees")] | None = None
    block_means: Annotated[str, OneOf(("least-squares", "plain"))] = "least-squares"
    inner_zone: Annotated[str, OneOf(("blocks", "points"))] = "blocks"

    @property
    def _long_wave_limit(self) -> float:
        """The kernel is modified for an error of one size, so there always is a limit."""
        return (
            Priors.of(self.priors or {}).data_error if self.long_wave_error is None else self.long_wave_error
        )

    def _block(self, spacing: float, bandwidth: float) -> float:
        if self.block_size:
            return np.radians(self.block_size)
        # Smaller blocks gain nothing, beside either the data or the field.
        own = max(np.pi / (BLOCKS_PER_HALF_WAVE * bandwidth), spacing / 2)
        return min(own, np.radians(self.cap or np.inf) / SMALLEST_CAP)

    def _cost(self, outline: Outline, gamma: int) -> FitCost:
        return lattice_cost(
            outline, self._block(outline.spacing, gamma), self._largest_cap(outline.directions)
        )

    def _largest_cap(self, directions: Floats) -> float:
        largest = np.radians(self.cap) if self.cap else LARGEST_CAP
        return min(largest, longest_chord(directions, directions) / 2)

    def _caps(self, directions: Floats, block: float) -> Floats:
        radius = self._largest_cap(directions)
        if self.cap is None:
            largest = max(radius, SMALLEST_CAP * block)
            caps = np.linspace(max(largest / CAPS, SMALLEST_CAP * block), largest, CAPS)
            # In whole hundredths of a degree, as users would give them.
            return np.radians(np.unique(np.ceil(100 * np.degrees(caps))) / 100)
        if np.radians(self.cap) > radius:
            cure = f"It is larger than the data, which reach {np.degrees(radius):.2f}° from their middle"
            raise self._refuse("cap", f"{cure}. Give a smaller one, or leave it out")
        if np.radians(self.cap) < SMALLEST_CAP * block * 0.999:
            raise self._refuse("cap", f"Give at least {SMALLEST_CAP} times block_size")
        return np.radians([self.cap])

    def _admit(self, outline: Outline) -> None:
        super()._admit(outline)
        if others := sorted(set(outline.kinds) - set(GRAVITY)):
            raise InputError(
                f"Stokes's integral takes gravity alone, and these data hold {' and '.join(others)}. "
                "Use splines or ordinary collocation, or leave those data out."
            )
        if any(each.restored for each in (self.terms or {}).values()):
            raise InputError("Stokes's integral cannot restore a term. Use splines or ordinary collocation.")
        if (self.kernel_degree or 0) > (last := outline.ggm_degree):
            raise self._refuse("kernel_degree", f"Give at most the global model's last degree, {last}")
        self._caps(outline.directions, np.radians(self.block_size or 0))

    def _gridding(self, archive: Archive, model: ResidualModel) -> Gridding:
        rows, directions = model.noise.applied(archive.used), archive.used.sites.direction
        bandwidth = int(max(Resolution.of(rows, model).bandwidth, 1.5 * model.ggm_degree, 100))
        check_memory(self._cost(Outline.of(archive), bandwidth), len(rows))
        block = self._block(model.spacing, bandwidth)
        lattice = lattice_around(directions, block, self._caps(directions, block)[-1])
        return Gridding.of(Blocks(rows, model, lattice, self.block_means == "plain"), archive.everything)

    def _integration(self, archive: Archive, model: ResidualModel, region: Region | None) -> Integration:
        gridding = self._gridding(archive, model)
        capping = Capping(gridding.blocks, region)
        block = float(capping.plane.steps[0])
        caps = self._caps(archive.used.sites.direction, block)
        kernels = [capping.model.kernel(self.stokes_kernel, cap, self.kernel_degree) for cap in caps]
        budget = capping.budget(kernels)
        best = best_cap(budget)
        choices = {
            "stokes_kernel": self.stokes_kernel,
            "cap": float(budget["cap"][best]),
            "block_size": round(float(np.degrees(block)), 5),
            "budget_sd_m": round(float(budget["total"][best, 0]), 5),
        }
        self._warn_of_gaps(capping, budget.isel(cap=best, distance=0))
        return Integration(gridding, capping, kernels[best], budget, choices)

    def _warn_of_gaps(self, capping: Capping, budget: xr.Dataset) -> None:
        limit = max(EMPTY_FROM * capping.blocks.model.spacing, capping.model.block)
        empty = np.mean(capping.blocks.distance[capping.inside] > limit)
        gaps = float(budget["sd"].sel(source="gaps"))
        if empty > 0 or (self.cap and gaps > float(budget["total"]) / 2):
            log.warning(
                "%.1f%% of the region's blocks have no station within %.0f km. Empty blocks, there and in the cap "
                "beyond the data, are predicted and fade to the global model; they cost about %.1f cm.",
                *(100 * empty, limit * MEAN_RADIUS / 1000, 100 * gaps),
            )

    def _fit(self, archive: Archive, model: ResidualModel, region: Region | None) -> FittedField:
        model = self._shaped(model.noise.applied(archive.used), model, len(model.degrees))
        found, rows = self._integration(archive, model, region), archive.everything
        gridding, integral = found.gridding, found.integral(found.kernel, self.inner_zone == "points")
        blocks, means, frame = gridding.blocks, gridding.means, rows.frame
        kept = blocks.plane.filtered(means, found.kernel.data_share(len(model.degrees)), 1.0)
        fitted = blocks.at_rows(kept, rows) + gridding.excess * rows.terrain
        bias = blocks.at_rows(means, rows) + gridding.trend - fitted
        counts = {"nodes": int(np.count_nonzero(means))}
        field = FittedField(frame, (), frame.reference, Uncertainty(), gridding.excess, integral=integral)
        alpha = float(1 / np.mean(blocks.variances.sum() / blocks.scattered.noise))
        estimate = Estimate(field, blocks.model, fitted, bias, gridding.cross_validation(), counts)
        choices = {
            "method": "stokes",
            **found.choices,
            "alpha": alpha,
            "verdict": verdict(estimate, archive, region),
        }
        # A later fit takes up the long-wave error as it was weighed, and not the kernel's greatest.
        return replace(estimate.reported(archive, choices, found.budget), _record=Record.of(archive, model))
