"""The settings under which GDAL is called."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rasterio
from rasterio.env import PROJDataFinder, set_proj_data_search_path


@contextmanager
def gdal_env(**options: Any) -> Iterator[rasterio.Env]:
    """Every use of rasterio that touches a CRS belongs in this block, or under it as a decorator.

    PostGIS and QGIS point PROJ_LIB or PROJ_DATA to their own database. rasterio follows them whenever an `Env` starts
    or a nested one ends, as in `rasterio.open`. With an older database it knows no EPSG code, and drops datum shifts.
    """
    with rasterio.Env(**options) as env:
        if own := PROJDataFinder().search_wheel():
            set_proj_data_search_path(own)
        yield env
