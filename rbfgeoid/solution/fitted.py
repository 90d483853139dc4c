"""A fitted field, and the account of how it was chosen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from rbfgeoid.earth.reference import Reference
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.fields.quantities import OMISSION, Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.solution.covariance import correlations
from rbfgeoid.solution.coverage import Coverage
from rbfgeoid.solution.dem import DemErrors
from rbfgeoid.solution.ground import GroundGravity
from rbfgeoid.solution.integral import Integral
from rbfgeoid.solution.patchwork import Patchwork
from rbfgeoid.solution.record import Record
from rbfgeoid.solution.sea import SeaTerm, dynamic_topography
from rbfgeoid.solution.uncertainty import Uncertainty
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import Curves


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """How a fit was chosen, and what it makes of the data.

    Attributes
    ----------
    choices : dict
        What was set or found, by the names of summary.json.
    curves : regularization.Curves or None
        The L-curve, GCV and the evidence around the chosen α. `curves.plot()` draws them.
    surveys : pandas.DataFrame
        The noise, the smooth error and the bias of each survey, in its own unit.
    cross_validation : list of dict
        For each quantity, the rms error in squares that were held out.
    observations : list of xarray.Dataset
        The data sets that went in, with `fitted`, `bias` and `residual` added.
    spectrum : dict of ndarray
        Anomaly degree variances in mGal², of the `signal` and of the gravity data's `long_wave` error.
    terms : dict of pandas.DataFrame
        For each of your own terms, the `value` and `sigma` of its unknowns. Splines and collocation give them.
    budget : xarray.Dataset or None
        The errors against the cap, where one was chosen.
    held_out : xarray.Dataset or None
        The `lat`, `lon` and `misfit_over_sigma` of the values that were held out. Splines and collocation give them.
    tracks : pandas.DataFrame
        Each named track's `bias`, which is the mean of all that is not restored of its values.
    crossovers : pandas.DataFrame
        Where two tracks cross: the `first` less the `second`, in the reduced values `before` the fit and in the
        residuals `after` it.
    """

    choices: dict[str, Any]
    curves: Curves | None
    surveys: pd.DataFrame
    cross_validation: list[dict]
    observations: list[xr.Dataset]
    spectrum: dict[str, Floats]
    terms: dict[str, pd.DataFrame]
    budget: xr.Dataset | None = None
    held_out: xr.Dataset | None = None
    tracks: pd.DataFrame = field(default_factory=pd.DataFrame)
    crossovers: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        choices = pd.Series(self.choices).drop(["priors", "verdict"]).dropna()
        return f"{self.choices['verdict']['text']}\n\n{choices.to_string()}\n\n{self.surveys.to_string(index=False)}"


@dataclass(frozen=True, eq=False, repr=False)
class FittedField(Field):
    """What is restored of a fit: levels with their coefficients, and Stokes's integral.

    The errors are the integral's, where there is one. Splines by hand have no `uncertainty`, and only a field from an
    older file has `patchworks`.
    """

    frame: Frame
    levels: tuple[tuple[Level, Floats], ...]
    reference: Reference
    uncertainty: Uncertainty | None
    _terrain_excess: float = 0.0
    patchworks: tuple[Patchwork, ...] = ()
    integral: Integral | None = None
    _report: FitReport | None = None
    _coverage: Coverage | None = None
    _record: Record | None = None
    _ground_gravity: GroundGravity | None = None
    _dem_errors: DemErrors | None = None
    _sea: tuple[SeaTerm, ...] = ()
    _part = "res"
    _step = 20.0

    def __repr__(self) -> str:
        counts = [each.nodes for each in self.patchworks] + [len(level.nodes) for level, _ in self.levels]
        return f"FittedField({sum(counts):,} nodes in {len(counts)} levels{', and an integral' * bool(self.integral)})"

    @property
    def report(self) -> FitReport:
        if self._report is None:
            raise AttributeError("A field that was read from a file, or made by hand, has no report.")
        return self._report

    def _distance(self, places: Places) -> Floats:
        nodes = [level.nodes for level, _ in self.levels[:1]] or [self.frame.sites(places).direction]
        return self.frame.radius * KDTree(nodes[0]).query(self.frame.sites(places).direction)[0]

    def filtered(self, factors: Floats) -> "FittedField":
        """With each degree of its levels multiplied. Their errors no longer hold."""
        levels = tuple((level.filtered(factors), values) for level, values in self.levels)
        return replace(self, levels=levels)

    def _disturbing(self, places: Places) -> Floats:
        sites = self.frame.sites(places)
        parts = [level.disturbing(values, sites, "Splines") for level, values in self.levels]
        parts += [each.disturbing(sites) for each in (*self.patchworks, self.integral) if each and len(sites)]
        total = sum(parts, np.zeros((len(sites), 4)))
        if self._ground_gravity and len(sites):
            total[:, 3] -= self._ground_gravity.at(sites.xyz, places.normal)
        return total

    def _potential(self, places: Places) -> Floats:
        sites = self.frame.sites(places)
        parts = [level.potential(values, sites) for level, values in self.levels]
        if len(sites):
            parts += [each.potential(sites) for each in self.patchworks]
            parts += [self.integral.values(sites)] if self.integral else []
        return sum(parts, np.zeros(len(sites)))

    def _tensor(self, places: Places) -> Floats:
        sites = self.frame.sites(places)
        total = sum(
            (level.tensor(values, sites) for level, values in self.levels), np.zeros((len(sites), 3, 3))
        )
        if self.patchworks or self.integral:
            total += Field._tensor(replace(self, levels=(), _ground_gravity=None), places)
        return total

    def _correlations(self, places: Places, name: str) -> Floats | None:
        return correlations(self._coverage, places, name) if self._coverage else None

    def _dynamic_topography(
        self, places: Places, coast: Callable[[], Floats]
    ) -> tuple[Floats, Floats] | None:
        return dynamic_topography(self._sea, self.frame.sites(places).xyz, coast()) if self._sea else None

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats | None:
        if self.uncertainty is None:
            return None
        sites = self.frame.sites(places)
        normal_gravity = self.reference.normal_gravity(places.lat, places.normal)
        if self.integral:
            return self.integral.error_variances(sites, names, base)
        asked = sites, normal_gravity, names, base
        total = self.uncertainty.variances([level for level, _ in self.levels], *asked)
        if self._ground_gravity and (is_gravity := np.isin(names, GRAVITY)).any():
            total[is_gravity, OMISSION] += self._ground_gravity.variances(sites.xyz, places.normal)
        return sum((each.error_variances(*asked) for each in self.patchworks), total)
