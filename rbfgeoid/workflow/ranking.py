"""Global models against a project's gravity, and apart from that against its GNSS/levelling."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.fields.quantities import Places, quantities
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.models import read_ggm
from rbfgeoid.formats.results import write_table
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.kernels.spectra import HIGHEST_DEGREE
from rbfgeoid.report.ranking import write_ranking
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.longwaves import LongWaves
from rbfgeoid.support.compute import Floats, track
from rbfgeoid.support.errors import InputError, bad_file, collect_warnings, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.admission import admit_fit
from rbfgeoid.workflow.inputs import Inputs, read_estimator, read_inputs
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.planning import coverage_of
from rbfgeoid.workflow.publishing import BRIEF, check_ours, published
from rbfgeoid.workflow.validation import validate

# Above about this degree the gravity corrects a model's errors, so that they do not reach the result.
USUAL_DEGREE = 200
DEGREES = (60, 90, 120, 150, 180, 200, 220, 250, 280, 320, 360)
LOWEST_DEGREE, MOST_MODELS = 10, 30


@ledger()
def rank_models(
    project: FilePath,
    models: Sequence[FilePath],
    out: FilePath | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    degree: int | None = None,
) -> xr.Dataset:
    """Compare global models by how well their long waves agree with a project's gravity.

    Above each degree, the signal is taken from the project's own global model, terrain and gravity.

    Parameters
    ----------
    project : str or pathlib.Path
        The project file.
    models : list of str or pathlib.Path
        The files of the global models.
    out : str or pathlib.Path, optional
        A folder for rank.csv, degrees.csv, summary.json and report.html.
    overrides : dict, optional
        As for `run`.
    degree : int, optional
        That up to which the models are ranked. By default it is 200, or the last that all of them have.

    Returns
    -------
    xarray.Dataset
        By `model`, the best first, and by `degree`: the misfit `gravity_mgal`, and `gnss_sd_m`, which takes no part in
        the order. The attribute `ranked_degree` is the degree that decides.

    Examples
    --------
    >>> found = rg.rank_models("project.toml", ["EGM96.gfc", "ITU_GGC16.gfc"])  # doctest: +SKIP
    >>> found.model[0].item()  # doctest: +SKIP
    'ITU_GGC16.gfc'
    """
    with collect_warnings() as warnings:
        job, paths = load_project(project, overrides), [Path(each) for each in models]
        if not 1 <= len({each.resolve() for each in paths}) == len(paths) <= MOST_MODELS:
            raise InputError(f"Give 1 to {MOST_MODELS} global models to rank, and each of them once.")
        if out is not None:
            check_ours(Path(out), ["rank.csv", "degrees.csv", *BRIEF], paths)
        with job.resources():
            inputs = replace(read_inputs(job), estimator=read_estimator(job, "splines"))
            found = _ranked(job, inputs, paths, degree)
    if out is not None:
        table = ranking_table(found)
        summary = {
            **found.attrs,
            "ranking": table.replace(np.nan, None).to_dict("records"),
            "warnings": warnings,
        }
        with published(Path(out), summary) as scratch:
            write_table(table, scratch / "rank.csv", {})
            curves = found[["gravity_mgal", "gnss_sd_m"]].to_dataframe().dropna(how="all").reset_index()
            write_table(curves, scratch / "degrees.csv", {})
            write_ranking(scratch, found, table, warnings)
    return found


def ranking_table(found: xr.Dataset) -> pd.DataFrame:
    table = found.sel(degree=found.attrs["ranked_degree"]).to_dataframe().reset_index()
    table = table.assign(rank=np.arange(1, len(table) + 1), gnss_rank=table["gnss_sd_m"].rank(method="min"))
    return table[["rank", "model", "name", "max_degree", "degree", "gravity_mgal", "gnss_sd_m", "gnss_rank"]]


def _ranked(job: Project, inputs: Inputs, paths: list[Path], degree: int | None) -> xr.Dataset:
    own, region = inputs.ggm, job.settings.region.box
    if not any(each.attrs["kind"] in ("gravity", *GRAVITY) for each in inputs.observations):
        raise job.error(["observations"], "none is of gravity, by which the models are ranked. Add a set.")
    system = None if own.tide_system == "unknown" else own.tide_system
    top, models, last = max(DEGREES[-1], degree or 0), [], []
    for path in paths:
        model = read_ggm(path, epoch=job.settings.ggm.epoch, tide_system=system, reference=own.reference)
        last.append(model.max_degree)
        models.append(model.truncated(min(top, model.max_degree)))
    degree = _ranked_degree(
        degree, {"the project's own model": own.max_degree} | dict(zip(map(str, paths), last, strict=True))
    )
    degrees = sorted({degree, *(each for each in DEGREES if each <= min(own.max_degree, max(last)))})

    admit_fit(job, inputs)
    reduced = inputs.reduced()
    with job.blame("model"):
        fit = inputs.estimator.fit(reduced, region)
    coverage = coverage_of(fit)
    gravity = coverage.take(np.flatnonzero(coverage.rows.holds(*GRAVITY)))
    misfit, marks = _levelling(job, inputs)
    scores = np.full((2, len(models), len(degrees)), np.nan)
    for column, each in enumerate(track(degrees, "Degrees", len(degrees))):
        having = np.flatnonzero(np.array(last) >= each)
        waves, cut = LongWaves(gravity, region, each), [models[at].truncated(each) for at in having]
        points = waves.points
        places = own._locate(points.lat, points.lon, points.height, ellipsoidal=False)
        ours, *theirs = (
            _gravity(model, places, points.holds("anomaly")) for model in (own.truncated(each), *cut)
        )
        scores[0, having, column] = waves.rms_mgal((points.value + ours - np.array(theirs)).T)
        if marks is not None:
            left = misfit - _above(inputs, fit, each, marks) + own.truncated(each)._zeta(marks)
            scores[1, having, column] = [np.std(left - model._zeta(marks), ddof=1) for model in cut]

    names = [each.name for each in paths]
    found = xr.Dataset(
        {
            "name": ("model", [each.name for each in models]),
            "max_degree": ("model", last),
            "gravity_mgal": (("model", "degree"), scores[0].round(6), {"units": "mGal"}),
            "gnss_sd_m": (("model", "degree"), scores[1].round(7), {"units": "m"}),
        },
        {"model": names if len(set(names)) == len(names) else list(map(str, paths)), "degree": degrees},
        {"ranked_degree": degree, "own_model": own.name, "gnss_points": len(misfit)},
    )
    return found.isel(model=np.lexsort((-np.array(last), scores[0, :, degrees.index(degree)].round(6))))


def _ranked_degree(given: int | None, last_degrees: dict[str, int]) -> int:
    shortest, common = min(last_degrees.items(), key=lambda each: each[1])
    degree = min(common, USUAL_DEGREE) if given is None else given
    if not LOWEST_DEGREE <= degree <= common:
        cure = (
            f"Give a degree from {LOWEST_DEGREE} to that" if common >= LOWEST_DEGREE else "Give a longer one"
        )
        raise bad_file(
            shortest, f"it ends at degree {common}, and models are ranked on what all have. {cure}."
        )
    if given is None and degree < USUAL_DEGREE:
        log.warning("The models are ranked only up to degree %d, where %s ends.", degree, shortest)
    return degree


def _gravity(model: GlobalModel, places: Places, is_anomaly: Any) -> Floats:
    found = quantities(model._disturbing(places), places, model.reference)
    return np.where(is_anomaly, found["anomaly"], found["disturbance"])


def _levelling(job: Project, inputs: Inputs) -> tuple[Floats, Places | None]:
    """The misfits to the project's known field, and their places, if there are two or more."""
    if inputs.levelling is None or (section := job.settings.validation) is None:
        return np.empty(0), None
    score = validate(
        inputs.known, inputs.levelling, heights=section.stated_heights, region=job.settings.region.box
    )
    lat, lon, misfit = score._known("lat", "lon", "misfit")
    return misfit, inputs.known._on_ground(lat, lon) if score.n > 1 else None


def _above(inputs: Inputs, fit: FittedField, degree: int, places: Places) -> Floats:
    """ζ of what the gravity adds to the known field above the degree."""
    terrain = inputs.terrain._zeta(places) if inputs.terrain else 0.0
    return (
        fit.filtered((np.arange(3 * HIGHEST_DEGREE) > degree).astype(float))._zeta(places)
        + fit._terrain_excess * terrain
    )
