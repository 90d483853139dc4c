"""A closed loop on a project's own stations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import NonNegativeInt

from rbfgeoid.earth.reference import ITRF, MGAL
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.functionals import GRAVITY, quantities_in
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.results import write_table
from rbfgeoid.formats.toml import write_toml
from rbfgeoid.harmonics.packets import WavePackets
from rbfgeoid.kernels.table import longest_chord
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.support.errors import collect_warnings, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.support.settings import Between, checked
from rbfgeoid.surveys.rows import unstack
from rbfgeoid.workflow.admission import admit_fit
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.publishing import SUMMARY, check_ours, published

# The truth is given at about so many of the grid's nodes along each side.
TRUTH_NODES = 25
_KEPT_KEYS = ("filter_length", "kind", "atmosphere", "drift", "tide_system", "gnss_tide_system")


@ledger()
def simulate(
    project: FilePath,
    out: FilePath,
    overrides: Mapping[str, Any] | None = None,
    *,
    noise: float | None = None,
    seed: int = 0,
) -> Path:
    """Write a project with this one's stations, values from a known field, and that field's ζ to validate against.

    The field is the project's global model and terrain, plus a random one with the spectrum of the real residuals and
    of the model's errors.

    Parameters
    ----------
    project : str or Path
    out : str or Path
        The folder of the new project.
    overrides : dict, optional
        Other values for keys of the project, as for `run`.
    noise : float, optional
        Of the gravity, in mGal. By default, and for other kinds, each survey gets what it is found to have.
    seed : int
        Of the field and the noise.

    Returns
    -------
    Path
        The new project file.

    Examples
    --------
    >>> rg.run(rg.simulate("demo/project.toml", "simulated", noise=2.0))  # doctest: +SKIP
    """
    noise = checked("noise", noise, Annotated[float, Between(0, 1000, "mGal")] | None)
    seed = checked("seed", seed, NonNegativeInt)
    folder, random = Path(out), np.random.default_rng(seed)
    with collect_warnings() as warnings, (job := load_project(project, overrides)).resources():
        names = [f"observations{number}.csv" for number in range(len(job.settings.observations))]
        check_ours(
            folder,
            ["project.toml", "truth.csv", SUMMARY, *names],
            [job.path, *(job.resolve(name) for _, name in job.files())],
        )
        inputs = read_inputs(job)
        admit_fit(job, inputs)
        reduced = inputs.reduced()
        with job.blame("model"):
            archive, model = inputs.estimator._tuned(reduced)
        rows = archive.everything
        truth = inputs.known + _random_field(rows, model, random)
        sd = np.sqrt(model.noise.applied(rows).total_noise)
        if noise is not None:
            sd = np.where(rows.holds(*GRAVITY), noise * MGAL, sd)
        noisy = unstack(archive.datasets, archive.rows, noise=sd * random.normal(size=len(sd)))
        tables = [_stations(truth, *each) for each in zip(inputs.observations, noisy, strict=True)]
        true_zeta = _true_zeta(job, truth)

    content = job.content_for(folder)
    content["title"] = f"Simulation of {job.settings.title or job.path.name}"
    # The truth lies in the ITRF, and has its h in the result's tide system.
    system = inputs.ggm.tide_system
    content["validation"] = {"file": "truth.csv", "gnss_tide_system": system}
    content["validation"] |= {"crs": ITRF} if "epoch" in job.labels() else {}
    content["observations"] = [
        {"file": name, "heights": data.attrs.get("heights", "normal")}
        | {key: section[key] for key in _KEPT_KEYS if key in section}
        | (
            {"gnss_tide_system": section.get("tide_system", system)}
            if section["kind"] == "height_anomaly"
            else {}
        )
        for name, section, data in zip(names, content["observations"], inputs.observations, strict=True)
    ]
    with published(folder, {"seed": seed, "noise_mgal": noise, "warnings": warnings}) as scratch:
        for name, table in {**dict(zip(names, tables, strict=True)), "truth.csv": true_zeta}.items():
            write_table(table, scratch / name, {})
        write_toml(
            content,
            scratch / "project.toml",
            "The stations are real. Their values are simulated, and truth.csv is exact.",
        )
    return folder / "project.toml"


def _random_field(rows: Observations, model: ResidualModel, random: np.random.Generator) -> Field:
    frame, directions = rows.frame, rows.sites.direction
    middle = directions.mean(axis=0) / np.linalg.norm(directions.mean(axis=0))
    # The samples overstate the unstated long waves, so a modern model's stand in for them.
    variances = model.short_waves + model.stated_long_waves + model.assumed @ model["ggm_long_waves"].bands
    reach = longest_chord(directions, directions) / 2
    return WavePackets.random(variances, middle, reach, (frame.centre, frame.radius, frame.reference), random)


def _stations(truth: Field, observations: xr.Dataset, noisy: xr.Dataset) -> pd.DataFrame:
    """What is left of the real values after the truth is just what has to come off them."""
    values = (noisy["observed"] - truth.remove(observations)["reduced"] + noisy["noise"]).to_numpy()
    if "dynamic_topography" in observations:
        values = values - observations["dynamic_topography"].to_numpy()[:, None]
    is_sound = (
        np.isfinite(values).all(axis=1)
        & ~noisy["reason"].to_series().str.startswith(("duplicate", "height")).to_numpy()
    )
    if not is_sound.all():
        log.warning(
            "%s: %d rows that a run would not use are left out.",
            observations.attrs["source"],
            (~is_sound).sum(),
        )
    kept = [name for name in ("id", "lat", "lon", "height", "survey", "track") if name in observations]
    table = pd.DataFrame({name: observations[name].to_numpy() for name in kept})
    table[["value"] if "value" in observations else list(quantities_in(observations))] = values
    return table[is_sound]


def _true_zeta(project: Project, truth: Field) -> pd.DataFrame:
    axes = project.settings.region.box.axes(project.coarsest_spacing)
    picked = (
        axis[np.unique(np.linspace(0, len(axis) - 1, TRUTH_NODES).round().astype(int))] for axis in axes
    )
    lat, lon = (each.ravel() for each in np.meshgrid(*picked, indexing="ij"))
    zeta = truth._zeta(truth._on_ground(lat, lon))
    return pd.DataFrame(
        {"id": np.arange(len(lat)) + 1, "lat": lat, "lon": near_longitude(lon, 0), "zeta": zeta}
    )
