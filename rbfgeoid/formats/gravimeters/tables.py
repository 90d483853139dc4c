"""Plain tables: of any meter's readings, of its calibration, and of stations."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rbfgeoid.earth.heights import HeightReference
from rbfgeoid.formats.crs import parse_crs
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.gravimeters.times import parse_times
from rbfgeoid.formats.numbers import is_gap_code, is_number
from rbfgeoid.formats.tables.columns import SYNONYMS, Column, name_columns, split_unit
from rbfgeoid.formats.tables.heightcolumns import label_columns
from rbfgeoid.formats.tables.pointtable import PointTable
from rbfgeoid.formats.tables.table import read_table
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed
from rbfgeoid.support.ledger import note_reading
from rbfgeoid.support.words import as_seen

_TITLES = {
    "id": SYNONYMS["id"],
    "g": SYNONYMS["gravity"],
    "sigma": SYNONYMS["sigma"],
    "time": "time utc datetime timestamp timeutc",
    "date": "date",
    "reading": "reading mgal",
    "dial": "dial counter counterreading",
    "loop": "loop",
    "meter": "meter instrument gravimeter",
    "sensor_height": "sensorheight instrumentheight",
    "pressure": "pressure airpressure",
    "correction": "correction corrections",
    "gradient": "gradient verticalgradient",
}
_NAME_OF = {word: name for name, words in _TITLES.items() for word in words.split()}
# The unit, and the range that is believed.
_SIZES = {
    "g": ("mGal", 950_000, 990_000),
    "sigma": ("mGal", 0, 2),
    "reading": ("mGal", -1e4, 1e6),
    "dial": ("", 0, 1e5),
    "sensor_height": ("m", -5, 5),
    "pressure": ("hPa", 300, 1200),
    "correction": ("mGal", -2, 2),
    "gradient": ("mGal/m", 0.05, 1),
}
_PRESSURES = {"hpa": 1.0, "mbar": 1.0, "mb": 1.0, "kpa": 10.0, "pa": 0.01}
PLACE, HEIGHT_LABELS = ["lat", "lon", "height"], ["height_kind", "h_frame"]


def _name(title: str) -> str | None:
    return _NAME_OF.get(re.sub(r"[\s_.\-]", "", title.lower()))


def _size(unit: str, base: str) -> float | None:
    if not (unit.strip() and base):
        return 1.0
    if base == "mGal/m":
        above, _, below = unit.partition("/")
        gravity, length = unit_size(above, "mGal"), unit_size(below, "m")
        return gravity / length if gravity and length else None
    return _PRESSURES.get(unit.strip().lower()) if base == "hPa" else unit_size(unit, base)


class _FieldTable:
    """`used` says what each column that has been read became, by its place."""

    def __init__(self, path: FilePath, needed: Sequence[str], hint: str = "") -> None:
        def is_header(cells: list[str]) -> bool:
            names = {split_unit(cell, _name)[0] for cell in cells[:1000]} - {None}
            return needed[0] in names and not any(map(is_number, cells))

        self.path, self.table = path, read_table(path, is_header)
        self.titles = self.table.header or []
        self.columns: dict[str, Column] = {}
        self.used: dict[int, str] = {}
        for place, title in enumerate(self.titles):
            name, unit = split_unit(title, _name)
            if name in self.columns and name != "id":
                raise bad_file(path, f"two columns mean {name}. Rename one.", self.table.header_line)
            if name:
                self.columns.setdefault(name, Column(place, title, unit))
        self.require(*needed, hint=hint)

    def require(self, *names: str, hint: str = "") -> None:
        if lacking := [name for name in names if name not in self.columns]:
            found = f"The header has {listed(self.titles, 30)}" if self.titles else "There is no header"
            message = f"no column is named {lacking[0]}. {found}. Name the columns {', '.join(names)}.{hint}"
            raise bad_file(self.path, message, self.table.header_line)

    def text(self, name: str, is_needed: bool = False) -> np.ndarray:
        if name not in self.columns:
            return np.full(len(self.table.lines), "", object)
        self.used[self.columns[name].place] = name
        codes, distinct = pd.factorize(self.table.text(self.columns[name].place))
        cells = np.array([*map(as_seen, distinct)], object)[codes]
        if is_needed and (cells == "").any():
            raise bad_file(self.path, f"{name} is missing. Mend the row.", self.table.lines[cells == ""][0])
        return cells

    def numbers(self, name: str, is_needed: bool = False) -> Floats:
        if name not in self.columns:
            return np.full(len(self.table.lines), np.nan)
        (place, title, unit), (base, low, high) = self.columns[name], _SIZES[name]
        if (size := _size(unit, base)) is None:
            message = f"{title!r} has a unit that does not suit {name}. Give {base}."
            raise bad_file(self.path, message, self.table.header_line)
        self.used[place] = name + f" in {unit.strip() or base}" * bool(base)
        values = (self.table.complete if is_needed else self.table.numbers)(place, name)
        if not is_needed and name != "pressure":
            values = np.where(is_gap_code(values), np.nan, values)
        # Gravity always falls upward, whichever sign that is given.
        values = np.abs(values * size) if name == "gradient" else values * size
        if (bad := (values < low) | (values > high)).any():
            message = f"{name} {values[bad][0]:.10g} is not between {low:,g} and {high:,g} {base}".strip()
            cure = "Mend it, or name its unit in brackets after the title."
            raise bad_file(self.path, f"{message}. {cure}", self.table.lines[bad][0])
        return values

    def _is_empty(self, place: int) -> bool:
        cells = self.table.columns[place]
        return bool(np.isnan(cells).all()) if cells.dtype == float else not any(cells)

    def places(self, crs: str | None) -> pd.DataFrame:
        """`lat`, `lon` and `height` as for any table of points, with the labels that keep the heights' meaning."""
        found = name_columns(self.table, None, ())
        empty = [name for name, column in found.items() if self._is_empty(column.place)]
        if not ({"lat", "easting"} & set(found)) - set(empty):
            return pd.DataFrame(np.nan, range(len(self.table.lines)), PLACE)
        # One table may be in degrees while another is projected.
        table = PointTable(
            self.path, None, None if crs and "lat" in found and parse_crs(crs).is_projected else crs, ()
        )
        # Else the sensor's height would be taken for a rival of the station's.
        own = {column.place for column in self.columns.values()}
        table.titles = ["skip" if place in own else title for place, title in enumerate(table.titles)]
        table.columns = {
            name: each for name, each in table.columns.items() if name not in (*empty, "track", "survey")
        }
        points = table.with_heights(kind := table.heights.choose("normal"), needs_heights=False)
        if (gnss := HeightReference.gnss(points.attrs)).ellipsoid:
            raise bad_file(
                self.path, f"its heights are above {gnss.ellipsoid}. Give them above GRS80 or the sea."
            )
        self.used = {place: each for place, each in table.used.items() if place not in own} | self.used
        labels = {"height_kind": points.attrs.get("levelled", kind), **label_columns(gnss, HeightReference())}
        return points.to_dataframe().reindex(columns=PLACE).assign(**labels)

    def described(self, rows: pd.DataFrame) -> pd.DataFrame:
        became = [(title, self.used.get(place)) for place, title in enumerate(self.titles)]
        parts = [each if each.split()[0] == title else f"{title} as {each}" for title, each in became if each]
        ignored = listed((title for title, each in became if not each), 30)
        note_reading(
            self.path, f"{len(rows):,} rows; {', '.join(parts)}" + f"; ignored: {ignored}" * bool(ignored)
        )
        return rows.assign(line=self.table.lines)


