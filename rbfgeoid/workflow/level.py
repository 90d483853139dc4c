"""A levelling network from its files to its results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rbfgeoid.earth.heights import HeightReference
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.results import point_table, write_table
from rbfgeoid.formats.tables.heightcolumns import label_columns
from rbfgeoid.formats.tables.network import read_benchmarks, read_sections
from rbfgeoid.heights.levelling import GravityAt, Levelling, adjust_levelling
from rbfgeoid.heights.spacing import gravity_spacing_errors
from rbfgeoid.support.errors import collect_warnings
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.publishing import SUMMARY, check_ours, published

TABLES = ("heights.csv", "sections.csv", "loops.csv", "spacing.csv", "gnss_levelling.csv")


@ledger()
def level(
    sections: FilePath,
    benchmarks: FilePath,
    out: FilePath,
    *,
    gravity: GravityAt | None = None,
    datum: str = "fixed",
    sigma_per_km: float = 0.001,
    tide_system: str = "mean_tide",
    columns: Sequence[str] | None = None,
    crs: str | None = None,
    heights: str | None = None,
    model: Field | None = None,
) -> Levelling:
    """Read a levelling network, adjust it, and write its tables.

    Parameters
    ----------
    sections, benchmarks : str or pathlib.Path
        Tables for `read_sections` and `read_benchmarks`.
    out : str or pathlib.Path
        The folder of the results.
    gravity, datum, tide_system, heights, model : optional
        As for `adjust_levelling`.
    sigma_per_km : float
        The standard deviation of 1 km of levelling in m, for sections that state none.
    columns, crs : optional
        As for `read_observations`; they describe the benchmarks' file.

    Returns
    -------
    Levelling
        The adjusted network, with heights in m.

    Examples
    --------
    >>> with open("line.csv", "w") as sections, open("marks.csv", "w") as marks:
    ...     print("from,to,dh,length", "A,B,12.306,6.2", sep="\\n", file=sections)
    ...     print("id,lat,lon,g,H", "A,62,6,982050,100", "B,62,6.1,982047,", sep="\\n", file=marks)
    >>> round(rg.level("line.csv", "marks.csv", "levelling").benchmarks.normal[1].item(), 2)
    112.31
    """
    check_ours(Path(out), [*TABLES, SUMMARY], [Path(sections), Path(benchmarks)])
    with collect_warnings() as warnings:
        tables = read_sections(sections), read_benchmarks(benchmarks, columns=columns, crs=crs)
        found = adjust_levelling(
            *tables,
            gravity=gravity,
            datum=datum,
            sigma_per_km=sigma_per_km,
            tide_system=tide_system,
            heights=heights,
            model=model,
        )
        spacing = gravity_spacing_errors(found.line, gravity)
    table, labels = _heights_table(found)
    results = [table.assign(**labels), *map(point_table, (found.sections, found.loops, spacing))]
    if "h" in table:
        with_gnss = table.loc[np.isfinite(table["h"]), ["id", "lat", "lon", "h", "H", "H_sigma"]]
        results.append(with_gnss.assign(**labels))
    with published(Path(out), found.summary | {"warnings": warnings}) as scratch:
        for name, table in zip(TABLES, results, strict=False):
            write_table(table, scratch / name, {"tide_system": found.summary["tide_system"]})
    return found


def _heights_table(found: Levelling) -> tuple[pd.DataFrame, dict[str, str]]:
    """With H of the datum's kind and in its unit, and the labels that say so."""
    system, attrs = found.summary["heights"], found.benchmarks.attrs
    table = point_table(found.benchmarks).rename(
        columns={"height": "given", system: "H", f"{system}_sigma": "H_sigma"}
    )
    datum = HeightReference.of_datum(attrs.get("vertical_datum"))
    table[["given", "H"]] /= datum.unit
    table["H_sigma"] /= abs(datum.unit)
    if system == "helmert":
        table[["helmert", "helmert_sigma"]] = point_table(found.benchmarks)[["helmert", "helmert_sigma"]]
    kind = "normal" if system == "normal" else "orthometric"
    labels = label_columns(HeightReference.gnss(attrs), replace(datum, kind=kind))
    return table, labels | {key: attrs[key] for key in ["gnss_tide_system"] if key in attrs}
