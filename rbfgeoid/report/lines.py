"""The report's account of the crossovers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.report.style import OTHER, OURS, WIDTH
from rbfgeoid.report.ticks import round_ticks

PANELS_ACROSS = 3


def crossover_rms(crossovers: pd.DataFrame) -> list[dict[str, Any]]:
    """For each quantity."""
    return [
        {"quantity": name, "unit": own["unit"].iloc[0], "n": len(own)}
        | {when: round(float(np.sqrt(np.mean(own[when] ** 2))), 4) for when in ("before", "after")}
        for name, own in (crossovers.groupby("quantity") if len(crossovers) else ())
    ]


def crossover_histograms(crossovers: pd.DataFrame) -> Figure:
    groups = crossovers.groupby("quantity")
    across, down = min(len(groups), PANELS_ACROSS), -(-len(groups) // PANELS_ACROSS)
    figure = Figure(figsize=(WIDTH, 2.6 * down + 0.3), layout="constrained")
    for number, (name, own) in enumerate(groups, 1):
        axes, reach = (
            figure.add_subplot(down, across, number),
            np.percentile(np.abs(own[["before", "after"]]), 99.5) + 1e-9,
        )
        edges = np.linspace(-reach, reach, 2 * int(np.clip(np.sqrt(len(own)) / 2, 10, 20)) + 2)
        for when, colour in (("after", OURS), ("before", OTHER)):
            counts = np.histogram(own[when].clip(-reach, reach), edges)[0]
            label = f"{when.capitalize()} the fit"
            axes.stairs(counts, edges, fill=when == "after", label=label, color=colour, linewidth=2)
        title = FUNCTIONALS[str(name)].title
        axes.set(title=title[0].upper() + title[1:], xlabel=own["unit"].iloc[0], ylabel="Crossovers")
        axes.xaxis.set_major_locator(round_ticks())
        axes.yaxis.set_major_locator(round_ticks(4))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
