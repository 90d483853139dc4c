import numpy as np
import xarray as xr
from typer.testing import CliRunner

from rbfgeoid.cli.commands import app


def points_at(lat, lon, height):
    columns = {"lat": lat, "lon": lon, "height": height}
    return xr.Dataset({name: ("point", np.asarray(values, float)) for name, values in columns.items()})


def cli(*arguments):
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
