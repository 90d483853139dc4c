"""What a solver finds, and the account that is given of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.coverage import Coverage
from rbfgeoid.solution.dem import DemErrors
from rbfgeoid.solution.fitted import FitReport, FittedField
from rbfgeoid.solution.ground import GroundGravity
from rbfgeoid.solution.lines import crossover_table, track_table
from rbfgeoid.solution.record import Record
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import Curves
from rbfgeoid.surveys.rows import by_survey, unstack


@dataclass(frozen=True)
class Estimate:
    """
    Attributes
    ----------
    model : with the long waves weighed.
    fitted, bias : for each row of the archive, what is restored and what is not.
    choices : what the solver has to report. Its GCV is in the commonest quantity's unit squared.
    curves, held_out : as in the report.
    alpha_ratio : α over the one that the tuning implies.
    """

    restored: FittedField
    model: ResidualModel
    fitted: Floats
    bias: Floats
    cross_validation: list[dict]
    choices: dict[str, Any]
    curves: Curves | None = None
    terms: dict[str, pd.DataFrame] = field(default_factory=dict)
    held_out: xr.Dataset | None = None
    alpha_ratio: float = 0.0

    def with_ground_gravity(self, archive: Archive) -> "Estimate":
        """Without a DEM, what was laid on the terrain goes back to the gravity."""
        residual = (archive.everything.value - self.fitted - self.bias)[: len(archive.used)]
        if (ground := GroundGravity.of(archive.used.changed(value=residual), self.model, self.terms)) is None:
            return self
        rows = archive.everything
        own = ground.at(rows.sites.xyz, rows.height) * rows.holds(*GRAVITY)
        restored = replace(self.restored, _ground_gravity=ground)
        return replace(self, restored=restored, fitted=self.fitted + own, bias=self.bias - own)

    def reported(
        self,
        archive: Archive,
        choices: dict[str, Any],
        budget: xr.Dataset | None = None,
        own_terms: Sequence[str] = (),
    ) -> FittedField:
        model, rows = self.model, self.model.noise.applied(archive.used)
        found = {
            "terrain_factor": round(1 + self.restored._terrain_excess, 4),
            "ggm_error_factor": round(model.ggm_error_factor, 2),
            "unstated_ggm_error_mgal": model.sd_mgal("ggm_long_waves"),
            "long_wave_error_mgal": model.sd_mgal("long_wave_error"),
            "cv_rms_mgal": gravity_rms(self.cross_validation),
            "priors": model.priors.summary(),
        }
        signal, error = model.short_waves + model.ggm_long_waves(), model["long_wave_error"].degree_variances
        noise = {"noise": np.sqrt(rows.noise), "track_noise": np.sqrt(rows.track_noise.sum(axis=1))}
        noise["smooth_error"] = np.sqrt(model.smooth_variances(rows))
        residual = archive.everything.value - self.fitted - self.bias
        report = FitReport(
            choices | {"gcv": None} | self.choices | found,
            self.curves,
            by_survey(archive.datasets, archive.rows, **noise, bias=self.bias),
            self.cross_validation,
            unstack(archive.datasets, archive.rows, fitted=self.fitted, bias=self.bias, residual=residual),
            {"signal": signal * model.to_anomaly / MGAL**2, "long_wave": error * model.to_anomaly / MGAL**2},
            {name: self.terms[name] for name in own_terms},
            budget,
            self.held_out,
            track_table(archive, self.bias),
            crossover_table(archive, residual),
        )
        record = Record.of(
            archive, model, choices.get("gamma", choices.get("bandwidth", 0)), self.alpha_ratio
        )
        coverage, dem_errors = Coverage.of(rows, model), DemErrors.of(archive, model, self.terms)
        return replace(
            self.restored, _report=report, _record=record, _coverage=coverage, _dem_errors=dem_errors
        )


def gravity_rms(scores: list[dict]) -> float | None:
    """Over anomalies and disturbances together, in mGal."""
    own = [each for each in scores if each["quantity"] in GRAVITY]
    squares, counts = [each["rms"] ** 2 for each in own], [each["n"] for each in own]
    return round(float(np.sqrt(np.average(squares, weights=counts))), 6) if own else None
