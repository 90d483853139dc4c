"""Many settings of one project, with what they share computed once."""

import shutil
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.estimator import Estimator
from rbfgeoid.estimators.trials import Trial
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.formats.files import FilePath
from rbfgeoid.support.errors import InputError, collect_warnings, log
from rbfgeoid.support.resources import map_tasks, resources, using
from rbfgeoid.workflow.geoid import geoid_separation
from rbfgeoid.workflow.inputs import Inputs, read_estimator, read_inputs
from rbfgeoid.workflow.loading import Project
from rbfgeoid.workflow.outputs import check_ours
from rbfgeoid.workflow.sweepfile import load_sweep
from rbfgeoid.workflow.sweepresults import FILES, sweep_table, write_sweep
from rbfgeoid.workflow.validation import validate

# Where the steps go that the cache would hold, if a project has turned it off.
UNFINISHED = ".rbfgeoid-unfinished"
Row = dict[str, Any]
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


def sweep(file: FilePath, out: FilePath, *, scheduler: str | None = None) -> pd.DataFrame:
    """Fit each setting of a sweep file, and write sweep.csv, sweep.nc, best.toml and report.html to `out`.

    Returns the table of sweep.csv. A sweep that was killed goes on where it stopped.
    With a `scheduler`, the fits and the terrain go to its Dask workers.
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
            with group[0][1].resources(scheduler, folder / UNFINISHED):
                rows.update(_rows(group))
        table = sweep_table(plan, [rows[at] for at in range(len(plan.settings))])
        if failures := int((table["status"] != "ok").sum()):
            log.warning("%d of %d settings failed; sweep.csv says why.", failures, len(table))
    write_sweep(plan, table, folder, warnings)
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)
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
        reduced, scoring = inputs.reduced(), _Scoring.of(project, inputs)
    except InputError as error:
        yield from ((at, _failed(error)) for batch, _ in batches for at, _ in batch)
        return
    settings = project.settings
    geoid = (inputs.known, settings.output.separation) if settings.is_orthometric else None
    shared = _Shared(reduced, settings.region.box, scoring.nodes, resources().memory, geoid)
    outcomes = map_tasks(
        _fit,
        shared,
        (task for _, task in batches),
        lambda: (_reduction(project), sorted(project.checksums().items()), shared.memory),
        "Settings",
        len(batches),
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
        except (InputError, np.linalg.LinAlgError) as error:
            found = str(error)
    return found, time.perf_counter() - start, warnings


def _trials(shared: _Shared, task: _Task) -> list[Trial]:
    study, nodes = task.estimator._study(shared.reduced), shared.nodes
    if shared.geoid is None:
        return task.estimator._trials(study, shared.region, task.changes, nodes)
    # The separation needs each whole field.
    (known, formula), trials = shared.geoid, []
    for each in task.changes:
        fit = replace(task.estimator, **each)._fit(study, shared.region)
        apart = geoid_separation(known + fit, formula, nodes.lat, nodes.lon)
        potential = fit._potential(nodes) + apart * known.reference.normal_gravity(nodes.lat, nodes.normal)
        trials.append(Trial(fit.report.choices, potential, fit._terrain_excess))
    return trials


@dataclass(frozen=True)
class _Scoring:
    """The grid of a run, at just the `nodes` around the GNSS/levelling points, which are those `wanted`."""

    inputs: Inputs
    grid: Lattice
    wanted: np.ndarray
    nodes: Places
    shares: dict[str, np.ndarray]

    @classmethod
    def of(cls, project: Project, inputs: Inputs) -> "_Scoring":
        lat, lon = project.settings.region.box.axes(project.settings.region.spacing)
        grid, wanted = Lattice(lat, lon, np.empty((len(lat), len(lon)))), np.zeros((len(lat), len(lon)), bool)
        if inputs.levelling is None:
            return cls(inputs, grid, wanted, Places(*np.empty((4, 0))), {})
        positions = np.nan_to_num(
            grid.position(*(inputs.levelling[name].to_numpy() for name in ("lat", "lon")))
        )
        row, column = np.clip(positions.T, 0, np.array(wanted.shape) - 2).astype(int).T
        wanted[row + np.array([[0], [0], [1], [1]]), column + np.array([[0], [1], [0], [1]])] = True
        nodes = inputs.known._on_ground(
            *(axis[index] for axis, index in zip((lat, lon), np.nonzero(wanted), strict=True))
        )
        return cls(inputs, grid, wanted, nodes, inputs.known._shares(nodes, gradient=False))

    def row(self, trial: Trial) -> Row:
        row: Row = {"status": "ok"} | {
            key: trial.choices[key] for key in ("alpha", "nodes", "gcv", "cv_rms_mgal")
        }
        if self.inputs.levelling is None:
            return row
        known, zeta = self.inputs.known, np.full(self.wanted.shape, np.nan)
        potential = sum(self.shares.values()) + trial.potential + trial.excess * self.shares.get("rtm", 0)
        zeta[self.wanted] = potential / known.reference.normal_gravity(self.nodes.lat, self.nodes.normal)
        grid = replace(self.grid, values=zeta).labelled(**known._conventions())
        return row | {"validation_sd_m": validate(grid, self.inputs.levelling).sd_m}
