"""The report: one HTML page that needs no other file."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.fields.quantities import LAYERS
from rbfgeoid.report import charts, lines, maps, studies, validation
from rbfgeoid.report.alpha import why_alpha
from rbfgeoid.report.html import brief, write_page
from rbfgeoid.report.saving import Pictures
from rbfgeoid.report.sentences import account_of_rows, left_out_lists
from rbfgeoid.solution.fitted import FitReport
from rbfgeoid.support.compute import Floats

_CHOICE_LABELS = {
    "method": "Method",
    "form": "Form",
    "grid": "Grid of the nodes",
    "gamma": "γ; the nodes lie 180°/γ apart",
    "kernel": "Kernel",
    "covariance": "Covariance",
    "covariance_length": "Its length, km",
    "covariance_sd_mgal": "Its standard deviation, mGal",
    "bandwidth": "Bandwidth, degree",
    "stokes_kernel": "Stokes's kernel",
    "cap": "Cap, degrees",
    "block_size": "Side of a block, degrees",
    "nodes": "{nodes}",
    "unknowns": "Unknowns, with long waves and biases",
    "solver": "Solver",
    "steps": "Steps of conjugate gradients",
    "alpha": "α, noise over signal variance",
    "alpha_source": "Source of α",
    "terrain_factor": "Density of the terrain, over that assumed",
    "long_wave_error_mgal": "Long-wave error laid on the gravity data, not restored, mGal",
    "ggm_error_factor": "The global model's errors here, over those that it states",
    "unstated_ggm_error_mgal": "Unstated long-wave error found in the global model, restored, mGal",
}
_NODES = {"splines": "Nodes", "collocation": "Representers", "stokes": "Blocks"}
FIGURE_NAMES = (
    "quasigeoid",
    "restored",
    "errors",
    "rejected",
    "spectrum",
    "regularisation",
    "budget",
    "held_out",
    "crossovers",
    "dynamic_topography",
    *LAYERS,
)


@dataclass(frozen=True)
class Job:
    title: str
    region: Region
    settings: Mapping[str, Any]
    checksums: Mapping[str, str]
    border: Border | None = None


def write_report(
    pictures: Pictures,
    job: Job,
    fit: FitReport,
    summary: Mapping[str, Any],
    grid: xr.Dataset,
    points: pd.DataFrame,
) -> None:
    """report.html, and its figures under figures/."""
    choices = fit.choices
    rows = pd.concat(map(_rows, fit.observations))
    figures = chain(
        _figures_of_fit(job, fit, rows, summary["ggm_max_degree"]), _figures_of_grid(job, grid, rows, points)
    )
    sections = [section for data in fit.observations for section in _sections(job, data)]
    for number, section in enumerate(sections, 1):
        for kind in {"maps", "histograms"} & set(section):
            section[kind] = pictures.add(f"data{number}_{kind}", section[kind]())
    write_page(
        pictures.folder,
        "report.html",
        job=job,
        summary=summary,
        figures={name: pictures.add(name, figure) for name, figure in figures},
        parts={
            _row_title(layer): _statistics(layer.to_numpy() * (1000 if "zeta_sigma" in str(name) else 1))
            for name, layer in grid.items()
            if name != "zeta_rtm" or job.settings["terrain"] or job.settings["masses"]
        },
        sigma=np.nanpercentile(grid["zeta_sigma"], [0, 50, 100]),
        layers={name: words for name, (words, _) in LAYERS.items() if name in grid},
        choices={
            label.format(nodes=_NODES[summary["method"]]): brief(choices[key])
            for key, label in _CHOICE_LABELS.items()
            if choices.get(key) is not None and (key != "terrain_factor" or job.settings["terrain"])
        },
        why_alpha=why_alpha(summary),
        has_geoid="geoid" in grid,
        quantities={name: each.title for name, each in FUNCTIONALS.items()},
        tracks=fit.tracks.to_dict("records"),
        datasets=sections,
        left_out=left_out_lists(rows),
        validation=validation.section(pictures, "This result", summary, points),
        settings=dict(_dotted(job.settings)),
    )


def _rows(data: xr.Dataset) -> pd.DataFrame:
    """Values from a grid have no line, and get 0."""
    rows = data[["id", "lat", "lon", "reason"]].to_dataframe()
    return rows.assign(file=Path(data.attrs["source"]).name, line=data.get("line", 0))


def _figures_of_fit(
    job: Job, fit: FitReport, rows: pd.DataFrame, ggm_degree: int
) -> Iterator[tuple[str, Figure]]:
    choices = fit.choices
    if (rows["reason"] != "").any():
        yield "rejected", maps.rejected_map(job.region, rows, job.border)
    yield "spectrum", charts.spectrum_curves(fit.spectrum, choices, ggm_degree)
    if fit.curves:
        yield "regularisation", charts.regularisation_curves(fit.curves, choices["alpha"])
    if fit.budget and fit.budget.sizes["cap"] > 1:
        yield "budget", studies.budget_curves(fit.budget, choices["cap"])
    if len(fit.crossovers):
        yield "crossovers", lines.crossover_histograms(fit.crossovers)
    if fit.held_out and fit.held_out["lat"].size:
        yield "held_out", maps.held_out_map(job.region, fit.held_out, job.border)


def _figures_of_grid(
    job: Job, grid: xr.Dataset, rows: pd.DataFrame, points: pd.DataFrame
) -> Iterator[tuple[str, Figure]]:
    yield "quasigeoid", maps.result_maps(job.region, grid, points.dropna(subset="misfit"), job.border)
    yield "restored", maps.restored_maps(job.region, grid, job.border)
    yield "errors", maps.error_maps(job.region, grid, rows[rows["reason"] == ""], job.border)
    for name in (*LAYERS, "dynamic_topography"):
        if name in grid:
            yield name, maps.quantity_maps(job.region, grid, name, job.border)


def _dotted(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each key of a project that has a value, as --set would name it."""
    for key, value in table.items():
        if isinstance(value, dict) or key in ("observations", "masses"):
            yield from _dotted(
                value if isinstance(value, dict) else dict(enumerate(value)), f"{prefix}{key}."
            )
        elif value not in (None, []):
            yield f"{prefix}{key}", json.dumps(value, ensure_ascii=False)


