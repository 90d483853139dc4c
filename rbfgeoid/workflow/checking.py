"""What a project holds and what it will cost, without fitting."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.files import FilePath
from rbfgeoid.inference.outline import Outline
from rbfgeoid.model.archive import Archive
from rbfgeoid.support.compute import device_name, operations_per_second
from rbfgeoid.support.errors import collect_warnings, log
from rbfgeoid.support.grids import GRID_KINDS, unit_vectors
from rbfgeoid.support.ledger import ledger, readings
from rbfgeoid.support.points import usable
from rbfgeoid.support.resources import resources
from rbfgeoid.surveys.rows import unstack
from rbfgeoid.surveys.slips import FEWEST
from rbfgeoid.workflow.admission import (
    check_estimator,
    check_within_border,
    grid_nodes,
    job_costs,
    node_bytes,
    outline_of,
)
from rbfgeoid.workflow.gridspacing import grid_spacing
from rbfgeoid.workflow.inputs import Inputs, read_inputs
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.plausibility import check_against_field

# The points of each data set that are held against the global model and the terrain.
SAMPLE = 3000
# A place is in a gap if the nearest point is farther than this many data spacings, and than this many metres.
GAP_SPACINGS, LEAST_GAP = 3.0, 10e3
REPORT_SECONDS = 15.0
GRID_NODE_OPERATIONS = 2e7
# The cost is found for so many values of γ, since it may drop where the other solver takes over.
GAMMAS = 5


@ledger()
def check_project(project: FilePath, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Read and test every input as `run` would, and describe the job. Nothing is fitted or written.

    Parameters
    ----------
    project : str or pathlib.Path
        The project file.
    overrides : dict, optional
        Values for keys such as "model.regularization" or "observations.0.file".

    Returns
    -------
    dict
        `datasets`, `readings`, `spacing_km`, `covered` (a share of the region), `gaps`, `ggm`, `terrain`,
        `validation` and `warnings`; and the most `nodes`, `seconds` and `gigabytes` that `run` is expected to take
        here, with their `solver`, on JAX's `device`. Where the fit chooses its nodes, `least_nodes`,
        `least_seconds` and `least_gigabytes` are those of the smoothest field.

    Examples
    --------
    >>> ship = [{"file": "synthetic/ship.csv", "kind": "anomaly"}]
    >>> rg.check_project("demo/project.toml", {"observations": ship, "terrain": None})["ggm"]
    'satellite.gfc to degree 200, tide_free'
    """
    with collect_warnings() as warnings, (job := load_project(project, overrides)).resources():
        start = time.perf_counter()
        border, inputs, region = job.border(), read_inputs(job), job.settings.region
        check_within_border(job, border, inputs.levelling)
        check_estimator(job, inputs, outline := outline_of(inputs))
        samples = [_reduced_sample(inputs, usable(each)) for each in inputs.observations]
        screened = unstack(samples, Archive.stack(samples).screened().rows)
        expected = _expected(job, inputs, outline, border, time.perf_counter() - start + REPORT_SECONDS)
        directions, spacing = outline.directions, outline.spacing
        return {
            "datasets": [
                _describe(*each, region.box) for each in zip(inputs.observations, screened, strict=True)
            ],
            "spacing_km": round(spacing * MEAN_RADIUS / 1000, 2),
            **_coverage(region.box, directions, max(GAP_SPACINGS * spacing * MEAN_RADIUS, LEAST_GAP)),
            "ggm": f"{inputs.ggm.name} to degree {inputs.ggm.max_degree}, {inputs.ggm.tide_system}",
            "terrain": [
                f"{dem.source}: {dem.extent}, cells of {dem.steps[0] * 111.2e3:,.0f} m" for dem in inputs.dems
            ],
            "validation": None if inputs.levelling is None else _counted(inputs.levelling, region.box),
            **expected,
            "warnings": warnings,
            "readings": readings(),
        }


