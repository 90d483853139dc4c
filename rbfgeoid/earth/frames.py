"""Reference frames: how far their ellipsoidal heights lie from the ITRF's, as PROJ has it."""

import re
from functools import cache

import numpy as np
import pyproj

from rbfgeoid.earth.projdb import key_of, query
from rbfgeoid.earth.reference import ITRF
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError

# A frame whose heights lie within so many metres of the ITRF's is taken for the ITRF.
SAME_HEIGHTS = 0.05
# A datum whose positions lie within so many degrees of the ITRF's, or 5 m, is one that GNSS works in.
SAME_POSITIONS = 5e-5
_GRS80_AXES = (6_378_137.0, 6_356_752.314)
# That gap changes by under 2 mm a year, so any recent year tells whether it is to be bridged.
_ANY_EPOCH = 2020.0


@cache
def codes_by_name() -> dict[str, str]:
    """Of the frames on GRS80 or WGS84 whose names hold a year, and so are no ordinary words."""
    rows = query(
        "SELECT crs.name, crs.code FROM geodetic_crs crs JOIN geodetic_datum datum ON datum.code = crs.datum_code"
        " WHERE crs.auth_name = 'EPSG' AND datum.auth_name = 'EPSG' AND NOT crs.deprecated"
        " AND type = 'geographic 2D' AND ellipsoid_code IN (7019, 7030) AND crs.name GLOB '*[0-9]*'"
    )
    return {key_of(name): f"EPSG:{code}" for name, code in rows}


@cache
def _shifted_from_itrf() -> dict[str, str]:
    """The codes, by name, of the frames that a Helmert transformation ties to an ITRF."""
    rows = query(
        "SELECT own.name, own.code FROM helmert_transformation_table tie"
        " JOIN geodetic_crs own ON own.auth_name = 'EPSG' AND own.code IN (source_crs_code, target_crs_code)"
        " JOIN geodetic_crs other ON other.auth_name = 'EPSG' AND other.code IN (source_crs_code, target_crs_code)"
        " WHERE tie.auth_name = 'EPSG' AND NOT tie.deprecated AND other.name LIKE 'ITRF%' AND own.code != other.code"
        " AND (tx OR ty OR tz) ORDER BY own.code"
    )
    return {name: f"EPSG:{code}" for name, code in rows}


@cache
def to_wgs84(crs: pyproj.CRS, allow_ballpark: bool) -> pyproj.Transformer:
    """From x and y to longitude and latitude. PROJ may search for a third of a second."""
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True, allow_ballpark=allow_ballpark)


def local_ellipsoid(crs: pyproj.CRS, lat: float, lon: float) -> str | None:
    """The name of a classical datum's ellipsoid; None for a frame that GNSS works in at that place."""
    datum = crs.geodetic_crs
    assert datum is not None and datum.ellipsoid is not None
    axes = datum.ellipsoid.semi_major_metre, datum.ellipsoid.semi_minor_metre
    if not np.allclose(axes, _GRS80_AXES, rtol=0, atol=SAME_HEIGHTS):
        return datum.ellipsoid.name
    east, north = to_wgs84(datum.to_2d(), True).transform(lon, lat)
    is_near = np.hypot(near_longitude(east - lon, 0), north - lat) < SAME_POSITIONS
    return None if is_near else f"{datum.name}'s own"


def is_local_ellipsoid(name: str) -> bool:
    """Whether a header's word for the ellipsoid names another than that of GNSS."""
    return bool(re.search(r"(?i)grs.?(19)?67|wgs.?(19)?72|topex|hayford|'s own", name)) or (
        name[:4].lower() in _ellipsoids()
    )


@cache
def _ellipsoids() -> set[str]:
    """The first letters of those that are named after a person or a place."""
    words = (name.split()[0] for (name,) in query("SELECT name FROM ellipsoid WHERE auth_name = 'EPSG'"))
    return {word[:4].lower() for word in words if word.istitle() and word.isalpha()}


