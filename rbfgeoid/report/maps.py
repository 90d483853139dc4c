"""The report's maps."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.region import Region, region_spanning
from rbfgeoid.fields.quantities import LAYERS
from rbfgeoid.report.contours import draw_contours
from rbfgeoid.report.panels import colour_scale, finish, map_panels
from rbfgeoid.report.sentences import legend_name
from rbfgeoid.report.style import CATEGORIES, OURS
from rbfgeoid.report.ticks import round_ticks
from rbfgeoid.support.compute import Floats

# More dots than this only hide each other.
MOST_DOTS = 40_000
# Viridis without its darkest part, on which contours could not be seen.
_SURFACE = ListedColormap(colormaps["viridis"](np.linspace(0.3, 1, 256)))
_VOID = "0.85"


def _frame(axes: Axes, region: Region) -> None:
    corner, size = (region.west, region.south), (region.width, region.north - region.south)
    axes.add_patch(Rectangle(corner, *size, fill=False, linewidth=0.8, linestyle="--"))


def _dots(
    axes: Axes, region: Region, lat: Floats, lon: Floats, size: float, colour: Any, **style: Any
) -> Any:
    shown = np.random.default_rng(0).permutation(len(lat))[:MOST_DOTS]
    colour = colour if isinstance(colour, str) else colour[shown]
    return axes.scatter(
        region.unwrap(lon[shown]), lat[shown], size, colour, linewidths=0, rasterized=True, **style
    )


def observation_maps(
    region: Region,
    lat: Floats,
    lon: Floats,
    layers: Mapping[str, Floats],
    unit: str,
    border: Border | None = None,
) -> Figure:
    figure, panels = map_panels(len(layers), region, 3, border)
    for axes, (title, values) in zip(panels, layers.items(), strict=True):
        axes.set_facecolor(_VOID)
        dots = _dots(
            axes, region, lat, lon, np.clip(30_000 / len(lat), 1.2, 20), values, **colour_scale(values)
        )
        _frame(axes, region)
        finish(axes, dots, title, unit)
    return figure


def _draw_grid(axes: Axes, layer: xr.DataArray, title: str, unit: str = "m") -> None:
    values, is_surface = layer.to_numpy(), layer.name in ("zeta", "zeta_ggm", "geoid")
    colours = colour_scale(values, "YlOrBr" if "sigma" in str(layer.name) else "viridis")
    axes.set_facecolor(_VOID)
    image = axes.pcolormesh(
        layer["lon"], layer["lat"], values, rasterized=True, **({"cmap": _SURFACE} if is_surface else colours)
    )
    axes.autoscale_view()
    axes.set_autoscale_on(False)
    if is_surface:
        draw_contours(axes, layer)
    finish(axes, image, title, unit)


def restored_maps(region: Region, grid: xr.Dataset, border: Border | None = None) -> Figure:
    titles = {"zeta_ggm": "Global model", "zeta_rtm": "Residual terrain", "zeta_res": "Fitted residual field"}
    titles |= {"separation": "Geoid less quasigeoid", "geoid": "Geoid"}
    titles = {name: title for name, title in titles.items() if name in grid and np.abs(grid[name]).max() > 0}
    figure, panels = map_panels(len(titles), region, 3 if len(titles) > 2 else 2, border)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _draw_grid(axes, grid[name], title)
    return figure


def error_maps(
    region: Region, grid: xr.Dataset, stations: pd.DataFrame, border: Border | None = None
) -> Figure:
    titles = {"zeta_sigma": "Standard deviation of ζ", "zeta_sigma_noise": "From the data's noise"}
    titles |= {"zeta_sigma_omission": "From unresolved signal", "zeta_sigma_ggm": "From the global model"}
    titles |= {"zeta_sigma_interpolation": "From interpolation"}
    figure, panels = map_panels(len(titles), region, 3, border)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _draw_grid(axes, 1000 * grid[name], title, "mm")
    lat, lon = stations["lat"].to_numpy(), stations["lon"].to_numpy()
    inside = region.distance(lat, lon) == 0
    _dots(
        panels[0], region, lat[inside], lon[inside], np.clip(4000 / max(inside.sum(), 1), 0.2, 8), "#003a5d"
    )
    return figure


def quantity_maps(region: Region, grid: xr.Dataset, name: str, border: Border | None = None) -> Figure:
    """One of the other grids, and its standard deviation."""
    figure, panels = map_panels(2, region, 2, border)
    title, unit = (
        LAYERS[name][0] if name in LAYERS else name.replace("_", " "),
        grid[name].attrs["units"].replace("arcsec", "arc-seconds"),
    )
    _draw_grid(panels[0], grid[name], title[0].upper() + title[1:], unit)
    _draw_grid(panels[1], grid[f"{name}_sigma"], "Its standard deviation", unit)
    return figure


def rejected_map(region: Region, rows: pd.DataFrame, border: Border | None = None) -> Figure:
    """`rows` have `lat`, `lon` and a `reason`, which is empty for those that were used."""
    figure, (axes,) = map_panels(1, region, 2, border)
    markers, colours = cycle("o^sDvP*X"), cycle(CATEGORIES)
    for mark, own in rows.groupby(rows["reason"].map(legend_name).to_numpy()):
        lat, lon = own["lat"].to_numpy(), own["lon"].to_numpy()
        if mark:
            size, label = np.clip(6000 / len(own), 6, 28), f"{mark} ({len(own):,})"
            _dots(axes, region, lat, lon, size, next(colours), marker=next(markers), label=label)
        else:
            _dots(axes, region, lat, lon, 2, "0.8")
    _frame(axes, region)
    axes.set_title("Rows that were left out", fontsize=11)
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    return figure


def held_out_map(region: Region, held_out: xr.Dataset, border: Border | None = None) -> Figure:
    """Misfits over their σ at stations that were held out in turn: where they lie, and against the normal curve."""
    figure, (axes,) = map_panels(1, region, 2, border)
    lat, lon, score = (held_out[name].to_numpy() for name in ("lat", "lon", "misfit_over_sigma"))
    axes.set_facecolor(_VOID)
    size = np.clip(30_000 / len(lat), 3, 30)
    dots = _dots(axes, region, lat, lon, size, score, cmap="RdBu_r", vmin=-4, vmax=4)
    _frame(axes, region)
    finish(axes, dots, "Misfit over its σ at stations that were held out", "")
    place = axes.get_position(original=True)
    histogram = figure.add_axes((0.61, place.y0, 0.37, place.height))
    edges = np.linspace(-5, 5, 41)
    histogram.stairs(np.histogram(np.clip(score, -5, 5), edges)[0], edges, fill=True, color=OURS)
    fine = np.linspace(-5, 5, 200)
    histogram.plot(
        fine, len(score) / 4 * np.exp(-(fine**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1
    )
    histogram.set_title("The same misfits, and the curve of a σ that is right", fontsize=11)
    histogram.set(ylabel="Stations", ylim=(0, None))
    histogram.yaxis.set_major_locator(round_ticks())
    return figure


def result_maps(
    region: Region, grid: xr.Dataset, points: pd.DataFrame, border: Border | None = None
) -> Figure:
    """The quasigeoid, and beside it the misfit at the GNSS/levelling points if there are any."""
    figure, panels = map_panels(count := 2 if len(points) else 1, region, count, border)
    _draw_grid(panels[0], grid["zeta"], "Height anomaly ζ")
    if len(points):
        misfit = 100 * (points["misfit"] - points["misfit"].mean()).to_numpy(float)
        # One blunder would leave all the other points white.
        reach = max(min(np.abs(misfit).max(), 3 * np.percentile(np.abs(misfit), 80)), 0.1)
        style: dict = {
            "cmap": "RdBu_r",
            "vmin": -reach,
            "vmax": reach,
            "edgecolors": "0.3",
            "linewidths": 0.6,
        }
        lon, size = region.unwrap(points["lon"].to_numpy()), np.clip(10_000 / len(points), 8, 70)
        dots = panels[1].scatter(lon, points["lat"], size, misfit, zorder=4, **style)
        panels[1].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim())
        finish(panels[1], dots, "Misfit of GNSS/levelling about its mean", "cm")
    return figure


def difference_maps(difference: xr.DataArray, untilted: xr.DataArray) -> Figure:
    lat, lon = difference["lat"].to_numpy(), difference["lon"].to_numpy()
    figure, panels = map_panels(2, region_spanning(lat, lon), 2)
    for axes, layer, title in zip(
        panels, (difference, untilted), ("A less B", "Without its mean and tilt"), strict=True
    ):
        centimetres = 100 * layer.to_numpy()
        finish(
            axes,
            axes.pcolormesh(lon, lat, centimetres, rasterized=True, **colour_scale(centimetres)),
            title,
            "cm",
        )
    return figure
