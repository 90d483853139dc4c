"""Figures of budgets, comparisons and sweeps."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rbfgeoid.report.style import CATEGORIES, OURS, WIDTH, plain_logarithmic

SOURCE_LABELS = {
    "commission": "Global model (commission)",
    "omission": "Beyond the cap (omission)",
    "discretisation": "Blocks (discretisation)",
    "noise": "Data noise",
    "long_wave": "Data's long-wave error",
    "gaps": "Gaps and edges",
}
MOST_TICKS, MOST_LABELLED_CELLS = 12, 12


def budget_curves(budget: xr.Dataset, cap: float) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.4), layout="constrained")
    by_source, by_distance = figure.subplots(1, 2, sharey=True)
    own = budget.isel(distance=0)
    by_source.plot(own["cap"], 1000 * own["total"], color="0.5", linewidth=4, label="Total")
    for (name, label), colour, marker in zip(SOURCE_LABELS.items(), CATEGORIES, "o^sDvP", strict=False):
        by_source.plot(
            own["cap"],
            1000 * own["sd"].sel(source=name),
            color=colour,
            marker=marker,
            markersize=4,
            label=label,
        )
    for km, colour in zip(budget["distance"].to_numpy()[1:], CATEGORIES, strict=False):
        by_distance.plot(
            own["cap"], 1000 * budget["total"].sel(distance=km), color=colour, label=f"over {km} km"
        )
    for axes, title in ((by_source, "Error of ζ"), (by_distance, "Total error of a difference in ζ")):
        axes.axvline(cap, color="0.4", linestyle="--")
        axes.set(title=title, xlabel="Cap, degrees", yscale="log")
        axes.legend(frameon=False, fontsize=9, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.15))
    top = 1300 * float(budget["total"].max())
    by_source.set(ylabel="Standard deviation, mm", ylim=(top / 300, top))
    plain_logarithmic(by_source.yaxis)
    return figure


def band_curve(rms: xr.DataArray) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.2), layout="constrained")
    axes = figure.add_subplot()
    axes.plot(rms["wavelength"], 1000 * rms, color=OURS, marker="o")
    axes.set(title="Spectrum of the difference, without its mean and tilt", xscale="log", ylim=(0, None))
    axes.set(xlabel="Wavelength, km", ylabel="Rms in each octave, mm")
    plain_logarithmic(axes.xaxis)
    return figure


def heat_maps(tables: dict[str, pd.DataFrame], best: Sequence[str]) -> Figure:
    """One panel for each table, with a frame around the cell whose row and column are `best`."""
    rows = len(next(iter(tables.values())))
    figure = Figure(figsize=(WIDTH, np.clip(1.7 + 0.45 * rows, 2.2, 7)), layout="constrained")
    for axes, (title, table) in zip(
        figure.subplots(1, len(tables), squeeze=False)[0], tables.items(), strict=True
    ):
        _heat_map(axes, table)
        axes.set_title(title, fontsize=11)
        row, column = table.index.get_loc(best[0]), table.columns.get_loc(best[1])
        axes.plot(
            column + np.array([-1, 1, 1, -1, -1]) / 2,
            row + np.array([-1, -1, 1, 1, -1]) / 2,
            color=CATEGORIES[1],
            linewidth=2.5,
            clip_on=False,
        )
    return figure


def _heat_map(axes: Axes, table: pd.DataFrame) -> None:
    values = table.to_numpy(float)
    # One ruined setting would leave all the others one colour.
    top = min(np.nanmax(values), 3 * np.nanmin(values))
    image = axes.imshow(values, aspect="auto", cmap="viridis_r", vmax=top)
    axes.figure.colorbar(image, ax=axes, extend="max" if top < np.nanmax(values) else "neither")
    axes.set_facecolor("0.85")
    for axis, labels in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
        shown = np.arange(0, len(labels), -(-len(labels) // MOST_TICKS))
        axis.set_ticks(shown, [str(each)[-24:] for each in labels[shown]], parse_math=False)
        axis.set_label_text(str(labels.name or ""), parse_math=False)
    axes.tick_params("x", labelrotation=45 * (sum(map(len, table.columns)) > 40))
    if table.shape[1] <= MOST_LABELLED_CELLS and len(table) <= 2 * MOST_LABELLED_CELLS:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if value > (np.nanmin(values) + top) / 2 else "black"
            axes.text(
                column,
                row,
                "" if np.isnan(value) else f"{value:.3g}",
                ha="center",
                va="center",
                color=colour,
                fontsize=8,
            )