@cache
def _codes_by_datum() -> dict[str, str]:
    rows = query(
        "SELECT datum.name, crs.code FROM geodetic_crs crs JOIN geodetic_datum datum ON datum.code = crs.datum_code"
        " WHERE crs.auth_name = 'EPSG' AND datum.auth_name = 'EPSG' AND NOT crs.deprecated"
        " AND type = 'geographic 2D' ORDER BY crs.code DESC"
    )
    return {name: f"EPSG:{code}" for name, code in rows}


def frame_of(crs: pyproj.CRS) -> str | None:
    """The register's code for a system's datum, however the system is spelt."""
    datum = crs.geodetic_crs
    if datum and (code := datum.to_epsg(min_confidence=100)):
        return f"EPSG:{code}"
    name = datum.datum.name if datum and datum.datum else ""
    return _codes_by_datum().get(name) or _codes_by_datum().get(f"{name} ensemble")


@cache
def frame_name(frame: str) -> str:
    return pyproj.CRS(frame_of(pyproj.CRS(frame)) or frame).name


def is_realised_by(general: str, special: str) -> bool:
    """NAD83 without a year stands for any of its realisations."""
    name = frame_name(general)
    return frame_name(special).startswith(name) and name not in _shifted_from_itrf()


@cache
def _transformer(source: str, target: str) -> pyproj.Transformer:
    start, end = (pyproj.CRS(each).to_3d() for each in (source, target))
    return pyproj.Transformer.from_crs(start, end, always_xy=True, allow_ballpark=False)


def _shift(source: str, target: str, lat: Floats, lon: Floats, epoch: float) -> Floats:
    place = near_longitude(lon, 0), lat, np.zeros_like(lat), np.full_like(lat, epoch)
    shift = np.array(_transformer(source, target).transform(*(each.tolist() for each in place))[2])
    return np.where(np.isfinite(shift), shift, np.nan)


def _is_off(frame: str, lat: Floats, lon: Floats) -> bool:
    some = slice(None, None, len(lat) // 20 + 1)
    return bool((np.abs(_shift(frame, ITRF, lat[some], lon[some], _ANY_EPOCH)) > SAME_HEIGHTS).any())


def _realisation(frame: str, lat: Floats, lon: Floats) -> str | None:
    """The frame, if PROJ ties its heights to the ITRF's; None if the register takes it for the ITRF as it is."""
    name, tied = frame_name(frame), _shifted_from_itrf()
    if name in tied:
        return frame_of(pyproj.CRS(frame))
    # NAD83 without a year has no such tie, yet it lies as far off as its realisations do.
    kin = [each for each in tied if each.partition("(")[0] == name.partition("(")[0]]
    kin = [each for each in reversed(kin) if each.startswith(name.rstrip(")") + ")v")] or kin
    if kin and _is_off(tied[kin[0]], lat, lon):
        raise InputError(
            f"{name} lies far from the ITRF in height, and PROJ ties only its realisations to it. Name one, with "
            f'the epoch of the transformation, such as "{codes_by_name()[key_of(kin[0])]}@2010.0" for {kin[0]}.'
        )
    return None


def frame_shift(source: str, target: str, lat: Floats, lon: Floats, epoch: float | None) -> Floats | None:
    """What to add to ellipsoidal heights, in m; None if the frames agree."""
    if (
        frame_name(source) == frame_name(target)
        or is_realised_by(source, target)
        or is_realised_by(target, source)
    ):
        return None
    start, end = (_realisation(each, lat, lon) for each in (source, target))
    if not any(each and _is_off(each, lat, lon) for each in (start, end)):
        return None
    if epoch is None:
        raise InputError(
            f"heights in {frame_name(source)} and in {frame_name(target)} differ by over {100 * SAME_HEIGHTS:.0f} cm, "
            "and PROJ needs an epoch to transform them. Write it after the code that you give, as in "
            f'"{source}@2010.0" or "{target}@2010.0".'
        )
    return _shift(start or ITRF, end or ITRF, lat, lon, epoch)
