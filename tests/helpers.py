import numpy as np
import xarray as xr


def points_at(lat, lon, height):
    columns = {"lat": lat, "lon": lon, "height": height}
    return xr.Dataset({name: ("point", np.asarray(values, float)) for name, values in columns.items()})
