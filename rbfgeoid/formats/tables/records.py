"""The first lines of a table, which show its delimiter and its header."""

import re
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from rbfgeoid.formats.numbers import SPREADSHEET_ERROR, is_number, to_angle
from rbfgeoid.formats.units import is_unit

IsHeader = Callable[[list[str]], bool]
# Between cells that are already apart, such as a workbook's; and for a line end within a cell.
APART, BREAK = "\x1f", "\x1e"
COMMENT = re.compile(rf"[ \t{APART}]*(?!{SPREADSHEET_ERROR.pattern})(?:[#%!]|//)[#%/! ]*")
# Between equals the first wins. A comma may be a decimal sign, so the rarer marks come before it.
_DELIMITERS = ("\t", ";", "|", ",", None)
# Among blanks, a unit in brackets, and the minutes, seconds and side of an angle, belong to what comes before.
_TOKEN = re.compile(
    r'"[^"]*"|\S+°(?: ?[\d.,]+[\'′’])?(?: ?[\d.,]+["″”\']+)? ?[NSEW]?(?!\S)|\S+(?: *(?:\([^()]*\)|\[[^][]*\]))*'
)
_HOLDS_DELIMITER = re.compile(r"[;|]|\.\d+[NSEW]?,|,[^,]*,")


class Record(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


class Head(NamedTuple):
    """What stands above the `first` row, which begins at the character `start`."""

    header: Record | None
    titles: list[Record]
    first: Record
    start: int


def is_numeric(cell: str) -> bool:
    """A number or an angle, but no name such as N12."""
    return is_number(cell) or (not cell.isalnum() and not np.isnan(to_angle(cell)))


def holds_data(cells: list[str]) -> bool:
    return sum(map(is_numeric, cells)) >= 2 or (sum(map(bool, cells)) > 1 and is_numeric(cells[0]))


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in _TOKEN.findall(line)]
    if delimiter == APART or '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    mark = re.escape(delimiter)
    cells = re.findall(rf' *(?:"((?:[^"]|"")*+)")?([^{mark}]*){mark}', line + delimiter)
    return [(quoted.replace('""', '"') + bare).strip() for quoted, bare in cells]


def find_delimiter(lines: list[str]) -> str | None:
    """The one that leaves the most rows with nothing but whole numbers and words, None for blanks."""
    sample = [line[:2000] for line in lines if line.strip() and not COMMENT.match(line)]

    def share_of_numbers(delimiter: str | None) -> float:
        rows = [[cell for cell in split(line, delimiter) if cell] for line in sample]
        # Blanks that leave other delimiters within the cells have only cut names or angles apart.
        rows = [row for row in rows if delimiter or not any(map(_HOLDS_DELIMITER.search, row))]
        return sum(sum(map(is_numeric, row)) / len(row) for row in rows if len(row) > 1)

    def widths(delimiter: str | None) -> set[int]:
        return {len(split(line, delimiter)) for line in sample}

    # Blanks would win by cutting a time from its date, but then the rows outgrow their header.
    if len(tabs := widths("\t")) == 1 and min(tabs) > 2 and len(widths(None)) > 1:
        return "\t"
    return max(_DELIMITERS, key=share_of_numbers)


def read_head(text: str, delimiter: str | None, is_header: IsHeader) -> Head | None:
    """None if there is no row."""
    header: Record | None = None
    titles: list[Record] = []
    for number, match in enumerate(re.finditer(r"(.*)\n?", text), 1):
        start, comment = match.start(), COMMENT.match(match[1])
        # A comment may open with a word such as "Columns:".
        line = re.sub(r"^\w+: +", "", match[1][comment.end() :]) if comment else match[1]
        record = Record(number, split(line, delimiter), bool(comment))
        if not any(record.cells) or (number == 1 and line.lower().startswith("sep=")):
            continue
        if is_header(record.cells) and not (comment and header):
            header = record
        elif header and _holds_units(record.cells, header.cells):
            pairs = zip(header.cells, record.cells, strict=True)
            cells = [f"{title} [{unit.strip('[]()')}]" if unit else title for title, unit in pairs]
            header = header._replace(cells=cells)
        elif comment or not (holds_data(record.cells) or (header and any(map(is_numeric, record.cells)))):
            titles.append(record)
        else:
            typed = (each for each in as_headers(titles, len(record.cells)) if is_header(each.cells))
            header = header or next(typed, None)
            others = [each for each in titles if not header or each.line != header.line]
            return Head(header, others, record, start)
    return None


def as_headers(titles: list[Record], width: int) -> Iterator[Record]:
    """A header that is typed by hand may have another delimiter than the rows."""
    for title, delimiter in product(titles[::-1], _DELIMITERS):
        cells = split((delimiter or " ").join(title.cells), delimiter)
        if len(cells) == width:
            yield title._replace(cells=cells)


def _holds_units(cells: list[str], titles: list[str]) -> bool:
    return len(cells) == len(titles) and sum(map(is_unit, cells)) > 1 and not any(map(is_numeric, cells))
