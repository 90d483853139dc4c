"""The report's figures. They never touch pyplot, so a user's back end and state stay as they are."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.fitted import FitReport
from rbfgeoid.support.compute import Floats

WIDTH = 12.0
OURS, OTHER = "#1f5fa8", "#e08a1e"
MOST_LABELLED_POINTS = 80


def _map_panels(count: int, region: Region, columns: int) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    shrink = max(np.cos(np.radians(region.centre[0])), 0.1)
    shape = np.clip((region.north - region.south) / (region.width * shrink), 0.4, 1.3)
    height = 0.7 * WIDTH / columns * shape
    figure = Figure(figsize=(WIDTH, rows * (height + 0.7)))
    # Fixed margins: an automatic layout takes longer than all the drawing.
    rim = 0.35 / figure.get_figheight()
    figure.subplots_adjust(
        0.05, rim, 1 - 0.23 / columns, 1 - rim, wspace=0.5 if columns > 2 else 0.35, hspace=0.7 / height
    )
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        axes.set_aspect(1 / shrink)
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: _angle((lon + 180) % 360 - 180, "WE")))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda lat, _: _angle(lat, "SN")))
    return figure, panels


def _angle(degrees: float, sides: str) -> str:
    return f"{round(abs(degrees), 6):g}°" + (sides[int(degrees > 0)] if round(degrees, 6) % 180 else "")


def _colours(values: Floats) -> dict:
    """Diverging about zero where the values straddle it, else sequential. Outliers do not set the scale."""
    low, high = np.nanpercentile(values, [0.5, 99.5])
    if low >= 0 or high <= 0:
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}


def _finish(axes: Axes, image: object, title: str, unit: str) -> None:
    axes.set_title(title, fontsize=11, y=1)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=unit)  # type: ignore[arg-type]


def observation_maps(
    region: Region, lat: Floats, lon: Floats, layers: Mapping[str, Floats], unit: str
) -> Figure:
    figure, panels = _map_panels(len(layers), region, 3)
    size = np.clip(30_000 / len(lat), 1.2, 30)
    for axes, (title, values) in zip(panels, layers.items(), strict=True):
        axes.set_facecolor("0.82")
        dots = axes.scatter(region.unwrap(lon), lat, size, values, linewidths=0, **_colours(values))
        corner = (region.west, region.south)
        axes.add_patch(
            Rectangle(corner, region.width, region.north - region.south, fill=False, linewidth=0.8)
        )
        _finish(axes, dots, title, unit)
    return figure


def _draw_grid(axes: Axes, layer: xr.DataArray, title: str) -> None:
    lon, lat, values = layer["lon"].to_numpy(), layer["lat"].to_numpy(), layer.to_numpy()
    image = axes.pcolormesh(lon, lat, values, **_colours(values))
    if layer.name in ("zeta", "zeta_ggm") and np.ptp(values) > 0:
        axes.contour(lon, lat, values, 12, colors="white", linewidths=0.4, linestyles="solid")
    _finish(axes, image, title, "m")


def restored_maps(region: Region, grid: xr.Dataset) -> Figure:
    titles = {"zeta_ggm": "Global model", "zeta_rtm": "Residual terrain", "zeta_res": "Splines"}
    titles = {name: title for name, title in titles.items() if grid[name].to_numpy().any()}
    figure, panels = _map_panels(len(titles), region, 3)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _draw_grid(axes, grid[name], title)
    return figure


def error_maps(region: Region, grid: xr.Dataset) -> Figure:
    titles = {"zeta_sigma": "Standard deviation of ζ", "zeta_sigma_noise": "From the data's noise"}
    titles |= {"zeta_sigma_omission": "From unresolved signal", "zeta_sigma_ggm": "From the global model"}
    figure, panels = _map_panels(len(titles), region, 2)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        millimetres = 1000 * grid[name].to_numpy()
        image = axes.pcolormesh(grid["lon"], grid["lat"], millimetres, cmap="YlOrBr")
        _finish(axes, image, title, "mm")
    return figure


def rejected_map(region: Region, rows: pd.DataFrame) -> Figure:
    """`rows` have `lat`, `lon` and a `cause`, which is empty for those that were used."""
    figure, (axes,) = _map_panels(1, region, 2)
    markers = iter("o^sDvP*X")
    for cause, own in rows.groupby("cause"):
        lon = region.unwrap(own["lon"].to_numpy())
        if cause:
            axes.scatter(lon, own["lat"], 28, marker=next(markers), label=f"{cause} ({len(own):,})")
        else:
            axes.scatter(lon, own["lat"], 2, "0.8", linewidths=0)
    axes.set_title("Rows that were not used", fontsize=11)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure


def result_maps(region: Region, grid: xr.Dataset, points: pd.DataFrame) -> Figure:
    """The quasigeoid, and beside it the misfit at the GNSS/levelling points if there are any."""
    figure, panels = _map_panels(2 if len(points) else 1, region, 2)
    _draw_grid(panels[0], grid["zeta"], "Height anomaly ζ")
    if len(points):
        points = points.dropna(subset="misfit")
        misfit = 100 * (points["misfit"] - points["misfit"].mean()).to_numpy()
        reach, lon = max(np.abs(misfit).max(), 0.1), region.unwrap(points["lon"].to_numpy())
        style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "edgecolors": "0.3", "linewidths": 0.6}
        dots = panels[1].scatter(lon, points["lat"], 70, misfit, **style)  # type: ignore[arg-type]
        panels[1].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim())
        _finish(panels[1], dots, "GNSS/levelling less ζ, about the mean", "cm")
    return figure


def misfit_bars(points: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.6), layout="constrained")
    axes = figure.add_subplot()
    points = points.dropna(subset="misfit")
    place = np.arange(len(points))
    for shift, name, colour, label in (
        (-0.2, "misfit_ggm", OTHER, "Global model alone"),
        (0.2, "misfit", OURS, "This quasigeoid"),
    ):
        axes.bar(place + shift, 100 * (points[name] - points[name].mean()), 0.4, color=colour, label=label)
    if len(points) <= MOST_LABELLED_POINTS:
        labels = [str(name)[:12] for name in points["id"]]
        axes.set_xticks(place, labels, rotation=90, fontsize=8, parse_math=False)
    axes.axhline(0, color="0.3", linewidth=0.6)
    axes.set(xlabel="GNSS/levelling point", ylabel="Misfit about the mean, cm", xlim=(-1, len(points)))
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    return figure


def regularisation_curves(report: FitReport) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.7), layout="constrained")
    curves, alpha = report.curves, float(report.choices["alpha"])
    panels = (
        (
            "lcurve",
            "L-curve",
            curves.residual_norm,
            curves.solution_norm,
            "Norm of the residuals",
            "Norm of the coefficients",
        ),
        (
            "gcv",
            "Generalised cross-validation",
            curves.alpha,
            curves.gcv / curves.gcv.min(),
            "α",
            "GCV over its least",
        ),
        (
            "evidence",
            "Evidence",
            curves.alpha,
            curves.evidence - curves.evidence.min(),
            "α",
            "−log evidence, from its least",
        ),
    )
    for axes, (criterion, title, x, y, x_label, y_label) in zip(figure.subplots(1, 3), panels, strict=True):
        best = np.nanargmin(curves.cost(criterion))
        axes.plot(x, y, color="0.25")
        axes.plot(
            x[best], y[best], "s", color=OTHER, markersize=10, label=f"its best, α = {curves.alpha[best]:.2g}"
        )
        used = [np.interp(np.log(alpha), np.log(curves.alpha), each) for each in (x, y)]
        axes.plot(*used, "o", color=OURS, label=f"used, α = {alpha:.2g}")
        axes.set(title=title, xlabel=x_label, ylabel=y_label, xscale="log")
        if criterion == "lcurve":
            axes.set_yscale("log")
            for axis in (axes.xaxis, axes.yaxis):
                if np.divide(*axis.get_data_interval()) > 0.1:
                    axis.set_major_locator(MaxNLocator(4))
                    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
        axes.legend(frameon=False)
    return figure


def spectrum_curves(report: FitReport, ggm_degree: int) -> Figure:
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    axes = figure.add_subplot()
    signal, error = report.spectrum["signal"], report.spectrum["long_wave"]
    degrees = np.arange(len(signal))
    axes.loglog(degrees[2:], signal[2:] + 1e-30, color=OURS, label="Residual field: restored")
    if report.choices["long_wave_error_mgal"]:
        axes.loglog(
            degrees[2:],
            error[2:] + 1e-30,
            color=OTHER,
            label="The gravity data's long-wave error: not restored",
        )
    axes.axvline(ggm_degree, color="0.4", linestyle="--", label="Last degree of the global model")
    axes.axvline(float(report.choices["bandwidth"]), color="0.4", linestyle=":", label="Bandwidth")
    top = max(signal.max(), error.max())
    axes.set(
        xlabel="Degree", ylabel="Anomaly degree variance, mGal²", xlim=(20, None), ylim=(top * 1e-5, top * 3)
    )
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure
