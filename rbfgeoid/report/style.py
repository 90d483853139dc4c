"""What the figures share. They never touch pyplot, so a user's back end and state stay as they are."""

import warnings
from io import BytesIO

import numpy as np
from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from rbfgeoid.report.fonts import find_fonts
from rbfgeoid.report.ticks import Roomy

WIDTH = 12.0
# Okabe and Ito's colours, which stay apart in every kind of colour blindness.
OURS, OTHER = "#0072b2", "#e69f00"
CATEGORIES = (OURS, "#d55e00", "#009e73", "#cc79a7", "#000000", OTHER, "#56b4e9")
# At the width of a printed page this makes about 230 dots an inch.
DPI = 120


def rendered(figure: Figure, kind: str) -> bytes:
    image = BytesIO()
    # Journals refuse the Type 3 fonts that are the default.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
        find_fonts(figure)
        figure.savefig(image, format=kind, dpi=DPI)
    return image.getvalue()


def plain_logarithmic(axis: Axis) -> None:
    """Ticks at 1, 2 and 5 where they have room, written out."""
    axis.set(
        major_locator=Roomy([LogLocator(subs=(1, 2, 5), numticks=99), LogLocator(numticks=99)]),
        major_formatter=FuncFormatter(
            lambda value, _: np.format_float_positional(value, 6, fractional=False, trim="-")
        ),
        minor_locator=NullLocator(),
    )
