"""The commands. They reach the library through its lazy front, so --help loads no numerics."""

import io
import json
import os
import sys
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli import gravimeter, heights, hybrid, planning, studies, validation
from rbfgeoid.cli.options import (
    AsJson,
    BorderFile,
    BorderLayer,
    Buffer,
    Columns,
    Crs,
    GnssTideSystem,
    OutFile,
    Points,
    Project,
    Scheduler,
    Settings,
    TideSystem,
    border_of,
    degrees,
    names,
    overrides,
)
from rbfgeoid.cli.printing import print_check, print_result, reporting
from rbfgeoid.formats.cache import cached_bytes, keep_compiled_code, work_folder

if TYPE_CHECKING:
    from collections.abc import Callable

    import xarray as xr

OnGround = Annotated[
    bool | None,
    typer.Option("--on-ground/--in-air", help="Where the points are. By default their heights tell."),
]

app = typer.Typer(
    help="Regional quasigeoids from gravity, a global gravity model and a terrain model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(validation.app)
app.add_typer(studies.app)
app.add_typer(planning.app)
app.add_typer(gravimeter.app)
app.add_typer(heights.app)
app.add_typer(hybrid.app)


def _tabulate(
    command: str,
    compute: "Callable[[xr.Dataset], xr.Dataset]",
    source: Path,
    points: Path,
    out: Path,
    columns: str | None,
    crs: str | None,
    usual: str,
    given: str | None = None,
    gnss_tide_system: str | None = None,
) -> None:
    from rbfgeoid.formats.tables.points import read_places
    from rbfgeoid.formats.tables.pointtable import PointTable
    from rbfgeoid.workflow.publishing import check_output_file

    with reporting():
        check_output_file(out, command, [source, points])
        table = read_places(PointTable(points, names(columns), crs, ()), usual, given, gnss_tide_system)
        found = compute(table)
        kind = found.attrs.get("levelled", found.heights)
        rg.write_points(found.assign(height_kind=("point", [kind] * found.sizes["point"])), out)
    print(
        f"Wrote {table.sizes['point']:,} points to {out}. Their xi and eta count from the normal plumb line."
    )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rbfgeoid {version('rbfgeoid')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For inputs and results.")] = Path("rbfgeoid-demo"),
) -> None:
    """Make a synthetic fjord coast, and compute its quasigeoid."""
    print(f"Making a synthetic fjord coast at 62 N in {out}. None of its data are real.", flush=True)
    with reporting():
        if (out / "summary.json").exists() and not (out / "project.toml").exists():
            raise rg.InputError(f"{out}: it holds results, which would be lost. Choose another --out.")
        result = rg.run(rg.write_demo(out), out)
    print_result(result)


@app.command()
def init(
    gravity: Annotated[Path, typer.Argument(metavar="GRAVITY_FILE", help="A table of observations.")],
    out: Annotated[Path, typer.Option(metavar="PROJECT.toml", help="The file to write.")] = Path(
        "project.toml"
    ),
    ggm: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default GOCO06s is downloaded.")
    ] = None,
    dem: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default Copernicus, and ETOPO on a coast.")
    ] = None,
    kind: Annotated[str | None, typer.Option(help="gravity, anomaly and so on; by default guessed.")] = None,
    columns: Columns = None,
    crs: Crs = None,
) -> None:
    """Look at a file of gravity, and write a commented project for it."""
    with reporting():
        rg.init_project(gravity, out, kind=kind, columns=names(columns), crs=crs, ggm=ggm, dem=dem)
    print(f"Wrote {out}. Look it over, and then run: rbfgeoid check {out}")


@app.command()
def check(project: Project, settings: Settings = None, as_json: AsJson = False) -> None:
    """Report coverage, gaps, suspect input, time and memory, without fitting."""
    with reporting(shows_readings=False):
        found = rg.check_project(project, overrides(settings))
    print(json.dumps(found)) if as_json else print_check(found)


