"""Splitting text into records: finding the delimiter, quotes and comments."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import SPREADSHEET_ERROR, is_number, to_angle
from rbfgeoid.support.errors import bad_file

COMMENT = ("#", "%", "//", "!")
LONGEST_LINE = 100_000
# Among blanks, a unit in brackets, and the minutes, seconds and side of an angle, belong to what comes before.
_TOKEN = re.compile(
    r'"[^"]*"|\S+°(?: ?[\d.,]+[\'′’])?(?: ?[\d.,]+["″”\']+)? ?[NSEW]?(?!\S)|\S+(?: *(?:\([^()]*\)|\[[^][]*\]))*'
)
_HOLDS_DELIMITER = re.compile(r"[;|]|\.\d+[NSEW]?,|,[^,]*,")


class Record(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


def is_numeric(cell: str) -> bool:
    """A number or an angle, but no name such as N12."""
    return is_number(cell) or (not cell.isalnum() and not np.isnan(to_angle(cell)))


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return (
            [cell.strip('"') for cell in _TOKEN.findall(line)]
            if re.search(r'["(\[°]', line)
            else line.split()
        )
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str | None:
    """The one that leaves the most rows with nothing but whole numbers and words, None for blanks."""
    sample = [line[:2000] for line in lines if line.strip() and not line.lstrip().startswith(COMMENT)]

    def share_of_numbers(delimiter: str | None) -> float:
        rows = [[cell for cell in split(line, delimiter) if cell] for line in sample]
        # Blanks that leave other delimiters within the cells have only cut names or angles apart.
        rows = [row for row in rows if delimiter or not any(map(_HOLDS_DELIMITER.search, row))]
        return sum(sum(map(is_numeric, row)) / len(row) for row in rows if len(row) > 1)

    # Between equals the first wins. A comma may be a decimal sign, so the rarer marks come before it.
    return max(("\t", ";", "|", ",", None), key=share_of_numbers)


def text_records(path: FilePath, lines: Iterable[str], delimiter: str | None) -> Iterator[Record]:
    """Each record that holds anything."""
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if len(line) > LONGEST_LINE:
            raise bad_file(
                path,
                f"the line has over {LONGEST_LINE:,} characters, the limit. Give one row a line.",
                number,
            )
        bare = line.lstrip()
        is_comment = bare.startswith(COMMENT) and not SPREADSHEET_ERROR.match(bare)
        if is_comment:
            line = bare.lstrip("#%/! ")
        elif number == 1 and bare.lower().startswith("sep="):
            continue
        elif delimiter and '"' in line:
            # A quoted cell may run over several lines.
            while line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$', line):
                following = next(numbered, None)
                if following is None or len(line) + len(following[1]) > 5000:
                    raise bad_file(path, "a quotation mark is never closed. Mend the row.", number)
                line += "\n" + following[1]
        try:
            cells = split(line, delimiter)
        except csv.Error as error:
            raise bad_file(path, f"the row cannot be split ({error}). Mend or remove it.", number) from None
        if any(cells):
            yield Record(number, cells, is_comment)
