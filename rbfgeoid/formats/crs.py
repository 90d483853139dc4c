"""Coordinate systems by name, and the way from them to WGS84."""

import re
from typing import Annotated

import numpy as np
import pyproj

from rbfgeoid.earth.frames import to_wgs84
from rbfgeoid.formats.files import FilePath
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.settings import Between, checked

# The semi-major axis in m of GRS80 and WGS84, on which the frames of satellite geodesy lie.
_GEOCENTRIC_AXIS = 6_378_137.0


def split_epoch(crs: str) -> tuple[str, float | None]:
    """As PROJ writes them together, in "EPSG:6318@2010.0"."""
    if not (match := re.fullmatch(r"(.+?) *@ *([\d.]+)", str(crs))):
        return crs, None
    return match[1], checked(
        f"the epoch of {match[1]}", match[2], Annotated[float, Between(1980, 2100, "year")]
    )


def parse_crs(crs: str) -> pyproj.CRS:
    """Its horizontal part."""
    try:
        found = pyproj.CRS.from_user_input(split_epoch(crs)[0])
    except pyproj.exceptions.CRSError:
        raise InputError(f'crs = {crs!r} is unknown to PROJ. Give a code such as "EPSG:32632".') from None
    if not (found.is_projected or found.is_geographic):
        raise InputError(f"crs = {crs!r} is no map projection or geographic system. Give one.")
    return found.to_2d()


def code_of(crs: pyproj.CRS | None) -> str | None:
    return ":".join(code) if crs and (code := crs.to_authority()) else None


def has_ellipsoidal_heights(crs: pyproj.CRS) -> bool:
    return not crs.is_compound and len(crs.axis_info) == 3


def vertical_code(crs: pyproj.CRS) -> str | None:
    """Of a compound system, that of its heights."""
    return code_of(crs.sub_crs_list[-1]) if crs.is_compound else None


def to_degrees(path: FilePath, crs: pyproj.CRS) -> pyproj.Transformer:
    """To longitude and latitude in WGS84. Where PROJ knows no datum shift it would apply none, and say nothing."""
    shape = crs.ellipsoid
    # A sphere only serves a projection, whose latitudes are those of WGS84.
    needs_no_shift = (
        shape is None or abs(shape.semi_major_metre - _GEOCENTRIC_AXIS) < 1 or not shape.inverse_flattening
    )
    try:
        return to_wgs84(crs, needs_no_shift)
    except pyproj.exceptions.ProjError:
        raise bad_file(
            path,
            f"PROJ knows no shift to WGS84 from the datum of its system ({crs.datum.name if crs.datum else crs.name})"
            ", so positions may be hundreds of metres off. Give the system by its EPSG code, or with its +towgs84.",
        ) from None


def lies_in_area(path: FilePath, crs: pyproj.CRS, east: Floats, north: Floats) -> bool:
    """Whether the middle of these points is in or beside the area that the system is meant for."""
    lon, lat = to_degrees(path, crs).transform(float(np.nanmedian(east)), float(np.nanmedian(north)))
    return not (area := crs.area_of_use) or (
        area.south - 1 < lat < area.north + 1
        and (lon - area.west + 3) % 360 < (area.east - area.west) % 360 + 6
    )


def has_northing_first(crs: pyproj.CRS) -> bool:
    """Whether its own x runs along the meridian."""
    axes = crs.coordinate_system.to_json_dict()["axis"] if crs.is_projected and crs.coordinate_system else []
    by_x = [each for each in axes if each["abbreviation"].lower() == "x"] or axes
    return bool(axes) and by_x[0]["name"].lower().startswith(("north", "south"))
