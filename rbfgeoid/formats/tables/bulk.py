"""Long, plain tables through pandas. Anything odd is left to the careful reader, which can name its line."""

from collections.abc import Callable
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.formats.numbers import to_number
from rbfgeoid.formats.tables.records import split


class Bulk(NamedTuple):
    """`text` reads a column of numbers again, as it was written."""

    lines: NDArray[np.int_]
    columns: list[NDArray]
    text: Callable[[int], NDArray]


def read_bulk(
    source: Path | bytes, delimiter: str | None, sample: list[NDArray], lines: NDArray[np.int_]
) -> Bulk | None:
    """All rows, if each has a line to itself, and numbers where the `sample` of the first rows, on `lines`, has."""
    with suppress(ValueError):
        return _read(source, delimiter, sample, lines)
    return None


def _read(
    source: Path | bytes, delimiter: str | None, sample: list[NDArray], lines: NDArray[np.int_]
) -> Bulk | None:
    known = [np.array([to_number(cell) for cell in cells]) for cells in sample]
    numeric = [place for place, cells in enumerate(sample) if not any(cells[np.isnan(known[place])])]
    # Whole numbers in front may be names, which have to keep their leading zeros.
    numeric = numeric[bool(numeric[:1] == [0] and sample[0][0].isdigit()) :]
    # Text is read as bytes of a fixed width, since a million Python strings take longer than all else.
    types = {
        place: float if place in numeric else f"S{max(map(len, cells)) + 8}"
        for place, cells in enumerate(sample)
    }

    def frame(**options: Any) -> pd.DataFrame:
        return pd.read_csv(
            source if isinstance(source, Path) else BytesIO(source),
            sep=delimiter or r"\s+",
            decimal="," if any("," in cell for place in numeric for cell in sample[place]) else ".",
            header=None,
            skiprows=int(lines[0]) - 1,
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            compression=None,
            **options,
        )

    found = frame(dtype=types, na_values={place: ["", "nan", "NaN", "NA"] for place in numeric})
    if not numeric or found.shape[1] != len(sample) or len(found) <= lines[-1] - lines[0]:
        return None
    columns = [found[place].to_numpy() for place in found]
    for place, column in enumerate(columns):
        if place not in numeric:
            columns[place] = _as_text(column.astype(types[place], copy=False), may_be_comment=place == 0)
        elif np.isinf(column).any() or not np.allclose(
            column[lines - lines[0]], known[place], 1e-12, 0, equal_nan=True
        ):
            return None
    kept = _whole_rows(source, delimiter, columns, int(lines[0]))
    return Bulk(
        np.arange(lines[0], lines[0] + len(found))[kept],
        [column[kept] for column in columns],
        lambda place: (
            frame(usecols=[place], dtype=str)[place].str.strip().to_numpy(object, na_value="")[kept]
        ),
    )


def _as_text(cells: NDArray[np.bytes_], may_be_comment: bool) -> NDArray[np.str_]:
    letters = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), -1)
    width = int(np.strings.str_len(cells).max())
    if width == letters.shape[1] or (
        may_be_comment and np.isin(letters[:, 0], list(b"#%!/"), kind="table").any()
    ):
        raise ValueError("a cell is cut short, or a row is a comment")
    letters = np.ascontiguousarray(letters[:, : max(width, 1)])
    text = (
        np.strings.decode(cells)
        if letters.max() > 127
        else letters.astype(np.uint32).view(f"U{max(width, 1)}")[:, 0]
    )
    # Zero pads the cells, and wraps round to 255.
    if (letters - 1).min() >= ord(" ") and letters.max() <= 127:
        return text
    if np.any((letters == ord("\n")) | (letters == ord("\r"))):
        raise ValueError("a cell runs over several lines")
    return np.strings.strip(text)


def _whole_rows(
    source: Path | bytes, delimiter: str | None, columns: list[NDArray], first_line: int
) -> NDArray | slice:
    """Those that are not blank. pandas fills up a short row, so each that ends in nothing is split again."""
    doubtful = np.flatnonzero(np.isnan(columns[-1]) if columns[-1].dtype == float else columns[-1] == "")
    if not doubtful.size:
        return slice(None)
    data = source.read_bytes() if isinstance(source, Path) else source
    ends = np.concatenate([[-1], np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), [len(data)]])
    if len(ends) <= first_line + doubtful[-1]:
        raise ValueError("the lines end in more than one way")
    kept = np.ones(len(columns[0]), bool)
    for row, start, stop in zip(
        doubtful.tolist(), *(ends[first_line + doubtful + each].tolist() for each in (-1, 0)), strict=True
    ):
        cells = split(data[start + 1 : stop].decode().rstrip("\r\x1a"), delimiter)
        if not any(cells):
            kept[row] = False
        elif len(cells) != len(columns):
            raise ValueError("a row is short")
    return slice(None) if kept.all() else kept
