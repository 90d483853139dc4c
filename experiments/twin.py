"""A synthetic twin of Vorkinn's (2019) job, whose own data are not public."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

import rbfgeoid as rg
from experiments.data import fetch
from experiments.world import points
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.fields.quantities import Places
from rbfgeoid.harmonics.packets import WavePackets
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.support.compute import resized

STATIONS, BENCHMARKS = 28_370, 405
# Cells of 50 m over 60.5 to 63.5° N, 2.5 to 8.5° E.
SHAPE = (6750, 6250)


def _coast(random: np.random.Generator, shape: tuple[int, int]) -> Lattice:
    """Sea in the west and mountains of 2 km in the east, rough down to the cells."""
    lat, lon = np.linspace(60.5, 63.5, shape[0]), np.linspace(2.5, 8.5, shape[1])
    per_km = np.hypot(
        *np.meshgrid(
            *(
                np.arange(count, dtype=np.float32) / (0.1 * whole)
                for count, whole in zip(shape, SHAPE, strict=True)
            ),
            indexing="ij",
            sparse=True,
        )
    )
    relief = fft.idctn(random.standard_normal(shape, np.float32) / (per_km**2 + 12.0**-2), workers=-1)
    land = ((1 + np.tanh((lon - 4.7 - 0.6 * (lat[:, None] - 62)) * 2)) / 2).astype(np.float32)
    return Lattice(lat, lon, (1150 * land - 250 + (30 + 370 * land) * relief / relief.std()).round())


def _model_errors(last: int) -> np.ndarray:
    """The geology up to the model's last degree, from degree 0, in mGal²."""
    degrees = np.arange(last + 1.0)
    return degrees * (degrees > 200) / degrees[201:].sum()


def _geology(last: int, random: np.random.Generator) -> rg.Field:
    """2.5 mGal in the degrees above the model's last, as from sources 2.5 km deep; and 1 mGal as its errors."""
    centre = Places(*np.array([[62.0], [5.5], [0], [0]]))
    frame, degrees = Frame.under(centre, rg.Reference()), np.arange(1.0, 15_000)
    parts = (np.exp(-degrees / 1300) * (degrees > last), resized(_model_errors(last)[1:], len(degrees)))
    gravity = sum(each / each.sum() * (mgal * 1e-5) ** 2 for each, mgal in zip(parts, (2.5, 1), strict=True))
    variances = np.append(0, gravity * (frame.radius / degrees) ** 2)
    middle = frame.sites(centre).direction[0]
    return WavePackets.random(variances, middle, 0.04, (frame.centre, frame.radius, frame.reference), random)


def twin(folder: Path, quick: bool = False) -> Path:
    """The project file. The truth is EGM2008, terrain that is 3% denser than is assumed, and random geology.

    A `quick` twin has EGM96, cells of 2.5 km and few stations.
    """
    project = folder / ("quick_twin" if quick else "twin") / "project.toml"
    if project.exists():
        return project
    random, stations = np.random.default_rng(0), 1000 if quick else STATIONS
    dem, model = (
        _coast(random, (135, 125) if quick else SHAPE),
        fetch(f"ggm/{'EGM96' if quick else 'EGM2008'}.gfc"),
    )
    lat, lon = random.uniform([[60.52], [2.54]], [[63.48], [8.46]], (2, stations))
    # The benchmarks lie on nodes of the result, east of the coast.
    north, east = random.integers([[0], [75]], [[101], [201]], (2, BENCHMARKS))
    lat, lon = np.append(lat, 61 + 0.02 * north), np.append(lon, 3.5 + 0.02 * east)
    height, ggm = np.maximum(dem.bilinear(lat, lon), 0), rg.read_ggm(model)
    terrain = rg.ResidualTerrain(dem.labelled(), ggm.max_degree, density=2750)
    true = (ggm + terrain + _geology(ggm.max_degree, random)).predict(points(lat, lon, height))
    anomaly, zeta = true["anomaly"].values + random.normal(0, 1, len(lat)), true["zeta"].values
    table = pd.DataFrame({"lat": lat, "lon": lon, "height": height})
    rg.write_grid(dem.labelled(), project.with_name("dem.tif"))
    table[:stations].assign(value=anomaly[:stations]).to_csv(project.with_name("gravity.csv"), index=False)
    table.assign(zeta=zeta)[stations:].to_csv(project.with_name("truth.csv"), index=False)
    # Here the model's errors are not the published ones. A mGal is 1/979,800 of gravity.
    degrees = np.arange(2, ggm.max_degree + 1)
    errors = _model_errors(ggm.max_degree)[2:] / (979_800 * (degrees - 1.0)) ** 2
    pd.DataFrame({"degree": degrees, "variance": errors}).to_csv(project.with_name("errors.csv"), index=False)
    project.write_text(
        f"[region]\nsouth = 61\nnorth = 63\nwest = 3.5\neast = 7.5\nspacing = {0.1 if quick else 0.02}\n"
        f'[ggm]\nfile = "{model.as_posix()}"\n'
        + 'errors = "errors.csv"\n'
        * (not quick)
        + '[terrain]\nfile = "dem.tif"\nsea = true\n[validation]\nfile = "truth.csv"\n'
        '[[observations]]\nfile = "gravity.csv"\nkind = "anomaly"\n'
        f'[model]\ngamma = {700 if quick else 7000}\nregularization = "gcv"\n'
    )
    return project
