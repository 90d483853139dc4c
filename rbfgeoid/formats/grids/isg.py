"""The format of the International Service for the Geoid: versions 1.0 to 2.0 are read, 2.0 is written."""

import re
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from rbfgeoid.earth.datums import vertical_crs
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import KINDS, SURFACES
from rbfgeoid.formats.grids.raster import Attributes, Raster, check_shape
from rbfgeoid.formats.grids.text import Numbers, end_of_head, formatted
from rbfgeoid.formats.grids.xyz import gridded
from rbfgeoid.formats.numbers import to_angle, to_number
from rbfgeoid.formats.staging import write_text
from rbfgeoid.support.errors import bad_file

VOID = -9999.0
_W0 = re.compile(r"(?:, )?W0 = (\d+\.?\d*)(?: m2/s2)?")
_DATA_TYPES = {"quasigeoid": "quasi-geoid", "geoid": "geoid"}
# The header has words for surfaces only. Of any other grid, a comment above it tells the kind and the unit.
_OTHER = re.compile(r"This grid holds (.+), in (\w+)\.")
_NOTICE = re.compile(r"^Notice: (.+?)\s*$", re.MULTILINE)


def is_isg(text: str) -> bool:
    return (
        re.search(r"^[ \t]*(ISG format|nrows) *=", text[:100_000], re.MULTILINE | re.IGNORECASE) is not None
    )


def read_isg(path: FilePath, text: str, crs: pyproj.CRS | None) -> Raster:
    start = end_of_head(path, text)
    pairs = (
        re.split("[:=]", line, maxsplit=1) for line in text[:start].rpartition("begin_of_head")[2].split("\n")
    )
    header = {" ".join(pair[0].lower().split()): pair[1].strip() for pair in pairs if len(pair) == 2}
    is_projected = "north min" in header

    def number(key: str) -> float:
        value = (to_number if is_projected else to_angle)(header.get(key, ""))
        if np.isnan(value):
            raise bad_file(path, f"the header gives no number for {key}. Mend it.")
        return value

    names = ("north", "east") if is_projected else ("lat", "lon")
    if is_projected and crs is None:
        try:
            crs = pyproj.CRS.from_epsg(header.get("epsg code", ""))
        except pyproj.exceptions.CRSError:
            raise bad_file(path, "it is projected, and has no known EPSG code. Give its crs.") from None
    limits = [[number(f"{name} min"), number(f"{name} max")] for name in names]
    limits[1][1] += 360 * (not is_projected and limits[1][1] < limits[1][0])
    numbers, shape = Numbers(path, text, start), check_shape(path, number("nrows"), number("ncols"))
    ordering = header.get("data ordering", "").lower()
    what = f"{shape[0]} × {shape[1]} values"
    values = numbers.take(shape[0] * shape[1], what).reshape(shape)
    numbers.check_end(what)
    values[values == to_number(header.get("nodata", ""))] = np.nan
    w0 = _W0.search(header.get("height datum", ""))
    attrs = {
        "units": header.get("data units", header.get("units", "")),
        "tide_system": named_tide_system(header.get("tide system", "")),
        "ellipsoid": header.get("ref ellipsoid", header.get("reference", "")).strip("-"),
        "W0": w0 and w0[1],
        "notice": (notice := _NOTICE.search(text[:start])) and notice[1],
        **_labels(header),
    }
    if other := _OTHER.search(text[:start]):
        attrs["kind"] = next((name for name, kind in KINDS.items() if kind.words == other[1]), None)
        attrs["units"] = other[2]
    crs = crs if is_projected else None
    if header.get("data format") == "sparse":
        if shape[1] != 3:
            raise bad_file(path, "a sparse file has ncols = 3. Mend the header.")
        lines = text.count("\n", 0, start) + 1 + np.arange(shape[0])
        y, x = (1, 0) if ordering.startswith(("lon", "east")) else (0, 1)
        return gridded(path, values[:, y], values[:, x], values[:, 2], lines, crs, attrs)

    for index, (name, count) in enumerate(zip(names, shape, strict=True)):
        (low, high), step = limits[index], header.get(f"delta {name}", "")
        if _gives_edges(header, (high - low) / (number(f"delta {name}") or np.nan), count, step):
            limits[index] = [low + (high - low) / count / 2, high - (high - low) / count / 2]
    ys, xs = limits[0][:: 1 if "s-to-n" in ordering else -1], limits[1][:: -1 if "e-to-w" in ordering else 1]
    return Raster.of_nodes(values, ys, xs, crs, **attrs)


