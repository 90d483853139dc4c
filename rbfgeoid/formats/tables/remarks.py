"""What stands in a title's brackets: a unit, or words that must not hide one or another datum."""

import re
from contextlib import suppress

import numpy as np
import pyproj

from rbfgeoid.earth.frames import SAME_POSITIONS
from rbfgeoid.formats.crs import to_degrees
from rbfgeoid.formats.tables.columns import parse_title
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.formats.units import is_unit, unit_size
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file


def title_unit(table: NamedTable, name: str, base: str) -> float:
    """How many of `base` make one of the column's unit."""
    _, title, unit = table.columns[name]
    if not (base and unit.strip()):
        return 1.0
    if size := unit_size(unit, base):
        return size
    if is_unit(unit) or "mmss" in unit.lower():
        message = f"{title!r} has a unit that does not suit {name}. Give {base}, or name the columns."
    elif _hides_no_unit(unit, name, base):
        return 1.0
    else:
        message = (
            f"{title!r} names no known unit. Give one, as in {name} [{base}], in the header or in columns."
        )
    raise bad_file(table.path, message, table.table.header_line)


def _hides_no_unit(words: str, name: str, base: str) -> bool:
    """The range of observed gravity proves its unit, and other words may only say again what the column holds."""
    if base == "deg":
        return not re.search(r"(?i)min|sec|mm", words)
    meant = parse_title(words)[0]
    return name in ("gravity", meant) or (meant is not None and name in ("value", "dg"))


def check_datum(table: NamedTable, lat: Floats, lon: Floats) -> None:
    """Degrees without a crs are taken for WGS84's, which a title such as "lat (NAD27)" contradicts."""
    _, title, remark = table.columns["lat"]
    for words in filter(None, map(str.strip, re.split("[,;]", remark))):
        if not (crs := _geographic_system(words)):
            continue
        place = (np.nanmedian(lon) + 180) % 360 - 180, np.nanmedian(lat)
        if np.abs(np.subtract(to_degrees(table.path, crs).transform(*place), place)).max() > SAME_POSITIONS:
            message = f"{title!r} is in {crs.name}, which lies apart from WGS84. Give crs, as in "
            raise bad_file(table.path, f'{message}"EPSG:{crs.to_epsg()}".', table.table.header_line)


def _geographic_system(words: str) -> pyproj.CRS | None:
    # PROJ also matches parts of names, so only words with a year or a number are looked up.
    if re.fullmatch(r"[A-Za-z]{2,}[ :]?\d{2,5}", words):
        with suppress(pyproj.exceptions.CRSError):
            return crs.to_2d() if (crs := pyproj.CRS(words)).is_geographic else None
    return None
