"""Conjugate gradients against the dense normal equations, each tuned by itself; and against the FFT's own rate."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

import rbfgeoid as rg
from experiments.benchmark.timing import timed
from experiments.world import World, points, spoiled
from rbfgeoid.inference.solving import Fit
from rbfgeoid.kernels.convolution import Convolution


def _relief(**size: Any) -> tuple[World, xr.Dataset]:
    places = (world := World(0, **size)).scatter()
    return world, world.observe(
        places.assign(height=1200 * (1 + np.sin(9 * places.lat) * np.cos(5 * places.lon)))
    )


def _mixed(**size: Any) -> tuple[World, list[xr.Dataset]]:
    world = World(1, **size)
    deflections = world.observe(world.scatter(world.stations // 8), 0.3, "deflection")
    flown = world.scatter(world.stations // 4)
    flown = world.observe(flown.assign(height=flown["height"] + 3000), 2.0, "disturbance")
    return world, [world.observe(world.scatter(world.stations // 2)), deflections, flown]


def _tracks(**size: Any) -> tuple[World, xr.Dataset]:
    world, lines = World(5, **size), 20
    along = np.linspace(0, 6, world.stations // lines)
    data = world.observe(points(world.south + np.linspace(0, 3, lines)[:, None], world.west + along), 0.5)
    data["track"] = "point", np.repeat(np.arange(lines), len(along)).astype(str)
    covariance = np.exp(-((np.subtract.outer(along, along) / 0.2) ** 2))
    return world, spoiled(data, world.random.multivariate_normal(0 * along, covariance, lines).ravel())


def _plain(corner: tuple[float, float]) -> Callable[..., tuple[World, xr.Dataset]]:
    return lambda **size: (world := World(0, corner=corner, **size), world.observe(world.scatter()))


LOOPS: dict[str, Callable[..., tuple[World, Any]]] = {
    "Relief": _relief,
    "Mixed quantities": _mixed,
    "Tracks": _tracks,
    "The antimeridian": _plain((-19.0, 177.0)),
    "80° N": _plain((78.5, 12.0)),
}


class Comparison(NamedTuple):
    """Of the iterative fit: the rms difference in ζ, the ratios of its median σ and of its time, and its steps."""

    apart_mm: float
    sigma_ratio: float
    time_ratio: float
    steps: int


def compared(loop: str, **size: int) -> Comparison:
    world, data = LOOPS[loop](**size)
    fits, seconds = zip(
        *(timed(lambda own=own: rg.Splines(solver=own).fit(data)) for own in ("dense", "iterative")),
        strict=True,
    )
    dense, iterative = (each.predict(world.inner_places) for each in fits)
    apart = 1e3 * float(np.sqrt(np.mean((iterative["zeta"] - dense["zeta"]) ** 2)))
    ratio = float(iterative["zeta_sigma"].median() / dense["zeta_sigma"].median())
    return Comparison(apart, ratio, seconds[1] / seconds[0], fits[1].report.choices["steps"])


def _fft_share(**size: int) -> float:
    """The time of the bare transforms in one product with the design matrix, over that of the whole product."""
    estimator = rg.Splines(solver="iterative")
    archive, model = estimator._tuned(_relief(**size)[1])
    solver: Any = Fit(
        estimator._with_solver(estimator._adjustment(model.noise.applied(archive.used), model)[0])
    ).solver
    design = solver.system(solver.expected_alpha).design
    unknowns, levels = (
        np.ones((len(design), 16)),
        [each for each in design.levels if isinstance(each, Convolution)],
    )
    fields = [np.ones((16, sum(each.spectrum.shape[:2]), *each.period)) for each in levels]
    calls = lambda: [fft.rfft2(each) for each in fields], lambda: design.times(unknowns)
    bare, whole = (min(timed(call)[1] for _ in range(5)) for call in calls)
    return bare / whole


def measure(_: Path, quick: bool) -> Iterator[tuple[str, str]]:
    size = {"degree": 500, "stations": 700} if quick else {"stations": 6000}
    for loop in list(LOOPS)[: 1 if quick else None]:
        found = compared(loop, **size)
        yield (
            loop,
            f"{found.steps} steps; apart by {found.apart_mm:.2f} mm rms; {found.sigma_ratio:.2f} times the median σ; "
            f"{found.time_ratio:.2f} times as long",
        )
    yield "The design matrix times 16 vectors", f"{_fft_share(**size):.0%} of the rate of its bare FFTs"
