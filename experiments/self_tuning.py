"""Closed loops that test what the fit chooses for itself, with EGM2008 as the truth.

The truth is synthesised by rbfgeoid's own harmonics, which the tests hold to ducc0's; no spline has a part in it.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import rbfgeoid as rg
from experiments.data import fetch
from rbfgeoid.demo.world import random_coefficients
from rbfgeoid.estimators.fitted import FitReport, SplineField
from rbfgeoid.estimators.splines import KERNELS
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.kernels.spectra import SPECTRA, kaula

CUT = 250
CORNERS = [(60.5, 2.5), (-63.5, -62.0), (60.5, 177.0), (60.5, -150.0), (-33.0, 20.0), (44.0, 0.0)]
Figures = Iterator[dict[str, object]]


@cache
def _model(name: str) -> GlobalModel:
    return rg.read_ggm(fetch(f"ggm/{name}.gfc"))


def points(lat: NDArray, lon: NDArray, height: NDArray | float = 0.0) -> xr.Dataset:
    columns = zip(("lat", "lon", "height"), np.broadcast_arrays(lat, lon, height), strict=True)
    return xr.Dataset({name: ("point", values.ravel().astype(float)) for name, values in columns})


@dataclass
class World:
    """3° × 6° of the Earth, picked by the seed. A lower degree and fewer stations make a quicker loop."""

    seed: int
    degree: int = 2190
    stations: int = 10_000

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.south, self.west = CORNERS[self.seed % len(CORNERS)]
        self.truth = _model("EGM2008").truncated(self.degree)
        self.ggm = self.truth.truncated(CUT)
        inner = self.south + np.linspace(1, 2, 13)[:, None], self.west + np.linspace(1, 5, 25)
        self.inner = self.truth.predict(points(*inner))

    def perturb_ggm(self) -> None:
        """Give it errors of the size that a GOCE model states, and let it state them."""
        variances = _model("ITU_GGC16").error_variances[: CUT + 1]
        wrong = self.ggm.coefficients + random_coefficients(self.random, variances)
        self.ggm = replace(self.ggm, coefficients=wrong, error_variances=variances)

    def scatter(self, count: int | None = None) -> xr.Dataset:
        lat, lon = self.random.random((2, count or self.stations))
        return points(self.south + 3 * lat, self.west + 6 * lon)

    def observe(self, places: xr.Dataset, noise: NDArray | float = 1.0, kind: str = "anomaly") -> xr.Dataset:
        """Reduced observations, with white noise."""
        true = self.truth.predict(places, heights="ellipsoidal" if kind == "disturbance" else "normal")
        names = {"xi": "xi", "eta": "eta"} if kind == "deflection" else {"value": kind}
        values = {
            to: true[name] + noise * self.random.normal(size=true[name].size) for to, name in names.items()
        }
        return self.ggm.remove(places.assign(values).assign_attrs(kind=kind))

    def long_wave_error(self, places: xr.Dataset, sd: float) -> NDArray:
        """Plane waves of degrees 20 to 150."""
        degree, azimuth, phase = self.random.uniform([20, 0, 0], [150, 2 * np.pi, 2 * np.pi], (40, 3)).T[
            ..., None
        ]
        north, east = (
            np.radians(places["lat"].values),
            np.radians(places["lon"].values) * np.cos(np.radians(self.south + 1.5)),
        )
        return (
            sd
            * np.cos(degree * (north * np.cos(azimuth) + east * np.sin(azimuth)) + phase).sum(axis=0)
            / 20**0.5
        )

    def error_mm(self, fit: rg.Field) -> float:
        """The sd of ζ's error, one degree inside the data."""
        places = points(self.inner["lat"].values, self.inner["lon"].values)
        found = (self.ggm + fit)._disturbing(self.ggm._place(places, False))[:, 0]
        gamma = self.ggm.reference.normal_gravity(places["lat"].values, places["height"].values)
        return round(1e3 * float(np.std(found / gamma - self.inner["zeta"].values)), 2)


def spoiled(data: xr.Dataset, error: NDArray) -> xr.Dataset:
    return data.assign(reduced=data["reduced"] + error[:, None])


def report(fit: SplineField) -> FitReport:
    assert fit.report is not None
    return fit.report


