"""A table's header and rows, each row with its line."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.formats.files import FilePath, read_text
from rbfgeoid.formats.numbers import is_missing, is_number, to_number
from rbfgeoid.formats.tables.dialects import is_mgd77t, rtklib_titles, segments_of, without_segment_lines
from rbfgeoid.formats.tables.records import APART, COMMENT, IsHeader, Record, find_delimiter, read_head, split
from rbfgeoid.formats.tables.rows import Rows, check_line_lengths, one_line_each, warn_of_commented_rows
from rbfgeoid.formats.tables.workbook import is_workbook, workbook_text
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log

SAMPLE_LINES, SAMPLE_BYTES = 200, 2**16
_SURE_DECIMAL = r"\d[{0}](\d\d?|\d{{4,}})\b|\d{{4}}[{0}]\d|\b0[{0}]\d"


@dataclass(frozen=True)
class Table:
    """A column holds text, or numbers where pandas has parsed it. `reread` then gives its text.

    `sample` holds numbers of the first rows as they were written, and `titles` the other lines above them.
    `segments` numbers the parts of a table that GMT has split.
    """

    path: FilePath
    header: list[str] | None
    header_line: int | None
    lines: NDArray[np.int_]
    columns: list[NDArray]
    reread: Callable[[int], NDArray] | None = None
    sample: str = ""
    titles: Sequence[Record] = ()
    segments: NDArray[np.int_] | None = None

    def text(self, index: int) -> NDArray:
        column = self.columns[index]
        return self.reread(index) if self.reread and column.dtype == float else column

    def numbers(self, index: int, name: str, parse: Callable[[str], float] = to_number) -> Floats:
        """One column, with NaN where a value is missing."""
        column = self.columns[index]
        return column if column.dtype == float else self.parsed(column.astype(object), name, parse)

    def loose_numbers(self, index: int) -> Floats:
        """One column, with NaN for whatever is no number."""
        if (column := self.columns[index]).dtype == float:
            return column
        codes, distinct = pd.factorize(column)
        return np.array([to_number(cell) for cell in distinct])[codes]

    def with_decimals(self, decimals: Sequence[int]) -> "Table":
        """As in Fortran, a number that has no point of its own gets so many decimals in each column."""
        columns = list(self.columns)
        for index in np.flatnonzero(decimals).tolist():
            cells = pd.Series(self.text(index), dtype=object)
            parts = cells.str.extract(r"^([+\-]?)(\d+)$")
            digits, count = parts[1].fillna("").str.zfill(decimals[index] + 1), decimals[index]
            pointed = parts[0].fillna("") + digits.str[:-count] + "." + digits.str[-count:]
            columns[index] = cells.mask(parts[1].notna(), pointed).to_numpy(object)
        return replace(self, columns=columns)

    def parsed(self, cells: NDArray, name: str, parse: Callable[[str], float]) -> Floats:
        codes, distinct = pd.factorize(cells)
        values = np.array([parse(cell) for cell in distinct])
        odd = [at for at in np.flatnonzero(np.isnan(values)) if not is_missing(distinct[at])]
        if (bad := np.flatnonzero(np.isin(codes, odd))).size:
            others = f" {bad.size - 1} more rows have this fault." if bad.size > 1 else ""
            message = (
                f"{name} is {cells[bad[0]][:40]!r}, not a number. "
                f"Mend the row, or start it with # to leave it out.{others}"
            )
            raise bad_file(self.path, message, self.lines[bad[0]])
        self._refuse_thousands(cells, distinct, name)
        return values[codes]

    def _refuse_thousands(self, cells: NDArray, distinct: NDArray, name: str) -> None:
        """1,115 may be over a thousand in a table whose other numbers have a decimal point, and 1.115 with a comma."""
        sample, own = self.sample, "\n".join(distinct)
        for mark, other in (",.", ".,"):
            doubtful = re.search(rf"^[+\-]?[1-9]\d?\d?[{mark}]\d{{3}}$", own, re.MULTILINE)
            if (
                doubtful
                and re.search(_SURE_DECIMAL.format(other), sample)
                and not re.search(_SURE_DECIMAL.format(mark), sample)
            ):
                message = (
                    f"{name} is {doubtful[0]!r}, where {mark!r} may mark thousands. Save without such marks."
                )
                raise bad_file(self.path, message, self.lines[list(cells).index(doubtful[0])])

    def complete(self, index: int, name: str) -> Floats:
        """One column in which no value may be missing."""
        values = self.numbers(index, name)
        if np.isnan(values).any():
            raise bad_file(
                self.path, f"{name} is missing. Mend the row.", self.lines[np.isnan(values).argmax()]
            )
        return values


def read_table(
    path: FilePath, is_header: IsHeader, text: str | None = None, widths: Sequence[int] = ()
) -> Table:
    """Read a workbook, or text split by commas, semicolons, tabs, bars, blanks or `widths`. No row is lost."""
    is_sheet = text is None and is_workbook(path)
    text = workbook_text(path, is_header) if is_sheet else text or read_text(path)
    check_line_lengths(path, text)
    text, segment_lines = without_segment_lines(text)
    if widths:
        cuts = list(pairwise(accumulate(widths, initial=0)))
        lines = text.split("\n")
        text = "\n".join(
            line if COMMENT.match(line) else APART.join(line[i:j] for i, j in cuts) for line in lines
        )
    delimiter = APART if is_sheet or widths else find_delimiter(_first_lines(text))
    text = one_line_each(path, text, delimiter)
    if (head := read_head(text, delimiter, is_header)) is None:
        raise bad_file(path, "no rows of numbers were found. Give a table with a row for each item.")
    header, titles, body = (
        head.header,
        [each for each in head.titles if not each.is_comment],
        text[head.start :],
    )
    repeated = header and text[: head.start].split("\n")[header.line - 1]
    rows = Rows(path, body, head.first.line, delimiter, repeated)
    width = int(np.bincount(rows.counts).argmax())
    if header is None and titles and len(titles[-1].cells) == width:
        header = titles.pop()
    names = rtklib_titles(header.cells, head.titles, width) if header else []
    while names and not names[-1]:
        names.pop()
    sample = [
        split(line, delimiter) for line in _first_lines(body) if line != repeated and not COMMENT.match(line)
    ]
    if header and header.is_comment and len(names) != width and any(any(row[-1:]) for row in sample):
        header, names = None, []
    width = len(names) or width
    # MGD77T leaves out the empty fields at the end of a row.
    rows.check_width(width, bool(names), may_be_short=is_mgd77t(names) and delimiter is not None)
    for title in titles:
        log.warning("%s, line %d is read as a title, not as data.", path, title.line)
    warn_of_commented_rows(path, text, delimiter, width)
    numbers = " ".join(cell for row in sample for cell in row if is_number(cell))
    columns = rows.read(
        width, _is_text(width, sample), "," if "." not in numbers and delimiter != "," else "."
    )
    while not names and not any(columns[-1] if columns[-1].dtype != float else ~np.isnan(columns[-1])):
        columns.pop()
    above = [each for each in (head.header, *head.titles) if each and each != header]

    def reread(place: int) -> NDArray:
        return rows.read(width, {place: True})[0]

    segments, line = segments_of(rows.lines, segment_lines), header and header.line
    return Table(path, names or None, line, rows.lines, columns, reread, numbers, above, segments)


def _first_lines(text: str) -> list[str]:
    return text[:SAMPLE_BYTES].split("\n")[: SAMPLE_LINES + 1]


def _is_text(width: int, sample: list[list[str]]) -> dict[int, bool]:
    cells = [[row[place] for row in sample if any(row[place : place + 1])] for place in range(width)]
    # Whole numbers in front may be names, which have to keep their leading zeros.
    is_name = all(map(str.isdigit, cells[0][:1]))
    return {at: (at == 0 and is_name) or not all(map(is_number, each)) for at, each in enumerate(cells)}
