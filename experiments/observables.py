"""Closed loops with gradients, altimetry and filtered lines. The truth is Newton's field of buried masses."""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import block_diag, cholesky, solve
from scipy.spatial.distance import cdist

import rbfgeoid as rg
from experiments.tables import Table, parse_arguments
from experiments.world import points
from rbfgeoid.earth.reference import local_axes
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.harmonics.published import PUBLISHED

TABLE = Table("observables", ("Truth", "Data"))
LAT, LON, HALF_KM, LAST_DEGREE, GRAVITY, RADIUS_KM = 40.0, 10.0, 75.0, 150, 9.8, 6371.0
# Four masses under each node cancel in the long waves.
STACK = (1, -3, 3, -1)
COMPONENTS, TOPOGRAPHY, FILTER_KM = ("dd", "uv", "ne", "nd", "ed"), 0.15, 15.0
# How many of the altimeters' passes run in each azimuth, and the step along them in km.
PASSES = 16, 6.0, (20, -20)
CASES = {
    "Gravity in the west, and two ship tracks": ("gravity",),
    "Gradients": ("gradients",),
    "Altimetry": ("calm sea",),
    "That gravity, and altimetry under 15 cm of dynamic topography": ("gravity", "sea"),
    "Filtered airborne gravity": ("flights",),
    "All together": ("gravity", "gradients", "sea", "flights"),
}


class Truth(NamedTuple):
    """Each layer's depth in km and its rms gravity in mGal; and the `step` between its nodes, over its depth.

    Wider steps would tie short waves to long ones. Only the ideal would know that, and no collocation could match it.
    """

    layers: tuple[tuple[float, float], ...]
    step: float = 0.6

    def spectrum(self, degrees: NDArray, height: float) -> NDArray:
        """The shape of its potential degree variances at this height in m, from the masses' Fourier transform."""
        k, every = np.maximum(degrees, 1) / RADIUS_KM, np.arange(1, 50_000) / RADIUS_KM

        def of_layer(k: NDArray, depth: float) -> NDArray:
            return sum(size * np.exp(-k * depth * step) for step, size in enumerate(STACK, 1)) ** 2 / k

        layers = (
            rms**2 * of_layer(k, depth) / (every**2 @ of_layer(every, depth)) for depth, rms in self.layers
        )
        return sum(layers) * np.exp(-2 * k * height / 1000)


SHALLOW = Truth(((4.0, 8.0), (9.0, 15.0)))
# Its deepest layer has long waves that the global model's stated errors do not admit.
TRUTHS = {"Shallow": SHALLOW, "Deep": Truth((*SHALLOW.layers, (20.0, 12.0)))}


def places(km: NDArray, height: NDArray | float = 0.0) -> xr.Dataset:
    """From (points, 2) east and north."""
    return points(LAT + km[:, 1] / 111.0, LON + km[:, 0] / 111.3 / np.cos(np.radians(LAT)), height)


def square(half: float, step: float) -> NDArray:
    return np.stack(np.meshgrid(*[np.arange(-half, half + 1e-6, step)] * 2), -1).reshape(-1, 2)


def _xyz(at: xr.Dataset) -> NDArray:
    return rg.Reference().cartesian(*(at[name].to_numpy() for name in ("lat", "lon", "height")))


def newton(at: xr.Dataset, masses: NDArray, name: str) -> NDArray:
    """(points, masses) a quantity in m, mGal or eötvös, for GM = 1."""
    axes = local_axes(at["lat"].to_numpy(), at["lon"].to_numpy())
    e, n, up = np.moveaxis(axes @ masses.T - axes @ _xyz(at)[..., None], 1, 0)
    squares = e * e + n * n + up * up
    if name in ("zeta", "disturbance"):
        return 1 / np.sqrt(squares) * (1 / GRAVITY if name == "zeta" else -1e5 * up / squares)
    way = {"n": n, "e": e, "d": -up}
    both = (
        (n * n - e * e) / 2
        if name == "uv"
        else way[name[0]] * way[name[1]] - squares / 3 * (name[0] == name[1])
    )
    return 3e9 * both / (squares**2 * np.sqrt(squares))


