"""The commands that judge a grid or a global model."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import (
    AsJson,
    Columns,
    Crs,
    GnssTideSystem,
    Heights,
    Project,
    Settings,
    names,
    overrides,
)
from rbfgeoid.cli.printing import describe_score, reporting

app = typer.Typer()


@app.command()
def validate(
    grid: Annotated[
        Path, typer.Argument(metavar="GRID", help="A geoid grid, a run's model.nc, or a global model.")
    ],
    points: Annotated[
        Path,
        typer.Argument(metavar="POINTS", help="A table with lat, lon, and zeta, h and H, or xi and eta."),
    ],
    as_json: AsJson = False,
    columns: Columns = None,
    crs: Crs = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the tables, figures and a report.")
    ] = None,
    heights: Heights = None,
    tide_system: Annotated[
        str | None, typer.Option(metavar="SYSTEM", help="Of H, if it is not the grid's.")
    ] = None,
    max_degree: Annotated[int | None, typer.Option(metavar="N", help="Of a global model.")] = None,
    gnss_tide_system: GnssTideSystem = None,
) -> None:
    """Compare any geoid with GNSS/levelling, or with deflections of the vertical."""
    from rbfgeoid.workflow.judging import validate_files

    with reporting():
        tides = {"tide_system": tide_system, "gnss_tide_system": gnss_tide_system}
        score = validate_files(grid, points, out, names(columns), crs, heights, tides, max_degree)
    print(json.dumps(score) if as_json else _described(score) + f"\nReport: {out}/report.html" * bool(out))


@app.command()
def rank(
    project: Project,
    models: Annotated[list[Path], typer.Argument(metavar="MODEL.gfc...", help="The global models.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("ranking"),
    degree: Annotated[
        int | None, typer.Option(metavar="N", help="Up to which they are ranked; by default 200.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Compare global models on a project's gravity, and apart from that on its GNSS/levelling."""
    from rbfgeoid.report.ranking import shown
    from rbfgeoid.workflow.ranking import ranking_table

    with reporting():
        found = rg.rank_models(project, models, out, overrides(settings), degree=degree)
    print(f"Misfits up to degree {found.attrs['ranked_degree']}. The gravity alone decides the order.")
    print(f"{shown(ranking_table(found)).to_string(index=False)}\nReport: {out / 'report.html'}")


def _described(score: dict[str, Any]) -> str:
    from rbfgeoid.report import scores

    parts: list[Any] = []
    if "n" in score:
        parts += [f"GNSS/levelling less the grid: {describe_score(score)}", scores.fit_table(score)]
        parts += [*scores.remarks(score)]
    if score.get("baselines"):
        heading = "Height differences, against tolerances in mm times the root of the length in km:"
        parts += [heading, scores.baseline_table(score)]
    if "deflections" in score:
        parts += [
            "Observed deflections less the grid's:",
            scores.deflection_table({"": score["deflections"]}),
        ]
    return "\n\n".join(each if isinstance(each, str) else each.to_string(index=False) for each in parts)
