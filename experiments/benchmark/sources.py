"""Gravity at held-out stations of two regions, beside Harmonica's equivalent sources on the same residuals."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import harmonica
import numpy as np
import pyproj
import xarray as xr
from sklearn.model_selection import KFold

import rbfgeoid as rg
from experiments.africa import removed
from experiments.benchmark.timing import timed
from experiments.data import fetch

DEPTHS, DAMPINGS = (2e3, 5e3, 10e3, 20e3), (0.01, 0.1, 1.0, 10.0)


def _tuned(make: partial, places: np.ndarray, values: np.ndarray) -> harmonica.EquivalentSources:
    """By five-fold cross-validation."""

    def score(settings: tuple[float, float]) -> float:
        errors = [
            make(depth=settings[0], damping=settings[1])
            .fit(tuple(places[:, used]), values[used])
            .predict(tuple(places[:, held]))
            - values[held]
            for used, held in KFold(5, shuffle=True, random_state=0).split(values)
        ]
        return float(np.mean(np.concatenate(errors) ** 2))

    depth, damping = min(product(DEPTHS, DAMPINGS), key=score)
    return make(depth=depth, damping=damping).fit(tuple(places), values)


def _new_mexico() -> tuple[rg.Field, xr.Dataset]:
    ggm = rg.read_ggm(fetch("ggm/EGM96.gfc"))
    known = ggm + rg.ResidualTerrain(rg.read_grid(fetch("newmexico/nmdtm")), ggm.max_degree)
    data = known.remove(
        rg.read_observations(
            fetch("newmexico/nmfa"), "anomaly", columns=["id", "lat", "lon", "height", "value"]
        )
    )
    return known, data


def _africa() -> tuple[rg.Field, xr.Dataset]:
    """Three degrees square, where the stations are densest: tuning the sources on all would take an hour."""
    known, data = removed("ITU_GGC16", True, False)
    return known, data.isel(point=(abs(data["lat"] + 25) < 1.5) & (abs(data["lon"] - 28.5) < 1.5))


def measure(_: Path, quick: bool) -> Iterator[tuple[str, str]]:
    regions = {"New Mexico": (_new_mexico, 32613), "Africa": (_africa, 32735)}
    for name, (read, crs) in list(regions.items())[: 1 if quick else None]:
        known, data = read()
        for label, found in _compared(known, data.isel(point=slice(None, None, 10 if quick else 1)), crs):
            yield f"{name}: {label}", found


def _compared(known: rg.Field, data: xr.Dataset, crs: int) -> Iterator[tuple[str, str]]:
    is_held = np.random.default_rng(0).random(data.sizes["point"]) < 0.2
    values, held = data["reduced"].values[:, 0], data.isel(point=is_held)

    fit, seconds = timed(lambda: rg.Splines().fit(data.isel(point=~is_held)))
    # The survey's bias is not restored, but it is in the held-out values too.
    errors = (known + fit).remove(held)["reduced"].values[:, 0] - fit.report.surveys["bias"].item()
    yield (
        f"rbfgeoid, {is_held.sum()} held-out stations",
        f"{np.sqrt(np.mean(errors**2)):.2f} mGal rms, in {seconds:.0f} s",
    )
    places = np.array([*pyproj.Proj(crs)(data["lon"].values, data["lat"].values), data["height"].values])
    for make in (
        partial(harmonica.EquivalentSources),
        partial(harmonica.EquivalentSourcesGB, window_size=150e3, random_state=0),
    ):
        with warnings.catch_warnings(action="ignore"):
            sources, own = timed(partial(_tuned, make, places[:, ~is_held], values[~is_held]))
        errors = sources.predict(tuple(places[:, is_held])) - values[is_held]
        yield (
            f"Harmonica's `{make.func.__name__}`",
            f"{np.sqrt(np.mean(errors**2)):.2f} mGal rms, in {own / seconds:.1f} times as long",
        )
