"""The page of a hybrid surface."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from scipy.special import ndtr

from rbfgeoid.earth.datums import name_of
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import Region, near_longitude, region_spanning
from rbfgeoid.formats.grids.labels import heights_of
from rbfgeoid.report.fonts import legible
from rbfgeoid.report.html import write_page
from rbfgeoid.report.panels import colour_scale, finish, map_panels
from rbfgeoid.report.saving import image_address
from rbfgeoid.report.style import OURS, WIDTH, rendered

# Of more points, the table lists the worst, and the maps name the worst few.
MOST_LISTED, MOST_NAMED, WORST_NAMED = 500, 80, 15
FEWEST_IN_HISTOGRAM, LARGEST_SCORE = 20, 5
PIXELS, LONGEST_NAME = 600, 12
# In inches: the width of a letter of a name, the height of its line, and its gap from its point.
LETTER, LINE, GAP = 0.07, 0.13, 0.06


def write_hybrid_page(
    path: Path,
    grid: xr.DataArray,
    corrector: xr.DataArray,
    points: pd.DataFrame,
    summary: Mapping[str, Any],
    files: Mapping[str, str],
    readings: Mapping[str, str],
    warnings: Sequence[str],
) -> None:
    """`files` has the names of the `grid` and of the `table` of points."""
    points = points.assign(score=points["left_out"] / points["left_out_sigma"]).reset_index(drop=True)
    worst_first = points.assign(size=points["score"].abs()).sort_values(["suspect", "size"], ascending=False)
    on_grid = worst_first.dropna(subset="misfit")
    surface = Lattice.of(corrector)
    figures = {
        "surfaces": surface_maps(surface, Lattice.of(grid["sigma"]), on_grid),
        "misfits": misfit_maps(surface, on_grid),
    }
    if len(on_grid) >= FEWEST_IN_HISTOGRAM:
        figures["scores"] = score_histogram(on_grid["score"].to_numpy())
    datum = grid.attrs.get("vertical_datum")
    write_page(
        path.parent,
        "hybrid.html",
        path.name,
        title=grid.attrs.get("model_name") or files["grid"],
        heights=heights_of(grid.attrs),
        datum=datum and name_of(datum),
        notice=grid.attrs.get("notice"),
        summary=summary,
        mean=on_grid["misfit"].mean(),
        off_grid=len(points) - len(on_grid),
        images={name: image_address(rendered(each, "png")) for name, each in figures.items()},
        rows=(points if len(points) <= MOST_LISTED else on_grid[:MOST_LISTED]).to_dict("records"),
        is_whole=len(points) <= MOST_LISTED,
        files=files,
        readings=readings,
        warnings=warnings,
    )


def surface_maps(corrector: Lattice, sigma: Lattice, points: pd.DataFrame) -> Figure:
    region, is_few = _extent(corrector, points), len(points) <= MOST_LISTED
    figure, panels = map_panels(2, region, 2)
    layers = {"Corrector": (corrector, "viridis"), "σ of the hybrid": (sigma, "YlOrBr")}
    for axes, (title, (layer, colours)) in zip(panels, layers.items(), strict=True):
        lat = np.linspace(region.south, region.north, PIXELS)
        lon = np.linspace(region.west, region.west + region.width, PIXELS)
        values = 100 * layer.closed().bilinear(lat[:, None], lon)
        limits = (lon[0], lon[-1], lat[0], lat[-1])
        image = axes.imshow(
            values, origin="lower", extent=limits, aspect=axes.get_aspect(), **colour_scale(values, colours)
        )
        if is_few:
            size = np.clip(1000 / len(points), 3, 20)
            axes.scatter(*_places(region, points), size, "black", edgecolors="white", linewidths=0.4)
        _frame(axes, region)
        finish(axes, image, title, "cm")
    return figure


def misfit_maps(grid: Lattice, points: pd.DataFrame) -> Figure:
    """The points come worst first."""
    region = _around(points, _extent(grid, points))
    figure, panels = map_panels(2, region, 2)
    is_sound, size = points["suspect"] == 0, np.clip(16_000 / len(points), 1.5, 70)
    layers = {
        "Gravimetric misfit about its mean": points["misfit"] - points["misfit"][is_sound].mean(),
        "Misfit to the hybrid, held out": points["left_out"],
    }
    for axes, (title, values) in zip(panels, layers.items(), strict=True):
        limit = max(100 * values[is_sound].abs().quantile(0.99, "higher"), 0.01)
        colours: dict = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "edgecolors": "0.2"}
        # Drawn by size, many points would show nothing but their tails.
        order = np.argsort(np.where(is_sound, points.index, np.inf))
        dots = axes.scatter(
            *_places(region, points.iloc[order]),
            size,
            100 * values.iloc[order],
            lw=0.4 * (size > 15),
            **colours,
        )
        ring: dict = {"facecolors": "none", "edgecolors": "black", "linewidths": 1.2 if size > 15 else 0.5}
        axes.scatter(*_places(region, points[~is_sound]), 2.5 * size + 15, **ring)
        _frame(axes, region)
        finish(axes, dots, title, "cm")
        _name(axes, region, points if len(points) <= MOST_NAMED else points[:WORST_NAMED])
    return figure


def score_histogram(scores: np.ndarray) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.8), layout="constrained")
    axes = figure.subplots()
    edges = np.linspace(-LARGEST_SCORE, LARGEST_SCORE, 21 if len(scores) < 1000 else 61)
    axes.hist(
        scores.clip(edges[0], edges[-1]), edges.tolist(), color=OURS, edgecolor="white", label="The points"
    )
    axes.stairs(len(scores) * np.diff(ndtr(edges)), edges, color="black", label="The normal distribution")
    axes.set(xlabel="Held-out misfit over its σ; the outer bars hold all beyond them", ylabel="Points")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(frameon=False)
    return figure


def _places(region: Region, points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return region.unwrap(points["lon"].to_numpy()), points["lat"].to_numpy()


def _frame(axes: Axes, region: Region) -> None:
    axes.set(
        facecolor="0.85", xlim=(region.west, region.west + region.width), ylim=(region.south, region.north)
    )


def _extent(grid: Lattice, points: pd.DataFrame) -> Region:
    """The grid's; or of one that is wider than a region can be, the half of the Earth about the points."""
    west, width = grid.lon[0], float(np.ptp(grid.lon))
    if width > 180:
        west, width = np.median(near_longitude(points["lon"], points["lon"].iloc[0])) - 89, 178
    return region_spanning(grid.lat, np.array([west, west + width]))


