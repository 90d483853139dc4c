"""The references of a field's own heights, and points' heights in them."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.heights import HeightReference, Surface, convert_height
from rbfgeoid.earth.reference import ITRF
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.fields.separation import geoid_height
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.points import source_of


def own_references(field: Source) -> tuple[HeightReference, HeightReference]:
    """Those of its ellipsoidal and of its normal heights."""
    system = named_tide_system(str(field._conventions().get("tide_system")))
    return HeightReference("ellipsoidal", frame=ITRF, tide_system=system), HeightReference(
        "normal", tide_system=system
    )


def has_terrain(field: Source) -> bool:
    return field._ground(np.zeros(1), np.zeros(1)) is not None


def separation_at(field: Source, lat: Floats, lon: Floats, height: Floats) -> Floats | None:
    """The normal less the orthometric height of points at about this height; None without a terrain."""
    if not has_terrain(field):
        return None
    geoid = geoid_height(field, "complete", lat, lon)
    return geoid - field._zeta(field._locate(lat, lon, height, ellipsoidal=False))


def in_own_reference(field: Source, points: xr.Dataset, values: Floats, ellipsoidal: bool) -> Floats:
    """The points' ellipsoidal heights, or those above the sea, as the field has them."""
    lat, lon = (points[name].to_numpy().astype(float) for name in ("lat", "lon"))
    h, normal = own_references(field)
    if ellipsoidal:
        return convert_height(values, lat, lon, HeightReference.gnss(points.attrs), h, source_of(points))
    via = Surface(np.nan * lat, h, normal, lambda: separation_at(field, lat, lon, values))
    return convert_height(
        values, lat, lon, HeightReference.levelled(points.attrs), normal, source_of(points), via
    )
