"""What a table of GNSS/levelling says beside its values: their height and their σ."""

import numpy as np
import xarray as xr

from rbfgeoid.formats.tables.pointtable import PointTable
from rbfgeoid.formats.tables.remarks import title_unit
from rbfgeoid.support.errors import bad_file

# No benchmark that is worse than so many metres is worth comparing with.
LARGEST_SIGMA = 1.0


def with_control_columns(table: PointTable, points: xr.Dataset) -> xr.Dataset:
    """Adds any levelled height `H` and `sigma`, in m."""
    # A gap in either costs the point nothing, since its ζ is known without them.
    if name := table.first_of("H", "height", "h"):
        height = table.peek(name, "m") - (points["zeta"].to_numpy() if name == "h" else 0)
        points["H"] = "point", np.where(np.abs(height) < 9000, height, np.nan), {"units": "m"}
        table.used.setdefault(table.columns[name].place, "height in m")
    if "sigma" in table.columns:
        title_unit(table, "sigma", "m")
        sigma = table.peek("sigma", "m")
        if (odd := np.flatnonzero((sigma < 0) | (sigma > LARGEST_SIGMA))).size:
            message = f"{table.title_of('sigma')} is {sigma[odd[0]]:g} m, and no benchmark has such a sigma."
            raise bad_file(
                table.path, f'{message} Name its unit, as in "sigma [mm]".', table.table.lines[odd[0]]
            )
        points["sigma"] = "point", sigma, {"units": "m"}
        table.used[table.columns["sigma"].place] = "sigma in m"
    return points
