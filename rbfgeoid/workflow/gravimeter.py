"""A gravity network from its field files to its stations."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.gravimeters.tables import HEIGHT_LABELS, PLACE, read_stations
from rbfgeoid.formats.results import write_table
from rbfgeoid.formats.staging import staged
from rbfgeoid.gravimetry.network import Network, adjust_gravity
from rbfgeoid.gravimetry.reduction import check_clocks, reduce_readings
from rbfgeoid.gravimetry.setups import average_setups, group_readings
from rbfgeoid.report.gravimeter import fault_table, write_network_report
from rbfgeoid.support.errors import InputError, bad_file, collect_warnings, listed, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.fieldwork import gather_readings, locate, with_line_numbers
from rbfgeoid.workflow.publishing import check_output_file

CONVENTIONS = {"tide_system": "zero_tide"}
# Gravity is written to 0.1 µGal.
DECIMALS = 4
_STEPS = ["reading", "tide", "to_mark", "air", "correction", "value"]


def files_beside(out: Path) -> tuple[Path, Path]:
    """The table of readings, and the report."""
    return out.with_suffix(".readings.csv"), out.with_suffix(".html")


@ledger()
def gravimeter(
    files: FilePath | Sequence[FilePath],
    known: FilePath,
    out: FilePath,
    *,
    stations: FilePath | None = None,
    calibration: FilePath | None = None,
    clock_offset: float | Mapping[str, float] = 0.0,
    crs: str | None = None,
) -> xr.Dataset:
    """Reduce and adjust the readings of relative gravimeters, and write their stations and a report.

    Parameters
    ----------
    files : str or pathlib.Path, or a list of them
        Files of a CG-5, CG-6 or Burris, or tables with id, time and reading.
    known : str or pathlib.Path
        A table with id and g, and perhaps sigma.
    out : str or pathlib.Path
        The table of stations. NAME.readings.csv and NAME.html are written beside it.
    stations : str or pathlib.Path, optional
        A table with id, and any of lat, lon, height and gradient.
    calibration : str or pathlib.Path, optional
        A table with dial and mGal.
    clock_offset : float or dict
        The hours by which the times are ahead of UTC, for all meters or by their names.
    crs : str, optional
        The system of any easting and northing in these tables.

    Returns
    -------
    xarray.Dataset
        `id`, `lat` and `lon` in degrees, `height` in m, zero-tide `g` and its `sigma` in mGal, and the number of
        `setups`. The attributes count the `readings`, `loops` and `faults`.

    Examples
    --------
    >>> with open("day.csv", "w") as day, open("base.csv", "w") as base:
    ...     print("id,lat,lon,height,time,reading", "A,62,6,10,2026-06-15 08:00,5000.00", sep="\\n", file=day)
    ...     print("B,62,6.1,60,2026-06-15 08:30,4990.00", "A,62,6,10,2026-06-15 09:00,5000.00", sep="\\n", file=day)
    ...     print("id,g", "A,982100", sep="\\n", file=base)
    >>> rg.gravimeter("day.csv", "base.csv", "new.csv").g.round(2).values.tolist()
    [982100.0, 982090.0]
    """
    files, out = [files] if isinstance(files, str | PathLike) else list(files), Path(out)
    if not files:
        raise InputError("files is empty. Name at least one file of readings.")
    if out.suffix.lower() not in (".csv", ".txt", ".xlsx"):
        raise bad_file(out, "the stations are a table. End its name in .csv or .xlsx.")
    inputs = [Path(each) for each in (*files, known, stations, calibration) if each]
    for path in (out, *files_beside(out)):
        check_output_file(path, "gravimeter", inputs)
    with collect_warnings() as warnings:
        readings = gather_readings(files, calibration, clock_offset, crs)
        check_clocks(readings)
        bases, given = (
            read_stations(known, crs, are_known=True),
            read_stations(stations, crs) if stations else None,
        )
        readings = with_line_numbers(readings, pd.concat([bases, given])["id"])
        if not (is_visited := bases["id"].isin(readings["id"])).any():
            message = f"none of {listed(bases['id'])} was read: the readings are of {listed(readings['id'])}."
            raise bad_file(known, f"{message} Name the stations alike.")
        places = locate(readings, given, bases)
        readings = group_readings(reduce_readings(readings, places))
        network = adjust_gravity(average_setups(readings), bases[is_visited].set_index("id"))
        _warn_of_faults(network)

    table = places[PLACE].join(network.stations[["g", "sigma", "setups"]].round(DECIMALS))
    table = table.join(places.filter(HEIGHT_LABELS)).reset_index()
    beside, page = files_beside(out)
    with staged(out.parent) as scratch:
        write_table(table, scratch / out.name, CONVENTIONS)
        write_table(_reading_table(readings, network), scratch / beside.name, CONVENTIONS)
        write_network_report(scratch / page.name, out.name, network, places, readings, warnings)
    counts = {
        "readings": len(readings),
        "loops": len(network.loops),
        "faults": network.faults["fault"].nunique(),
    }
    heights = {"heights": "ellipsoidal" if "ellipsoidal" in list(table.get("height_kind", [])) else "normal"}
    return xr.Dataset(
        {name: ("point", table[name].to_numpy()) for name in table}, attrs=CONVENTIONS | counts | heights
    )


def _warn_of_faults(network: Network) -> None:
    faults = fault_table(network)
    if (sure := faults["Chance, %"] == 100).any():
        log.warning(
            "These faults are left out: %s.", listed((faults["Kind"] + " at " + faults["Station"])[sure])
        )
    is_known = faults["Kind"] == "known value"
    for unsure, cure in (
        (~sure & is_known, "Check their known values, and the meters' calibration."),
        (~sure & ~is_known, "Measure there again."),
    ):
        if unsure.any():
            message = (
                "There are faults at or near %s that the network cannot place. The sigmas allow for them."
            )
            log.warning(f"{message} {cure}", listed(faults["Station"][unsure]))


def _reading_table(readings: pd.DataFrame, network: Network) -> pd.DataFrame:
    of_setup = network.setups[["loop", "zero", "residual"]].assign(loop=network.setups["loop"] + 1)
    at_setups = network.faults[network.faults["kind"] != "known value"]
    names = at_setups["kind"].where(at_setups["chance"] == 1, "possible " + at_setups["kind"])
    of_setup["fault"] = names.groupby(at_setups["item"]).agg(" or ".join)
    rows = readings[["file", "line", "id", "meter", "time", *_STEPS, "use", "setup"]].join(
        of_setup, on="setup"
    )
    rows = rows.assign(time=rows["time"].dt.strftime("%Y-%m-%dT%H:%M:%SZ"), setup=rows["setup"] + 1)
    return rows.join(network.stations["setups"], on="id").round(DECIMALS)
