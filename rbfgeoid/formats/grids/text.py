"""What the text formats share: numbers in free format, each traceable to its line."""

import re
from collections.abc import Iterator
from io import StringIO
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import to_number
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file


class Numbers:
    """The numbers of a text from a position on, taken a run at a time."""

    def __init__(self, path: FilePath, text: str, start: int = 0) -> None:
        self.path, self.line = path, text.count("\n", 0, start)
        self._lines = StringIO(text[start:])
        self.left_on_line: list[str] = []

    def _next_lines(self) -> Iterator[list[str]]:
        if self.left_on_line:
            yield self.left_on_line
        for line in self._lines:
            self.line += 1
            yield line.split()

    def take(self, count: int | None, what: str) -> Floats:
        """So many numbers, or all that are left."""
        runs, taken = [np.empty(0)], 0
        for cells in self._next_lines():
            wanted = len(cells) if count is None else count - taken
            cells, self.left_on_line = cells[:wanted], cells[wanted:]
            runs.append(self._parse(cells))
            taken += len(cells)
            if taken == count:
                break
        if count and taken < count:
            raise bad_file(
                self.path, f"the grid ends after {taken:,} of its {what}. Fetch it again.", self.line
            )
        return np.concatenate(runs)

    def _parse(self, cells: list[str]) -> Floats:
        try:
            values = np.array(cells, float)
        except ValueError:
            values = np.array([to_number(cell) for cell in cells])
        for at in np.flatnonzero(~np.isfinite(values)):
            if cells[at].lower() != "nan":
                raise bad_file(self.path, f"{cells[at][:40]!r} is not a number. Mend it.", self.line)
        return values

    def check_end(self, what: str) -> None:
        if any(islice(filter(None, self._next_lines()), 1)):
            raise bad_file(self.path, f"more values follow its {what}. Check the header.", self.line)


def check_not_cut(path: FilePath, text: str) -> None:
    """A number that has lost its last digits is still a number, but is shorter than those that end other lines."""
    ends = [line.split()[-1] for line in text[-200_000:].split("\n")[-6:] if line.strip()][1:]
    if len(ends) < 2 or text[-1].isspace():
        return
    *above, last = (len(each.partition(".")[2]) for each in ends)
    *sizes, size = (abs(to_number(each)) for each in ends)
    if len(set(above)) == 1 and (above[0] > last or (not above[0] and 5 * size < min(sizes))):
        message = f"it seems to be cut short: its last number, {ends[-1]}, lacks digits that the others have."
        raise bad_file(
            path, f"{message} Fetch it again. If it is whole, end its last line with a line break."
        )


def end_of_head(path: FilePath, text: str) -> int:
    if not (end := re.search(r"^[ \t]*end_of_head.*\n?", text, re.MULTILINE)):
        raise bad_file(path, "no line starts with end_of_head. Fetch it again.")
    return end.end()


def formatted(rows: NDArray, style: str, per_line: int) -> str:
    """Each row on lines of its own."""
    return "".join(
        (style * len(part)) % tuple(part) + "\n"
        for row in rows
        for part in np.split(row, range(per_line, len(row), per_line))
    )
