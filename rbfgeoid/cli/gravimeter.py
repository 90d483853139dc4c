"""The command for a gravimeter's readings."""

from pathlib import Path
from typing import Annotated

import typer

import rbfgeoid as rg
from rbfgeoid.cli.options import Crs
from rbfgeoid.cli.printing import reporting

app = typer.Typer()


@app.command()
def gravimeter(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Of a CG-5, CG-6 or Burris, or tables with id, time and reading."
        ),
    ],
    known: Annotated[Path, typer.Option(metavar="KNOWN.csv", help="A table with id, g and perhaps sigma.")],
    out: Annotated[Path, typer.Option(metavar="STATIONS.csv", help="The report goes to NAME.html.")],
    stations: Annotated[
        Path | None,
        typer.Option(metavar="POINTS", help="A table with id, lat, lon, height and perhaps gradient."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="With dial and mGal, for readings in a column dial.")
    ] = None,
    clock_offset: Annotated[
        list[str] | None, typer.Option(metavar="[METER=]HOURS", help="By how much a clock is ahead of UTC.")
    ] = None,
    crs: Crs = None,
) -> None:
    """Turn the readings of relative gravimeters into stations with gravity."""
    from rbfgeoid.workflow.gravimeter import files_beside

    with reporting():
        offsets = _offsets(clock_offset or [])
        found = rg.gravimeter(
            files, known, out, stations=stations, calibration=calibration, clock_offset=offsets, crs=crs
        )
    typical, worst = (1000 * float(each) for each in (found["sigma"].median(), found["sigma"].max()))
    print(
        f"Stations: {found.sizes['point']:,}. Readings: {found.readings:,}. Loops: {found.loops:,}. "
        f"Faults: {found.faults:,}.\nSigma is {typical:.0f} µGal in the median, and {worst:.0f} at most."
    )
    print("Wrote {}, {} and {}".format(out, *files_beside(out)))


def _offsets(words: list[str]) -> float | dict[str, float]:
    try:
        if len(words) == 1 and "=" not in words[0]:
            return float(words[0])
        return {meter: float(hours) for meter, hours in (word.rsplit("=", 1) for word in words)}
    except ValueError:
        raise rg.InputError("--clock-offset takes hours, as in -7, or each meter's, as in B44=-7.") from None
