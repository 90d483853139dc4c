"""What a fit makes of the tracks: the bias of each, and their differences where they cross."""

import numpy as np
import pandas as pd

from rbfgeoid.fields.functionals import unit_of
from rbfgeoid.model.archive import Archive
from rbfgeoid.support.compute import Floats
from rbfgeoid.surveys.crossovers import crossings


def _names(archive: Archive) -> np.ndarray:
    """Of each used row's track: its own, or else its survey's."""
    own, survey = (archive.column(f"{each}_name")[: len(archive.used)] for each in ("track", "survey"))
    return np.where(own != "", own, survey)


def track_table(archive: Archive, bias: Floats) -> pd.DataFrame:
    """`bias` is all that is not restored of each row, in SI."""
    rows = archive.rows[: len(archive.used)].assign(name=_names(archive), bias=bias[: len(archive.used)])
    rows = rows[(rows["track"] >= 0) & (rows["name"] != "")]
    found = (
        rows.groupby(["survey_name", "name", "quantity"], sort=False)["bias"]
        .agg(["size", "mean"])
        .reset_index()
    )
    found.columns = pd.Index(["survey", "track", "quantity", "n", "bias"])
    units = [unit_of(each) for each in found["quantity"]]
    return found.assign(bias=found["bias"] / [size for _, size in units], unit=[unit for unit, _ in units])


def crossover_table(archive: Archive, residual: Floats) -> pd.DataFrame:
    """The first passage less the second: `before` the fit of the reduced values, and `after` it of the residuals."""
    rows, names, tables = archive.used, _names(archive), []
    for quantity in rows.kinds:
        own = np.flatnonzero(rows.holds(quantity) & (rows.track >= 0))
        first, second = crossings(rows.plane[own], rows.track[own])
        (unit, size), at = unit_of(quantity), [own[each.indices[::2]] for each in (first, second)]
        columns = {
            "lat": first @ rows.lat[own],
            "lon": rows.lon[at[0]],
            "first": names[at[0]],
            "second": names[at[1]],
        }
        columns |= {
            when: (first - second) @ each[own] / size
            for when, each in (("before", rows.value), ("after", residual))
        }
        tables.append(pd.DataFrame(columns).assign(quantity=quantity, unit=unit))
    return pd.concat(tables, ignore_index=True)
