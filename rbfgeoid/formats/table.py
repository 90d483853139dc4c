"""Text tables: finding the delimiter and the header, and reading numbers with their line."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rbfgeoid.formats.files import FilePath, read_text
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log

_NUMBER = re.compile(r"[+\-−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+\-]?\d+)?")
_PLAIN = str.maketrans({",": ".", "d": "e", "D": "e", "−": "-"})
_COMMENT = ("#", "%", "//", "!")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SAMPLE_LINES = 200


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """A number with a decimal point or comma and a C or Fortran exponent; NaN for anything else."""
    return float(cell.translate(_PLAIN)) if is_number(cell) else np.nan


@dataclass(frozen=True)
class Table:
    path: FilePath
    header: list[str] | None
    header_line: int | None
    lines: list[int]
    columns: list[tuple[str, ...]]

    def numbers(self, index: int, name: str, voids: bool = False) -> Floats:
        """One column. With `voids`, an empty cell or NaN is allowed."""
        cells = self.columns[index]
        values = np.array([to_number(cell) for cell in cells])
        bad = np.flatnonzero(~np.isfinite(values)).tolist()
        if voids:
            bad = [row for row in bad if cells[row].lower() not in ("", "nan")]
        if bad:
            found = f"{cells[bad[0]][:40]!r}, not a number" if cells[bad[0]] else "empty"
            others = f" {len(bad) - 1} more rows have this fault." if len(bad) > 1 else ""
            message = f"{name} is {found}. Mend the row, or start it with # to leave it out.{others}"
            raise bad_file(self.path, message, self.lines[bad[0]])
        return values


def read_table(path: FilePath, is_header: Callable[[list[str]], bool]) -> Table:
    """Read a table split by commas, semicolons, tabs, bars or blanks. Every row is kept or is an error."""
    lines = read_text(path).split("\n")
    delimiter = _delimiter(lines[:_SAMPLE_LINES])
    header, header_line, titles, comments = None, None, [], []
    numbers: list[int] = []
    rows: list[list[str]] = []
    for number, cells, is_comment in _records(path, lines, delimiter):
        if not rows and is_header(cells) and not (is_comment and header):
            header, header_line = cells, number
        elif is_comment:
            comments.append((number, cells))
        elif cells == header:
            continue
        elif rows or _holds_data(cells) or (header and any(map(is_number, cells))):
            numbers.append(number)
            rows.append(cells)
        else:
            titles.append((number, cells))
    if not rows:
        raise bad_file(path, "no rows of numbers were found. Give a table with latitude and longitude.")

    width = Counter(map(len, rows)).most_common(1)[0][0]
    if header is None and titles and len(titles[-1][1]) == width:
        header_line, header = titles.pop()
    for number, _ in titles:
        log.warning("%s, line %d is read as a title, not as data.", path, number)
    if header:
        while not header[-1]:
            header.pop()
        if delimiter is None and len(header) != width and lines[(header_line or 1) - 1].startswith(_COMMENT):
            header = None
    width = len(header) if header else width
    for number, cells in zip(numbers, rows, strict=True):
        if len(cells) < width or any(cells[width:]):
            message = f"the row should have {width} fields, not {len(cells)}. Mend or remove it."
            raise bad_file(path, message, number)
    # An id such as #12 makes a row look like a comment, so say what was left out.
    if out := [number for number, cells in comments if len(cells) == width and _holds_data(cells)]:
        log.warning("%s: %d rows are commented out, the first on line %d.", path, len(out), out[0])
    columns = [tuple(cells[index] for cells in rows) for index in range(width)]
    while header is None and not any(columns[-1]):
        columns.pop()
    return Table(path, header, header_line, numbers, columns)


def _holds_data(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= 2 or (len(cells) > 1 and is_number(cells[0]))


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _delimiter(lines: list[str]) -> str | None:
    """The one that leaves the most rows with nothing but whole numbers and words, None for blanks."""
    sample = [line[:2000] for line in lines if line.strip() and not line.lstrip().startswith(_COMMENT)]

    def share_of_numbers(delimiter: str | None) -> float:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in sample]
        return sum(sum(map(is_number, row)) / len(row) for row in rows if len(row) > 1)

    # Between equals the first wins. A comma may be a decimal sign, so the rarer marks come before it.
    return max(("\t", ";", "|", ",", None), key=share_of_numbers)


def _records(
    path: FilePath, lines: list[str], delimiter: str | None
) -> Iterator[tuple[int, list[str], bool]]:
    """Line number, cells and whether it is a comment, for each record that holds anything."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        bare = line.lstrip()
        is_comment = bare.startswith(_COMMENT) and not _SPREADSHEET_ERROR.match(bare)
        if is_comment:
            line = bare.lstrip("#%/! ")
        elif number == 1 and bare.lower().startswith("sep="):
            continue
        elif delimiter and '"' in line:
            # A quoted cell may run over several lines.
            while re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line) and line.count('"') % 2:
                following = next(numbered, None)
                if following is None or len(line) > 5000:
                    raise bad_file(path, "a quotation mark is never closed. Mend the row.", number)
                line += "\n" + following[1]
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise bad_file(path, f"the row cannot be split ({error}). Mend or remove it.", number) from None
        if any(cells):
            yield number, cells, is_comment
