"""What sets the tables of GMT, RTKLIB and MGD77T apart from a plain header and rows."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.formats.tables.records import Record

# A row whose id starts with > goes on with numbers.
_SEGMENT = re.compile(r">(?![^\s,;|]+([\s,;|]+[+\-]?[\d.,]+){2})")
_RTKLIB_HEIGHTS = {"ellipsoidal": "ellipsoidal height (m)", "geodetic": "orthometric height (m)"}


def without_segment_lines(text: str) -> tuple[str, list[int]]:
    """The text with blanks for the lines that open GMT's segments, and the numbers of those lines."""
    if not (text.startswith(">") or "\n>" in text):
        return text, []
    lines = text.split("\n")
    found = [number for number, line in enumerate(lines, 1) if _SEGMENT.match(line)]
    for number in found:
        lines[number - 1] = ""
    return "\n".join(lines), found


def segments_of(lines: NDArray[np.int_], segment_lines: Sequence[int]) -> NDArray[np.int_] | None:
    return np.searchsorted(segment_lines, lines) if segment_lines else None


def is_mgd77t(titles: Sequence[str]) -> bool:
    return not {"GRA_OBS", "GRA_QUALCO"}.isdisjoint(map(str.upper, titles))


def rtklib_titles(titles: Sequence[str], above: Sequence[Record], width: int) -> list[str]:
    """RTKLIB has one title over the two fields of its time, and states the kind of height in a line above."""
    if titles[0] not in ("GPST", "UTC", "JST") or "height(m)" not in titles:
        return list(titles)
    stated = re.search(r"height=\w+/(ellipsoidal|geodetic)", " ".join(" ".join(each.cells) for each in above))
    height = _RTKLIB_HEIGHTS[stated[1] if stated else "ellipsoidal"]
    return ["date"] * (len(titles) == width - 1) + [
        height if each == "height(m)" else each for each in titles
    ]
