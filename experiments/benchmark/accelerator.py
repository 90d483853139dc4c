"""Each step on JAX's default device beside this machine's CPU, on made-up data. It reads no files."""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from scipy import fft

import rbfgeoid as rg
from experiments.benchmark.timing import timed
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.fields.quantities import Places
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.support.compute import device_name


class Size(NamedTuple):
    stations: int
    degree: int
    dem_side: int
    gamma: int
    unknowns: int
    spacing: float
    # A γ that gives about as many unknowns as the bare steps have; and how many values of α are swept.
    solved_gamma: int
    settings: int


SIZES = {
    "tiny": Size(150, 60, 40, 300, 50, 0.5, 300, 12),
    "small": Size(3000, 360, 400, 1500, 1000, 0.05, 1000, 200),
    "thesis": Size(28_370, 2190, 3000, 7000, 9057, 0.02, 4800, 1000),
    # Only its fit is timed.
    "country": Size(1_000_000, 2190, 0, 0, 0, 0, 0, 0),
}
SWEPT_STATIONS = 3000
REGION = (61, 63, 3.5, 7.5)
GM, RADIUS = 3.986004415e14, 6378136.3
Steps = Iterator[tuple[str, Callable[[], Any]]]


def _bare_steps(size: Size, random: np.random.Generator) -> Steps:
    """The least that the fit's algebra needs, with the matrices already on the device."""
    product, factor = jax.jit(lambda rows: rows.T @ rows), jax.jit(jnp.linalg.cholesky)
    rows = jnp.asarray(random.normal(size=(size.stations, size.unknowns)))
    yield f"Bare product, {size.stations:,} × {size.unknowns:,}", lambda: product(rows)[-1]
    gram = product(rows).block_until_ready()
    yield "Bare Cholesky", lambda: factor(gram)[-1]


def _global_model(degree: int, random: np.random.Generator) -> GlobalModel:
    """Kaula's rule, faded to make up for the ground's lying 17 km inside the model's sphere."""
    n = np.arange(degree + 1.0)
    sizes = 1e-5 * (n > 1) / np.maximum(n, 1) ** 2 * (1 - 17e3 / RADIUS) ** n
    cosines, sines = np.tril(random.normal(size=(2, len(n), len(n)))) * sizes[:, None]
    zonals = rg.Reference().normal_zonals(GM, RADIUS)
    cosines[: len(zonals), 0] += zonals
    return GlobalModel(
        "made up", GM, RADIUS, cosines - 1j * sines * (n > 0), 1e-4 * n * sizes**2, "tide_free"
    )


def _steps(size: Size, random: np.random.Generator) -> Steps:
    waves = np.hypot(*np.indices((size.dem_side,) * 2))
    relief = fft.idctn(random.normal(size=waves.shape) / (waves**2 + 50**2))
    axes = np.linspace(60.3, 63.7, size.dem_side), np.linspace(2.1, 8.9, size.dem_side)
    ggm = _global_model(size.degree, random)
    terrain = rg.ResidualTerrain(labelled_grid(*axes, 500 + 400 * relief / relief.std()), size.degree)
    lat, lon = random.uniform([[60.5], [2.5]], [[63.5], [8.5]], (2, size.stations))
    columns = {"lat": lat, "lon": lon, "height": terrain._ground(lat, lon)}
    points = xr.Dataset({name: ("point", values) for name, values in columns.items()})
    known, region = ggm + terrain, rg.Region(*REGION)
    yield f"Global model to degree {size.degree}", lambda: ggm.predict(points)["anomaly"]
    yield f"Terrain of {size.dem_side**2:,} cells", lambda: terrain.predict(points)["anomaly"]

    # Sixty plane waves beyond the model's degree, and 1 mGal of noise.
    rates, turn, phase = random.uniform([[size.degree], [0], [0]], [[0.6 * size.gamma], [7], [7]], (3, 60))
    along = np.radians(np.outer(lat, np.cos(turn)) + np.outer(lon, np.sin(turn)) * np.cos(np.radians(62)))
    value = (
        known.predict(points)["anomaly"]
        + np.cos(rates * along + phase).sum(axis=1)
        + random.normal(size=len(lat))
    )
    reduced, fits = known.remove(points.assign(value=value).assign_attrs(kind="anomaly")), []

    def fit() -> Any:
        fits[:] = [rg.Splines(gamma=size.gamma).fit(reduced, region)]
        return fits[0].report.observations[0]["residual"]

    yield f"Fit of {size.stations:,} stations, with tuning", fit
    yield "Restoring ζ, with σ", lambda: (known + fits[0]).grid(region, size.spacing)["zeta"]
    yield from _algebra_steps(size, reduced, known._place(points.isel(point=slice(20)), False))