def _around(points: pd.DataFrame, whole: Region) -> Region:
    """The points with a margin, in a box that is not too flat for a map."""
    lon, lat = _places(whole, points)
    shrink = max(np.cos(np.radians(lat.mean())), 0.1)
    sides = np.array([np.ptp(lat), np.ptp(lon) * shrink])
    tall, wide = 0.56 * np.maximum(sides, max(sides.max() / 2, 1e-3)) / [1, shrink]
    north, east, wide = (
        (lat.min() + lat.max()) / 2,
        float(near_longitude((lon.min() + lon.max()) / 2, 0)),
        min(wide, 89),
    )
    return Region(max(north - tall, -90), min(north + tall, 90), east - wide, east + wide)


def _name(axes: Axes, region: Region, points: pd.DataFrame) -> None:
    """Each id at a corner of its point where it covers no point and no earlier id, if there is such."""
    axes.apply_aspect()
    to_inches = axes.transData - axes.figure.dpi_scale_trans
    frame = axes.bbox.transformed(axes.figure.dpi_scale_trans.inverted())
    places = to_inches.transform(np.transpose(_places(region, points)))
    taken = [Bbox([each - 0.9 * GAP, each + 0.9 * GAP]) for each in places]
    names = legible(points["id"].astype(str).map(_shortened).to_dict())
    for name, (x, y) in zip(names, places, strict=True):
        width = LETTER * len(name)
        corners = product((x + GAP, x - GAP - width), (y + GAP / 2, y - GAP / 2 - LINE))
        for box in (Bbox.from_bounds(*corner, width, LINE) for corner in corners):
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken.append(box)
                style: dict = {"fontsize": 8, "path_effects": [withStroke(linewidth=2, foreground="white")]}
                east, north = to_inches.inverted().transform(box.get_points().mean(axis=0))
                axes.text(east, north, name, ha="center", va="center", parse_math=False, **style)
                break


def _shortened(name: str) -> str:
    """Long ids of one series differ at their ends."""
    return name if len(name) <= LONGEST_NAME else f"…{name[1 - LONGEST_NAME :]}"
