"""The tables of a levelling network."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import is_number
from rbfgeoid.formats.tables.columns import split_unit
from rbfgeoid.formats.tables.pointtable import PointTable
from rbfgeoid.formats.tables.table import read_table
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import note_reading

# The titles of each column, its size in m where the title gives no unit, and the range that is believed.
_SECTION_COLUMNS = {
    "from": "from start back backsight a",
    "to": "to end fore foresight b",
    "rise": "rise dh dn δh δn deltah heightdifference difference",
    "length": "length l distance dist",
    "sigma": "sigma sd σ",
}
_NAME_OF = {word: name for name, words in _SECTION_COLUMNS.items() for word in words.split()}
_SIZES = {"rise": (1.0, -9000, 9000), "length": (1000.0, 1e-4, 500), "sigma": (1.0, 1e-6, 0.1)}


def _name(title: str) -> str | None:
    return _NAME_OF.get(re.sub(r"[\s_.\-]", "", title.lower()))


def _is_header(cells: list[str]) -> bool:
    """Benchmarks may be called A and B too, but their row holds numbers."""
    return {"from", "to"} <= set(map(_name, cells)) and not any(map(is_number, cells))


def read_sections(path: FilePath) -> xr.Dataset:
    """Read the levelled sections of a network.

    Parameters
    ----------
    path : str or pathlib.Path
        A table with the columns from, to, dh and length, and perhaps sigma.

    Returns
    -------
    xarray.Dataset
        `from`, `to`, the `rise` in m, the `length` in km, and any `sigma` in m.

    Examples
    --------
    >>> with open("dh.csv", "w") as file:
    ...     print("from,to,dh,length", "A,B,12.306,6.2", sep="\\n", file=file)
    >>> rg.read_sections("dh.csv").rise.item()
    12.306
    """
    table = read_table(path, _is_header)
    found: dict[str, tuple[int, str]] = {}
    for place, title in enumerate(table.header or ["from", "to", "rise", "length"][: len(table.columns)]):
        name, unit = split_unit(title, _name)
        if name in found:
            raise bad_file(path, f"two columns mean {name}. Rename one.", table.header_line)
        if name:
            found[name] = place, unit
    if missing := [name for name in ("from", "to", "rise", "length") if name not in found]:
        raise bad_file(
            path, f"no column is named {missing[0]}. Give from, to, dh and length.", table.header_line
        )
    columns = {"line": table.lines} | {name: table.text(found[name][0]) for name in ("from", "to")}
    if (nameless := (columns["from"] == "") | (columns["to"] == "")).any():
        message = "the section lacks the name of a benchmark. Give both, or remove the row if it is a total."
        raise bad_file(path, message, table.lines[nameless.argmax()])
    for name in (each for each in _SIZES if each in found):
        (place, unit), (usual, low, high) = found[name], _SIZES[name]
        if (size := unit_size(unit, "m") if unit else usual) is None:
            raise bad_file(path, f"{unit!r} is no unit of {name}. Give m, mm, km or ft.", table.header_line)
        values = columns[name] = (
            (table.numbers if name == "sigma" else table.complete)(place, name) * size / usual
        )
        if (bad := (values < low) | (values > high)).any():
            message = (
                f"{name} {values[bad][0]:g} is not between {low:g} and {high:g} {'km' if usual > 1 else 'm'}."
            )
            raise bad_file(
                path, f"{message} Mend it, or name the unit, as in length [m].", table.lines[bad.argmax()]
            )
    titles = table.header or [f"column {place + 1}" for place in range(len(table.columns))]
    units = {"rise": "m", "length": "km", "sigma": "m"}
    became = {
        at: f"as {name}" + f" in {unit or units.get(name)}" * (name in units)
        for name, (at, unit) in found.items()
    }
    reading = f"{len(table.lines):,} rows; " + ", ".join(
        f"{each} {became.get(at, 'ignored')}" for at, each in enumerate(titles)
    )
    assumed = [name for name in units if name in found and not found[name][1]]
    return xr.Dataset(
        {name: ("section", values) for name, values in columns.items()},
        attrs={"source": str(path), "reading": note_reading(path, reading), "assumed_units": assumed},
    )


def read_benchmarks(
    path: FilePath, *, columns: Sequence[str] | None = None, crs: str | None = None
) -> xr.Dataset:
    """Read the benchmarks of a levelling network.

    Parameters
    ----------
    path : str or pathlib.Path
        A table with id, lat and lon, and any known g, H and h.
    columns, crs : optional
        As for `read_observations`.

    Returns
    -------
    xarray.Dataset
        `id`, `lat` and `lon`; and where given, `gravity` in mGal, and the datum's `height` and GNSS's `h` in m.
        The attribute `levelled` is "normal" or "orthometric" if the title of H, or its datum, tells.

    Examples
    --------
    >>> rg.read_benchmarks("demo/synthetic/gnss.csv").h.size
    30
    """
    table = PointTable(path, columns, crs, ())
    points = table.points(())
    if "id" not in table.columns:
        raise bad_file(
            path, "no column is named id. Name the benchmarks as the sections do.", table.table.header_line
        )
    if (lost := np.flatnonzero(table.reasons)).size:
        raise bad_file(
            path, f"{points['id'].to_numpy()[lost[0]]} has no position. Give one.", table.table.lines[lost[0]]
        )
    for name, meaning, titles in (
        ("gravity", "gravity", ["gravity"]),
        ("height", "height", ["H", "height"]),
        ("h", "height", ["h"]),
    ):
        if (title := table.first_of(*titles)) and not table.is_empty(title):
            points[name] = "point", table.numbers(meaning, title)
    levelled, gnss = table.first_of("H", "height"), table.heights.ellipsoidal(table.first_of("h"), points)
    points = points.assign_attrs(table.heights.levelled(levelled).attrs() | gnss.attrs())
    if levelled and "helmert" in table.title_of(levelled).lower():
        points.attrs["is_helmert"] = 1
    return table.described(points)
