"""The potential W against ducc0, and New Mexico's other grids against its deflections and Harmonica's prisms.

The given deflections state no datum. Their offset in η is their own: they differ from EGM2008 by about as much.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import rbfgeoid as rg
from experiments import closed_loop, real_data, truth
from experiments.data import fetch
from experiments.prisms import every_prism
from experiments.tables import Table, parse_arguments

TABLE = Table("products", ("Quantity", "Compared with"), in_manual=False)
# It holds all of New Mexico's deflections.
WINDOW = rg.Region(32, 34, -107, -106)


def potential_errors(loop: closed_loop.Loop, field: rg.Field, count: int = 100) -> NDArray:
    """Of W in m²/s², at ellipsoidal heights in the region of a closed loop."""
    random = np.random.default_rng(0)
    lat, lon, height = random.uniform(
        [loop.south + 1, loop.west + 1, 50], [loop.south + 2, loop.west + 5, 1000], (count, 3)
    ).T
    values = truth.coefficients(fetch("ggm/EGM2008.gfc"))[: loop.degree + 1, : loop.degree + 1]
    points = xr.Dataset({"lat": ("point", lat), "lon": ("point", lon), "height": ("point", height)})
    found = field.predict(points, heights="ellipsoidal")["potential"].to_numpy()
    return found - truth.field(values, lat, lon, height, radii=4)["potential"]


def deflection_misfits(grid: xr.Dataset) -> dict[str, NDArray]:
    """New Mexico's deflections less the grids, in arc-seconds."""
    _, lat, lon, height, xi, eta = np.loadtxt(fetch("newmexico/nmdfv")).T
    found = grid[["xi", "eta"]].interp(lat=xr.DataArray(lat), lon=xr.DataArray(lon))
    lean = 0.17e-3 * height * np.sin(np.radians(2 * lat))
    return {"xi": xi - lean - found["xi"].to_numpy(), "eta": eta - found["eta"].to_numpy()}


def bouguer_errors(grid: xr.Dataset, count: int) -> NDArray:
    """What New Mexico's Bouguer grid takes off the free-air grid, less the pull of a prism on every cell, in mGal."""
    dem, random = rg.read_grid(fetch("newmexico/nmdtm")), np.random.default_rng(0)
    errors = []
    for i, j in random.integers(0, grid["bouguer"].shape, (count, 2)):
        node = grid.isel(lat=i, lon=j)
        place = {"lat": float(node["lat"]), "lon": float(node["lon"])}
        # Each prism has a level top, on which the node is put.
        (pull,) = every_prism(dem, 0, *place.values(), float(dem.sel(place, method="nearest")), ["g_z"])
        errors.append(float(node["anomaly"] - node["bouguer"]) - pull)
    return np.array(errors)


def on_cells(field: rg.Field, every: int, quantities: Sequence[str]) -> xr.Dataset:
    """A grid over the window whose nodes are centres of the DEM's cells."""
    dem = rg.read_grid(fetch("newmexico/nmdtm"))
    south, west = (
        float(dem[axis].sel({axis: limit}, method="ffill")) for axis, limit in (("lat", 32), ("lon", -107))
    )
    steps = [every * float(dem[axis][1] - dem[axis][0]) for axis in ("lat", "lon")]
    return field.grid(replace(WINDOW, south=south, west=west), steps, quantities)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.products", description=__doc__)
    arguments = parse_arguments(parser, words, quick="few stations, a truth to degree 500, and coarse grids")
    loop, quick = closed_loop.LOOPS["norway"], arguments.quick
    loop = replace(loop, stations=700, degree=500) if quick else loop
    with tempfile.TemporaryDirectory() as folder:
        _, result = closed_loop.close_loop(loop, Path(folder), noise=0)
        errors = {("W, m²/s²", "ducc0"): potential_errors(loop, result.field)}
        field = rg.run(real_data.written_project("newmexico", "ITU_GGC16", Path(folder, "nm"), quick)).field
    grid = on_cells(field, 12 if quick else 2, ["anomaly", "bouguer", "xi", "eta"])
    misfits = deflection_misfits(grid)
    errors |= {
        (f"{name}, arc-seconds", "New Mexico's deflections"): -misfits[key]
        for key, name in (("xi", "ξ"), ("eta", "η"))
    }
    errors["Bouguer anomaly, mGal", "Harmonica's prisms"] = -bouguer_errors(grid, 3 if quick else 100)
    rows = {
        labels: {
            "Points": len(each),
            "Mean": float(each.mean()),
            "SD": float(each.std(ddof=1)),
            "Largest": float(np.abs(each).max()),
        }
        for labels, each in errors.items()
    }
    TABLE.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()