def _expected(
    job: Project, inputs: Inputs, outline: Outline, border: Border | None, seconds: float
) -> dict[str, Any]:
    """The least and the most that the run takes, beside so many `seconds`, whichever γ the fit chooses."""
    costs, grids = job_costs(inputs, outline, GAMMAS), job.settings.output.grids
    nodes = grid_nodes(job, grid_spacing(job, inputs.known, border, costs[0].bytes)[0])
    points = len(outline) + nodes * (1 + ("bouguer" in grids))
    seconds += points * _seconds_per_point(inputs.known, job.settings.region.box)
    operations = np.array([each.operations for each in costs]) + GRID_NODE_OPERATIONS * nodes * (
        1 + len(grids)
    )
    times = seconds + operations / operations_per_second()
    memory, limit = np.array([each.bytes for each in costs]) + nodes * node_bytes(job), resources().memory
    if memory.max() > limit:
        verb = "will be refused, since it needs" if memory[0] > limit else "may need"
        log.warning("The run %s more than its %.2g GB of memory. Raise compute.memory.", verb, limit / 1e9)
    return {
        # Only the nodes of an even grid can be counted. The data thin out the others.
        "least_nodes": costs[0].nodes if getattr(inputs.estimator, "grid", None) in GRID_KINDS else 0,
        "nodes": costs[-1].nodes,
        "solver": costs[-1].solver,
        "device": device_name(),
        "least_seconds": round(times.min()),
        "seconds": round(times.max()),
        "least_gigabytes": round(float(memory.min()) / 1e9, 1),
        "gigabytes": round(float(memory.max()) / 1e9, 1),
    }


def _reduced_sample(inputs: Inputs, data: xr.Dataset) -> xr.Dataset:
    order = np.random.default_rng(0).permutation(data.sizes["point"])
    surveys = pd.Series(data["survey"].to_numpy()[order] if "survey" in data else np.zeros(len(order)))
    # Each survey keeps enough stations to be checked by itself.
    is_needed = surveys.groupby(surveys).cumcount().to_numpy() < 3 * FEWEST
    chosen = np.union1d(order[:SAMPLE], order[is_needed])
    reduced = inputs.known.remove(data.isel(point=chosen))
    check_against_field(inputs.known, reduced, inputs.estimator.screen, inputs.dems)
    return reduced


def _counted(points: xr.Dataset, region: Region) -> dict[str, Any]:
    inside = region.distance(points["lat"].to_numpy(), points["lon"].to_numpy()) < 1
    return {"file": points.attrs["source"], "rows": points.sizes["point"], "in_region": int(inside.sum())}


def _describe(data: xr.Dataset, sample: xr.Dataset, region: Region) -> dict[str, Any]:
    def causes(points: xr.Dataset) -> dict[str, int]:
        reasons = points["reason"].to_series()
        return reasons[reasons != ""].map(lambda each: each.partition(":")[0]).value_counts().to_dict()

    def spread(values: xr.DataArray) -> float | None:
        used = values.to_numpy()[sample["reason"].to_numpy() == ""]
        return round(float(used.std(axis=0).mean()), 3) if used.size else None

    return {
        **_counted(data, region),
        "has_heights": "height" in data,
        "kind": data.attrs["kind"],
        "unit": sample["reduced"].attrs["units"],
        "unusable": causes(data),
        "sampled": sample.sizes["point"],
        "suspect": causes(sample),
        "sd_before": spread(sample["observed"] - sample["normal_gravity"]),
        "sd_after": spread(sample["reduced"]),
    }


def _coverage(region: Region, directions: np.ndarray, reach: float) -> dict[str, Any]:
    lat, lon = (
        each.ravel()
        for each in np.meshgrid(
            np.linspace(region.south, region.north, 120), region.west + np.linspace(0, region.width, 120)
        )
    )
    places = unit_vectors(lat, lon)
    distance = MEAN_RADIUS * KDTree(directions).query(places)[0]
    gaps: list[dict[str, float]] = []
    left = distance.copy()
    while left.max() > reach and len(gaps) < 5:
        at = left.argmax()
        gaps.append(
            {
                "lat": round(lat[at], 3),
                "lon": round(float(near_longitude(lon[at], 0)), 3),
                "km": round(left[at] / 1000, 1),
            }
        )
        left[MEAN_RADIUS * np.linalg.norm(places - places[at], axis=1) < 2 * left[at]] = 0
    covered = np.average(distance <= reach, weights=np.cos(np.radians(lat)) + 1e-9)
    return {"covered": round(float(covered), 3), "covered_within_km": round(reach / 1000, 1), "gaps": gaps}


def _seconds_per_point(known: Field, region: Region) -> float:
    """The terrain's, which outweighs the global model's in any large job."""
    # Fresh points, which no cache holds.
    lat, lon = np.random.default_rng().random((2, 1024))
    lat, lon = region.south + (region.north - region.south) * lat, region.west + region.width * lon
    places = xr.Dataset({"lat": ("point", lat), "lon": ("point", lon), "height": ("point", 0 * lat)})
    start = time.perf_counter()
    for part in known._parts[1:]:
        part.predict(places)
    return (time.perf_counter() - start) / len(lat)
