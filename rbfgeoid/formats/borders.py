"""Borders from GeoJSON, shapefiles and GeoPackages."""

import json
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import numpy as np
import pyogrio
import pyproj
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.errors import ShapelyError

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.formats.crs import to_degrees
from rbfgeoid.formats.files import FilePath, files_in, is_packed, read_start, read_text, unpacked
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed, log
from rbfgeoid.support.ledger import note_input, note_reading
from rbfgeoid.support.settings import Between, checked

_SHAPEFILE, _GEOPACKAGE = b"\0\0\x27\x0a", b"SQLi"
_ENDINGS = (".shp", ".gpkg", ".geojson", ".json")
Buffer = Annotated[float, Between(0, 1000, "km")]
# An edge is straight in its file's own system, and is followed in steps of this many metres.
_EDGE_STEP = 1000.0


def read_border(path: FilePath, *, buffer: float = 0.0, layer: str | None = None) -> Border:
    """Read a border: all the polygons of a GeoJSON file, a shapefile or a GeoPackage, in any coordinate system.

    Parameters
    ----------
    path : str or pathlib.Path
        The file, plain or packed.
    buffer : float
        How far beyond the polygons the border reaches, in km.
    layer : str, optional
        The name of the layer, if the file has polygons in several.

    Returns
    -------
    Border
        It has `contains(lat, lon)` and `clip(grid)`.

    Examples
    --------
    >>> rg.read_border("demo/synthetic/border.geojson", buffer=5).buffer
    5.0
    """
    buffer = checked("buffer", buffer, Buffer)
    shapes, crs = _shapes(path, Path(path), layer)
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes = shapely.get_parts(shapes)
    polygons = shapes[shapely.get_type_id(shapes) == shapely.GeometryType.POLYGON]
    transformer = to_degrees(path, crs or pyproj.CRS(4326))
    area = shapely.union_all(
        [_in_degrees(path, each, crs, transformer) for each in polygons if not each.is_empty]
    )
    if not area.area:
        holds = "only lines or points" if len(shapes) > len(polygons) else "nothing"
        raise bad_file(path, f"it holds {holds}, and no polygon with an area. Save the border as polygons.")
    border = Border(area, float(buffer), str(path))
    parts = [f"{len(polygons):,} polygon{'s' * (len(polygons) > 1)} at {border.extent}"]
    parts += [f"from {crs.name}" if crs else "no system stated, so taken to be in degrees"]
    parts += [f"ignored: {len(shapes) - len(polygons):,} lines or points"] * (len(shapes) > len(polygons))
    note_reading(path, "; ".join(parts))
    return border


def _shapes(name: FilePath, path: Path, layer: str | None) -> tuple[np.ndarray, pyproj.CRS | None]:
    if is_packed(path):
        with unpacked(path) as folder:
            found = [each for each in files_in(folder) if each.suffix.lower() in _ENDINGS]
            found = [each for each in found if each.stem == layer] or found
            if len(found) != 1:
                holds = listed(each.name for each in found) or "no GeoJSON, shapefile or GeoPackage"
                raise bad_file(name, f"the archive holds {holds}. Unpack it, and name one file.")
            return _shapes(name, found[0], layer)
    source: Path | bytes = path.absolute()
    if (start := read_start(path, 4)) == _SHAPEFILE:
        note_input(*(path.with_suffix(each) for each in (".shx", ".dbf", ".prj")))
    elif start != _GEOPACKAGE:
        source = _geojson(name, path)
    try:
        # GDAL warns of rings that are not closed, which are then closed.
        with warnings.catch_warnings(action="ignore"):
            chosen = _layer(name, source, layer)
            meta, _, shapes, _ = pyogrio.raw.read(source, layer=chosen, columns=[], force_2d=True)
    except (DataSourceError, DataLayerError) as error:
        cure = "Keep its .shx and .prj beside it" if start == _SHAPEFILE else "Save it again from a GIS"
        raise bad_file(
            name, f"it cannot be read as a border ({str(error).partition('. ')[0]}). {cure}."
        ) from None
    shapes = shapely.from_wkb([] if shapes is None else shapes, on_invalid="fix")
    if missing := shapely.is_missing(shapes).sum():
        log.warning(
            "%s: %d of its %d features have no geometry, and are ignored.", name, missing, len(shapes)
        )
    crs = pyproj.CRS(meta["crs"]).to_2d() if meta["crs"] else None
    # A GeoPackage has a system that stands for none.
    return shapes[~shapely.is_missing(shapes)], crs if crs and not crs.is_engineering else None


