"""The fonts of a figure's texts."""

import string
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

from rbfgeoid.support.errors import log

# With all that a number or an angle can hold, since the labels of ticks are written anew at each drawing.
COMMON_LETTERS = frozenset(string.printable + "°−√×±αγζηξσ⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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


@contextmanager
def lean_fonts(figure: Figure) -> Iterator[None]:
    """Texts of common letters get a copy of their font that has no others.

    A PDF embeds its own letters, and picking them from a whole font takes as long as drawing a chart.
    """
    texts = [each for each in figure.findobj(Text) if COMMON_LETTERS.issuperset(each.get_text())]
    fonts = [each.get_fontproperties() for each in texts]
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for text, font in zip(texts, fonts, strict=True):
            if not (lean := Path(folder, Path(whole := findfont(font)).name)).exists():
                lean.write_bytes(_lean(whole))
            text.set_fontproperties(font)
            text.get_fontproperties().set_file(lean)
        yield
    for text, font in zip(texts, fonts, strict=True):
        text.set_fontproperties(font)


@cache
def _lean(path: str) -> bytes:
    from fontTools import subset

    options = subset.Options(legacy_kern=True, drop_tables=["GDEF", "GPOS", "GSUB", "MATH", "FFTM"])
    subsetter, content = subset.Subsetter(options), BytesIO()
    subsetter.populate(text="".join(COMMON_LETTERS))
    with subset.load_font(path, options) as font:
        subsetter.subset(font)
        font.save(content)
    return content.getvalue()