def plain(world: World) -> Figures:
    """Noise of 1 mGal, and none."""
    exact = world.observe(world.scatter(), 0.0)
    for noise in (1, 0):
        fit = rg.Splines().fit(spoiled(exact, noise * world.random.normal(size=world.stations)))
        yield {"noise": noise, "mm": world.error_mm(fit), "gamma": report(fit).choices["gamma"]}


def scan(world: World) -> Figures:
    """The automatic γ and α against hand-set ones."""
    data = world.observe(world.scatter())
    fit = rg.Splines().fit(data)
    gamma, alpha = int(report(fit).choices["gamma"]), float(report(fit).choices["alpha"])
    errors = {f"γ×{k}": world.error_mm(rg.Splines(gamma=int(k * gamma)).fit(data)) for k in (0.75, 1.25)}
    errors |= {f"α×{k}": world.error_mm(rg.Splines(regularization=k * alpha).fit(data)) for k in (0.1, 10)}
    yield {"automatic_mm": world.error_mm(fit), **errors}


def handover(world: World, sd: float = 1.0) -> Figures:
    """A perturbed model, and a long-wave error in the gravity."""
    world.perturb_ggm()
    places = world.scatter()
    data = spoiled(world.observe(places), world.long_wave_error(places, sd))
    fit, fixed = rg.Splines().fit(data), {}
    for degree in (60, 120, 160, 200, 240):
        # The model is believed wholly up to this degree, and not at all above it.
        degrees = np.arange(CUT + 1.0)
        cut = data.assign(ggm_error_variance=("degree", kaula(degrees) * (degrees > degree)))
        fixed[f"from {degree}"] = world.error_mm(rg.Splines().fit(cut))
    yield {
        "automatic_mm": world.error_mm(fit),
        "found_mgal": report(fit).choices["long_wave_error_mgal"],
        **fixed,
    }


def valleys(world: World) -> Figures:
    """Stations along six winding valleys, and none between them."""
    valley, along = world.random.integers(0, 6, world.stations), world.random.random(world.stations)
    across = (
        (valley + 0.5) / 2 + 0.12 * np.sin(9 * along + valley) + world.random.normal(0, 0.02, world.stations)
    )
    data = world.observe(points(world.south + across, world.west + 6 * along))
    fit = rg.Splines(grid="data-driven").fit(data)
    gamma = int(report(fit).choices["gamma"])
    for each in (fit, *(rg.Splines(gamma=int(k * gamma)).fit(data) for k in (0.75, 1))):
        yield {"mm": world.error_mm(each)} | {
            key: report(each).choices[key] for key in ("grid", "gamma", "nodes", "unknowns")
        }


def blunders(world: World) -> Figures:
    """One station in 200 is wrong by 15 to 200 mGal."""
    clean = world.observe(world.scatter())
    is_bad = world.random.permutation(world.stations) < world.stations // 200
    sizes = np.exp(world.random.uniform(*np.log([15, 200]), world.stations)) * world.random.choice(
        [-1, 1], world.stations
    )
    fit = rg.Splines().fit(spoiled(clean, is_bad * sizes))
    rejected = report(fit).observations[0]["reason"].values != ""
    yield {
        "caught": float(rejected[is_bad].mean()),
        "good_rejected": float(rejected[~is_bad].mean()),
        "mm": world.error_mm(fit),
        "clean_mm": world.error_mm(rg.Splines().fit(clean)),
    }


def surveys(world: World) -> Figures:
    """Three overlapping surveys with noise of 0.5, 2 and 5 mGal and biases of 0, 3 and −2."""
    places = world.scatter()
    survey = np.digitize(
        places["lon"].values - world.west + world.random.normal(0, 1.5, world.stations), [2.2, 3.8]
    )
    survey = np.array([1, 0, 2])[survey]
    data = world.observe(places.assign(survey=("point", survey.astype(str))), np.array([0.5, 2, 5])[survey])
    fit = rg.Splines().fit(spoiled(data, np.array([0.0, 3, -2])[survey]))
    found = report(fit).surveys.sort_values("survey")
    yield {
        "noise": found["noise"].round(2).tolist(),
        "bias": (found["bias"] - found["bias"].iloc[0]).round(2).tolist(),
        "mm": world.error_mm(fit),
    }