def design(truth: Truth, at: xr.Dataset, name: str) -> NDArray:
    """(points, sources) for sources of unit variance."""

    def of_layer(own: xr.Dataset, quantity: str, depth: float) -> NDArray:
        nodes = square(HALF_KM + 4 * depth, truth.step * depth)
        stacked = enumerate(STACK, 1)
        return sum(
            size * newton(own, _xyz(places(nodes, -1000 * depth * step)), quantity) for step, size in stacked
        )

    middle = places(square(10, 4))
    return np.hstack(
        [
            of_layer(at, name, depth)
            * rms
            / np.sqrt(np.mean(np.sum(of_layer(middle, "disturbance", depth) ** 2, 1)))
            for depth, rms in truth.layers
        ]
    )


@dataclass(frozen=True)
class Survey:
    """With the true design matrix of its values, and the covariance matrix of their errors."""

    rows: xr.Dataset
    design: NDArray
    errors: NDArray

    def observed(self, sources: NDArray, random: np.random.Generator) -> NDArray:
        return self.design @ sources + cholesky(self.errors, lower=True) @ random.normal(
            size=len(self.errors)
        )


def lines(count: int, step: float, azimuths: Sequence[float], west: float = -HALF_KM) -> tuple[NDArray, ...]:
    """Places in km, the number of each one's line, and its direction."""
    along, across = np.meshgrid(
        np.arange(-1.4 * HALF_KM, 1.4 * HALF_KM, step), np.linspace(-HALF_KM, HALF_KM, count)
    )
    ahead = np.repeat([[np.sin(each), np.cos(each)] for each in np.radians(azimuths)], along.size, axis=0)
    along, across = (np.tile(each.ravel(), len(azimuths))[:, None] for each in (along, across))
    km, line = (
        along * ahead + across * ahead @ [[0, -1], [1, 0]],
        np.arange(len(ahead)) // (len(ahead) // count // len(azimuths)),
    )
    is_in = (np.abs(km).max(axis=1) <= HALF_KM) & (km[:, 0] >= west)
    return km[is_in], line[is_in], ahead[is_in]


def markov(km: NDArray, length: float) -> NDArray:
    """(points, points) correlations of the second order."""
    ratio = cdist(km, km) / length
    return (1 + ratio) * np.exp(-ratio)


@cache
def survey(truth: Truth, name: str) -> Survey:
    if name == "gravity":
        land = np.random.default_rng(0).uniform(-HALF_KM, [0, HALF_KM], (400, 2))
        ship = np.column_stack([np.tile(np.linspace(0, HALF_KM, 25), 2), np.repeat([-30, 35], 25)])
        at = places(np.vstack([land, ship])).assign_attrs(kind="disturbance")
        return Survey(at, design(truth, at, "disturbance"), np.eye(450) + 3.0**2)
    if name == "stations":
        at = places(np.random.default_rng(0).uniform(-HALF_KM, HALF_KM, (1200, 2))).assign_attrs(
            kind="disturbance"
        )
        return Survey(at, design(truth, at, "disturbance"), np.eye(1200) + 3.0**2)
    if name == "gradients":
        km, line, _ = lines(13, 2.5, [0])
        at = places(km, 3000 + 300 * np.sin(km[:, 1] / 9)).assign(track=("point", line.astype(str)))
        errors = 3.0**2 * np.eye(len(km)) + 4.0**2 * (line == line[:, None]) + 10.0**2
        matrix = np.vstack([design(truth, at, each) for each in COMPONENTS])
        return Survey(at.assign_attrs(kind="gradients"), matrix, block_diag(*[errors] * len(COMPONENTS)))
    if name == "flights":
        km, line, ahead = lines(13, 3.0, [85])
        at = places(km, 1000).assign(track=("point", line.astype(str)))
        # A Hann window, which halves a wave of its own length. The fit takes it for a Gaussian.
        steps = FILTER_KM * (np.arange(7) - 3) / 8
        weights = np.cos(np.pi * steps / FILTER_KM) ** 2 / 4
        matrix = sum(
            w * design(truth, places(km + each * ahead, 1000), "disturbance")
            for w, each in zip(weights, steps, strict=True)
        )
        errors = (line == line[:, None]) * (np.exp(-((cdist(km, km) / 5.5) ** 2)) + 1.5**2) + 0.2**2 * np.eye(
            len(km)
        )
        return Survey(
            at.assign_attrs(kind="disturbance", filter_length=FILTER_KM, drift=1), matrix, errors + 3.0**2
        )
    km, line, _ = lines(*PASSES, -HALF_KM if name == "calm sea" else 5)
    mission = line % 2
    at = places(km).assign(track=("point", line.astype(str)), survey=("point", np.array(["A", "B"])[mission]))
    errors = (
        0.02**2 * np.eye(len(km)) + 0.04**2 * (line == line[:, None]) + 0.3**2 * (mission == mission[:, None])
    )
    errors += (name == "sea") * TOPOGRAPHY**2 * markov(km, 50)
    return Survey(at.assign_attrs(kind="sea_surface"), design(truth, at, "zeta"), errors)


