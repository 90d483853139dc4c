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


def _errors(
    sources: harmonica.EquivalentSources, places: np.ndarray, values: np.ndarray, is_held: np.ndarray
) -> np.ndarray:
    sources.fit(tuple(places[:, ~is_held]), values[~is_held])
    return sources.predict(tuple(places[:, is_held])) - values[is_held]


def _tuned(make: partial, places: np.ndarray, values: np.ndarray) -> harmonica.EquivalentSources:
    """By five-fold cross-validation."""
    folds = [
        np.isin(np.arange(len(values)), held)
        for _, held in KFold(5, shuffle=True, random_state=0).split(values)
    ]
    tried = (make(depth=depth, damping=damping) for depth, damping in product(DEPTHS, DAMPINGS))
    best = min(tried, key=lambda own: _rms([_errors(own, places, values, each) for each in folds]))
    return best.fit(tuple(places), values)


def _rms(errors: list[np.ndarray]) -> float:
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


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
    """Each fifth of the stations is held out in turn. The first fifth is timed, and the sources are tuned for it."""
    fifth = (5 * np.random.default_rng(0).random(data.sizes["point"])).astype(int)
    folds, values = [fifth == each for each in range(5)], data["reduced"].values[:, 0]

    def scores(errors: list[np.ndarray]) -> str:
        return f"{_rms(errors):.2f} mGal rms, and {_rms(errors[:1]):.2f} in the first fifth"

    fits, seconds = zip(
        *(timed(partial(rg.Splines().fit, data.isel(point=~each))) for each in folds), strict=True
    )
    # The survey's bias is not restored, but it is in the held-out values too.
    errors = [
        (known + fit).remove(data.isel(point=held))["reduced"].values[:, 0]
        - fit.report.surveys["bias"].item()
        for fit, held in zip(fits, folds, strict=True)
    ]
    yield f"rbfgeoid, {len(values):,} stations", f"{scores(errors)}; {seconds[0]:.0f} s"
    places = np.array([*pyproj.Proj(crs)(data["lon"].values, data["lat"].values), data["height"].values])
    for make in (
        partial(harmonica.EquivalentSources),
        partial(harmonica.EquivalentSourcesGB, window_size=150e3, random_state=0),
    ):
        with warnings.catch_warnings(action="ignore"):
            sources, own = timed(partial(_tuned, make, places[:, fifth > 0], values[fifth > 0]))
            errors = [_errors(sources, places, values, each) for each in folds]
        yield f"Harmonica's `{make.func.__name__}`", f"{scores(errors)}; {own / seconds[0]:.1f} times as long"
