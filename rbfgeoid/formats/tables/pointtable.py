"""A table's columns by their meaning: in our units, believable, and with a reason for each gap."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyproj
import xarray as xr

from rbfgeoid.earth.lattice import LAT_ATTRS, LON_ATTRS
from rbfgeoid.formats.crs import parse_crs
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import is_gap_code, is_missing, to_angle
from rbfgeoid.formats.tables.columns import ANGLE_PARTS, is_header, name_columns
from rbfgeoid.formats.tables.limits import LIMITS, believable
from rbfgeoid.formats.tables.table import read_table
from rbfgeoid.formats.units import is_unit, unit_size
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log


def numbered_points(path: FilePath, lat: Floats, lon: Floats, ids: np.ndarray | None = None) -> xr.Dataset:
    ids = np.arange(1, len(lat) + 1) if ids is None else ids
    variables = {"id": ("point", ids), "lat": ("point", lat, LAT_ATTRS), "lon": ("point", lon, LON_ATTRS)}
    return xr.Dataset(variables, attrs={"source": str(path)})


class PointTable:
    """`used` are the places of the columns that have been read."""

    def __init__(
        self, path: FilePath, columns: Sequence[str] | None, crs: str | None, values: Sequence[str]
    ) -> None:
        self.path, self.crs = path, parse_crs(crs) if crs else None
        self.table = read_table(path, is_header)
        self.columns = name_columns(self.table, columns, values, bool(self.crs and self.crs.is_projected))
        self._reasons: dict[int, str] = {}
        self.used: set[int] = set()

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self.columns), None)

    def is_empty(self, name: str) -> bool:
        return bool(np.isnan(self.table.numbers(self.columns[name].place, name)).all())

    def numbers(self, meaning: str, *names: str) -> Floats:
        """The first of these columns that is there, as the quantity `meaning`."""
        values = self.converted(LIMITS[meaning][0], *names, zero_is_gap=meaning == "gravity")
        return believable(values, meaning, self.path, self.table.lines)

    def converted(self, base: str, *names: str, zero_is_gap: bool = False) -> Floats:
        name, table = self.first_of(*names), self.table
        if name is None:
            found = f"The header has {', '.join(table.header)}" if table.header else "There is no header"
            message = (
                f"no column is named {' or '.join(names)}. {found}. Rename one, or list them all as columns."
            )
            raise bad_file(self.path, message, table.header_line)
        self.used.add(self.columns[name].place)
        values = self._angles(name) if base == "deg" else table.numbers(self.columns[name].place, name)
        gaps = np.isnan(values) | is_gap_code(values, base == "m") | (zero_is_gap & (values == 0))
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
        size = self._unit_size(name, base)
        return np.where(gaps, np.nan, values * size) if rows.size or size != 1 else values

    @property
    def reasons(self) -> np.ndarray:
        """Why each row cannot be used, as far as the columns read so far show; empty if it can."""
        texts = np.array([*self._reasons.values()], str)
        reasons = np.zeros(len(self.table.lines), texts.dtype)
        reasons[list(self._reasons)] = texts
        return reasons

    def _unit_size(self, name: str, base: str) -> float:
        _, title, unit = self.columns[name]
        if not (base and unit.strip()):
            return 1.0
        if (size := unit_size(unit, base)) is None:
            if is_unit(unit) or "mmss" in unit.lower():
                message = f"{title!r} has a unit that does not suit {name}. Give {base}, or name the columns."
                raise bad_file(self.path, message, self.table.header_line)
            log.warning("%s: %r names no known unit, and is read in %s.", self.path, title, base)
        return size or 1.0

    def _angles(self, name: str) -> Floats:
        parse = partial(to_angle, sides="NS" if name == "lat" else "EW")
        places = [
            self.columns[key].place
            for key in (name, *(f"{name}_{part}" for part in ANGLE_PARTS))
            if key in self.columns
        ]
        self.used.update(places)
        if len(places) == 1:
            return self.table.numbers(places[0], name, parse)
        rows = zip(*map(self.table.text, places), strict=True)
        cells = ["" if any(map(is_missing, parts)) else " ".join(parts) for parts in rows]
        return self.table.parsed(np.array(cells, object), name, parse)

    def _position(self) -> tuple[Floats, Floats]:
        has_degrees = {"lat", "lon"} <= set(self.columns)
        if self.crs is None:
            if not has_degrees and "easting" in self.columns:
                message = (
                    'the columns are not lat and lon. Give their crs, such as "EPSG:32632", or rename them.'
                )
                raise bad_file(self.path, message, self.table.header_line)
            lat, lon = self.numbers("lat", "lat"), self.numbers("lon", "lon")
            self._refuse_packed_angles(np.concatenate([lat[:5000], lon[:5000]]))
            return lat, lon
        if self.crs.is_projected:
            metres = self.crs.axis_info[0].unit_conversion_factor
            names = [self.first_of(*each) or each[0] for each in (("easting", "lon"), ("northing", "lat"))]
            # Without a unit of their own, coordinates have that of their system.
            x, y = (
                self.converted("", name) * ((unit_size(self.columns[name].unit, "m") or metres) / metres)
                for name in names
            )
        else:
            x, y = self.converted("deg", "lon", "easting"), self.converted("deg", "lat", "northing")
        lon, lat = pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True).transform(list(x), list(y))
        lat, lon, is_known = np.array(lat), np.array(lon), np.isfinite(x + y)
        if (lost := is_known & ~(np.abs(lat) <= 90)).any():
            message = f"the position lies outside {self.crs.name}. Check crs, and the order of the columns."
            raise bad_file(self.path, message, self.table.lines[lost.argmax()])
        return np.where(is_known, lat, np.nan), np.where(is_known, lon, np.nan)

    def _refuse_packed_angles(self, angles: Floats) -> None:
        """61.3015 for 61°30′15″ is a number too. It shows in that no minute and no second reaches 60."""
        minutes, seconds = np.divmod(
            np.unique(np.round(np.abs(angles[np.isfinite(angles)]) % 1 * 1e4, 4)), 100
        )
        if len(set(seconds)) >= 30 and minutes.max() < 60 and seconds.max() <= 60:
            message = "lat and lon look like dd.mmss. Give decimal degrees, or write them as 61:30:15."
            raise bad_file(self.path, message, self.table.lines[0])

    def height_anomaly(self) -> Floats:
        if not self.first_of("zeta", "value") and "h" in self.columns and self.first_of("H", "height"):
            zeta = self.numbers("height", "h") - self.numbers("height", "H", "height")
            return believable(zeta, "zeta", self.path, self.table.lines)
        if not self.first_of("zeta", "value"):
            raise bad_file(self.path, "give a column named zeta, or both h and H.", self.table.header_line)
        return self.numbers("zeta", "zeta", "value")

    def points(self, height_names: Sequence[str]) -> xr.Dataset:
        places = {
            name: self.columns[name].place for name in ("id", "survey", "track") if name in self.columns
        }
        self.used.update(places.values())
        labels = {name: self.table.text(place) for name, place in places.items()}
        points = numbered_points(self.path, *self._position(), labels.pop("id", None))
        points = points.assign(
            {name: ("point", each) for name, each in [("line", self.table.lines), *labels.items()]}
        )
        if self.first_of(*height_names):
            points["height"] = ("point", self.numbers("height", *height_names), {"units": "m"})
        return points

    def warn_of_gaps(self) -> bool:
        if self._reasons:
            count, first = f"{len(self._reasons):,}", self._reasons[min(self._reasons)].partition(": ")[2]
            log.warning(
                "%s: %s rows lack a value and are not used; the first has %s.", self.path, count, first
            )
        return bool(self._reasons)
