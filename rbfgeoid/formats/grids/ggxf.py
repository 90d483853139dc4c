"""Geoid models in GGXF 1.0 (OGC 22-051): netCDF whose groups hold grids, which may hold finer ones."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr
from numpy.typing import NDArray
from rasterio import Affine
from scipy.ndimage import map_coordinates

from rbfgeoid.earth import datums, frames
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.projdb import key_of
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.formats.crs import code_of
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.gdal import NO_DATA
from rbfgeoid.formats.grids.labels import KINDS, LABELS, leads_from_gnss, target_crs
from rbfgeoid.formats.grids.raster import Attributes, Raster, check_shape
from rbfgeoid.formats.netcdf import open_netcdf_groups, write_netcdf
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import InputError, bad_file

_GEOID, _HEIGHT, _AXES = "geoidModel", "geoidHeight", ("iNodeCount", "jNodeCount")
_ROOT, _SOFTWARE = PurePosixPath("/"), "rbfgeoid"
# The labels that GGXF has an attribute for. The others keep their names, beside the systems that say the same.
_ATTRIBUTE_OF = {"model_name": "title", "tide_system": "tideSystem", "notice": "license"}
_STANDARD_DEVIATIONS = {"1SE": 1, "2SE": 2, "3SE": 3, "RMS": 1}
_UNITS = {"m": ("metre", 1.0), "mGal": ("milligal", 1e-5), "arcsec": ("arc-second", np.pi / 648_000)}


def is_ggxf(root: xr.Dataset) -> bool:
    return "GGXF" in str(root.attrs.get("Conventions"))


def read_ggxf(path: FilePath) -> list[Raster]:
    """Its grids, each after those that it overrules."""
    with open_netcdf_groups(path) as groups:
        try:
            return _File(path, {PurePosixPath(name): each for name, each in groups.items()}).rasters()
        except InputError:
            raise
        except (LookupError, ValueError, TypeError, pyproj.exceptions.CRSError) as error:
            raise bad_file(
                path, f"it does not follow GGXF 1.0 ({repr(error)[:200]}). Ask its publisher."
            ) from None


@dataclass(frozen=True)
class _File:
    path: FilePath
    groups: Mapping[PurePosixPath, xr.Dataset]

    @property
    def header(self) -> Attributes:
        return self.groups[_ROOT].attrs

    def rasters(self) -> list[Raster]:
        content, is_ours = str(self.header.get("content")), self.header.get("history") == _SOFTWARE
        if content != _GEOID and not is_ours:
            raise bad_file(self.path, f"this GGXF file holds {content}, and no {_GEOID}. Give a geoid.")
        name = _HEIGHT if content == _GEOID else content
        if not (rasters := self._rasters_of(name)):
            raise bad_file(self.path, f"no group of this GGXF file has a grid of {name}. Give a geoid.")
        attrs: dict = {key: self.header.get(_ATTRIBUTE_OF.get(key, key)) for key in LABELS}
        attrs["tide_system"] = re.sub("(?<=[a-z])(?=[A-Z])", "_", str(attrs["tide_system"]))
        attrs |= {} if is_ours else _systems(self.header)
        attrs["units"] = "m" if content == _GEOID else self.parameters[name]["unitName"]
        measure = self.parameters.get(uncertainty := f"{name}Uncertainty", {}).get(
            "uncertaintyMeasure", "1SE"
        )
        sigmas = self._rasters_of(uncertainty) if measure in _STANDARD_DEVIATIONS else []
        unused = set(self.parameters) - {name, uncertainty if sigmas else name}
        methods = {each.attrs.get("interpolationMethod", "bilinear") for each in self.groups.values()}
        attrs["remarks"] = [f"ignored: its {each}" for each in sorted(unused)]
        attrs["remarks"] += [
            f"interpolated bilinearly, not as {each}" for each in sorted(methods - {"bilinear"})
        ]

        def with_labels(raster: Raster) -> Raster:
            if not sigmas:
                return replace(raster, attrs=attrs)
            sigma = replace(raster, values=_on_nodes(sigmas, raster) / _STANDARD_DEVIATIONS[measure])
            return replace(raster, attrs=attrs | {"sigma": sigma})

        return [with_labels(each) for each in rasters]

    @property
    def parameters(self) -> dict[str, Attributes]:
        return _by_name(self.header, "parameters") or {_HEIGHT: {}}

    def _rasters_of(self, name: str) -> list[Raster]:
        by_group = [
            [self._raster(grid, self.groups[group].attrs, name) for grid in self._grids_in(group)]
            for group in self._children(_ROOT)
            if name in [*self._gridded(self.groups[group].attrs), *_constants(self.groups[group].attrs)]
        ]
        outlines = [shapely.union_all([_outline(each) for each in rasters]) for rasters in by_group]
        if any(one.intersection(other).area > 1e-9 * one.area for one, other in combinations(outlines, 2)):
            raise bad_file(self.path, f"its {name} is the sum of several groups. Give a file with that sum.")
        return [each for rasters in by_group for each in rasters]

    def _children(self, parent: PurePosixPath) -> list[PurePosixPath]:
        return [each for each in self.groups if each.parent == parent != each]

    def _grids_in(self, parent: PurePosixPath) -> Iterator[xr.Dataset]:
        for child in sorted(
            self._children(parent), key=lambda each: self.groups[each].attrs.get("gridPriority", 0)
        ):
            yield self.groups[child]
            yield from self._grids_in(child)

    def _gridded(self, group: Attributes) -> list[str]:
        names = np.atleast_1d(group.get("gridParameters", list(self.parameters)))
        return [each for each in names if each not in _constants(group)]

    def _raster(self, grid: xr.Dataset, group: Attributes, name: str) -> Raster:
        shape, parameter = (
            check_shape(self.path, *(grid.sizes[each] for each in _AXES)),
            self.parameters[name],
        )
        if name in (constants := _constants(group)):
            values = np.full(shape, constants[name], np.float32)
        else:
            # The parameters of a set share a variable.
            sets = {each: self.parameters[each].get("parameterSet", each) for each in self._gridded(group)}
            place = [each for each in sets if sets[each] == sets[name]].index(name)
            stored = grid[sets[name]].transpose(*_AXES, ...).to_numpy()
            values = np.atleast_3d(stored)[..., place].astype(np.float32)
        values[values == np.float32(parameter.get("noDataFlag", np.nan))] = np.nan
        if self.header["content"] == _GEOID:
            values *= parameter.get("unitSiRatio") or _metres_in(parameter.get("unitName", "m"))
        wkt = self.header.get("interpolationCrsWkt")
        return _placed(
            values, grid.attrs["affineCoeffs"], _horizontal(wkt) if wkt else None, _is_north_first(wkt)
        )


def _by_name(attrs: Attributes, key: str) -> dict[str, Attributes]:
    """A list of parameters, whose attributes are named like parameters.0.unitName."""
    starts = (f"{key}.{number}." for number in range(attrs.get(f"{key}.count", 0)))
    items = (
        {each.removeprefix(start): attrs[each] for each in attrs if each.startswith(start)}
        for start in starts
    )
    return {item["parameterName"]: item for item in items}


def _metres_in(unit: str) -> float:
    if (size := unit_size(unit, "m")) is None:
        raise ValueError(f"the unit {unit} has no unitSiRatio")
    return size


def _constants(group: Attributes) -> dict[str, float]:
    return {name: each["parameterValue"] for name, each in _by_name(group, "constantParameters").items()}


def _is_north_first(wkt: str | None) -> bool:
    return not wkt or pyproj.CRS(wkt).axis_info[0].direction in ("north", "south")


def _placed(values: NDArray, coefficients: NDArray, crs: pyproj.CRS | None, is_north_first: bool) -> Raster:
    """Each of the system's two coordinates is c0 + c1 i + c2 j."""
    (x, x_by_row, x_by_column), (y, y_by_row, y_by_column) = np.reshape(coefficients, (2, 3))[
        :: -1 if is_north_first else 1
    ]
    nodes = Affine(x_by_column, x_by_row, x, y_by_column, y_by_row, y)
    if x_by_column == 0:
        values, nodes = values.T, nodes @ Affine.permutation()
    return Raster(values, nodes @ Affine.translation(-0.5, -0.5), crs)