@app.command()
def run(
    project: Project,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, results beside the project.")
    ] = None,
    settings: Settings = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute a quasigeoid: remove, fit, restore, validate and report."""
    with reporting():
        result = rg.run(project, out, overrides(settings), scheduler=scheduler)
    print_result(result)


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL.nc", help="The model.nc of a run.")],
    points: Points,
    out: OutFile,
    columns: Columns = None,
    crs: Crs = None,
    relative_to: Annotated[
        str | None, typer.Option(metavar="ID", help="Add the difference in zeta from this point.")
    ] = None,
    heights: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="normal or ellipsoidal. By default h is ellipsoidal, and others normal."
        ),
    ] = None,
    bouguer: Annotated[bool, typer.Option("--bouguer", help="Add the complete Bouguer anomaly.")] = False,
    on_ground: OnGround = None,
    gnss_tide_system: GnssTideSystem = None,
    gradients: Annotated[
        bool, typer.Option("--gradients", help="Add the six gravity gradients, in eötvös.")
    ] = False,
) -> None:
    """Evaluate a fitted model at points.

    Adds zeta (m), anomaly and disturbance (mGal), xi and eta (arc-seconds), the potential W and the
    geopotential number (m2/s2), with their sigmas.
    """

    def compute(table: "xr.Dataset") -> "xr.Dataset":
        return rg.read_model(model).predict(
            table, relative_to=relative_to, bouguer=bouguer, on_ground=on_ground, gradients=gradients
        )

    _tabulate("predict", compute, model, points, out, columns, crs, "normal", heights, gnss_tide_system)


@app.command()
def convert(
    source: Annotated[Path, typer.Argument(metavar="IN", help="A grid, or a folder of tiles.")],
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT", help="Ends in .tif, .nc, .ggxf, .gtx, .bin, .byn, .isg, .gri, .gdf or .xyz."
        ),
    ],
    crs: Crs = None,
    unit: Annotated[str | None, typer.Option(help="Of a grid that states none, such as mm or ft.")] = None,
    tide_system: TideSystem = None,
    from_tide_system: Annotated[
        str | None, typer.Option(metavar="SYSTEM", help="Of a grid that states none.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option(help="Of a grid that states none: quasigeoid, geoid, hybrid and so on.")
    ] = None,
    model_name: Annotated[str | None, typer.Option(metavar="NAME", help="For the header.")] = None,
    horizontal_crs: Annotated[
        str | None, typer.Option(metavar="CRS", help="As in EPSG:4258; or EPSG:6318@2010.0, to transform.")
    ] = None,
    vertical_datum: Annotated[
        str | None,
        typer.Option(metavar="DATUM", help="Of a hybrid that states none: a name, or as in EPSG:5941."),
    ] = None,
    border: BorderFile = None,
    buffer: Buffer = 0.0,
    border_layer: BorderLayer = None,
    window: Annotated[
        str | None, typer.Option(metavar="S,N,W,E", help="The part to keep, in degrees, as in 45,47,1.5,4.5.")
    ] = None,
    spacing: Annotated[
        str | None,
        typer.Option(metavar="DEGREES", help="Of new nodes, as in 0.05, or 0.05,0.1 for lat and lon."),
    ] = None,
) -> None:
    """Write a grid in another format, with other labels, cut, resampled, or void outside a border."""
    with reporting():
        rg.convert_grid(
            source,
            out,
            crs=crs,
            unit=unit,
            tide_system=tide_system,
            from_tide_system=from_tide_system,
            kind=kind,
            model_name=model_name,
            horizontal_crs=horizontal_crs,
            vertical_datum=vertical_datum,
            border=border_of(border, buffer, border_layer),
            window=None if window is None else rg.Region(*degrees("--window", window, 4)),
            spacing=None if spacing is None else degrees("--spacing", spacing, 1, 2),
        )
    print(f"Wrote {out}")


@app.command()
def ggm(
    model: Annotated[Path, typer.Argument(metavar="MODEL.gfc", help="A global model, plain or packed.")],
    points: Points,
    out: OutFile,
    max_degree: Annotated[int | None, typer.Option(metavar="N", help="By default, all degrees.")] = None,
    epoch: Annotated[
        float | None, typer.Option(metavar="YEAR", help="For a model that varies in time.")
    ] = None,
    tide_system: TideSystem = None,
    columns: Columns = None,
    crs: Crs = None,
) -> None:
    """Evaluate a global model at points with ellipsoidal heights."""

    def compute(table: "xr.Dataset") -> "xr.Dataset":
        return rg.read_ggm(model, max_degree=max_degree, epoch=epoch, tide_system=tide_system).predict(table)

    _tabulate("ggm", compute, model, points, out, columns, crs, "ellipsoidal")


@app.command()
def terrain(
    project: Project,
    points: Points,
    out: OutFile,
    columns: Columns = None,
    crs: Crs = None,
    on_ground: OnGround = None,
) -> None:
    """Evaluate a project's residual terrain at points with normal heights."""
    _tabulate(
        "terrain",
        lambda table: rg.read_terrain(project).predict(table, on_ground=on_ground),
        project,
        points,
        out,
        columns,
        crs,
        "normal",
    )


@app.command()
def cache(clear: Annotated[bool, typer.Option("--clear", help="Empty it. Downloads stay.")] = False) -> None:
    """Show or clear the cache of compiled code, parsed models and finished steps."""
    freed = f", after {rg.clear_cache() / 1e6:,.0f} MB were cleared" if clear else ""
    print(f"{work_folder()} holds {cached_bytes() / 1e6:,.0f} MB{freed}")


def main() -> None:
    # A column's title may hold letters that the terminal's encoding lacks.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if (backend := os.environ.get("RBFGEOID_BACKEND") or "auto") not in ("auto", "blas", "jax"):
        print(f"RBFGEOID_BACKEND = {backend!r} cannot be used. Give one of auto, blas, jax.", file=sys.stderr)
        sys.exit(2)
    keep_compiled_code()
    # Idle BLAS threads then sleep after 2¹⁶ cycles. By default they spin for 30 ms, in the way of our own threads.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    app(prog_name="rbfgeoid")
