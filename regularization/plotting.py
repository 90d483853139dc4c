"""The curves of the three criteria as a figure."""

from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _label_logarithmic(axis: Axis) -> None:
    """In plain text and without minor ticks, since formulas and ticks are slow to draw."""
    axis.set_minor_locator(NullLocator())
    if (ratio := np.divide(*axis.get_data_interval())) > 0.01:
        axis.set(
            major_locator=MaxNLocator(4) if ratio > 0.1 else LogLocator(subs=(1, 3)), major_formatter="{x:g}"
        )
    else:
        axis.set_major_formatter(lambda value, _: "10" + str(round(np.log10(value))).translate(_RAISED))


def draw_curves(
    figure: Figure, curves: Any, alpha: float | None, used: str, colours: tuple[str, str]
) -> Figure:
    """See `Curves.draw`."""
    panels = {
        "lcurve": ("L-curve", curves.solution_norm, "Norm of the coefficients"),
        "gcv": (
            "Generalised cross-validation",
            100 * (curves.gcv / curves.gcv.min() - 1),
            "GCV above its least, %",
        ),
        "evidence": ("Evidence", curves.evidence - curves.evidence.min(), "−log evidence, from its least"),
    }
    for axes, (criterion, (title, y, label)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        x = curves.residual_norm if criterion == "lcurve" else curves.alpha
        best = np.nanargmin(curves.cost(criterion))
        axes.plot(x, y, color="0.25")
        axes.plot(
            x[best],
            y[best],
            "s",
            color=colours[1],
            markersize=10,
            label=f"its best, α = {curves.alpha[best]:.2g}",
        )
        if alpha is not None:
            mark = [np.interp(np.log(alpha), np.log(curves.alpha), each) for each in (x, y)]
            axes.plot(*mark, "o", color=colours[0], label=f"{used}, α = {alpha:.2g}")
        axes.set(title=title, xlabel="α", ylabel=label, xscale="log")
        if criterion == "gcv":
            # Its minimum is flat, and its sides rise by powers of ten.
            axes.set_yscale("symlog", linthresh=1)
            axes.yaxis.set(major_formatter="{x:,.0f}", minor_locator=NullLocator())
            axes.set_ylim(bottom=-0.2)
        if criterion == "lcurve":
            axes.set(xlabel="Norm of the residuals", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                _label_logarithmic(axis)
        axes.legend(frameon=False)
    return figure