def _outline(raster: Raster) -> shapely.Geometry:
    return shapely.multipoints(np.reshape(raster.nodes(2), (2, -1)).T).convex_hull


def _on_nodes(sources: list[Raster], target: Raster) -> NDArray:
    """The last of the sources that has a value, which may have nodes of its own."""
    found = np.full(target.values.shape, np.nan, np.float32)
    for source in (each for each in sources if _outline(each).intersects(_outline(target))):
        values = source.values
        if (source.transform, values.shape) != (target.transform, found.shape):
            a, b, c, d, e, f = (~source.transform @ target.transform)[:6]
            row, column = np.arange(len(found))[:, None] + 0.5, np.arange(len(found.T)) + 0.5
            position = np.array([d * column + e * row + f, a * column + b * row + c]) - 0.5
            values = map_coordinates(values, position.round(6), order=1, cval=np.nan)
        np.copyto(found, values, where=np.isfinite(values))
    return found


def _horizontal(wkt: str) -> pyproj.CRS:
    """Publishers write a registered system out by hand, often without its code."""
    crs = pyproj.CRS(wkt).to_2d()
    code = frames.codes_by_name().get(key_of(crs.name)) if crs.is_geographic else None
    return pyproj.CRS(code) if code else crs


def _systems(header: Attributes) -> dict[str, str]:
    """The labels of the heights that the grid leads from and to."""
    found = {"holds": "a geoid"}
    if (wkt := header.get("sourceCrsWkt")) and (source := _horizontal(wkt)).ellipsoid:
        found["ellipsoid"] = source.ellipsoid.name.replace("GRS 1980", "GRS80").replace("WGS 84", "WGS84")
        if code_of(source) != "EPSG:4326":
            found["horizontal_crs"] = code_of(source) or source.to_wkt()
    if wkt := header.get("targetCrsWkt"):
        target = (pyproj.CRS(wkt).sub_crs_list or [pyproj.CRS(wkt)])[-1]
        found["vertical_datum"] = code_of(target) or datums.codes_by_name().get(
            key_of(target.name), target.name
        )
    return found