def _geojson(name: FilePath, path: Path) -> bytes:
    def checked(member: dict) -> dict:
        """GDAL would pass over a damaged polygon without a word."""
        if "coordinates" not in member or "type" not in member:
            return member
        with (
            suppress(ValueError, TypeError, AttributeError, IndexError, ShapelyError),
            np.errstate(invalid="ignore"),
        ):
            if np.isfinite(shapely.get_coordinates(shape := shapely.geometry.shape(member))).all():
                return member | shapely.geometry.mapping(shape)
        start = json.dumps([member["type"], member["coordinates"]], ensure_ascii=False)[1:70]
        raise bad_file(
            name,
            f"the geometry that begins {start} has an unknown type, or a position that is no pair of numbers. Mend it.",
        )

    try:
        return json.dumps(json.loads(read_text(path), object_hook=checked)).encode()
    except json.JSONDecodeError as error:
        message = f"this is no GeoJSON ({error.msg.removesuffix(' at')}), shapefile or GeoPackage."
        raise bad_file(name, f"{message} Save it as one of these.", error.lineno) from None


def _layer(name: FilePath, source: Path | bytes, layer: str | None) -> str | None:
    layers = dict(pyogrio.list_layers(source).tolist())
    if layer is not None and layer not in layers:
        raise bad_file(name, f"it has no layer {layer!r}. Give one of {listed(layers)}, or none.")
    areas = [each for each, kind in layers.items() if kind and not ("Point" in kind or "Line" in kind)]
    if layer is None and len(areas) > 1:
        raise bad_file(name, f"it has polygons in the layers {listed(areas)}. Name the border's layer.")
    return (layer or next(iter(areas), None)) if len(layers) > 1 else None


def _in_degrees(
    path: FilePath, polygon: shapely.Polygon, crs: pyproj.CRS | None, transformer: pyproj.Transformer
) -> shapely.Geometry:
    if crs and crs.is_projected:
        polygon = polygon.segmentize(
            max(_EDGE_STEP / crs.axis_info[0].unit_conversion_factor, polygon.length / 1e5)
        )
    rings = [
        np.column_stack(transformer.transform(*shapely.get_coordinates(each).T))
        for each in shapely.get_rings(polygon)
    ]
    if not (np.abs(rings[0]) <= [360, 90]).all():
        cure = (
            "If it is projected, save it with its system"
            if not crs or crs.is_geographic
            else f"Check its system, {crs.name}"
        )
        raise bad_file(
            path, f"its coordinates are not those of a place on Earth, with longitude first. {cure}."
        )
    shell, *holes = (_unbroken(each, rings[0][0, 0]) for each in rings)
    # An outline that crosses itself keeps both loops. The buffer drops what has no area.
    return shapely.make_valid(shapely.Polygon(shell, holes)).buffer(0)


def _unbroken(ring: Floats, near: float) -> Floats:
    """Without a jump at the antimeridian. One of a whole turn is an edge of the map, and stays."""
    steps = np.diff(ring[:, 0])
    turns = np.where(np.abs(steps) == 360, 0, np.round(steps / 360))
    lon = ring[:, 0] - 360 * np.cumsum([0, *turns])
    ring = np.column_stack([lon + near_longitude(lon[0], near) - lon[0], ring[:, 1]])
    if not turns.sum():
        return ring
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
