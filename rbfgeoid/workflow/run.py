"""One job from project file to results."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.fields.field import Field
from rbfgeoid.formats.files import FilePath, check_writable, checksum, staged, write_text
from rbfgeoid.formats.modelfile import write_model
from rbfgeoid.formats.rasters import write_quasigeoid
from rbfgeoid.formats.results import observation_table, write_csv, write_json
from rbfgeoid.report.page import render_report
from rbfgeoid.support.compute import track
from rbfgeoid.support.errors import collect_warnings, log
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.validation import validate

OUTPUTS = (
    "quasigeoid.nc",
    "quasigeoid.tif",
    "model.nc",
    "observations.csv",
    "validation.csv",
    "summary.json",
    "report.html",
)
_VALIDATION_COLUMNS = ["id", "lat", "lon", "zeta", "zeta_grid", "misfit", "misfit_ggm"]


@dataclass(frozen=True)
class Result:
    """The folder that was written, the content of its summary.json and quasigeoid.nc, and the whole field."""

    folder: Path
    summary: dict[str, Any]
    grid: xr.Dataset
    field: Field


def run(project: FilePath, out: FilePath | None = None, overrides: Mapping[str, Any] | None = None) -> Result:
    """Remove, fit, restore, validate and write, as a project file says.

    Parameters
    ----------
    out : the folder of the results; by default `results` beside the project file.
    overrides : values for keys such as "model.regularization" or "observations.0.file".
    """
    with collect_warnings() as warnings:
        job = load_project(project, overrides)
        return _run(job, Path(out) if out is not None else job.path.parent / "results", warnings)


def _run(project: Project, folder: Path, warnings: list[str]) -> Result:
    settings, seconds = project.settings, {}

    @contextmanager
    def step(name: str) -> Iterator[None]:
        start = time.perf_counter()
        for _ in track([name], name.capitalize(), None):
            yield
        seconds[name] = round(time.perf_counter() - start, 2)

    with step("read"):
        _check_outputs(project, folder)
        inputs = read_inputs(project)
        checksums = {name: checksum(project.resolve(name)) for _, name in project.files()}
    with step("remove"):
        known = inputs.ggm + inputs.terrain if inputs.terrain else inputs.ggm
        reduced = [known.remove(each) for each in inputs.observations]
    with step("fit"), project.blame("model"):
        fit = inputs.estimator.fit(reduced)
        assert fit.report is not None
    with step("restore"):
        grid = (known + fit).grid(settings.region.box, settings.region.spacing)
        if np.isnan(inputs.ggm.error_variances[2:]).all():
            log.warning(
                "%s states no errors, so zeta_sigma leaves most of them out. See ggm.errors.", inputs.ggm.name
            )
        if not inputs.terrain:
            grid["zeta_rtm"] = xr.zeros_like(grid["zeta"]).assign_attrs(
                long_name="no terrain model was given"
            )
    with step("validate"):
        scores, points = _validate(grid, inputs.levelling)
        observations = observation_table(fit.report.observations)

    summary = {
        "format_version": 1,
        **fit.report.choices,
        "observations": int((observations["rejected"] == 0).sum()),
        "rejected": int(observations["rejected"].sum()),
        "surveys": fit.report.surveys.to_dict("records"),
        "cross_validation": fit.report.cross_validation,
        "ggm": inputs.ggm.name,
        "ggm_max_degree": inputs.ggm.max_degree,
        **grid.attrs,
        **scores,
        "warnings": warnings,
        "seconds": seconds,
    }
    with staged(folder) as scratch:
        with step("write"):
            records = {
                "settings": settings.model_dump(),
                "choices": fit.report.choices,
                "checksums": checksums,
            }
            write_quasigeoid(grid, scratch / "quasigeoid.nc", scratch / "quasigeoid.tif")
            write_model(scratch / "model.nc", inputs.ggm, inputs.terrain, fit, records)
            write_csv(observations, scratch / "observations.csv", grid.attrs)
            write_csv(points, scratch / "validation.csv", grid.attrs)
            title = settings.title or f"Quasigeoid from {project.path.name}"
            page = render_report(title, settings.region.box, summary, grid, fit.report, points, checksums)
            write_text(scratch / "report.html", page)
        write_json(summary, scratch / "summary.json")
    return Result(folder, summary, grid, known + fit)


def _check_outputs(project: Project, folder: Path) -> None:
    check_writable(folder)
    targets = {(folder / name).resolve() for name in OUTPUTS}
    for key, name in project.files():
        if project.resolve(name).resolve() in targets:
            raise project.error(key, f"the results would overwrite the input {name}. Choose another --out.")


def _validate(grid: xr.Dataset, levelling: xr.Dataset | None) -> tuple[dict[str, Any], pd.DataFrame]:
    if levelling is None:
        return {"validation": None, "validation_ggm": None}, pd.DataFrame(columns=_VALIDATION_COLUMNS)
    whole, alone = validate(grid, levelling), validate(grid["zeta_ggm"], levelling)
    points = whole.points.assign(misfit_ggm=alone.points["misfit"])[_VALIDATION_COLUMNS].to_dataframe()
    return {"validation": whole.summary(), "validation_ggm": alone.summary()}, points