def calibration(world: World) -> Figures:
    """The rms of error over σ, among the data and in a gap 40 km wide."""
    world.perturb_ggm()
    middle = np.array([[world.south + 1.5], [world.west + 3]])
    scale = 111.2 * np.array([[1], [np.cos(np.radians(world.south + 1.5))]])
    places = world.scatter()
    distance = np.hypot(*(np.array([places["lat"], places["lon"]]) - middle) * scale)
    fit = rg.Splines().fit(world.observe(places.isel(point=distance > 20)))
    among = world.random.uniform([[-1], [-2.4]], [[1], [2.4]], (2, 300))
    tested = points(*(middle + np.hstack([among, world.random.uniform(-12, 12, (2, 40)) / scale])))
    found = (world.ggm + fit).predict(tested.assign(id=("point", np.arange(340))), relative_to="0")
    true = world.truth.predict(tested)
    true["zeta_difference"] = true["zeta"] - true["zeta"][0]
    ratios = {}
    for name in ("zeta", "anomaly", "zeta_difference"):
        ratio = ((found[name] - true[name]) / found[f"{name}_sigma"]).values[1:]
        ratios[name] = [round(float(np.sqrt(np.mean(each**2))), 2) for each in (ratio[:299], ratio[299:])]
    yield ratios | {"zeta_sigma_mm": round(1e3 * float(found["zeta_sigma"].median()), 1)}


def deflections(world: World) -> Figures:
    """Deflections alone, with 0.2″ of noise."""
    fit = rg.Splines().fit(world.observe(world.scatter(world.stations // 2), 0.2, "deflection"))
    yield {"mm": world.error_mm(fit), "noise": report(fit).surveys["noise"].round(3).tolist()}


def airborne(world: World) -> Figures:
    """Disturbances alone, 3 km up, with 1.5 mGal of noise that is smooth along the lines, and line offsets."""
    lines = round(40 * (world.stations / 10_000) ** 0.5)
    samples = world.stations // lines
    east, north = np.linspace(0, 6, samples), np.linspace(0, 3, lines)[:, None]
    data = world.observe(points(world.south + north, world.west + east, 3000.0), 0.1, "disturbance")
    km = 111.2 * np.cos(np.radians(world.south + 1.5)) * np.subtract.outer(east, east)
    smooth = world.random.multivariate_normal(0 * east, 1.5**2 * np.exp(-((km / 6) ** 2)), lines).ravel()
    offsets = np.repeat(world.random.normal(0, 2, lines), samples)
    for name, each in (
        ("smooth", spoiled(data, smooth)),
        ("offsets", spoiled(data, smooth + offsets).assign_attrs(drift=True)),
    ):
        fit = rg.Splines().fit(each)
        found = report(fit).surveys.iloc[0]
        yield {
            "errors": name,
            "mm": world.error_mm(fit),
            "noise": float(found["noise"]),
            "track_noise": float(found["track_noise"]),
        }


def kernels(world: World) -> Figures:
    """Every kernel family and named spectrum."""
    data = world.observe(world.scatter())
    errors = {name: world.error_mm(rg.Splines(kernel=name).fit(data)) for name in KERNELS}
    yield errors | {name: world.error_mm(rg.Splines(spectrum=name).fit(data)) for name in SPECTRA}


LOOPS: dict[str, Callable[[World], Figures]] = {
    loop.__name__: loop
    for loop in (
        plain,
        scan,
        handover,
        valleys,
        blunders,
        surveys,
        calibration,
        deflections,
        airborne,
        kernels,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.self_tuning", description=__doc__)
    parser.add_argument("--loops", nargs="+", choices=LOOPS, default=list(LOOPS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="each picks a region too")
    parser.add_argument("--quick", action="store_true", help="3,000 stations, and a truth to degree 1000")
    arguments = parser.parse_args()
    for name in arguments.loops:
        for seed in arguments.seeds:
            for figures in LOOPS[name](World(seed, 1000, 3000) if arguments.quick else World(seed)):
                print(name, seed, figures, flush=True)


if __name__ == "__main__":
    main()
