"""What limits a project's quasigeoid, and what survey would give a centimetre."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import MEAN_RADIUS, MGAL
from rbfgeoid.estimators.stokes import Stokes
from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.results import write_table
from rbfgeoid.report.html import Part, write_brief
from rbfgeoid.report.studies import SOURCE_LABELS, budget_curves
from rbfgeoid.stokes.budget import ErrorModel
from rbfgeoid.support.errors import collect_warnings
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.inputs import read_estimator, read_inputs
from rbfgeoid.workflow.loading import load_project
from rbfgeoid.workflow.publishing import BRIEF, check_ours, published

GOAL = 0.01
# Of the surveys that are planned, in km and mGal.
SPACINGS, ACCURACIES = (1, 2, 3, 5, 7, 10, 15), (0.2, 0.5, 1.0, 2.0, 5.0)
PLANNED_DEGREE = 8000


@ledger()
def error_budget(
    project: FilePath, out: FilePath | None = None, overrides: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Compute the errors of Stokes's integral over a project's gravity, against the radius of the cap.

    Parameters
    ----------
    project : str or Path
    out : str or Path, optional
        A folder for budget.csv, planning.csv and report.html.
    overrides : dict, optional
        Other values for keys of the project, as for `run`.

    Returns
    -------
    xarray.Dataset
        Standard deviations in m. `sd` is by `cap`, `source` and `distance`, where a distance of zero stands for ζ
        itself and the others for its differences; `total` sums the sources. `planned` is the total for even surveys
        that fill the best cap, by `spacing` and `accuracy`, with and without the `long_wave` error. The attributes
        are `best_cap`, in degrees, and `advice`.

    Examples
    --------
    >>> rg.error_budget("demo/project.toml").attrs["best_cap"]  # doctest: +SKIP
    """
    with collect_warnings() as warnings, (job := load_project(project, overrides)).resources():
        if out is not None:
            check_ours(Path(out), ["budget.csv", "planning.csv", *BRIEF])
        gravity = [each for each in read_inputs(job).reduced() if each["quantity"][0] in GRAVITY]
        if not gravity:
            raise job.error(
                ["observations"], "a budget needs gravity. Add gravity, anomalies or disturbances."
            )
        stokes = read_estimator(job, "stokes")
        assert isinstance(stokes, Stokes)
        with job.blame("model"):
            found = replace(stokes, cap=None)._integration(*stokes._tuned(gravity), job.settings.region.box)
    budget = found.budget.assign(
        planned=_planned(found.capping.model, found.kernel.cap, stokes._long_wave_limit)
    )
    budget = budget.assign_attrs(best_cap=found.choices["cap"], advice=_advice(budget["planned"]))
    if out is not None:
        _write(budget, Path(out), job.settings.title or job.path.name, warnings)
    return budget


def _planned(model: ErrorModel, cap: float, long_wave_error: float) -> xr.DataArray:
    model = model.extended(PLANNED_DEGREE)

    def total(long_wave: float, km: float, mgal: float) -> float:
        own = replace(model, long_wave=model.long_wave * (long_wave > 0)).surveyed(
            1000 * km / MEAN_RADIUS, (mgal * MGAL) ** 2
        )
        return sum(each.sum() for each in own.spectra(own.kernel("error-weighted", cap)).values()) ** 0.5

    coords = {
        "long_wave": list(dict.fromkeys([long_wave_error, 0.0])),
        "spacing": list(SPACINGS),
        "accuracy": list(ACCURACIES),
    }
    return xr.DataArray(
        np.vectorize(total)(*np.meshgrid(*coords.values(), indexing="ij")), coords, attrs={"units": "m"}
    )


def _advice(planned: xr.DataArray) -> str:
    sentences = []
    for error, table in planned.groupby("long_wave"):
        reached = (table.squeeze("long_wave") <= GOAL).to_pandas()
        widest = {mgal: reached.index[reached[mgal]].max() for mgal in reached if reached[mgal].any()}
        # Of the accuracies that allow one spacing, only the poorest is worth naming.
        options = {km: mgal for mgal, km in widest.items()}
        start = (
            f"With a long-wave error of {error:g} mGal" if error else "With no long-wave error in the gravity"
        )
        surveys = "; or ".join(f"every {km} km to {mgal:g} mGal" for km, mgal in options.items())
        sentences.append(
            f"{start}, 1 cm needs gravity {surveys}."
            if options
            else f"{start}, no survey gives 1 cm: the best gives {100 * float(table.min()):.1f} cm."
        )
    return " ".join(sentences)


def budget_table(budget: xr.Dataset) -> pd.DataFrame:
    """For people: by cap, in mm."""
    own = budget["sd"].isel(distance=0).to_pandas().assign(total=budget["total"].isel(distance=0))
    apart = budget["total"].isel(distance=slice(1, None)).to_pandas().rename(columns="over {} km".format)
    return (1000 * pd.concat([own, apart], axis=1)).round(1).reset_index()


def _write(budget: xr.Dataset, folder: Path, name: str, warnings: list[str]) -> None:
    best = budget.attrs["best_cap"]
    parts: list[Part] = [
        f"The best cap is {best:g}°, where ζ errs by {1000 * float(budget['total'].sel(cap=best)[0]):.1f} mm. "
        "The last columns are the totals for a difference in ζ. All are standard deviations in mm.",
        ("budget", budget_curves(budget, best)),
        budget_table(budget).rename(columns={"cap": "Cap, degrees", "total": "Total", **SOURCE_LABELS}),
        budget.attrs["advice"],
    ]
    for error, table in budget["planned"].groupby("long_wave"):
        cells = (1000 * table.squeeze("long_wave")).round(1).to_pandas().rename(columns="{:g} mGal".format)
        parts.append(
            f"The error of ζ in mm, from an even survey that fills the cap and has a long-wave error of {error:g} mGal:"
        )
        parts.append(cells.rename_axis("Spacing, km").reset_index())
    with published(folder, {**budget.attrs, "warnings": warnings}) as scratch:
        wide = budget["sd"].to_series().unstack("source").assign(total=budget["total"].to_series())
        write_table(
            wide.add_suffix("_m").rename_axis(["cap_deg", "distance_km"]).reset_index(),
            scratch / "budget.csv",
            {},
        )
        planned = budget["planned"].to_series().rename_axis(["long_wave_mgal", "spacing_km", "accuracy_mgal"])
        write_table(planned.rename("sd_m").reset_index(), scratch / "planning.csv", {})
        write_brief(scratch, f"Error budget of {name}", parts, warnings)
