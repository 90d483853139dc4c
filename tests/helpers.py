import re

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from typer.testing import CliRunner

from experiments.tables import MANUAL
from rbfgeoid.cli.commands import app


def points_at(lat, lon, height):
    columns = {"lat": lat, "lon": lon, "height": height}
    return xr.Dataset({name: ("point", np.asarray(values, float)) for name, values in columns.items()})


def table(**columns):
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    return xr.Dataset(
        {name: ("point", np.atleast_1d(values).copy()) for name, values in zip(columns, arrays)}
    )


def published(shared, name):
    return pd.read_csv(shared.parent / "reference" / f"{name}.csv", comment="#")


def blank_manual(folder):
    """A copy of the manual's pages, with every table of measured figures emptied."""
    folder.mkdir()
    for page in MANUAL.glob("*.md"):
        blank = re.sub(r"(?s)(<!-- table \w+ -->\n).*?(?=<!-- end -->)", r"\1", page.read_text("utf-8"))
        (folder / page.name).write_text(blank, "utf-8")
    return folder


def added_by_proj(grid):
    """PROJ's own transformation that adds the grid to a height. Quotes let its path hold a space."""
    return pyproj.Transformer.from_pipeline(f'+proj=vgridshift +grids="{grid}" +multiplier=1')


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
