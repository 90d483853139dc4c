"""A table's columns by their meaning: in our units, believable, and with a reason for each gap."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.earth.datums import name_of
from rbfgeoid.earth.lattice import LAT_ATTRS, LON_ATTRS
from rbfgeoid.formats.crs import to_degrees
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import is_gap_code, is_missing, to_angle
from rbfgeoid.formats.tables import mgd77
from rbfgeoid.formats.tables.columns import ANGLE_PARTS, HEIGHTS
from rbfgeoid.formats.tables.doubts import (
    check_no_lost_heights,
    check_no_lost_minutes,
    check_one_height,
    check_usual_order,
    is_northing_first,
)
from rbfgeoid.formats.tables.heightcolumns import HeightColumns
from rbfgeoid.formats.tables.limits import LIMITS, believable, limits_of
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.formats.tables.remarks import check_datum, title_unit
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed, log
from rbfgeoid.support.ledger import note_reading
from rbfgeoid.surveys.slips import constant_taken_off, packed_form, repeated_codes

# Metres by which two columns for one height anomaly may differ through rounding.
ROUNDING = 0.02


def numbered_points(path: FilePath, lat: Floats, lon: Floats, ids: np.ndarray | None = None) -> xr.Dataset:
    ids = np.arange(1, len(lat) + 1) if ids is None else ids
    variables = {"id": ("point", ids), "lat": ("point", lat, LAT_ATTRS), "lon": ("point", lon, LON_ATTRS)}
    return xr.Dataset(variables, attrs={"source": str(path)})


class PointTable(NamedTable):
    """`datum` is that of heights above the sea that state none, and gives them their unit."""

    def __init__(
        self,
        path: FilePath,
        columns: Sequence[str] | None,
        crs: str | None,
        values: Sequence[str],
        datum: str | None = None,
    ) -> None:
        super().__init__(path, columns, crs, values)
        self.heights = HeightColumns(self, crs, datum)

    def peek(self, name: str, base: str) -> Floats:
        if name not in HEIGHTS:
            return super().peek(name, base)
        values = self.table.loose_numbers(self.columns[name].place)
        return self.heights.in_metres(name, np.where(is_gap_code(values, True), np.nan, values))[0]

    def gravity(self, kind: str, names: Sequence[str], points: xr.Dataset) -> Floats:
        values = self.converted("mGal", *names, zero_is_gap=kind == "gravity", meaning=kind)
        name = self.first_of(*names)
        if mgd77.is_mgd77t(self):
            values = values + mgd77.corrections(self, str(name), points)
            self._reasons = mgd77.flagged(self) | self._reasons
        if name == "value" and (
            other := self.first_of(*(each for each in names[1:] if each != "gravity" or each == kind))
        ):
            self.refuse_rivals(
                (self.title_of(name), self.title_of(other)), values - self.peek(other, "mGal"), 0.1, "mGal"
            )
        if "gravity" in (kind, name) and not np.nanmedian(values[:5000]) > LIMITS["gravity"][1]:
            height = points["height"].to_numpy() if "height" in points else 0 * values
            if constant := constant_taken_off(values, points["lat"].to_numpy(), height):
                message = (
                    f"{self.title_of(str(name))} seems to be gravity with {constant:,.0f} mGal taken off."
                )
                raise bad_file(self.path, f'{message} Add that constant, and set kind = "gravity".')
        return believable(values, kind, self.path, self.table.lines)

    def numbers(self, meaning: str, *names: str) -> Floats:
        """The first of these columns that is there, as the quantity `meaning`."""
        values = self.converted(
            limits_of(meaning)[0], *names, zero_is_gap=meaning == "gravity", meaning=meaning
        )
        return believable(values, meaning, self.path, self.table.lines)

    def converted(self, base: str, *names: str, zero_is_gap: bool = False, meaning: str = "") -> Floats:
        name, table = self.first_of(*names), self.table
        if name is None:
            found = f"The header has {', '.join(table.header)}" if table.header else "There is no header"
            message = (
                f"no column is named {' or '.join(names)}. {found}. Rename one, or list them all as columns."
            )
            raise bad_file(self.path, message, table.header_line)
        values = self._angles(name) if base == "deg" else table.numbers(self.columns[name].place, name)
        gaps = np.isnan(values) | is_gap_code(values, base == "m") | (zero_is_gap & (values == 0))
        if base == "mGal" and meaning != "gravity":
            gaps |= repeated_codes(values)
        if gaps.all():
            raise bad_file(
                self.path, f"{name} is missing in every row. Fill the column, or remove it.", table.lines[0]
            )
        rows = np.flatnonzero(gaps)
        for row, line, value in zip(
            rows.tolist(), table.lines[rows].tolist(), values[rows].tolist(), strict=True
        ):
            code = f", but the code {value:g}" if value == value else ""
            self._reasons.setdefault(row, f"missing: no {name} on line {line}{code}")
        return self._in_base(name, base, meaning, np.where(gaps, np.nan, values) if rows.size else values)

    def _in_base(self, name: str, base: str, meaning: str, values: Floats) -> Floats:
        if name in HEIGHTS:
            values, unit = self.heights.in_metres(name, values)
        elif (size := title_unit(self, name, base)) != 1:
            values, unit = values * size, self.columns[name].unit.strip()
        else:
            unit = "" if base == "deg" else base
        became = name if name in ("h", "H") else meaning or name
        self.used[self.columns[name].place] = f"{became} in {unit}" if unit else became
        return values

    @property
    def reasons(self) -> np.ndarray:
        """Why each row cannot be used, as far as the columns read so far show; empty if it can."""
        texts = np.array([*self._reasons.values()], str)
        reasons = np.zeros(len(self.table.lines), texts.dtype)
        reasons[list(self._reasons)] = texts
        return reasons

    def _angles(self, name: str) -> Floats:
        parse = partial(to_angle, sides="NS" if name == "lat" else "EW")
        places = [
            self.columns[key].place
            for key in (name, *(f"{name}_{part}" for part in ANGLE_PARTS))
            if key in self.columns
        ]
        self.used |= dict.fromkeys(places[1:], f"part of {name}")
        if len(places) == 1:
            angles = self.table.numbers(places[0], name, parse)
            check_no_lost_minutes(self, name, angles)
            return angles
        rows = zip(*map(self.table.text, places), strict=True)
        cells = ["" if any(map(is_missing, parts)) else " ".join(parts) for parts in rows]
        return self.table.parsed(np.array(cells, object), name, parse)

    def _position(self) -> tuple[Floats, Floats]:
        has_degrees = {"lat", "lon"} <= set(self.columns)
        check_usual_order(self)
        if self.crs is None:
            if not has_degrees and "easting" in self.columns:
                message = (
                    'the columns are not lat and lon. Give their crs, such as "EPSG:32632", or rename them.'
                )
                raise bad_file(self.path, message, self.table.header_line)
            lat, lon = self.numbers("lat", "lat"), self.numbers("lon", "lon")
            check_datum(self, lat, lon)
            if form := packed_form(lat[:5000], lon[:5000]):
                message = f"lat and lon look like {form}. Give decimal degrees, or write them as 61:30:15."
                raise bad_file(self.path, message, self.table.lines[0])
            return lat, lon
        if self.crs.is_projected:
            metres = self.crs.axis_info[0].unit_conversion_factor
            names = [self.first_of(*each) or each[0] for each in (("easting", "lon"), ("northing", "lat"))]
            # Without a unit of their own, coordinates have that of their system.
            x, y = (
                self.converted("", name) * ((unit_size(self.columns[name].unit, "m") or metres) / metres)
                for name in names
            )
            if is_northing_first(self, names, x, y):
                x, y, names = y, x, names[::-1]
            for name, axis in zip(names, ("easting", "northing"), strict=True):
                self.used[self.columns[name].place] = f"{axis} in {self.crs.name}"
        else:
            x, y = self.converted("deg", "lon", "easting"), self.converted("deg", "lat", "northing")
        lon, lat = to_degrees(self.path, self.crs).transform(list(x), list(y))
        lat, lon, is_known = np.array(lat), np.array(lon), np.isfinite(x + y)
        if (lost := is_known & ~(np.abs(lat) <= 90)).any():
            message = f"the position lies outside {self.crs.name}. Check crs, and the order of the columns."
            raise bad_file(self.path, message, self.table.lines[lost.argmax()])
        return np.where(is_known, lat, np.nan), np.where(is_known, lon, np.nan)

    def height_anomaly(self) -> Floats:
        name, levelled = self.first_of("zeta", "value"), "h" in self.columns and self.first_of("H", "height")
        if not name and levelled:
            zeta = self.numbers("height", "h") - self.numbers("height", levelled)
            return believable(zeta, "zeta", self.path, self.table.lines)
        if not name:
            message = f"give a column named zeta, or both h and H. It has {listed(self.titles)}."
            raise bad_file(self.path, message, self.table.header_line)
        zeta = self.numbers("zeta", name)
        if levelled:
            apart = zeta - self.peek("h", "m") + self.peek(levelled, "m")
            both = f"h − H ({self.title_of('h')} less {self.title_of(levelled)})"
            self.refuse_rivals((self.title_of(name), both), apart, ROUNDING, "m")
        return zeta

    def anomaly_references(self, points: xr.Dataset) -> dict[str, Any]:
        """As attributes, those of the two heights whose difference `height_anomaly` gives."""
        levelled = self.heights.levelled(self.first_of("zeta", "value"), self.first_of("H", "height"))
        return self.heights.ellipsoidal(self.first_of("h"), points).attrs() | levelled.attrs()

    def with_heights(self, kind: str, needs_heights: bool = True) -> xr.Dataset:
        """The points, with the attributes that say what their heights of this kind refer to."""
        points = self.points(names := self.heights.names(kind), needs_heights).assign_attrs(heights=kind)
        if not (name := self.first_of(*names)):
            return points
        if kind == "ellipsoidal":
            return points.assign_attrs(self.heights.ellipsoidal(name, points).attrs())
        # The crs also tells which h is wanted for them.
        return points.assign_attrs(
            self.heights.levelled(name).attrs() | self.heights.ellipsoidal(None, points).attrs()
        )

    def points(self, height_names: Sequence[str], needs_heights: bool = True) -> xr.Dataset:
        places = {
            name: self.columns[name].place for name in ("id", "survey", "track") if name in self.columns
        }
        labels = {name: self.table.text(place) for name, place in places.items()}
        self.used |= {place: name for name, place in places.items()}
        if self.table.segments is not None:
            labels.setdefault("track", self.table.segments.astype(str))
        ids = labels.pop("id", None)
        points = numbered_points(self.path, *self._position(), ids if ids is not None and any(ids) else None)
        points = points.assign(
            {name: ("point", each) for name, each in [("line", self.table.lines), *labels.items()]}
        )
        if name := self.first_of(*height_names):
            points["height"] = ("point", height := self.numbers("height", name), {"units": "m"})
            check_one_height(self, [each for each in height_names if each in self.columns], height)
        elif height_names and needs_heights and not mgd77.is_mgd77t(self):
            check_no_lost_heights(self)
        return points

    def described(self, points: xr.Dataset, others: str = "ignored") -> xr.Dataset:
        """With the attribute `reading`, which says what each column became."""
        heights, named = (
            points.attrs.get("heights") and (points.attrs.get("levelled") or points.attrs["heights"]),
            [(self.title(at), each) for at, each in sorted(self.used.items())],
        )
        parts = [
            meaning if meaning.split()[0] == title else f"{title} as {meaning}" for title, meaning in named
        ]
        rest = [
            self.title(place)
            for place in range(len(self.table.columns))
            if place not in {*self.used, *self.heights.heeded}
        ]
        parts += [f"{self.title(place)} as a label" for place in sorted(self.heights.heeded)]
        remarks = [f"{len(self.table.lines):,} rows", ", ".join(parts)]
        remarks += [f"{heights} heights" if "height" in points else "no heights"] * bool(heights)
        remarks += (
            [f"H in {name_of(points.attrs['vertical_datum'])}"] if "vertical_datum" in points.attrs else []
        )
        remarks += [f"{others}: {listed(rest, 30)}"] * bool(rest)
        return points.assign_attrs(reading=note_reading(self.path, "; ".join(remarks)))

    def warn_of_gaps(self) -> bool:
        if self._reasons:
            count, first = f"{len(self._reasons):,}", self._reasons[min(self._reasons)].partition(": ")[2]
            log.warning(
                "%s: %s rows lack a sound value and are not used; the first has %s.", self.path, count, first
            )
        return bool(self._reasons)