def read_reading_table(path: FilePath, crs: str | None) -> pd.DataFrame:
    """With a `reading` in mGal, or a `dial` that is still to be calibrated."""
    table = _FieldTable(
        path, ("id", "time"), " Or give the file of a CG-5, CG-6 or Burris as it was written."
    )
    if (
        value := "reading" if "dial" not in table.columns else "dial"
    ) == "dial" and "reading" in table.columns:
        raise bad_file(path, "it has both a reading and a dial. Rename the one that is not to be used.")
    table.require("id", "time", value)
    if (zone := table.columns["time"].unit.strip()).upper() not in ("", "UTC", "GMT", "UT", "Z"):
        message = f"the times are titled {zone!r}. Title them time, and give UTC or --clock-offset."
        raise bad_file(path, message, table.table.header_line)
    date = pd.Series(table.text("date")).str.removesuffix(" 00:00:00").to_numpy(object)
    rows = {
        "clock": parse_times(
            table.table, np.array([*map(str.strip, date + " " + table.text("time"))], object)
        )
    }
    rows |= {name: table.text(name, is_needed=name in table.columns) for name in ("id", "meter", "loop")}
    rows |= {name: table.numbers(name, name == value) for name in (value, "sensor_height", "pressure")}
    rows |= {name: table.numbers(name) for name in ("correction", "gradient")}
    return table.described(table.places(crs).assign(**rows))


