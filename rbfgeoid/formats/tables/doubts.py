"""Tables that could be read in two ways. The user has to decide, by `columns`."""

import re
from collections.abc import Sequence

import numpy as np

from rbfgeoid.formats.crs import has_northing_first, lies_in_area
from rbfgeoid.formats.tables.heighttitles import names_height
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.surveys.slips import scatter

# The most by which two kinds of one height differ, in m.
KINDS_APART = 150.0


def _unnamed_numbers(table: NamedTable, place: int) -> Floats:
    """Those of a column that has no meaning; none if the user has named the columns, or if it is mostly text."""
    named = {each.place for each in table.columns.values()}
    if table.is_named or place in named or table.titles[place : place + 1] in ([], ["skip"]):
        return np.empty(0)
    values = table.table.loose_numbers(place)
    return values[np.isfinite(values) & (np.isfinite(values).mean() >= 0.5)]


def _undecided(table: NamedTable, doubt: str, cure: str) -> InputError:
    return bad_file(
        table.path, f"{doubt}. Rename {cure}, or list all titles in columns.", table.table.header_line
    )


def check_no_lost_heights(table: NamedTable) -> None:
    def may_be_height(place: int, said: bool | None) -> bool:
        if said is False or not (values := _unnamed_numbers(table, place)).size:
            return False
        is_count = len(values) > 2 and (np.diff(values) == 1).all()
        return said or bool(not is_count and -500 < np.median(values) < 20_000 and np.abs(values).max() >= 10)

    if found := [
        table.title(at) for at, each in enumerate(table.titles) if may_be_height(at, names_height(each))
    ]:
        doubt = f"no column is known as a height, but {' or '.join(found)} may hold one"
        raise _undecided(table, doubt, 'it H (normal), h (ellipsoidal) or "skip"')


def check_one_height(table: NamedTable, names: Sequence[str], height: Floats) -> None:
    """A table may give an aircraft's height and the ground's. `height` is the column of the first name."""
    if len(names) == 2 and "height" in names:
        apart = height - table.peek(names[1], "m")
        if np.mean(np.abs(apart) > KINDS_APART) > 0.5:
            table.refuse_rivals((table.title_of(names[0]), table.title_of(names[1])), apart, KINDS_APART, "m")
    for place, title in enumerate(table.titles):
        values = _unnamed_numbers(table, place) if names_height(title) else np.empty(0)
        if (
            not len(values)
            or abs((other := np.median(values)) - (own := np.nanmedian(height))) <= KINDS_APART
        ):
            continue
        # A lower one is the ground's or an antenna's, unless it is the same height in metres.
        if other > own or abs(other / own - 0.3048) < 0.002:
            doubt = f"{table.title_of(names[0])} and {title} differ, and either may hold the heights"
            raise _undecided(table, doubt, 'the other "skip"')


def check_usual_order(table: NamedTable) -> None:
    """A table that nothing names is read as GRAVSOFT's, unless its numbers show another layout."""
    rows = table.table
    if table.is_named or rows.header or not {"lat", "lon"} <= set(table.columns):
        return
    first, second = (rows.loose_numbers(table.columns[name].place) for name in ("lat", "lon"))
    is_whole, spare = (first % 1 == 0).all(), len(rows.columns) - len(table.columns)
    if rows.segments is not None:
        doubt = "it is split into segments as by GMT, which puts longitude first"
    elif "id" in table.columns and re.fullmatch(r"\d{1,4}([/.\-])\d\d\1\d{2,4} \d\d?:.*", _start(table)):
        doubt = "it starts with a date and a time"
    elif is_whole and spare >= 2 and ((second >= 0) & (second < 60)).all() and np.ptp(second) > np.ptp(first):
        doubt = "its angles seem to be degrees and minutes in columns of their own"
    elif "id" not in table.columns and len(first) > 2 and (np.diff(first) == 1).all() and (second % 1).any():
        doubt = "its first column counts the rows"
    elif {"height", "zeta"} <= set(table.columns) and _are_both_heights(table):
        doubt = "it seems to hold h and H, and no height anomaly"
    else:
        return
    message = f"it has no header, and {doubt}. Add a header, or name its columns in columns."
    raise bad_file(table.path, message, rows.lines[0])


def _start(table: NamedTable) -> str:
    return " ".join(str(column[0]) for column in table.table.columns[:2])


def _are_both_heights(table: NamedTable) -> bool:
    first, second = table.peek("height", "m"), table.peek("zeta", "m")
    return len(first) > 2 and scatter(first - second) < 0.3 * scatter(second)


def check_no_lost_minutes(table: NamedTable, name: str, angles: Floats) -> None:
    place = table.columns[name].place + 1
    if (angles[:1000] % 1 > 0).any() or not (values := _unnamed_numbers(table, place)).size:
        return
    if 0 <= values.min() < values.max() <= 60 and names_height(table.titles[place]) is None:
        doubt = f"{table.title_of(name)} holds whole degrees, and {table.title(place)} may hold their minutes"
        raise _undecided(table, doubt, 'it min or "skip"')


def is_northing_first(table: NamedTable, names: Sequence[str], x: Floats, y: Floats) -> bool:
    """Whether a column x holds the northing, as surveyors have it in some systems, though a GIS never does."""
    crs, titles = table.crs, [table.titles[table.columns[name].place] for name in names]
    assert crs is not None
    is_xy = titles[0][:1] in ("x", "X")
    if not ((is_xy and has_northing_first(crs)) or not titles[0]):
        return False
    fits, fits_swapped = lies_in_area(table.path, crs, x, y), lies_in_area(table.path, crs, y, x)
    if not fits_swapped or (not is_xy and fits):
        return False
    if is_xy and not fits:
        return True
    doubt = f"in {crs.name}, {table.title_of(names[0])} may be the easting or the northing"
    raise _undecided(table, doubt, "the axes easting and northing")
