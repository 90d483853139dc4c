"""A tuned model on a grid: the unknowns that carry its signal, and the noise that follows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.fields.quantities import GGM, NOISE
from rbfgeoid.inference.equations import FINEST
from rbfgeoid.kernels.refinement import refined_nodes
from rbfgeoid.kernels.spectra import half_octave_bands
from rbfgeoid.model.levels import (
    SIGNAL_SHARE,
    band_limited,
    coarse_splines,
    fine_nodes,
    representers,
    share_out,
    splines,
)
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ABSENT, HANDOVER_DEGREE, ResidualModel
from rbfgeoid.model.roughness import EVEN, Roughness
from rbfgeoid.model.terms.spectra import Spectrum
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.solution.uncertainty import uncovered
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.support.grids import GRID_KINDS

# The name of the global model's errors that the data do not show. They are not fitted, but σ allows for them.
DOUBT = "doubt"


@dataclass(frozen=True)
class Adjustment:
    """
    Attributes
    ----------
    rows : with the model's noise applied.
    carried, omitted : potential degree variances of what the splines carry, bar the long waves of the handover,
        and of the signal beyond them.
    grid, gamma, node_threshold : of the finest level. The grid "observations" stands for collocation.
    solver : "dense" or "iterative".
    """

    rows: Observations
    model: ResidualModel
    carried: Floats
    omitted: Floats
    grid: str
    gamma: int
    node_threshold: float = 0.0
    is_single: bool = False
    solver: str = "dense"

    @staticmethod
    def split(model: ResidualModel, bandwidth: int) -> tuple[Floats, Floats]:
        """What is `carried` and `omitted`. A tapered degree is fitted in part, so its loss counts squared."""
        signal = model.short_waves
        kept = resized(band_limited(np.ones_like(signal), bandwidth), len(signal))
        return band_limited(signal, bandwidth), signal * (1 - kept) ** 2

    @property
    def roughness(self) -> Roughness:
        """Collocation has no nodes whose variances could follow it."""
        return EVEN if self.grid == "observations" else self.model.roughness

    def lost(self, omitted: Floats) -> Floats:
        """Omitted signal as each row's noise. The rows in one cell of the grid share it, so it does not average out.

        Where that would smooth a coarse grid's field away, only the root of their number counts.
        """
        rows = self.rows
        cell = rows.squares(np.pi / len(self.carried), rows.quantity)
        own = rows.variances_of(omitted) * self.roughness.at(rows.sites.direction, omitted)
        if self.grid == "observations":
            # Collocation also omits what only the representers that are left out would carry.
            own = own + SIGNAL_SHARE * rows.variances_of(self.carried)
        crowd = np.bincount(cell)[cell]
        harmless = self.model.priors.harmless_noise * rows.variances_of(self.carried)
        return np.clip(harmless, own * np.sqrt(crowd), own * crowd)

    def with_noise(self, more: Floats) -> "Adjustment":
        return replace(self, rows=self.rows.changed(noise=self.rows.noise + more))

    @cached_property
    def expected_alpha(self) -> float:
        """The variance of the noise over that of the signal."""
        signal = self.rows.variances_of(self.carried) + self.rows.variances_of(self.model.stated_long_waves)
        return float(1 / np.mean(signal / self.rows.noise))

    @cached_property
    def carried_model(self) -> ResidualModel:
        """With just the field that the splines carry, in bands that each weaken alike with height."""
        model, count = self.model, len(self.model.degrees)
        first = min(model.ggm_degree, HANDOVER_DEGREE, len(self.carried) // 2)
        windows = half_octave_bands(model.degrees, first, len(self.carried))[1]
        spectra = {
            "signal": windows * resized(self.carried, count),
            "ggm_stated": model.stated_long_waves[None],
        }
        terms = {
            name: Spectrum(bands=each) for name, each in (spectra | {"ggm_short_waves": windows[:0]}).items()
        }
        return model.changed(terms=model.terms | terms, roughness=self.roughness)

    def beside(self, finest: Unknowns) -> "Adjustment":
        """With the finest level as noise, as far as a data-driven grid has left a row without nodes."""
        if self.grid != "data-driven":
            return self
        rows, level = self.rows, finest.level
        share = uncovered(level, finest.variances / finest.roughness, rows.sites)
        missed = (
            share
            * rows.variances_of(level.variances)
            * self.roughness.at(rows.sites.direction, level.variances)
        )
        return self.with_noise(missed)

    def _others(self) -> dict[str, Unknowns]:
        """All but the signal. The errors of the global model are restored, and the gravity data's own are not."""
        rows, model = self.rows, self.model
        errors = model.ggm_long_waves()
        spectra: dict[str, tuple[Floats, int, tuple[str, ...]]] = {
            "ggm": (errors, GGM, ()),
            DOUBT: (ABSENT * (model.doubted_long_waves - errors), GGM, ()),
        }
        if not model.is_absent("long_wave_error"):
            spectra["long_wave_error"] = model["long_wave_error"].degree_variances, NOISE, GRAVITY
        found: dict[str, Unknowns] = {}
        for name, (variances, source, seen_by) in spectra.items():
            levels, roughness = (
                share_out(np.trim_zeros(variances, "b")),
                model.changed(roughness=self.roughness).ggm_roughness if name == "ggm" else EVEN,
            )
            found |= coarse_splines(rows, name, levels, source, seen_by, roughness)
        return found | {
            name: Unknowns.of(term, rows) for name, term in model.trends.items() if not model.is_absent(name)
        }

    def unknowns(self, fitted: Callable[["Adjustment", dict[str, Unknowns]], Floats]) -> dict[str, Unknowns]:
        """`fitted` gives what a fit with some unknowns makes of the rows. A data-driven grid needs that."""
        rows = self.rows
        noise = rows.noise + rows.variances_of(self.omitted)
        if self.grid == "observations" and self.solver == "dense":
            # Collocation needs no coarser levels, since a covariance reaches as far as its waves do.
            return {FINEST: representers(rows, self.carried, noise)} | self._others()
        finest, *coarser = share_out(self.carried)
        coarse = coarse_splines(rows, "signal", coarser, roughness=self.roughness) | self._others()
        if self.grid == "data-driven":
            left = self.omitted + resized(finest, len(self.omitted))
            without = replace(self.with_noise(self.lost(left)), carried=self.carried - finest)
            scores = (rows.value - fitted(without, coarse)) / np.sqrt(noise)
            nodes = refined_nodes(rows.sites.direction, scores, finest, self.gamma, self.node_threshold)
        else:
            # Splines on Reuter's grid have the covariance of collocation, and serve for it among many values.
            nodes = fine_nodes(rows, self.grid if self.grid in GRID_KINDS else "reuter", self.gamma)
        return {FINEST: splines(*nodes, finest, rows.frame.radius, self.roughness)} | coarse
