"""A table's header and rows, each row with its line."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.formats.files import MOST_BYTES, FilePath, decode, is_packed, read_start, read_text
from rbfgeoid.formats.numbers import is_missing, is_number, to_number
from rbfgeoid.formats.tables.bulk import read_bulk
from rbfgeoid.formats.tables.records import Record, find_delimiter, is_numeric, text_records
from rbfgeoid.formats.tables.workbook import is_workbook, workbook_records
from rbfgeoid.formats.units import is_unit
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log

SAMPLE_LINES, SAMPLE_BYTES = 200, 2**16
_SURE_DECIMAL = r"\d[{0}](\d\d?|\d{{4,}})\b|\d{{4}}[{0}]\d|\b0[{0}]\d"
IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Table:
    """A column holds text, or numbers where pandas has parsed it. `reread` then gives its text."""

    path: FilePath
    header: list[str] | None
    header_line: int | None
    lines: NDArray[np.int_]
    columns: list[NDArray]
    reread: Callable[[int], NDArray] | None = None

    def text(self, index: int) -> NDArray:
        column = self.columns[index]
        return self.reread(index) if self.reread and column.dtype == float else column

    def numbers(self, index: int, name: str, parse: Callable[[str], float] = to_number) -> Floats:
        """One column, with NaN where a value is missing."""
        column = self.columns[index]
        return column if column.dtype == float else self.parsed(column.astype(object), name, parse)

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
        texts = (cell for column in self.columns if column.dtype != float for cell in column[:SAMPLE_LINES])
        sample = " ".join(filter(is_number, texts))
        own = "\n".join(distinct)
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


def read_table(path: FilePath, is_header: IsHeader, text: str | None = None) -> Table:
    """Read a workbook, or text split by commas, semicolons, tabs, bars or blanks. No row is lost."""
    if text is None and is_workbook(path):
        return _table(path, workbook_records(path, is_header), is_header)
    is_direct = text is None and _is_plain_text(path)
    start = (
        decode(read_start(path, SAMPLE_BYTES).rpartition(b"\n")[0]).replace("\r", "")
        if is_direct
        else (text := text or read_text(path))
    )
    head = start[:SAMPLE_BYTES].split("\n")[: SAMPLE_LINES + 1]
    delimiter = find_delimiter(head)
    # A few rows show the layout. If all the others are as plain, pandas reads them.
    if len(head) > SAMPLE_LINES and "".join(head[:-1]).count('"') % 2 == 0:
        records = list(text_records(path, head[:-1], delimiter))
        if sum(not each.is_comment and _holds_data(each.cells) for each in records) > 10:
            sample = _table(path, records, is_header, quiet=True)
            source = text.encode() if text else Path(path).absolute()
            if bulk := read_bulk(source, delimiter, sample.columns, sample.lines):
                return replace(
                    _table(path, records, is_header), lines=bulk.lines, columns=bulk.columns, reread=bulk.text
                )
    return _table(path, text_records(path, (text or read_text(path)).split("\n"), delimiter), is_header)


def _is_plain_text(path: FilePath) -> bool:
    """Whether pandas can take the file itself, which it then reads on all cores."""
    start = read_start(path, SAMPLE_BYTES)
    is_odd = b"\0" in start or start.count(b"\r") > start.count(b"\r\n") + start.endswith(b"\r")
    return (
        len(start) == SAMPLE_BYTES
        and not is_odd
        and not is_packed(path)
        and Path(path).stat().st_size < MOST_BYTES
    )


def _table(path: FilePath, records: Iterable[Record], is_header: IsHeader, quiet: bool = False) -> Table:
    header: Record | None = None
    rows: list[Record] = []
    titles, comments = [], []
    for record in records:
        cells = record.cells
        if not rows and is_header(cells) and not (record.is_comment and header):
            header = record
        elif header and not rows and _holds_units(cells, header.cells):
            titled = [
                f"{title} [{unit.strip('[]()')}]" if unit else title
                for title, unit in zip(header.cells, cells, strict=True)
            ]
            header = header._replace(cells=titled)
        elif record.is_comment:
            comments.append(record)
        elif header and cells == header.cells:
            continue
        elif rows or _holds_data(cells) or (header and any(map(is_numeric, cells))):
            rows.append(record)
        else:
            titles.append(record)
    if not rows:
        raise bad_file(path, "no rows of numbers were found. Give a table with a row for each item.")

    width = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    if header is None and titles and len(titles[-1].cells) == width:
        header = titles.pop()
    names = list(header.cells) if header else []
    while names and not names[-1]:
        names.pop()
    if header and header.is_comment and len(names) != width and any(row.cells[-1] for row in rows):
        header, names = None, []
    width = len(names) or width
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            message = f"the row should have {width} fields, not {len(row.cells)}. Mend or remove it."
            raise bad_file(path, message, row.line)
    if not quiet:
        for title in titles:
            log.warning("%s, line %d is read as a title, not as data.", path, title.line)
        # An id such as #12 makes a row look like a comment, so say what was left out.
        if out := [each.line for each in comments if len(each.cells) == width and _holds_data(each.cells)]:
            log.warning("%s: %d rows are commented out, the first on line %d.", path, len(out), out[0])
    columns = [np.array([row.cells[index] for row in rows], object) for index in range(width)]
    while not names and not any(columns[-1]):
        columns.pop()
    return Table(
        path, names or None, header.line if header else None, np.array([row.line for row in rows]), columns
    )


def _holds_data(cells: list[str]) -> bool:
    return sum(map(is_numeric, cells)) >= 2 or (sum(map(bool, cells)) > 1 and is_numeric(cells[0]))


def _holds_units(cells: list[str], titles: list[str]) -> bool:
    return len(cells) == len(titles) and sum(map(is_unit, cells)) > 1 and not any(map(is_numeric, cells))
