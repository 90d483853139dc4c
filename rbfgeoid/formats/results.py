"""Tables of results, as CSV or xlsx."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.raster import CONVENTIONS
from rbfgeoid.formats.numbers import is_number
from rbfgeoid.formats.staging import staged, write_text
from rbfgeoid.formats.tables.workbook import write_workbook

_STEPS = ("observed", "normal_gravity", "atmosphere", "ggm", "rtm", "reduced", "fitted", "bias", "residual")


def write_table(table: pd.DataFrame, path: Path, conventions: Mapping[str, Any]) -> None:
    """Write a table whose text a spreadsheet will not run as a formula.

    The conventions go in columns, since a comment line would trip most readers of CSV.
    """

    def as_text(cell: object) -> object:
        runs = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if runs and not is_number(str(cell)) else cell

    table = table.assign(
        **{key: conventions[key] for key in (*CONVENTIONS, "gnss_tide_system") if key in conventions}
    )
    if path.suffix.lower() == ".xlsx":
        write_workbook(table, path)
        return
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(as_text)
    table.rename(columns=as_text).to_csv(
        path, index=False, float_format="{:.12g}".format, lineterminator="\n"
    )


def point_table(points: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame(
        {name: values.to_numpy() for name, values in points.data_vars.items() if name != "line"}
    )


def write_points(points: xr.Dataset, path: FilePath) -> None:
    """Write points, such as those from `Field.predict`, as a table.

    Parameters
    ----------
    points : xarray.Dataset
        Each variable becomes a column, in its own unit.
    path : str or pathlib.Path
        A workbook if it ends in .xlsx, and otherwise CSV.

    Examples
    --------
    >>> rg.write_points(rg.read_points("demo/synthetic/gnss.csv"), "points.xlsx")
    """
    with staged(Path(path).parent) as scratch:
        # A field without a global model is the same in every tide system.
        write_table(point_table(points), scratch / Path(path).name, {"tide_system": "any"} | points.attrs)


def observation_table(datasets: Sequence[xr.Dataset]) -> pd.DataFrame:
    """One row for each input row. Its first `quantity` is in the usual columns, and any others end in their names."""
    tables = []
    for data in datasets:
        table = pd.DataFrame({name: data[name].to_numpy() for name in ("id", "lat", "lon")})
        table["height"] = data["normal_height"].to_numpy()
        first, *others = data["quantity"].to_numpy()
        for component, suffix in enumerate(["", *(f"_{each}" for each in others)]):
            for step in _STEPS:
                table[step + suffix] = (
                    np.round(data[step].to_numpy()[:, component], 6) if step in data else 0.0
                )
        if "dynamic_topography" in data:
            table["dynamic_topography"] = np.round(data["dynamic_topography"].to_numpy(), 6)
        table["rejected"] = (data["reason"].to_numpy() != "").astype(int)
        table["reason"] = data["reason"].to_numpy()
        table["survey"] = data["survey"].to_numpy() if "survey" in data else ""
        table["kind"], table["unit"] = data.attrs["kind"], data["reduced"].attrs["units"]
        table["file"] = Path(data.attrs["source"]).name
        table["quantity"], table["track"] = first, data["track"].to_numpy() if "track" in data else ""
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")
