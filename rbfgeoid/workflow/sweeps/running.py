"""Many settings of one project, with what they share computed once."""

import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.estimators.regularised import Regularised
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.formats.cache import sweep_folder
from rbfgeoid.formats.files import FilePath
from rbfgeoid.inference.solving import Trial
from rbfgeoid.support.cluster import ClusterError
from rbfgeoid.support.errors import InputError, collect_warnings, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.support.resources import map_tasks, resources, using
from rbfgeoid.workflow.geoid import geoid_separation
from rbfgeoid.workflow.inputs import read_estimator, read_inputs
from rbfgeoid.workflow.loading import Project
from rbfgeoid.workflow.publishing import check_ours
from rbfgeoid.workflow.sweeps.plan import load_sweep
from rbfgeoid.workflow.sweeps.results import FILES, sweep_table, write_sweep
from rbfgeoid.workflow.sweeps.scoring import Row, Scoring
from rbfgeoid.workflow.validation import levelled_as

Numbered = list[tuple[int, Project]]


class _Shared(NamedTuple):
    """What all fits of one reduction need. `geoid` is the known field and the formula, for orthometric heights."""

    reduced: list[xr.Dataset]
    region: Region
    nodes: Places
    memory: float
    geoid: tuple[Field, str] | None


class _Task(NamedTuple):
    estimator: Estimator
    changes: list[dict[str, Any]]


@ledger()
def sweep(file: FilePath, out: FilePath, *, scheduler: str | None = None) -> pd.DataFrame:
    """Fit each setting of a sweep file. A sweep that was killed goes on where it stopped.

    Parameters
    ----------
    file : str or Path
        The sweep file, which names a project and the values to try.
    out : str or Path
        The folder for sweep.csv, sweep.nc, best.toml and report.html.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then take the fits and the terrain.

    Returns
    -------
    pandas.DataFrame
        The table of sweep.csv, with a row for each setting. Its score `cv_rms_mgal` is in mGal.

    Examples
    --------
    >>> text = 'project = "demo/project.toml"\\n[vary]\\n"model.gamma" = [1000, 1500]'
    >>> with open("sweep.toml", "w") as file:
    ...     _ = file.write(text)
    >>> rg.sweep("sweep.toml", "swept")["cv_rms_mgal"]  # doctest: +SKIP
    """
    plan, folder = load_sweep(file), Path(out)
    check_ours(folder, list(FILES), [Path(file), plan.base.path])
    rows = {
        at: _failed(each.project)
        for at, each in enumerate(plan.settings)
        if isinstance(each.project, InputError)
    }
    projects = [
        (at, each.project) for at, each in enumerate(plan.settings) if isinstance(each.project, Project)
    ]
    with collect_warnings() as warnings:
        for group in _grouped(projects, _reduction):
            with group[0][1].resources(scheduler, sweep_folder(folder)):
                rows.update(_rows(group))
        table = sweep_table(plan, [rows[at] for at in range(len(plan.settings))])
        if failures := int((table["status"] != "ok").sum()):
            log.warning("%d of %d settings failed; sweep.csv says why.", failures, len(table))
    write_sweep(plan, table, folder, warnings)
    shutil.rmtree(sweep_folder(folder), ignore_errors=True)
    return table


def _grouped(projects: Numbered, shared: Callable[[Project], str]) -> Iterable[Numbered]:
    groups = defaultdict(list)
    for at, project in projects:
        groups[shared(project)].append((at, project))
    return groups.values()


def _reduction(project: Project) -> str:
    """All that counts before the fit."""
    settings = project.settings
    return f"{settings.model_dump_json(exclude={'title', 'model'})} {settings.model.screen}"


def _all_but_alpha(project: Project) -> str:
    return project.settings.model.model_dump_json(exclude={"regularization"})


def _cause(error: Exception) -> str:
    """Whatever one setting runs into, hours of others must not be lost to it."""
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _failed(cause: object) -> Row:
    return {"status": "failed", "cause": str(cause)}


def _rows(group: Numbered) -> Iterator[tuple[int, Row]]:
    """For settings that share their reduction."""
    batches = []
    for batch in _grouped(group, _all_but_alpha):
        try:
            estimator = read_estimator(batch[0][1])
        except InputError as error:
            yield from ((at, _failed(error)) for at, _ in batch)
            continue
        changes = [{"regularization": each.settings.model.regularization} for _, each in batch]
        batches.append((batch, _Task(estimator, changes if hasattr(estimator, "regularization") else [{}])))
    if not batches:
        return
    project = batches[0][0][0][1]
    try:
        inputs = read_inputs(project)
        reduced, scoring = inputs.reduced(), Scoring.of(project, inputs)
    except ClusterError:
        raise
    except Exception as error:
        yield from ((at, _failed(_cause(error))) for batch, _ in batches for at, _ in batch)
        return
    settings = project.settings
    control, section = inputs.levelling, settings.validation
    is_orthometric = (
        control and section and levelled_as(control, section.stated_heights).kind == "orthometric"
    )
    geoid = (inputs.known, settings.output.separation) if is_orthometric else None
    shared = _Shared(reduced, settings.region.box, scoring.nodes, resources().task_memory, geoid)
    outcomes = map_tasks(
        _fit,
        shared,
        (task for _, task in batches),
        lambda: (_reduction(project), sorted(project.checksums().items()), shared.memory),
        "Settings",
        len(batches),
        # A lack of memory, say, may be gone the next time.
        keeps=lambda outcome: not isinstance(outcome[0], str),
    )
    for (batch, _), (trials, seconds, warnings) in zip(batches, outcomes, strict=True):
        for each in warnings:
            log.warning("%s", each)
        for place, (at, _) in enumerate(batch):
            row = _failed(trials) if isinstance(trials, str) else scoring.row(trials[place % len(trials)])
            yield at, row | {"seconds": round(seconds / len(batch), 2)}


def _fit(shared: _Shared, task: _Task) -> tuple[list[Trial] | str, float, list[str]]:
    """The trials, or why there are none; the seconds; and the warnings. This may run on a worker."""
    start = time.perf_counter()
    found: list[Trial] | str
    with collect_warnings() as warnings, using(shared.memory, resources().store, None):
        try:
            found = _trials(shared, task)
        except Exception as error:
            found = _cause(error)
    return found, time.perf_counter() - start, warnings


def _trials(shared: _Shared, task: _Task) -> list[Trial]:
    estimator, nodes, trials = task.estimator, shared.nodes, []
    tuned = estimator._tuned(shared.reduced)
    # The geoid's separation needs each whole field.
    if isinstance(estimator, Regularised) and estimator._batches_alpha and shared.geoid is None:
        return estimator._trials(*tuned, [each["regularization"] for each in task.changes], nodes)
    for each in task.changes:
        fit = replace(estimator, **each)._fit(*tuned, shared.region)
        potential = fit._potential(nodes)
        if shared.geoid:
            known, formula = shared.geoid
            apart = geoid_separation(known + fit, formula, nodes.lat, nodes.lon)
            potential += apart * known.reference.normal_gravity(nodes.lat, nodes.normal)
        trials.append(Trial(fit.report.choices, potential, fit._terrain_excess))
    return trials
