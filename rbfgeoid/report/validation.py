"""The validation on a page: as a section of a run's report, or by itself."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rbfgeoid.heights.baselines import TOLERANCES
from rbfgeoid.report import scores
from rbfgeoid.report.fonts import legible
from rbfgeoid.report.html import write_page
from rbfgeoid.report.saving import Pictures
from rbfgeoid.report.scores import Score
from rbfgeoid.report.style import CATEGORIES, OTHER, OURS, WIDTH, plain_logarithmic
from rbfgeoid.report.ticks import round_ticks

MOST_LABELLED_POINTS = 80
FIGURE_NAMES = ("misfit", "baselines")
ALONE = "Global model alone"


def section(
    pictures: Pictures, label: str, summary: Mapping[str, Any], points: pd.DataFrame | None
) -> dict[str, Any]:
    """What validation.html shows, from the keys of a run's summary. `label` names what was validated."""
    both = {label: summary.get("validation_deflections"), ALONE: summary.get("validation_deflections_ggm")}
    deflections = {f"{name}," * bool(both[ALONE]): each for name, each in both.items() if each}
    found: dict[str, Any] = {"deflections": scores.deflection_table(deflections), "score": None}
    if not (score := summary["validation"]) or points is None:
        return found
    alone, compared = summary.get("validation_ggm"), points.dropna(subset="misfit")
    models = {label: ("misfit", score)} | ({ALONE: ("misfit_ggm", alone)} if alone else {})
    return found | {
        "score": score,
        "fits": scores.fit_table(score),
        "fits_alone": scores.fit_table(alone) if alone else None,
        "parameters": scores.parameter_table(score),
        "baselines": scores.baseline_table(score),
        "remarks": scores.remarks(score),
        "against_sigma": scores.against_sigma(score) if score["sigma"] else None,
        "points": points.to_dict("records"),
        "misfit_figure": pictures.add("misfit", misfit_bars(compared, models)),
        "baseline_figure": pictures.add("baselines", baseline_curves(models)) if score["baselines"] else None,
    }


def write_validation(
    folder: Path,
    surface: str,
    table: str,
    summary: Score,
    points: pd.DataFrame | None,
    warnings: Sequence[str],
) -> None:
    keys = {
        "validation": summary if "n" in summary else None,
        "validation_deflections": summary.get("deflections"),
    }
    content = section(Pictures(folder), surface, keys, points)
    write_page(
        folder, "validated.html", title=f"{surface} against {table}", validation=content, warnings=warnings
    )


def misfit_bars(points: pd.DataFrame, models: Mapping[str, tuple[str, Score]]) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.8), layout="constrained")
    bars, histogram = figure.subplots(1, 2, width_ratios=(4, 1))
    place, width = np.arange(len(points)), 0.8 / len(models)
    about_mean = {
        name: 100 * (points[name] - points[name].mean()).to_numpy(float) for name, _ in models.values()
    }
    is_labelled = len(points) <= MOST_LABELLED_POINTS
    for number, ((label, (name, _)), colour) in enumerate(zip(models.items(), (OURS, OTHER), strict=False)):
        if is_labelled:
            bars.bar(place + (number + 0.5) * width - 0.4, about_mean[name], width, color=colour, label=label)
        else:
            bars.scatter(place, about_mean[name], 6, colour, label=label, zorder=2 - number, rasterized=True)
    if (suspect := points["suspect"].to_numpy() > 0).any():
        style: dict[str, Any] = {
            "facecolors": "none",
            "edgecolors": CATEGORIES[1],
            "zorder": 3,
            "linewidths": 1.5,
        }
        shift = (width / 2 - 0.4) * is_labelled
        bars.scatter(place[suspect] + shift, about_mean["misfit"][suspect], 90, label="Suspect", **style)
    if is_labelled:
        labels = legible(points["id"].astype(str).str[:12].to_dict())
        bars.set_xticks(place, labels, rotation=90, fontsize=8, parse_math=False)
    bars.axhline(0, color="0.3", linewidth=0.6)
    bars.set(xlabel="GNSS/levelling point", ylabel="Misfit about the mean, cm", xlim=(-1, len(points)))
    count = int(np.clip(1.5 * np.sqrt(len(points)), 3, 40))
    histogram.hist(about_mean["misfit"].round(7), count, color=OURS, edgecolor="white")
    histogram.set(xlabel="Misfit about the mean, cm", ylabel="Points")
    histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    histogram.xaxis.set_major_locator(round_ticks())
    for text in figure.legend(loc="outside upper left", ncols=3, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def baseline_curves(models: Mapping[str, tuple[str, Score]]) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.2), layout="constrained")
    in_cm, in_ppm = figure.subplots(1, 2)
    for (label, (_, score)), colour, marker in zip(models.items(), (OURS, OTHER), "os", strict=False):
        rows = pd.DataFrame(score["baselines"])
        in_cm.plot(
            rows["mean_km"], np.maximum(100 * rows["rms_m"], 1e-3), color=colour, marker=marker, label=label
        )
        in_ppm.plot(rows["mean_km"], np.maximum(rows["ppm"], 1e-4), color=colour, marker=marker)
    km = np.array([rows["mean_km"].min() / 1.3, rows["mean_km"].max() * 1.3])
    for (order, limit), dashes in zip(TOLERANCES.items(), ("-", "--", ":"), strict=True):
        label = f"{order.replace('_', ' ').capitalize()}, {limit:g} mm √km"
        in_cm.plot(km, limit / 10 * np.sqrt(km), dashes, color="0.45", linewidth=1, label=label)
        in_ppm.plot(km, limit / np.sqrt(km), dashes, color="0.45", linewidth=1)
    for axes, label in ((in_cm, "Rms misfit of a height difference, cm"), (in_ppm, "Mean misfit, ppm")):
        axes.set(xlabel="Baseline, km", ylabel=label, xscale="log", yscale="log", xlim=km)
        plain_logarithmic(axes.xaxis)
        plain_logarithmic(axes.yaxis)
    for text in figure.legend(loc="outside upper left", ncols=5, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure
