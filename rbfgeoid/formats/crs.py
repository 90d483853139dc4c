"""Coordinate systems by name."""

import pyproj

from rbfgeoid.support.errors import InputError


def parse_crs(crs: str) -> pyproj.CRS:
    try:
        found = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f'crs = {crs!r} is unknown to PROJ. Give a code such as "EPSG:32632".') from None
    if not (found.is_projected or found.is_geographic):
        raise InputError(f"crs = {crs!r} is no map projection or geographic system. Give one.")
    return found.to_2d()
