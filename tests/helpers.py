import numpy as np
import pandas as pd
import xarray as xr
from typer.testing import CliRunner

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


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
