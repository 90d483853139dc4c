"""Coordinate systems by name, and the way from them to WGS84."""

import numpy as np
import pyproj

from rbfgeoid.formats.files import FilePath
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file

# The semi-major axis in m of GRS80 and WGS84, on which the frames of satellite geodesy lie.
_GEOCENTRIC_AXIS = 6_378_137.0


def parse_crs(crs: str) -> pyproj.CRS:
    try:
        found = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f'crs = {crs!r} is unknown to PROJ. Give a code such as "EPSG:32632".') from None
    if not (found.is_projected or found.is_geographic):
        raise InputError(f"crs = {crs!r} is no map projection or geographic system. Give one.")
    return found.to_2d()


def to_degrees(path: FilePath, crs: pyproj.CRS) -> pyproj.Transformer:
    """To longitude and latitude in WGS84. Where PROJ knows no datum shift it would apply none, and say nothing."""
    shape = crs.ellipsoid
    # A sphere only serves a projection, whose latitudes are those of WGS84.
    needs_no_shift = (
        shape is None or abs(shape.semi_major_metre - _GEOCENTRIC_AXIS) < 1 or not shape.inverse_flattening
    )
    try:
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True, allow_ballpark=needs_no_shift)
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
