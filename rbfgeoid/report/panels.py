"""What every map has: its place in the figure, its ticks, its border and its colour bar."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, ScalarFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.region import Region
from rbfgeoid.report.style import WIDTH
from rbfgeoid.report.ticks import round_ticks
from rbfgeoid.support.compute import Floats

# In inches: the room left of the maps, beside each for its colour bar, and above and below; and their heights.
LEFT, BESIDE, ABOVE, BELOW = 0.9, 1.0, 0.38, 0.38
LOWEST, TALLEST = 1.5, 6.5


def map_panels(
    count: int, region: Region, columns: int, border: Border | None = None
) -> tuple[Figure, list[Axes]]:
    """Panels of one extent, so that only the first of each row needs its latitudes."""
    shrink = max(np.cos(np.radians(region.centre[0])), 0.1)
    shape = (region.north - region.south) / (region.width * shrink)
    # A long, low region needs the width of the page.
    if count > 1 and shape < 0.45:
        columns = 1 if shape < 0.25 else min(columns, 2)
    rows = -(-count // columns)
    width = (WIDTH - LEFT) / columns - BESIDE
    height = np.clip(width * min(shape, 1.3), LOWEST, TALLEST)
    # Margins in inches, since the labels of contours and ticks are placed by the size of a panel.
    figure = Figure(figsize=(WIDTH, tall := rows * (ABOVE + height + BELOW)))
    figure.subplots_adjust(
        LEFT / WIDTH,
        BELOW / tall,
        1 - BESIDE / WIDTH,
        1 - ABOVE / tall,
        BESIDE / width,
        (ABOVE + BELOW) / height,
    )
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    rings = border.outlines(region.centre[1]) if border else []
    for index, axes in enumerate(panels):
        axes.set_aspect(1 / shrink)
        axes.xaxis.set_major_locator(round_ticks())
        axes.yaxis.set_major_locator(round_ticks())
        axes.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: _angle((lon + 180) % 360 - 180, "WE")))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda lat, _: _angle(lat, "SN")))
        axes.tick_params(labelleft=index % columns == 0)
        if rings:
            axes.add_collection(LineCollection(rings, colors="black", linewidths=1, zorder=3), autolim=False)
    return figure, panels


def _angle(degrees: float, sides: str) -> str:
    return f"{round(abs(degrees), 6):.9g}°" + (sides[int(degrees > 0)] if round(degrees, 6) % 180 else "")


def colour_scale(values: Floats, sequential: str = "viridis") -> dict:
    """Diverging about zero where the values lie well on both sides, else sequential. Outliers do not set the scale."""
    low, high = np.nanpercentile(values, [0.5, 99.5])
    if min(-low, high) <= 0.15 * max(-low, high):
        return {"cmap": sequential, "vmin": low, "vmax": high}
    return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}


def finish(axes: Axes, image: ScalarMappable, title: str, unit: str) -> None:
    """The title, and a colour bar that ends in a point where values lie beyond it."""
    axes.set_title(", ".join(filter(None, [title, unit])), fontsize=11, y=1)
    values, (low, high) = np.ma.filled(image.get_array(), np.nan), image.get_clim()  # type: ignore[arg-type]
    extend = ("neither", "min", "max", "both")[bool(np.any(values < low)) + 2 * bool(np.any(values > high))]
    inches_right = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)  # type: ignore[arg-type]
    bar = axes.inset_axes(
        (0.1, 0, 0.14, 1), transform=blended_transform_factory(inches_right, axes.transAxes)
    )
    axes.figure.colorbar(
        image, cax=bar, extend=extend, ticks=round_ticks(), format=ScalarFormatter(useOffset=False)
    )