def _algebra_steps(size: Size, reduced: xr.Dataset, places: Places) -> Steps:
    """With the model tuned beforehand."""
    for solver in ("dense", "iterative"):
        estimator = rg.Splines(gamma=size.solved_gamma, solver=solver)
        tuned = estimator._tuned(reduced)
        yield (
            f"One {solver} solve, from the model",
            lambda own=estimator, tuned=tuned: own._trials(*tuned, ["evidence"], places)[0].potential,
        )
    estimator = rg.Splines(gamma=size.gamma // 2)
    tuned, alphas = (
        estimator._tuned(reduced.isel(point=slice(SWEPT_STATIONS))),
        np.geomspace(1e-3, 1, size.settings),
    )
    yield (
        f"{size.settings:,} values of α",
        lambda: [each.choices["cv_rms_mgal"] for each in estimator._trials(*tuned, list(alphas), places)],
    )


def _country_steps(stations: int, degree: int, random: np.random.Generator) -> Steps:
    """As many stations to the square degree as a million over 15° × 20° have, with 1 mGal of noise."""
    truth, half = _global_model(degree, random), np.array([[7.5], [10.0]]) * (stations / 1e6) ** 0.5
    lat, lon = np.array([[47.0], [12.0]]) + half * random.uniform(-1, 1, (2, stations))
    points = xr.Dataset({"lat": ("point", lat), "lon": ("point", lon), "height": ("point", 0 * lat)})
    value = truth.predict(points)["anomaly"] + random.normal(size=stations)
    reduced = truth.truncated(250).remove(points.assign(value=value).assign_attrs(kind="anomaly"))
    yield (
        f"Fit of {stations:,} stations, with tuning",
        lambda: rg.Splines().fit(reduced).report.observations[0]["residual"],
    )


def measure_here(size: Size) -> dict[str, tuple[float, float, float]]:
    """For each step, the seconds of its first and of its second run, and the sd of its result."""
    found, random = {}, np.random.default_rng(0)

    def measure(steps: Steps) -> None:
        for name, step in steps:
            (_, first), (values, second) = (timed(lambda step=step: np.asarray(step())) for _ in range(2))
            found[name] = first, second, float(np.nanstd(values))

    if size is SIZES["country"]:
        measure(_country_steps(size.stations, size.degree, random))
        return found
    with jax.enable_x64(True):
        measure(_bare_steps(size, random))
    measure(_steps(size, random))
    return found


def table(device: dict[str, Any], cpu: dict[str, Any]) -> str:
    lines = [
        f"{'Step':38}{'Device, first':>15}{'again':>9}{'CPU, again':>12}{'Gain':>7}{'Results differ':>16}"
    ]
    for name, (first, second, spread) in device.items():
        _, on_cpu, cpu_spread = cpu[name]
        times = f"{first:13.2f} s{second:7.2f} s{on_cpu:10.2f} s"
        lines.append(f"{name:38}{times}{on_cpu / second:7.1f}{abs(spread / cpu_spread - 1):16.0e}")
    return "\n".join(lines)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark.accelerator", description=__doc__)
    parser.add_argument("--size", choices=SIZES, default="thesis")
    parser.add_argument("--json", action="store_true", help="only the default device's figures, as JSON")
    parser.add_argument("--quick", dest="size", action="store_const", const="tiny", help="the size tiny")
    arguments = parser.parse_args(words)
    device = measure_here(SIZES[arguments.size])
    if arguments.json:
        return print(json.dumps(device))
    # A process cannot leave its default device.
    line = [sys.executable, "-m", "experiments.benchmark.accelerator", "--size", arguments.size, "--json"]
    cpu = json.loads(
        subprocess.check_output(line, env=os.environ | {"JAX_PLATFORMS": "cpu", "RBFGEOID_BACKEND": "blas"})
    )
    return print(f"Device: {device_name()}\n{table(device, cpu)}")


if __name__ == "__main__":
    main()