def _row_title(layer: xr.DataArray) -> str:
    unit = "mm" if "zeta_sigma" in str(layer.name) else layer.attrs["units"]
    return f"{layer.attrs['long_name']}, {unit}"


def _sections(job: Job, data: xr.Dataset) -> Iterator[dict[str, Any]]:
    reasons = data["reason"].to_numpy()
    used = data.isel(point=reasons == "")
    unit = data["reduced"].attrs["units"]
    for quantity in data["quantity"].to_numpy():
        section = {
            "name": f"{Path(data.attrs['source']).name}: {FUNCTIONALS[quantity].title}",
            "unit": unit,
            "used": used.sizes["point"],
            "account": account_of_rows(pd.Series(reasons, dtype=object)),
        }
        if not section["used"]:
            yield section
            continue
        own = {str(name): values.to_numpy() for name, values in used.sel(quantity=quantity).items()}
        start = own["observed"] - own["normal_gravity"] + own["atmosphere"] - own.get("dynamic_topography", 0)
        steps = {"Data": start, "Less the global model": start - own["ggm"]}
        layers = {"Data": start, "Removed: global model": own["ggm"]}
        if "rtm" in own:
            steps["Less the residual terrain"], layers["Removed: residual terrain"] = (
                own["reduced"],
                own["rtm"],
            )
        steps["Less the fit"] = own["residual"]
        layers |= {
            "Reduced data": own["reduced"],
            "Fitted": own["fitted"],
            "Residuals of the fit": own["residual"],
        }
        yield section | {
            "steps": {name: _statistics(values) for name, values in steps.items()},
            "maps": partial(
                maps.observation_maps, job.region, own["lat"], own["lon"], layers, unit, job.border
            ),
            "histograms": partial(charts.histograms, steps, unit),
        }


def _statistics(values: Floats) -> list[float]:
    return [float(measure(values)) for measure in (np.nanmean, np.nanstd, np.nanmin, np.nanmax)]
