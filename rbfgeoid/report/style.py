"""What the figures share. They never touch pyplot, so a user's back end and state stay as they are."""

import warnings
from collections.abc import Mapping
from functools import cache
from io import BytesIO

from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from rbfgeoid.report.ticks import Roomy
from rbfgeoid.support.errors import log

WIDTH = 12.0
# Okabe and Ito's colours, which stay apart in every kind of colour blindness.
OURS, OTHER = "#0072b2", "#e69f00"
CATEGORIES = (OURS, "#d55e00", "#009e73", "#cc79a7", "#000000", OTHER, "#56b4e9")
# At the width of a printed page this makes about 230 dots an inch.
DPI = 120


def rendered(figure: Figure, kind: str) -> bytes:
    image = BytesIO()
    options: dict = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    # Journals refuse the Type 3 fonts that are the default.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
        _find_fonts(figure)
        figure.savefig(image, format=kind, dpi=DPI, **options)
    # Laying it out takes as long as drawing it, so its other formats keep this layout.
    figure.set_layout_engine(None)
    return image.getvalue()


def legible(ids: Mapping[int, str]) -> list[str]:
    """Labels for ids, by their row from 0. One that no installed font can draw gives way to its row's number."""
    if lost := {row for row, name in ids.items() if _fonts_for(name, FontProperties()) is None}:
        log.warning("No installed font has the letters of some ids, so the figures give their row's number.")
    return [f"row {row + 1}" if row in lost else name for row, name in ids.items()]


def _find_fonts(figure: Figure) -> None:
    """Text may be in any script. Each gets installed fonts that have its letters, if there are any."""
    for text in figure.findobj(Text):
        if (fonts := _fonts_for(text.get_text(), text.get_fontproperties())) is None:
            log.warning("No installed font has the letters of some ids, so the figures show boxes for them.")
        elif fonts:
            text.set_fontfamily([*text.get_fontfamily(), *fonts])


def _fonts_for(text: str, usual: FontProperties) -> list[str] | None:
    """Those that it needs beside the usual one; None if they are not installed."""
    letters, names = {ord(each) for each in text if not each.isascii()}, []
    lacking = letters and letters - _letters_of(findfont(usual))
    for font in fontManager.ttflist if lacking else ():
        if lacking and "Last Resort" not in font.name and lacking & _letters_of(font.fname):
            names.append(font.name)
            lacking -= _letters_of(font.fname)
    return None if lacking else names


@cache
def _letters_of(font: str) -> frozenset[int]:
    return frozenset(get_font(font).get_charmap())


def plain_logarithmic(axis: Axis) -> None:
    """Ticks at 1, 2 and 5 where they have room, written out."""
    axis.set(
        major_locator=Roomy([LogLocator(subs=(1, 2, 5), numticks=99), LogLocator(numticks=99)]),
        major_formatter=FuncFormatter(lambda value, _: f"{value:g}"),
        minor_formatter=NullFormatter(),
    )
