"""The command that fits a grid to a datum."""

import json
from pathlib import Path
from typing import Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import AsJson, Columns, Crs, GnssTideSystem, Grid, Heights, Levelled, names
from rbfgeoid.cli.printing import reporting
from rbfgeoid.support.errors import collect_warnings

app = typer.Typer()


@app.command()
def hybrid(
    grid: Grid,
    points: Levelled,
    out: Annotated[
        Path,
        typer.Option(metavar="GRID", help="The hybrid grid; NAME.points.csv and NAME.html go beside it."),
    ] = Path("hybrid.tif"),
    trend: Annotated[str, typer.Option(help="bias, tilt, four, quadratic or cubic.")] = "tilt",
    collocation: Annotated[bool, typer.Option(help="Interpolate what the trend leaves.")] = True,
    keep_suspects: Annotated[
        bool, typer.Option("--keep-suspects", help="Use points that the others contradict.")
    ] = False,
    as_json: AsJson = False,
    columns: Columns = None,
    crs: Crs = None,
    model: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.nc", help="The grid's own, for the covariance of its errors."),
    ] = None,
    heights: Heights = None,
    model_name: Annotated[str | None, typer.Option(metavar="NAME", help="For the header.")] = None,
    vertical_datum: Annotated[
        str | None,
        typer.Option(metavar="DATUM", help="Of the levelling: a name, or a code such as EPSG:5941."),
    ] = None,
    gnss_tide_system: GnssTideSystem = None,
) -> None:
    """Fit a geoid grid to the datum of GNSS/levelling, with its sigma and its leave-one-out error."""
    from rbfgeoid.formats.grids.reading import ending_of
    from rbfgeoid.formats.grids.writing import WITH_SIGMA, written_names
    from rbfgeoid.workflow.hybrid import write_hybrid
    from rbfgeoid.workflow.planning import coverage_of
    from rbfgeoid.workflow.publishing import check_output_file, points_of_hybrid

    with reporting(), collect_warnings() as warnings:
        check_output_file(out, "hybrid", [grid, points, *filter(None, [model])])
        written_names(out.name)
        check_output_file(table := points_of_hybrid(out), "hybrid", [])
        check_output_file(page := out.with_suffix(".html"), "hybrid", [])
        levelling = rg.read_levelling(
            points,
            columns=names(columns),
            crs=crs,
            gnss_tide_system=gnss_tide_system,
            vertical_datum=vertical_datum,
        )
        if field := rg.read_model(model) if model else None:
            coverage_of(field, str(model))
        found = rg.fit_hybrid(
            rg.read_grid(grid),
            levelling,
            trend=trend,
            collocation=collocation,
            keep_suspects=keep_suspects,
            model=field,
            heights=heights,
            model_name=model_name,
            vertical_datum=vertical_datum,
        )
        write_hybrid(found, out, warnings)
    summary = found.summary
    if as_json:
        print(json.dumps(summary))
        return
    print(
        f"{summary['n']:,} points; the gravimetric grid has an sd of {100 * summary['gravimetric_sd_m']:.1f} cm."
    )
    without = f"; {100 * summary['leave_one_out_rms_used_m']:.1f} cm without the suspects" * (
        bool(summary["suspects"]) and not keep_suspects
    )
    print(f"Leave-one-out error of the hybrid: {100 * summary['leave_one_out_rms_m']:.1f} cm rms{without}.")
    typical, worst = (100 * summary[f"sigma_{each}_m"] for each in ("rms", "max"))
    lacks = " Only a .tif, .nc or .ggxf holds it, and this format does not." * (
        ending_of(out) not in WITH_SIGMA
    )
    print(f"Its sigma over the grid is {typical:.1f} cm rms, and {worst:.1f} cm at most.{lacks}")
    print(f"Wrote {out}, {table} and the report {page}")
