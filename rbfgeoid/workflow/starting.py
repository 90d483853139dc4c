"""A first project file, from a look at a file of gravity."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.fields.functionals import QUANTITIES_OF_KIND
from rbfgeoid.formats.demtiles import COPERNICUS, ETOPO
from rbfgeoid.formats.files import FilePath, path_from
from rbfgeoid.formats.grids.reading import is_grid
from rbfgeoid.formats.staging import staged, write_text
from rbfgeoid.formats.tables import mgd77
from rbfgeoid.formats.tables.limits import unit_of_gravity
from rbfgeoid.formats.tables.netcdf import netcdf_table
from rbfgeoid.formats.tables.points import read_observations
from rbfgeoid.formats.tables.pointtable import PointTable
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.points import usable
from rbfgeoid.workflow.fieldwork import refuse_field_file
from rbfgeoid.workflow.placing import on_one_spot

# ζ is poor near the edge of the data, so the region keeps this share of their extent clear on each side.
RIM_SHARE, WIDEST_RIM = 0.15, 1.0
# The global model of a project that is given none: one name, or a list of two that are joined.
USUAL_MODEL = "GOCO06s"


def init_project(
    gravity: FilePath,
    out: FilePath = "project.toml",
    *,
    kind: str | None = None,
    columns: Sequence[str] | None = None,
    crs: str | None = None,
    ggm: FilePath | None = None,
    dem: FilePath | None = None,
) -> Path:
    """Look at a file of observations, and write a commented project file for it.

    Parameters
    ----------
    gravity : str or pathlib.Path
        The observations.
    out : str or pathlib.Path
        The project file, which must not exist yet.
    kind : str, optional
        As for `read_observations`. By default it is guessed from the header and the values.
    columns, crs : optional
        As for `read_observations`.
    ggm, dem : str or pathlib.Path, optional
        The global model and the DEM. Without them the project names public ones.

    Returns
    -------
    pathlib.Path
        The project file.

    Examples
    --------
    >>> rg.init_project("demo/synthetic/land.csv", "first.toml").name
    'first.toml'
    """
    out = Path(out)
    if os.path.lexists(out):
        raise bad_file(out, "it exists already. Remove it, or choose another name with --out.")
    for path in filter(None, (ggm, dem)):
        if not Path(path).exists():
            raise bad_file(path, "no such file. Check the name and the folder.")
    refuse_field_file(gravity)
    is_guess, kind = kind is None, kind or _guess_kind(gravity, columns, crs)
    data = read_observations(gravity, kind, columns=columns, crs=crs)
    data = usable(data)
    if not data.sizes["point"]:
        raise bad_file(gravity, "every row lacks a value. Fill the columns, or remove them.")
    lat, lon = data["lat"].to_numpy(), data["lon"].to_numpy()
    lon = near_longitude(lon, float(np.degrees(np.angle(np.exp(1j * np.radians(lon)).sum()))))
    if fault := on_one_spot(data):
        raise bad_file(gravity, fault)
    if np.ptp(_inner_limits(lon)) > 180:
        message = "its points span over 180° of longitude, as round a pole, and a region cannot."
        raise bad_file(
            gravity, f"{message} Write a project for each half by hand; both may use all the points."
        )
    (south, north), (west, east) = _inner_limits(lat), near_longitude(_inner_limits(lon), 0)
    region = Region(south, north, round(west, 4), round(east, 4))

    def relative(path: FilePath | None) -> str | None:
        return path_from(out.parent, path) if path else None

    templates = Environment(
        loader=PackageLoader("rbfgeoid", "workflow"), undefined=StrictUndefined, trim_blocks=True
    )
    templates.filters["toml"] = lambda value: json.dumps(value, ensure_ascii=False)
    text = templates.get_template("project.toml.jinja").render(
        gravity=relative(gravity), ggm=relative(ggm), dem=relative(dem), kind=kind, is_guess=is_guess,
        columns=columns and list(columns), crs=crs, count=len(lat), lat=lat, lon=lon, region=region,
        heights=data.attrs["heights"] if "height" in data else None, models=USUAL_MODEL, dems=[COPERNICUS, ETOPO],
    )  # fmt: skip
    with staged(out.parent) as scratch:
        write_text(scratch / out.name, text + "\n")
    return out


def _guess_kind(path: FilePath, columns: Sequence[str] | None, crs: str | None) -> str:
    if is_grid(path) and not netcdf_table(path):
        return "anomaly"
    table = PointTable(path, columns, crs, ("value",))
    if mgd77.is_mgd77t(table) and not mgd77.has_gravity_throughout(table):
        return "anomaly"
    gradients = QUANTITIES_OF_KIND["gradients"]
    name = table.first_of("gravity", "anomaly", "disturbance", "xi", "dg", "value", "zeta", "ssh", *gradients)
    if name in ("gravity", "value"):
        return "gravity" if unit_of_gravity(table.converted("mGal", name)) else "anomaly"
    kinds = {"xi": "deflection", "zeta": "height_anomaly", "disturbance": "disturbance", "ssh": "sea_surface"}
    return "gradients" if name in gradients else kinds.get(name or "", "anomaly")


def _inner_limits(values: Floats) -> Floats:
    # A few stray points must not set the region.
    low, high = np.percentile(values, [0.5, 99.5])
    rim = min(RIM_SHARE * (high - low), WIDEST_RIM)
    step = 0.1 if high - low > 1 else 0.01
    first = np.round((low + rim) / step)
    return np.round(step * np.array([first, max(np.round((high - rim) / step), first + 1)]), 2)