def reduced(own: Survey, values: NDArray) -> xr.Dataset:
    """These values, as what a satellite model leaves."""
    names = COMPONENTS if own.rows.attrs["kind"] == "gradients" else ["value"]
    errors = PUBLISHED["ITU_GGC16"].variances(LAST_DEGREE)
    ggm = GlobalModel(
        "none",
        3.986004415e14,
        6378136.3,
        np.eye(3, 1) * np.eye(1, 3) + 0j,
        errors[:3],
        "zero_tide",
        rg.Reference(),
    )
    columns = values.reshape(len(names), -1)
    data = ggm.remove(
        own.rows.assign({name: ("point", each) for name, each in zip(names, columns, strict=True)})
    )
    data = data.drop_vars("ggm_error_variance").assign(ggm_error_variance=("degree", errors))
    order = [names.index(each) for each in data["quantity"].to_numpy()] if len(names) > 1 else [0]
    # The masses were placed above the ellipsoid, and so are the points.
    return data.assign(
        reduced=data["reduced"].copy(data=columns[order].T), ellipsoidal_height=own.rows["height"]
    )


def tested_places() -> xr.Dataset:
    return places(square(50, 10))


def score(estimator: rg.Splines, data: list[xr.Dataset], true: NDArray) -> tuple[float, float]:
    """Against the `true` ζ at the tested places: the sd of the error in mm, and the rms of error over σ."""
    found = estimator.fit(data).predict(tested_places(), heights="ellipsoidal")
    error = found["zeta"].to_numpy() - true
    return 1e3 * float(error.std()), float(np.sqrt(np.mean((error / found["zeta_sigma"].to_numpy()) ** 2)))


def scored(truth: Truth, names: Sequence[str], seed: int) -> dict[str, float]:
    """The sds of the errors of ζ in mm, of two fits and of collocation that is told the truth; and error over σ."""
    wanted, surveys = design(truth, tested_places(), "zeta"), [survey(truth, each) for each in names]
    sources = np.random.default_rng(seed).normal(size=wanted.shape[1])
    randoms = (np.random.default_rng([seed, len(each.errors)]) for each in surveys)
    values = [each.observed(sources, random) for each, random in zip(surveys, randoms, strict=True)]
    matrix = np.vstack([each.design for each in surveys])
    among = matrix @ matrix.T + block_diag(*(each.errors for each in surveys))
    ideal = wanted @ (matrix.T @ solve(among, np.concatenate(values), assume_a="pos") - sources)
    data, true = list(map(reduced, surveys, values)), wanted @ sources
    lowest = min(float(each.rows["height"].min()) for each in surveys)
    fit, ratio = score(rg.Splines(), data, true)
    told, _ = score(rg.Splines(spectrum=partial(truth.spectrum, height=lowest)), data, true)
    return {
        "Fit, mm": fit,
        "Told the spectrum, mm": told,
        "Ideal, mm": 1e3 * float(ideal.std()),
        "Error over σ": ratio,
    }


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.observables", description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(8)))
    parser.add_argument("--truths", nargs="+", choices=TRUTHS, default=list(TRUTHS))
    arguments = parse_arguments(parser, words, quick="one draw of the first case")
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    some = slice(1 if arguments.quick else None)
    for truth in arguments.truths[some]:
        rows = {}
        for label, names in list(CASES.items())[some]:
            draws = [scored(TRUTHS[truth], names, seed) for seed in arguments.seeds[some]]
            pooled = {name: float(np.sqrt(np.mean([each[name] ** 2 for each in draws]))) for name in draws[0]}
            rows[truth, label] = pooled | {"Error over σ": f"{pooled['Error over σ']:.2f}"}
        TABLE.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()
