"""The commands for heights."""

from pathlib import Path
from typing import Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import Columns, Crs, Grid, OutFile, names
from rbfgeoid.cli.printing import reporting
from rbfgeoid.support.errors import log

app = typer.Typer()
# Heights are written to a tenth of a millimetre.
DECIMALS = 4


@app.command()
def heights(
    grid: Grid,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A table with lat, lon, and h or H.")],
    out: OutFile,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="HEIGHTS", help="normal, orthometric or ellipsoidal. By default h gives H, and H gives h."
        ),
    ] = None,
    columns: Columns = None,
    crs: Crs = None,
) -> None:
    """Turn GNSS heights h into the grid's own kind of heights H, or back."""
    from rbfgeoid.formats.tables.points import read_heights
    from rbfgeoid.workflow.heights import HEIGHTS_OF, heights_from
    from rbfgeoid.workflow.publishing import check_output_file

    with reporting():
        check_output_file(out, "heights", [grid, points])
        if to not in (None, "ellipsoidal", *HEIGHTS_OF.values()):
            raise rg.InputError(f"--to {to} is unknown. Give normal, orthometric or ellipsoidal.")
        table = read_heights(points, names(columns), crs, "normal" if to == "orthometric" else to)
        found = rg.convert_heights(surface := rg.read_grid(grid), table)
        if (system := heights_from(surface)) and to not in (None, "ellipsoidal", system):
            log.warning("%s: it gives %s heights, and not the %s ones that --to asks for.", grid, system, to)
        computed = "H" if table.attrs["heights"] == "ellipsoidal" else "h"
        rounded = [name for name in (computed, f"{computed}_sigma", "zeta") if name in found]
        rg.write_points(found.assign({name: found[name].round(DECIMALS) for name in rounded}), out)
    levelled = f"{system or to} heights H" if system or to in HEIGHTS_OF.values() else "heights H"
    way = f"{levelled} from h" if computed == "H" else f"ellipsoidal heights h from {levelled}"
    print(f"Wrote {table.sizes['point']:,} points to {out}, with {way}")
    if datum := surface.attrs.get("vertical_datum"):
        print(f"H is in the datum {datum}.")
    if not system:
        print(
            "The grid does not say what it is. H is normal if it is a quasigeoid, and orthometric if a geoid."
        )
    if f"{computed}_sigma" in found:
        print(f"{computed}_sigma is that of the grid, without the error of the given height.")


@app.command()
def level(
    sections: Annotated[
        Path, typer.Argument(metavar="SECTIONS", help="A table with from, to, dh (m) and length (km).")
    ],
    benchmarks: Annotated[
        Path,
        typer.Argument(metavar="BENCHMARKS", help="A table with id, lat, lon, and any known g, H and h."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results.")] = Path("levelling"),
    model: Annotated[
        Path | None, typer.Option(metavar="MODEL.nc", help="A fitted model, to give missing gravity.")
    ] = None,
    gravity: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Or stations, to interpolate it from.")
    ] = None,
    kind: Annotated[str, typer.Option(help="Of those stations: gravity or anomaly.")] = "gravity",
    method: Annotated[
        str, typer.Option(help="biharmonic, cubic, collocation, kriging or splines.")
    ] = "biharmonic",
    datum: Annotated[str, typer.Option(help="fixed keeps each given H; free keeps their mean.")] = "fixed",
    sigma_per_km: Annotated[
        float, typer.Option(metavar="METRES", help="Of sections that state none.")
    ] = 0.001,
    tide_system: Annotated[
        str, typer.Option(metavar="SYSTEM", help="Of the given H and the results.")
    ] = "mean_tide",
    columns: Columns = None,
    crs: Crs = None,
) -> None:
    """Adjust a levelling network, and test it."""
    with reporting():
        if model and gravity:
            raise rg.InputError("--model and --gravity both give gravity. Leave one out.")
        source = rg.read_model(model) if model else rg.read_observations(gravity, kind) if gravity else None
        at = None if source is None else rg.gravity_from(source, method=method, bouguer=True)
        found = rg.level(
            sections,
            benchmarks,
            out,
            gravity=at,
            datum=datum,
            sigma_per_km=sigma_per_km,
            tide_system=tide_system,
            columns=names(columns),
            crs=crs,
        )
    summary, worst = found.summary, float(found.benchmarks["normal_sigma"].max())
    print(
        f"Adjusted {summary['benchmarks']:,} benchmarks from {summary['sections']:,} sections, "
        f"with {found.loops.sizes['loop']:,} loops."
    )
    if summary["sd_factor"] is not None:
        print(
            f"The residuals are {summary['sd_factor']:.2f} times their stated size; "
            f"{summary['suspects']} sections are suspect."
        )
    print(f"Heights, with sigmas up to {1000 * worst:.1f} mm: {out / 'heights.csv'}")
