"""One job from project file to results."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.demtiles import notice_of
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.writing import layer_of, write_grid
from rbfgeoid.formats.modelfile import border_record, store_model
from rbfgeoid.formats.results import observation_table, write_table
from rbfgeoid.report.lines import crossover_rms
from rbfgeoid.report.page import Job, write_report
from rbfgeoid.report.saving import Pictures
from rbfgeoid.support.compute import device_name, track
from rbfgeoid.support.errors import InputError, collect_warnings, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.admission import admit_fit, check_grid_memory, check_within_border
from rbfgeoid.workflow.geoid import with_geoid
from rbfgeoid.workflow.gridspacing import grid_spacing, grid_summary
from rbfgeoid.workflow.inputs import read_inputs, with_stated_heights
from rbfgeoid.workflow.judging import validate_run
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.outputs import check_outputs, grid_names
from rbfgeoid.workflow.publishing import published
from rbfgeoid.workflow.surfaces import with_labels


@dataclass(frozen=True)
class Result:
    """The folder that was written, the content of its summary.json and quasigeoid.nc, and the whole field."""

    folder: Path
    summary: dict[str, Any]
    grid: xr.Dataset
    field: Field


@ledger()
def run(
    project: FilePath,
    out: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    scheduler: str | None = None,
    estimator: Estimator | None = None,
) -> Result:
    """Remove, fit, restore, validate and write, as a project file says.

    Parameters
    ----------
    project : str or pathlib.Path
        The project file.
    out : str or pathlib.Path, optional
        The folder of the results; by default `results` beside the project file.
    overrides : dict, optional
        Values for keys such as "model.regularization" or "observations.0.file".
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the terrain and the draws of the errors.
    estimator : Splines, Collocation or Stokes, optional
        It takes the place of the project's [model], and so brings your own kernel, terms or noise into the results.

    Returns
    -------
    Result
        The folder, the summary, the grid of ζ in m, and the whole field.

    Examples
    --------
    >>> result = rg.run("demo/project.toml")  # doctest: +SKIP
    >>> result.grid.zeta.units  # doctest: +SKIP
    'm'
    """
    if not isinstance(estimator, Estimator | None):
        raise InputError(
            f"estimator = {estimator!r} cannot be used. Give an instance of Splines, Collocation or Stokes."
        )
    with collect_warnings() as warnings:
        job = with_stated_heights(load_project(project, overrides))
        with job.resources(scheduler):
            return _run(
                job, Path(out) if out is not None else job.path.parent / "results", warnings, estimator
            )


def _run(project: Project, folder: Path, warnings: list[str], estimator: Estimator | None) -> Result:
    settings, seconds = project.settings, {}

    @contextmanager
    def step(name: str) -> Iterator[None]:
        start = time.perf_counter()
        for _ in track([name], name.capitalize(), None):
            yield
        seconds[name] = round(time.perf_counter() - start, 2)

    with step("read"):
        check_outputs(project, folder)
        check_grid_memory(project)
        border, inputs = project.border(), read_inputs(project)
        inputs = replace(inputs, estimator=estimator or inputs.estimator)
        check_within_border(project, border, inputs.levelling)
        checksums = project.checksums()
        check_grid_memory(project, held := admit_fit(project, inputs).bytes)
    with step("remove"):
        known, reduced = inputs.known, inputs.reduced()
    with step("fit"), project.blame("model"):
        fit = inputs.estimator.fit(reduced, settings.region.box)
    with step("restore"):
        spacing, spacing_source = grid_spacing(project, known + fit, border, held)
        grid = (known + fit).grid(settings.region.box, spacing, settings.output.grids)
        if np.isnan(inputs.ggm.error_variances[2:]).all():
            log.warning(
                "%s states no errors, so zeta_sigma assumes those of a modern model. See ggm.errors.",
                inputs.ggm.name,
            )
        if settings.has_geoid:
            grid = with_geoid(grid, known + fit, settings.output.separation)
        grid = with_labels(grid, project.labels())
        grid.attrs |= notice_of([dem.source for dem in inputs.dems])
        if "zeta_rtm" not in grid:
            grid["zeta_rtm"] = xr.zeros_like(grid["zeta_ggm"]).assign_attrs(
                long_name="no terrain model was given"
            )
        grid = border.clip(grid) if border else grid
    with step("validate"):
        scores, points = validate_run(grid, known + fit, inputs, settings)
        observations = observation_table(fit.report.observations)

    summary = {
        **fit.report.choices,
        "observations": int((observations["rejected"] == 0).sum()),
        "rejected": int(observations["rejected"].sum()),
        "surveys": fit.report.surveys.to_dict("records"),
        "crossovers": crossover_rms(fit.report.crossovers),
        "cross_validation": fit.report.cross_validation,
        "ggm": inputs.ggm.name,
        "ggm_max_degree": inputs.ggm.max_degree,
        "device": device_name(),
        "result_grid": grid_summary(grid, spacing_source),
        **grid.attrs,
        **scores,
        "warnings": warnings,
        "seconds": seconds,
    }
    with published(folder, summary) as scratch, step("write"):
        records: dict[str, Any] = {
            "settings": settings.model_dump(mode="json"),
            "choices": fit.report.choices,
            "checksums": checksums,
            "border": border_record(border),
        }
        for name, layer in grid_names(project).items():
            write_grid(grid if name == "quasigeoid.nc" else layer_of(grid, layer), scratch / name)
        store_model(known + fit, scratch / "model.nc", records)
        write_table(observations, scratch / "observations.csv", grid.attrs)
        write_table(points, scratch / "validation.csv", grid.attrs)
        title = settings.title or settings.output.model_name or f"Quasigeoid from {project.path.name}"
        used = settings.used() | ({} if estimator is None else {"model": {"estimator": "given from Python"}})
        job = Job(title, settings.region.box, used, checksums, border)
        write_report(Pictures(scratch, settings.output.figures), job, fit.report, summary, grid, points)
    return Result(folder, summary, grid, known + fit)
