"""The report's curves, bars and histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rbfgeoid.report.style import OTHER, OURS, WIDTH, plain_logarithmic
from rbfgeoid.report.ticks import round_ticks
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import Curves


def histograms(steps: Mapping[str, Floats], unit: str) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.6))
    figure.subplots_adjust(0.075, 0.19, 0.975, 0.88, wspace=0.3)
    panels = figure.subplots(1, len(steps))
    for axes, (title, values) in zip(panels, steps.items(), strict=True):
        # The outermost bars take in the outliers.
        clipped = np.clip(values, *np.percentile(values, [0.2, 99.8])).round(9)
        axes.stairs(*np.histogram(clipped, int(np.clip(np.sqrt(len(values)), 5, 50))), fill=True, color=OURS)
        axes.set_title(title, fontsize=11, y=1)
        axes.set_xlabel(unit)
        axes.xaxis.set_major_locator(round_ticks())
        axes.yaxis.set_major_locator(round_ticks(4))
    panels[0].set_ylabel("Points")
    return figure


def regularisation_curves(curves: Curves, alpha: float) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.7), layout="constrained")
    return curves.draw(figure, alpha, "used", (OURS, OTHER))


def spectrum_curves(spectrum: Mapping[str, Floats], choices: Mapping[str, Any], ggm_degree: int) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    axes = figure.add_subplot()
    signal, error = spectrum["signal"], spectrum["long_wave"]
    degrees = np.arange(len(signal))
    axes.loglog(degrees[2:], signal[2:] + 1e-30, color=OURS, label="Residual field: restored")
    if choices["long_wave_error_mgal"]:
        axes.loglog(
            degrees[2:],
            error[2:] + 1e-30,
            color=OTHER,
            label="The gravity data's long-wave error: not restored",
        )
    axes.axvline(ggm_degree, color="0.4", linestyle="--", label="Last degree of the global model")
    if "bandwidth" in choices:
        axes.axvline(float(choices["bandwidth"]), color="0.4", linestyle=":", label="Bandwidth")
    top = max(signal.max(), error.max())
    axes.set(
        xlabel="Degree", ylabel="Anomaly degree variance, mGal²", xlim=(20, None), ylim=(top * 1e-5, top * 3)
    )
    plain_logarithmic(axes.xaxis)
    plain_logarithmic(axes.yaxis)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
