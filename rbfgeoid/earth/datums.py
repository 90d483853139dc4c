"""Vertical datums: their kind of heights, their unit and their direction, as the EPSG register has them."""

import re
from functools import cache
from typing import NamedTuple

import pyproj

from rbfgeoid.earth.projdb import key_of, query
from rbfgeoid.support.errors import InputError

# The register's aliases end in the kind, as in "NAVD88 - OHt". Normal-orthometric heights, NOH, are neither kind.
_KIND_OF_ALIAS = {"OH": "orthometric", "NH": "normal"}


class Datum(NamedTuple):
    """`unit` is in m, and is negative for depths."""

    name: str
    kind: str | None = None
    unit: float = 1.0

    @property
    def zero(self) -> str:
        """What tells one datum from another, whatever their units and their spelling."""
        return key_of(self.name)


@cache
def codes_by_name() -> dict[str, str]:
    """Of several systems on one datum, the name alone stands for the one in metres."""
    rows = query(
        "SELECT name, code FROM vertical_crs WHERE auth_name = 'EPSG' AND NOT deprecated"
        " AND (name LIKE '% height' OR name LIKE '% height (m)') AND name != 'MSL height'"
    )
    return {key_of(name.rpartition(" height")[0]): f"EPSG:{code}" for name, code in rows}


@cache
def _kinds_by_code() -> dict[int, str]:
    rows = query(
        "SELECT own.code, alt_name FROM vertical_crs own JOIN vertical_crs twin USING (datum_auth_name, datum_code)"
        " JOIN alias_name alias ON alias.table_name = 'vertical_crs' AND alias.code = twin.code"
        " WHERE own.auth_name = 'EPSG'"
    )
    found = ((code, re.search(r"[-/] (OH|NH)t?$", alias)) for code, alias in rows)
    return {int(code): _KIND_OF_ALIAS[match[1]] for code, match in found if match}


def vertical_crs(datum: str) -> pyproj.CRS | None:
    """The system that a code such as "EPSG:5941" stands for; None for a datum that is given by its name."""
    if not re.fullmatch(r"(?i)(EPSG:)?\d+", datum):
        return None
    try:
        crs = pyproj.CRS.from_epsg(datum.rpartition(":")[2])
    except pyproj.exceptions.CRSError:
        crs = None
    if crs is None or not crs.is_vertical or crs.is_compound:
        raise InputError(
            f'vertical_datum = {datum!r} is no system of heights. Give a name, or a code such as "EPSG:5941".'
        )
    return crs


@cache
def datum_of(label: str) -> Datum:
    """Of a code, of a name in the register such as "NAVD88", or of any other name, which tells nothing more."""
    crs = vertical_crs(codes_by_name().get(key_of(label), label))
    if crs is None:
        return Datum(label)
    axis, described = crs.axis_info[0], crs.to_json_dict()
    name = (described.get("datum") or described["datum_ensemble"])["name"].strip()
    size = axis.unit_conversion_factor
    return Datum(name, _kinds_by_code().get(crs.to_epsg() or 0), -size if axis.direction == "down" else size)


def name_of(label: str) -> str:
    return f"{label} ({crs.name.strip()})" if (crs := vertical_crs(label)) else label
