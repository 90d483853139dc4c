"""An archive in the mountains, whose terrain's gravity is Harmonica's, and whose DEM may be poor or missing."""

from functools import cache

import harmonica
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

import rbfgeoid as rg
from experiments.archives.archive import MODELS, Case, model_errors, reduced
from experiments.archives.field import DEGREES, GRAVITY, RADIUS_KM, Layout, drawn, signal_variances
from experiments.archives.stations import Stations
from experiments.world import points
from rbfgeoid.earth.lattice import Lattice

CELLS, CELL_KM, DENSITY = 120, 1.25, 2670.0
AXIS = (np.arange(CELLS) - (CELLS - 1) / 2) * CELL_KM
DEMS = ("exact", "coarse", "shifted", "missing")


def _surfaces(random: np.random.Generator, last_degree: int) -> tuple[NDArray, NDArray]:
    """Plains in the west and mountains in the east; and the part of them that the global model holds."""
    waves = np.fft.fftfreq(CELLS, CELL_KM)
    per_km = np.hypot(waves[:, None], waves)
    relief = np.fft.ifft2(np.fft.fft2(random.normal(size=per_km.shape)) * (per_km + 1 / 40) ** -2).real
    relief *= (30 + 450 * np.exp(-(((AXIS - 30) / 35) ** 2))) / relief.std()
    top = relief - min(relief.min(), 0) + 100
    return top, np.fft.ifft2(np.fft.fft2(top) * (2 * np.pi * RADIUS_KM * per_km <= last_degree)).real


@cache
def _mountains(seed: int, kind: str, in_valleys: bool, count: int) -> tuple:
    random = np.random.default_rng([seed, 4])
    top, smooth = _surfaces(random, MODELS[kind][0])
    east, north = (each.ravel() for each in np.meshgrid(AXIS, AXIS))
    depth = (gaussian_filter(top, 5) - top).ravel() / (
        gaussian_filter(abs(gaussian_filter(top, 5) - top), 8).ravel()
    )
    is_open = (np.maximum(abs(east), abs(north)) < 62) & ((depth > 0.7) | (not in_valleys))
    tested = np.flatnonzero(
        (np.maximum(abs(east), abs(north)) < 45) & (east // CELL_KM % 6 + north // CELL_KM % 6 == 0)
    )
    cells = np.append(random.permutation(np.flatnonzero(is_open))[:count], tested)

    # The rock is denser or lighter by a tenth, over some tens of kilometres.
    rock = gaussian_filter(random.normal(size=top.shape), 12, mode="wrap")
    density = (DENSITY * (1 + 0.1 * rock / rock.std()) * np.sign(top - smooth)).ravel()
    sides = [1000 * (each + side * CELL_KM / 2) for each in (east, north) for side in (-1, 1)]
    prisms = np.column_stack([*sides, np.minimum(top, smooth).ravel(), np.maximum(top, smooth).ravel()])
    places = np.array([1000 * east[cells], 1000 * north[cells], top.ravel()[cells]])
    gravity = harmonica.prism_gravity(places, prisms, density, "g_z", parallel=False)
    potential = harmonica.prism_gravity(
        places[:, -len(tested) :], prisms, density, "potential", parallel=False
    )
    # A point under the smooth surface sees the global model's harmonic continuation, and not the rock above it.
    buried, plate = np.maximum(smooth - top, 0).ravel()[cells], 2 * np.pi * 6.674e-11 * abs(density[cells])
    gravity -= 1e5 * 2 * plate * buried
    potential -= (plate * buried**2)[-len(tested) :]
    return top, smooth, places, gravity, potential / GRAVITY


def terrain_archive(
    seed: int, kind: str, dem: str, where: str = "anywhere", count: int = 900
) -> tuple[Case, rg.Field | None]:
    """With the terrain as the fit knows it. `dem` is one of DEMS, and stations lie "anywhere" or in "valleys"."""
    top, smooth, places, gravity, zeta = _mountains(seed, kind, where == "valleys", count)
    plane, random, count = places[:2].T / 1000, np.random.default_rng([seed, 5]), places.shape[1] - len(zeta)
    stations = Stations((2.0, 20.0), plane[:count], np.zeros(count, int), np.zeros(count, int))
    variances = model_errors(kind, 2.0) + signal_variances() / 4 * (MODELS[kind][0] < DEGREES)
    # The geology is drawn at one height: its own continuation is not what is tested here.
    truth = np.append(gravity, zeta) + drawn(Layout(stations, plane[count:]).covariance(variances), random)
    every = points(*stations.geographic(plane), places[2])
    data = reduced(every.isel(point=slice(count)), truth[:count] + random.normal(size=count), kind)
    columns = dict(
        zip(
            ("anomaly", "zeta", "east", "north"), (*np.split(truth[count:], 2), *plane[count:].T), strict=True
        )
    )
    tested = every.isel(point=slice(count, None)).assign(
        {key: ("point", each) for key, each in columns.items()}
    )
    if dem == "missing":
        return Case(data, tested, np.zeros(count, bool), np.empty(0)), None

    lat, lon = stations.geographic(np.column_stack([AXIS, AXIS]))
    grid = xr.DataArray(top, {"lat": lat, "lon": lon})
    grid = grid.coarsen(lat=3, lon=3).mean() if dem == "coarse" else grid
    grid = grid.roll(lon=1) if dem == "shifted" else grid
    reference = Lattice.of(xr.DataArray(smooth, {"lat": lat, "lon": lon}))
    known = rg.ResidualTerrain(grid, MODELS[kind][0], topography=lambda *_: reference)
    given = known.remove(data[["lat", "lon", "height", "value"]])
    places = known._place(data[["lat", "lon", "height"]], False)
    potential, *_, up = known._disturbing(places).T
    effect = data["reduced"].copy(data=-1e5 * (up + 2e-3 * potential / RADIUS_KM)[:, None])
    data = data.assign(given[[name for name in given if "dem_" in name]]).assign(
        rtm=effect, reduced=data["reduced"] - effect
    )
    return Case(data, tested, np.zeros(count, bool), np.empty(0)), known
