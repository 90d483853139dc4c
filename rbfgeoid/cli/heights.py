"""The commands for heights."""

from pathlib import Path
from typing import Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import Columns, Crs, GnssTideSystem, Grid, OutFile, names
from rbfgeoid.cli.printing import reporting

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
    gnss_tide_system: GnssTideSystem = None,
) -> None:
    """Turn GNSS heights h into the grid's own kind of heights H, or back."""
    from rbfgeoid.formats.tables.points import read_places
    from rbfgeoid.formats.tables.pointtable import PointTable
    from rbfgeoid.workflow.publishing import check_output_file

    with reporting():
        check_output_file(out, "heights", [grid, points])
        given = {None: None, "ellipsoidal": "normal", "normal": "ellipsoidal", "orthometric": "ellipsoidal"}
        if to not in given:
            raise rg.InputError(f"--to {to} is unknown. Give normal, orthometric or ellipsoidal.")
        surface = rg.read_grid(grid)
        table = PointTable(points, names(columns), crs, (), surface.attrs.get("vertical_datum"))
        places = read_places(table, "ellipsoidal", given[to], gnss_tide_system, is_binding=True)
        found = rg.convert_heights(surface, places, to=None if to == "ellipsoidal" else to)
        computed = "H" if places.attrs["heights"] == "ellipsoidal" else "h"
        rounded = [name for name in ("h", "H", f"{computed}_sigma", "zeta") if name in found]
        rg.write_points(found.assign({name: found[name].round(DECIMALS) for name in rounded}), out)
    said = {
        name: found[name].to_numpy()[0] for name in ("H_system", "H_unit", "vertical_datum") if name in found
    }
    system = said.get("H_system")
    levelled = "depths H, which count down" if system == "depth" else f"{system or ''} heights H".strip()
    levelled += f" in {said['H_unit']}" if "H_unit" in said else ""
    way = f"{levelled} from h" if computed == "H" else f"ellipsoidal heights h from {levelled}"
    print(f"Wrote {found.sizes['point']:,} points to {out}, with {way}")
    if "vertical_datum" in said:
        print(f"H is in the datum {said['vertical_datum']}.")
    if not system:
        print(
            "The grid does not say what it is. H is normal if it is a quasigeoid, and orthometric if a geoid."
        )
    if f"{computed}_sigma" in found:
        print(f"{computed}_sigma is that of the grid, without the error of the given height.")


@app.command()
def ihrf(
    model: Annotated[Path, typer.Argument(metavar="MODEL.nc", help="The model.nc of a run.")],
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A table with lat, lon and the ITRF's h.")],
    out: OutFile,
    columns: Columns = None,
    crs: Crs = None,
    gnss_tide_system: GnssTideSystem = None,
) -> None:
    """Give the potential W and the geopotential number C of stations, in the IHRF."""
    from rbfgeoid.formats.tables.heightcolumns import with_label_columns
    from rbfgeoid.formats.tables.points import read_places
    from rbfgeoid.formats.tables.pointtable import PointTable
    from rbfgeoid.workflow.publishing import check_output_file

    with reporting():
        check_output_file(out, "ihrf", [model, points])
        places = read_places(
            PointTable(points, names(columns), crs, ()), "ellipsoidal", None, gnss_tide_system
        )
        found = rg.ihrf(rg.read_model(model), places)
        potentials = [name for name, each in found.items() if each.attrs.get("units") == "m2/s2"]
        rg.write_points(
            with_label_columns(found.assign({name: found[name].round(3) + 0 for name in potentials})), out
        )
    print(f"Wrote {found.sizes['point']:,} stations to {out}, with W and C in m²/s² in the mean-tide system.")
    print("C_sigma is that of the model, without the error of h.")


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
        Path | None, typer.Option(metavar="MODEL.nc", help="A fitted model, for missing gravity and N − ζ.")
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
    heights: Annotated[
        str | None,
        typer.Option(
            metavar="KIND", help="Of H: normal, orthometric or helmert. By default its title tells."
        ),
    ] = None,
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
            heights=heights,
            model=source if isinstance(source, rg.Field) else None,
        )
    summary = found.summary
    worst = float(found.benchmarks[f"{summary['heights']}_sigma"].max())
    print(
        f"Adjusted {summary['benchmarks']:,} benchmarks from {summary['sections']:,} sections, "
        f"with {found.loops.sizes['loop']:,} loops."
    )
    if summary["sd_factor"] is not None:
        print(
            f"The residuals are {summary['sd_factor']:.2f} times their stated size; "
            f"{summary['suspects']} sections are suspect."
        )
    print(
        f"{summary['heights'].capitalize()} heights, with sigmas up to {1000 * worst:.1f} mm: {out / 'heights.csv'}"
    )
