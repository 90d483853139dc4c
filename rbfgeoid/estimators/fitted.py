"""A fitted field, and the account of how it was chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import Reference
from rbfgeoid.estimators.patchwork import Patchwork
from rbfgeoid.estimators.uncertainty import Uncertainty
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.support.compute import Floats
from regularization import Curves


@dataclass(frozen=True, eq=False)
class FitReport:
    """
    Attributes
    ----------
    choices : what was set or found, by the names of summary.json.
    curves : the L-curve, GCV and the evidence around the chosen α.
    surveys : the noise and the bias of each survey, in its own unit.
    cross_validation : for each quantity, the rms error in blocks that were left out.
    observations : the data sets that went in, with `fitted`, `bias` and `residual` added.
    spectrum : anomaly degree variances in mGal², of the `signal` and of the gravity data's `long_wave` error.
    """

    choices: dict[str, str | float]
    curves: Curves
    surveys: pd.DataFrame
    cross_validation: list[dict]
    observations: list[xr.Dataset]
    spectrum: dict[str, Floats]


@dataclass(frozen=True, eq=False, repr=False)
class SplineField(Field):
    """What is restored of a fit: levels of splines, with their coefficients, under any finer ones in patches."""

    frame: Frame
    levels: tuple[tuple[Level, Floats], ...]
    reference: Reference
    uncertainty: Uncertainty
    _terrain_excess: float = 0.0
    patchworks: tuple[Patchwork, ...] = ()
    report: FitReport | None = None
    _part = "res"

    def __repr__(self) -> str:
        return f"SplineField({' + '.join(str(len(level.nodes)) for level, _ in self.levels)} nodes)"

    def _disturbing(self, places: Places) -> Floats:
        sites = self.frame.sites(places)
        parts = [level.disturbing(values, sites, "Splines") for level, values in self.levels]
        return np.sum([*parts, *(each.disturbing(sites) for each in self.patchworks)], axis=0)

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats:
        sites, gamma = self.frame.sites(places), self.reference.normal_gravity(places.lat, places.normal)
        total = self.uncertainty.variances([level for level, _ in self.levels], sites, gamma, names, base)
        return sum((each.error_variances(sites, gamma, names, base) for each in self.patchworks), total)