def write_ggxf(path: Path, grid: Lattice, attrs: Attributes) -> None:
    """Only a surface is a geoidModel. Any other grid has its kind for its content, which other programs refuse."""
    kind, unit = attrs.get("kind"), attrs.get("units", "m")
    content = _GEOID if leads_from_gnss(grid.values, attrs) else kind or "value"
    name = _HEIGHT if content == _GEOID else content
    layers = {name: grid.values} | ({f"{name}Uncertainty": attrs["sigma"]} if "sigma" in attrs else {})
    frame = pyproj.CRS(attrs.get("horizontal_crs", 4326))
    west, east = near_longitude(grid.lon[[0, -1]], 0) if np.ptp(grid.lon) < 359 else (-180.0, 180.0)
    header: dict[str, Any] = {
        "Conventions": "GGXF-1.0, ACDD-1.3",
        "content": content,
        "title": path.stem,
        "summary": f"A grid of {KINDS[kind].words if kind else 'values'}, in {unit}.",
        "source_file": path.name,
        "history": _SOFTWARE,
        "geospatial_lat_min": grid.lat[0],
        "geospatial_lat_max": grid.lat[-1],
        "geospatial_lon_min": west,
        "geospatial_lon_max": east,
        "extent_description": grid.extent,
        "interpolationCrsWkt": frame.to_2d().to_wkt(),
        "parameters.count": len(layers),
    }
    header |= {_ATTRIBUTE_OF.get(key, key): attrs[key] for key in LABELS if key in attrs}
    if content == _GEOID:
        header |= {"sourceCrsWkt": frame.to_3d().to_wkt(), "targetCrsWkt": target_crs(attrs).to_wkt()}
    for number, layer in enumerate(layers):
        said = dict(zip(("unitName", "unitSiRatio"), _UNITS.get(unit, [unit]), strict=False))
        said |= {"parameterName": layer, "noDataFlag": NO_DATA}
        said |= {"sourceCrsAxis": 2} if content == _GEOID else {}
        said |= {"uncertaintyMeasure": "1SE"} if number else {}
        header |= {f"parameters.{number}.{key}": value for key, value in said.items()}
    coefficients = [(grid.lat[0], grid.steps[0], 0), (grid.lon[0], 0, grid.steps[1])]
    encoding = {"dtype": "float32", "_FillValue": NO_DATA, "zlib": True}
    tree = {
        "/": xr.Dataset(attrs=header),
        "/model": xr.Dataset(attrs={"interpolationMethod": "bilinear"}),
        "/model/grid": xr.Dataset(
            {layer: xr.Variable(_AXES, values, encoding=encoding) for layer, values in layers.items()},
            attrs={"affineCoeffs": np.ravel(coefficients[:: 1 if _is_north_first(frame.to_wkt()) else -1])},
        ),
    }
    write_netcdf(xr.DataTree.from_dict(tree), path)
