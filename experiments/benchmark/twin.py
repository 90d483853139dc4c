"""A synthetic twin of Vorkinn's (2019) job, whose own data are not public."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

import rbfgeoid as rg
from experiments.data import fetch
from experiments.world import points
from rbfgeoid.earth.lattice import Lattice

STATIONS = 28_370
# Cells of 50 m over 60.5 to 63.5° N, 2.5 to 8.5° E.
SHAPE = (6750, 6250)


def _coast(random: np.random.Generator) -> Lattice:
    """Sea in the west and mountains of 2 km in the east, rough down to the cells."""
    lat, lon = np.linspace(60.5, 63.5, SHAPE[0]), np.linspace(2.5, 8.5, SHAPE[1])
    per_km = np.hypot(
        *np.meshgrid(
            *(np.arange(count, dtype=np.float32) / (0.1 * count) for count in SHAPE),
            indexing="ij",
            sparse=True,
        )
    )
    relief = fft.idctn(random.standard_normal(SHAPE, np.float32) / (per_km**2 + 12.0**-2), workers=-1)
    land = ((1 + np.tanh((lon - 4.7 - 0.6 * (lat[:, None] - 62)) * 2)) / 2).astype(np.float32)
    return Lattice(lat, lon, (1150 * land - 250 + (30 + 370 * land) * relief / relief.std()).round())


def twin(folder: Path) -> Path:
    """The project file. The truth is EGM2008, terrain that is 3% denser than is assumed, and buried masses."""
    project = folder / "twin" / "project.toml"
    if project.exists():
        return project
    random = np.random.default_rng(0)
    dem, model = _coast(random), fetch("ggm/EGM2008.gfc")
    lat, lon = random.uniform([[60.52], [2.54]], [[63.48], [8.46]], (2, STATIONS))
    height = np.maximum(dem.bilinear(lat, lon), 0)
    field = rg.read_ggm(model) + rg.ResidualTerrain(dem.labelled(), 2190, density=2750)
    anomaly = field.predict(points(lat, lon, height))["anomaly"].values + random.normal(0, 1, STATIONS)
    for north, east, depth, peak in random.uniform([60.5, 2.5, 2, -6], [63.5, 8.5, 5, 6], (2000, 4)):
        below = depth + height / 1000
        anomaly += (
            peak
            * depth**2
            * below
            / (((lat - north) * 111) ** 2 + ((lon - east) * 52) ** 2 + below**2) ** 1.5
        )
    rg.write_grid(dem.labelled(), project.with_name("dem.tif"))
    pd.DataFrame({"lat": lat, "lon": lon, "height": height, "value": anomaly}).to_csv(
        project.with_name("gravity.csv"), index=False
    )
    project.write_text(
        "[region]\nsouth = 61\nnorth = 63\nwest = 3.5\neast = 7.5\nspacing = 0.02\n"
        f'[ggm]\nfile = "{model.as_posix()}"\n[terrain]\nfile = "dem.tif"\n'
        '[[observations]]\nfile = "gravity.csv"\nkind = "anomaly"\n[model]\ngamma = 7000\nregularization = "gcv"\n'
    )
    return project
