"""The fonts of a figure's texts."""

from collections.abc import Mapping
from functools import cache

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

from rbfgeoid.support.errors import log


def legible(ids: Mapping[int, str]) -> list[str]:
    """Labels for ids, by their row from 0. One that no installed font can draw gives way to its row's number."""
    if lost := {row for row, name in ids.items() if _fonts_for(name, FontProperties()) is None}:
        log.warning("No installed font has the letters of some ids, so the figures give their row's number.")
    return [f"row {row + 1}" if row in lost else name for row, name in ids.items()]


def find_fonts(figure: Figure) -> None:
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
