"""Arguments and options that several commands share."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rbfgeoid as rg

if TYPE_CHECKING:
    from rbfgeoid.earth.border import Border

Project = Annotated[Path, typer.Argument(metavar="PROJECT.toml", help="The project file.")]
Points = Annotated[Path, typer.Argument(metavar="POINTS", help="A table with lat, lon and perhaps height.")]
Levelled = Annotated[
    Path, typer.Argument(metavar="POINTS", help="A table with lat, lon, and zeta or h and H.")
]
OutFile = Annotated[Path, typer.Option("--out", metavar="FILE.csv", help="The table to write: CSV, or xlsx.")]
Columns = Annotated[
    str | None, typer.Option(metavar="NAMES", help="For a table with no header, as in id,lat,lon,skip.")
]
Crs = Annotated[
    str | None,
    typer.Option("--crs", metavar="CRS", help="As in EPSG:32632; or EPSG:6318@2010.0, with the epoch of h."),
]
Grid = Annotated[Path, typer.Argument(metavar="GRID", help="A geoid grid, in any known format.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="As in model.regularization=lcurve.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, as in tcp://host:8786.")
]
TideSystem = Annotated[
    str | None, typer.Option(metavar="SYSTEM", help="Convert to tide_free, zero_tide or mean_tide.")
]
GnssTideSystem = Annotated[
    str | None,
    typer.Option(metavar="SYSTEM", help="Of h: tide_free, as in the ITRF and by default; or zero_tide."),
]
Heights = Annotated[
    str | None,
    typer.Option(metavar="KIND", help="Of the levelling: normal or orthometric. By default its titles tell."),
]
BorderFile = Annotated[
    Path | None,
    typer.Option("--border", metavar="FILE", help="Polygons: GeoJSON, a shapefile or a GeoPackage."),
]
Buffer = Annotated[float, typer.Option(metavar="KM", help="How far the border is widened.")]
BorderLayer = Annotated[
    str | None, typer.Option(metavar="NAME", help="If the border's file has several layers.")
]


def border_of(path: Path | None, buffer: float, layer: str | None) -> "Border | None":
    if path is None and (buffer or layer):
        raise rg.InputError("--buffer and --border-layer need a border. Name its file with --border.")
    return rg.read_border(path, buffer=buffer, layer=layer) if path else None


def names(columns: str | None) -> list[str] | None:
    return [name.strip() for name in columns.split(",")] if columns else None


def degrees(option: str, text: str, *counts: int) -> list[float]:
    with suppress(ValueError):
        if len(found := [float(each) for each in text.split(",")]) in counts:
            return found
    raise rg.InputError(
        f"{option} {text} cannot be used. Give {' or '.join(map(str, counts))} numbers in degrees, with decimal "
        "points, and with commas between them."
    )


def overrides(settings: list[str] | None) -> dict:
    from rbfgeoid.formats.toml import parse_override

    return dict(map(parse_override, settings or []))
