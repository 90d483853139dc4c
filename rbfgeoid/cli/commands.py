"""The commands. They reach the library through its lazy front, so --help loads no numerics."""

import json
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import rbfgeoid as rg

if TYPE_CHECKING:
    from collections.abc import Callable

app = typer.Typer(
    help="Regional quasigeoids from gravity, a global gravity model and a terrain model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Project = Annotated[Path, typer.Argument(metavar="PROJECT.toml", help="The project file.")]
Points = Annotated[Path, typer.Argument(metavar="POINTS", help="A table with lat, lon and perhaps height.")]
OutFile = Annotated[Path, typer.Option("--out", metavar="FILE.csv", help="The table to write.")]
Columns = Annotated[
    str | None, typer.Option(metavar="NAMES", help="For a table with no header, as in id,lat,lon,skip.")
]


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up now, since a progress bar replaces the stream.
        print(f"Warning: {record.getMessage()}", file=sys.stderr)


@contextmanager
def _session() -> Iterator[None]:
    log, handler = logging.getLogger("rbfgeoid"), _Warnings()
    log.addHandler(handler)
    try:
        with rg.show_progress():
            yield
    except rg.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    finally:
        log.removeHandler(handler)


def _names(columns: str | None) -> list[str] | None:
    return [name.strip() for name in columns.split(",")] if columns else None


def _describe(score: dict) -> str:
    spread = "" if score["sd_m"] is None else f", sd {100 * score['sd_m']:.1f} cm"
    return f"{score['n']} points, mean {100 * score['mean_m']:z.1f} cm{spread}"


def _print_result(result: "rg.Result") -> None:
    summary = result.summary
    print(
        f"Fitted {summary['observations']:,} observations with {summary['nodes']:,} splines "
        f"(gamma {summary['gamma']}, alpha {summary['alpha']:.2g}) in {sum(summary['seconds'].values()):.0f} s."
    )
    if summary["rejected"]:
        print(f"{summary['rejected']:,} rows were not used; observations.csv says why.")
    if summary["validation"]:
        print(f"GNSS/levelling less the quasigeoid:   {_describe(summary['validation'])}")
        print(f"GNSS/levelling less the global model: {_describe(summary['validation_ggm'])}")
    print(f"Report: {result.folder / 'report.html'}")


def _tabulate(
    field: "Callable[[], rg.Field]",
    source: Path,
    points: Path,
    out: Path,
    columns: str | None,
    heights: str,
    base: str | None = None,
) -> None:
    from rbfgeoid.formats.files import check_output_file

    with _session():
        check_output_file(out, [source, points])
        table = rg.read_points(points, columns=_names(columns), heights=heights)
        rg.write_points(field().predict(table, heights=heights, relative_to=base), out)
    print(f"Wrote {table.sizes['point']:,} points to {out}")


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
    with _session():
        result = rg.run(rg.write_demo(out), out)
    _print_result(result)


@app.command()
def run(
    project: Project,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, results beside the project.")
    ] = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="As in model.regularization=lcurve."),
    ] = None,
) -> None:
    """Compute a quasigeoid: remove, fit, restore, validate and report."""
    from rbfgeoid.formats.toml import parse_override

    with _session():
        result = rg.run(project, out, dict(map(parse_override, overrides or [])))
    _print_result(result)


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(metavar="MODEL.nc", help="The model.nc of a run.")],
    points: Points,
    out: OutFile,
    columns: Columns = None,
    relative_to: Annotated[
        str | None, typer.Option(metavar="ID", help="Add the difference in zeta from this point.")
    ] = None,
) -> None:
    """Evaluate a fitted model at points with normal heights.

    Adds zeta (m), anomaly and disturbance (mGal), xi and eta (arc-seconds), with their sigmas.
    """
    _tabulate(lambda: rg.read_model(model), model, points, out, columns, "normal", relative_to)


@app.command()
def validate(
    grid: Annotated[Path, typer.Argument(metavar="GRID", help="GeoTIFF, netCDF, GTX, GRAVSOFT or xyz.")],
    points: Annotated[
        Path, typer.Argument(metavar="POINTS", help="A table with lat, lon, and zeta or h and H.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, in metres.")] = False,
    columns: Columns = None,
) -> None:
    """Compare any geoid grid with GNSS/levelling."""
    with _session():
        score = rg.validate(rg.read_grid(grid), rg.read_levelling(points, columns=_names(columns))).summary()
    print(json.dumps(score) if as_json else f"GNSS/levelling less the grid: {_describe(score)}")


@app.command()
def ggm(
    model: Annotated[Path, typer.Argument(metavar="MODEL.gfc", help="A global model, plain or packed.")],
    points: Points,
    out: OutFile,
    max_degree: Annotated[int | None, typer.Option(metavar="N", help="By default, all degrees.")] = None,
    columns: Columns = None,
) -> None:
    """Evaluate a global model at points with ellipsoidal heights."""
    _tabulate(lambda: rg.read_ggm(model, max_degree=max_degree), model, points, out, columns, "ellipsoidal")


@app.command()
def terrain(project: Project, points: Points, out: OutFile, columns: Columns = None) -> None:
    """Evaluate a project's residual terrain at points with normal heights."""
    _tabulate(lambda: rg.read_terrain(project), project, points, out, columns, "normal")


def main() -> None:
    app(prog_name="rbfgeoid")
