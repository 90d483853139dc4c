"""The commands that ask what a choice or an error does to the result."""

import json
from pathlib import Path
from typing import Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import AsJson, Project, Scheduler, Settings, overrides
from rbfgeoid.cli.printing import reporting

app = typer.Typer()
Folder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Geoid = typer.Argument(help="A geoid grid, or the folder of a run.")


@app.command()
def budget(
    project: Project,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="By default, budget beside the project.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Give the errors of zeta against the cap, the best cap, and the survey that 1 cm needs."""
    from rbfgeoid.workflow.budget import budget_table

    out = out or project.parent / "budget"
    with reporting():
        found = rg.error_budget(project, out, overrides(settings))
    print("Standard deviations in mm, of zeta and of its differences, by cap in degrees:")
    print(budget_table(found).to_string(index=False))
    print(
        f"The best cap is {found.attrs['best_cap']:g} degrees. {found.attrs['advice']}\nReport: {out / 'report.html'}"
    )


@app.command()
def compare(
    a: Annotated[Path, Geoid],
    b: Annotated[Path, Geoid],
    out: Folder = Path("comparison"),
    as_json: AsJson = False,
) -> None:
    """Give the statistics, map, tilt and spectrum of A less B, and what differs between two runs."""
    from rbfgeoid.report.changes import sentences

    with reporting():
        found = rg.compare_grids(a, b, out).attrs
    if as_json:
        print(json.dumps(found))
        return
    cm = {key: f"{100 * value:z.2f} cm" for key, value in found.items() if key.endswith("_m")}
    print(
        f"A less B at {found['n']:,} nodes: mean {cm['mean_m']}, sd {cm['sd_m']}, "
        f"from {cm['min_m']} to {cm['max_m']}\n"
        f"Tilt: {found['tilt_north_ppm']:z.3f} mm/km north, {found['tilt_east_ppm']:z.3f} east; "
        f"without it the sd is {cm['sd_untilted_m']}"
    )
    if found["rms_m"]:
        print(f"It is largest at latitude {found['largest_lat']:g}, longitude {found['largest_lon']:g}.")
    if "sigma_a_m" in cm:
        print(f"The rms sigma is {cm['sigma_a_m']} in A, and {cm['sigma_b_m']} in B.")
    print(
        *sentences(found["changes"]) if "changes" in found else (), f"Report: {out / 'report.html'}", sep="\n"
    )


@app.command()
def sweep(
    file: Annotated[
        Path, typer.Argument(metavar="SWEEP.toml", help="Names a project, and the values to try.")
    ],
    out: Folder,
    scheduler: Scheduler = None,
) -> None:
    """Fit many settings of a project, and name the best by cross-validation of the gravity."""
    from rbfgeoid.workflow.sweeps.results import best_row

    with reporting():
        table = rg.sweep(file, out, scheduler=scheduler)
        if (table["status"] != "ok").all():
            raise rg.InputError(
                f"every setting failed, as {out / 'sweep.csv'} says. The first: {table['cause'][0]}"
            )
    print(f"Fitted {(table['status'] == 'ok').sum()} of {len(table)} settings.")
    if (best := best_row(table)) is not None:
        named = ", ".join(
            f"{key} = {table[key][best]}" for key in table.columns[: table.columns.get_loc("status")]
        )
        print(f"The best predicts held-out gravity to {table['cv_rms_mgal'][best]:.3f} mGal: {named}")
    print(f"Report: {out / 'report.html'}")


@app.command()
def simulate(
    project: Project,
    out: Folder,
    noise: Annotated[
        float | None, typer.Option(metavar="MGAL", help="By default, what each survey has.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the field and the noise.")] = 0,
    settings: Settings = None,
) -> None:
    """Write a project with the same stations, a known field, and its true zeta to validate against."""
    with reporting():
        written = rg.simulate(project, out, overrides(settings), noise=noise, seed=seed)
    print(f"Wrote {written}. To see what these stations can deliver: rbfgeoid run {written}")
