"""Fine grids of a fitted model, beside σ at every node; and what interpolation loses, beside what σ says of it."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import rbfgeoid as rg
from experiments.benchmark.timing import timed
from experiments.real_data import written_project
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.formats.modelfile import read_region

SPACINGS = (0.02, 0.05, 0.1)
# The first gives New Mexico 23,000 nodes.
FINE_SPACINGS = (0.0157, 0.005)


def losses(field: rg.Field, region: rg.Region, spacings: Sequence[float], count: int) -> np.ndarray:
    """(spacings, 2) rms in m at random points: of the grid less `predict`, and of what the grid states of that."""
    corners = [[region.south], [region.west]], [[region.north], [region.east]]
    lat, lon = np.random.default_rng(7).uniform(*corners, (2, count))
    true = field.predict(xr.Dataset({"lat": ("point", lat), "lon": ("point", lon)}))["zeta"].to_numpy()
    found = []
    for spacing in spacings:
        grid = field.grid(region, spacing)
        zeta, stated = (
            Lattice.of(grid[name]).bilinear(lat, lon) for name in ("zeta", "zeta_sigma_interpolation")
        )
        found.append([zeta - true, stated])
    return np.sqrt(np.mean(np.square(found), axis=2))


def _at_every_node(field: rg.Field, grid: xr.Dataset) -> np.ndarray:
    nodes = field._on_ground(*np.reshape(np.meshgrid(grid["lat"], grid["lon"], indexing="ij"), (2, -1)))
    field._zeta(nodes)
    return np.sqrt(field._variances(nodes, ["zeta"])[0].sum(axis=0)).reshape(grid["zeta"].shape)


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    if not (model := folder / "restoring/results/model.nc").is_file():
        project = written_project("newmexico", "EGM96", folder / "restoring", quick)
        rg.run(project, overrides={"model.gamma": 1000} if quick else {})
    field, region = rg.read_model(model), read_region(model)
    spacings = SPACINGS[-1:] if quick else SPACINGS
    for spacing, (true, stated) in zip(
        spacings, losses(field, region, spacings, 500 if quick else 4000), strict=True
    ):
        yield (
            f"New Mexico at {spacing}°, less `predict`",
            f"{1e3 * true:.1f} mm rms, which is {true / stated:.2f} of that stated",
        )
    for spacing in (0.035,) if quick else FINE_SPACINGS:
        grid, seconds = timed(partial(field.grid, region, spacing))
        exact, slow = timed(partial(_at_every_node, field, grid))
        apart = float(
            np.abs(np.sqrt(grid["zeta_sigma"] ** 2 - grid["zeta_sigma_interpolation"] ** 2) / exact - 1).max()
        )
        yield (
            f"New Mexico, {grid['zeta'].size:,} nodes",
            f"{seconds / slow:.2f} of the time with σ at every node; σ within {100 * apart:.1f}%",
        )
