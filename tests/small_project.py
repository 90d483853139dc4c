"""A project of 150 stations among gentle hills. The stored models `model*_run` are its runs, so it may not change."""

import numpy as np
import pandas as pd

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.netcdf import write_netcdf

IN_FEET, TWIN = 0, 149
PROJECT = """[region]
south = 45.25
north = 45.75
west = 5.25
east = 5.75
spacing = 0.25
[ggm]
file = "model.gfc"
[terrain]
file = "dem.nc"
[[observations]]
file = "gravity.csv"
kind = "anomaly"
[model]
gamma = 400
[output]
figures = []
"""


def hills(lat, lon):
    return np.round(600 + 80 * np.sin(9 * lat) * np.cos(7 * lon), 1)


def dem():
    lat, lon = np.linspace(44, 47, 61), np.linspace(4, 7, 61)
    return labelled_grid(lat, lon, hills(lat[:, None], lon))


def stations():
    """Two surveys, with one height in feet and one row twice. No random numbers, whose stream may change."""
    count = np.append(np.arange(TWIN), 9)
    lat, lon = np.round([45 + count * 0.618034 % 1, 5 + count / TWIN], 4)
    anomaly = np.round(
        0.11 * (hills(lat, lon) - 600) + 5 * np.sin(4 * lat) * np.cos(3 * lon) + np.sin(count**2), 2
    )
    found = {"lat": lat, "lon": lon, "height": hills(lat, lon), "anomaly": anomaly, "sigma": 0.5}
    rows = pd.DataFrame(found | {"survey": np.where(count % 3, "A", "B")}).rename_axis("id")
    rows.loc[IN_FEET, "height"] = 1968.5
    return rows


def write_project(folder, rows=None):
    normal = rg.Reference().normal_zonals(3.986004415e14, 6378136.3)
    lines = ["earth_gravity_constant 3.986004415e14", "radius 6378136.3", "max_degree 8", "errors formal"]
    lines += ["tide_system tide_free", "end_of_head"]
    lines += [f"gfc {n} {m} {normal[n] * (m == 0):.9e} 0 1e-11 1e-11" for n in range(9) for m in range(n + 1)]
    (folder / "model.gfc").write_text("\n".join(lines) + "\n", "utf-8")
    dem().assign_attrs(units="m").to_dataset(name="height").pipe(write_netcdf, folder / "dem.nc")
    (stations() if rows is None else rows).to_csv(folder / "gravity.csv")
    (folder / "p.toml").write_text(PROJECT, "utf-8")
    return folder / "p.toml"