def _labels(header: dict[str, str]) -> dict[str, Any]:
    said = {key: value for key, value in header.items() if value != "---"}
    base = next((kind for kind, word in _DATA_TYPES.items() if word == said.get("data type")), None)
    kind = "hybrid" if said.get("model type") == "hybrid" else base
    datum = _W0.sub("", said.get("height datum", ""))
    coded = re.search(r"\((EPSG:\d+)\)$", datum)
    return {
        "kind": kind,
        "base_kind": base if base != kind else None,
        "model_name": said.get("model name"),
        "horizontal_crs": f"EPSG:{said['epsg code']}" if said.get("epsg code", "").isdecimal() else None,
        "vertical_datum": coded[1] if coded else datum,
        "epoch": (epoch := re.search(r"@(\d{4}[.\d]*)$", said.get("ref frame", ""))) and epoch[1],
    }


def _height_datum(attrs: Attributes) -> str:
    datum = attrs.get("vertical_datum", "")
    named = f"{crs.name} ({datum})" if (crs := vertical_crs(datum)) else datum
    return ", ".join(filter(None, [named, f"W0 = {attrs['W0']} m2/s2" if "W0" in attrs else ""]))


def _gives_edges(header: dict[str, str], steps: float, count: int, step: str) -> bool:
    """Whether the limits are the cells' edges. Where the step is too rounded to tell, the version does."""
    slack = 0.5 * 10.0 ** -len(step.partition(".")[2]) / abs(to_number(step)) * count
    if abs(steps - count) <= slack and abs(steps - count + 1) <= slack and abs(steps - round(steps)) > 1e-6:
        return header.get("isg format", "1").startswith("1")
    return steps > count - 0.5


def write_isg(path: Path, grid: Lattice, attrs: Attributes) -> None:
    today, kind, unit = date.today(), attrs.get("kind"), attrs.get("units", "m")
    if unit != "m" and not kind:
        raise bad_file(path.name, f"ISG holds geoids, not values in {unit}. Choose another format.")
    frame = pyproj.CRS(attrs["horizontal_crs"]) if "horizontal_crs" in attrs else None
    words = {
        "model name": attrs.get("model_name") or re.sub(r"[^ -~]", "?", path.stem),
        "model year": today.year,
        "model type": "hybrid" if kind == "hybrid" else "gravimetric" if kind in SURFACES else None,
        "data type": _DATA_TYPES.get(attrs.get("base_kind" if kind == "hybrid" else "kind", "")),
        "data units": "meters" if unit == "m" else None,
        "data format": "grid",
        "data ordering": "N-to-S, W-to-E",
        "ref ellipsoid": attrs.get("ellipsoid"),
        "ref frame": frame and frame.name + (f"@{attrs['epoch']}" if "epoch" in attrs else ""),
        "height datum": _height_datum(attrs),
        "tide system": attrs.get("tide_system", "").replace("_", "-"),
        "coord type": "geodetic",
        "coord units": "deg",
        "map projection": None,
        "EPSG code": frame and frame.to_epsg(),
    }
    angles = ("lat min", "lat max", "lon min", "lon max", "delta lat", "delta lon")
    sizes = (*grid.lat[[0, -1]], *grid.lon[[0, -1]], *grid.steps)
    numbers = {name: f"{size:.12f}" for name, size in zip(angles, sizes, strict=True)}
    numbers |= {"nrows": str(grid.lat.size), "ncols": str(grid.lon.size), "nodata": f"{VOID:.4f}"}
    numbers |= {"creation date": f"{today:%d/%m/%Y}", "ISG format": "2.0"}
    lines = [
        *([f"This grid holds {KINDS[kind].words}, in {unit}."] if kind and kind not in SURFACES else []),
        *([f"Notice: {attrs['notice']}"] if "notice" in attrs else []),
        "begin_of_head " + "=" * 48,
        *(f"{key:<14} : {value or '---'}" for key, value in words.items()),
        *(f"{key:<14} = {value:>11}" for key, value in numbers.items()),
        "end_of_head " + "=" * 50,
        formatted(np.nan_to_num(grid.values[::-1], nan=VOID), " %10.4f", grid.lon.size),
    ]
    write_text(path, "\n".join(lines))