def read_stations(path: FilePath, crs: str | None, are_known: bool = False) -> pd.DataFrame:
    """`id` with any position, height and `gradient`; known stations with `g` and any `sigma` too."""
    table = _FieldTable(path, ("id", "g") if are_known else ("id",))
    rows = table.places(crs).assign(id=table.text("id", is_needed=True), gradient=table.numbers("gradient"))
    if are_known:
        rows = rows.assign(g=table.numbers("g", is_needed=True), sigma=table.numbers("sigma"))
    elif rows[["lat", "gradient"]].isna().all(axis=None):
        table.require("id", "lat", "lon")
    if (again := rows["id"].duplicated()).any():
        message = f"these ids come more than once: {listed(rows['id'][again])}. Keep one of each."
        raise bad_file(path, message, table.table.lines[again][0])
    return table.described(rows)


def calibrated(readings: pd.DataFrame, path: FilePath) -> Floats:
    """The mGal of each `dial`, along straight lines between the rows of its meter's table."""
    table = _FieldTable(path, ("dial", "reading"))
    rows = {name: table.numbers(name, is_needed=True) for name in ("dial", "reading")}
    steps = table.described(pd.DataFrame(rows).assign(meter=table.text("meter"))).sort_values("dial")
    values = pd.Series(np.nan, readings.index)
    for meter, own in readings.groupby("meter"):
        if "meter" not in table.columns and len(own) < len(readings):
            raise bad_file(path, "several meters have dials. Give each its own rows, with a column meter.")
        if (curve := steps[steps["meter"].isin([meter, ""])]).empty:
            raise bad_file(path, f"it has no rows for the meter {meter}. Add them.")
        if (falls := curve[["dial", "reading"]].diff().le(0).any(axis=1)).any():
            raise bad_file(
                path, "dial and mGal should both rise. Mend the row.", curve["line"][falls].iloc[0]
            )
        values[own.index] = np.interp(own["dial"], curve["dial"], curve["reading"], np.nan, np.nan)
    if values.isna().any():
        row = readings[values.isna()].iloc[0]
        raise bad_file(
            row["file"], f"the dial {row['dial']:g} lies beyond {path}. Extend that table.", row["line"]
        )
    return values.to_numpy()


def names_readings(start: str) -> bool:
    """Whether a text begins as a table of readings does."""
    for line in start.split("\n")[:20]:
        names = {split_unit(cell.strip('" '), _name)[0] for cell in re.split(r"[,;\s]", line)}
        if {"id", "time"} <= names and names & {"reading", "dial"} and "g" not in names:
            return True
    return False
