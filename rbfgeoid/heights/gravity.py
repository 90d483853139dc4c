"""Gravity at benchmarks, and how well each method finds it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M, MGAL, Reference, atmospheric_correction
from rbfgeoid.estimators.splines import Splines
from rbfgeoid.fields.field import Field, FieldSum
from rbfgeoid.heights import planar
from rbfgeoid.heights.levelling import GravityAt
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.points import source_of, usable
from rbfgeoid.support.settings import OneOf, checked

_PLANAR: dict[str, Callable[..., Floats]] = {
    name: getattr(planar, name) for name in ("biharmonic", "cubic", "collocation", "kriging")
}
METHODS = ("splines", *_PLANAR)
# The dense methods need 8 bytes for each pair of stations, twice.
FEWEST_STATIONS, MOST_STATIONS = 10, 20_000


def gravity_from(
    source: Field | xr.Dataset,
    *,
    method: str = "biharmonic",
    known: Field | None = None,
    bouguer: bool = False,
) -> GravityAt:
    """Make a function that predicts the gravity that a meter would read at any points.

    Parameters
    ----------
    source : Field or xarray.Dataset
        A field such as `read_model` gives; or 10 to 20,000 observations of gravity or anomalies, to interpolate.
    method : str
        How observations are interpolated: "biharmonic", "cubic", "collocation", "kriging", or "splines" for this
        package's own fit.
    known : Field, optional
        A global model and terrain, to remove before the interpolation and restore after it.
    bouguer : bool
        Whether to remove and restore a Bouguer plate. This is of use where there is no terrain model.

    Returns
    -------
    callable
        It takes points with `lat` and `lon` in degrees and a normal `height` in m, and returns gravity in mGal.

    Examples
    --------
    >>> stations = rg.read_observations("demo/synthetic/land.csv", "gravity").isel(point=slice(300))
    >>> gravity_at = rg.gravity_from(stations, bouguer=True)
    >>> mark = xr.Dataset({"lat": ("point", [62.0]), "lon": ("point", [7.0]), "height": ("point", [900.0])})
    >>> print(f"{gravity_at(mark)[0]:.0f}")
    981766
    """
    if isinstance(source, Field):
        return lambda points: _as_gravity(
            source.predict(points, on_ground=True)["anomaly"].to_numpy(), points, source.reference
        )
    known = known or FieldSum((), Reference())
    reduced = _reduced(source, known)

    def gravity(points: xr.Dataset) -> Floats:
        anomaly = known.predict(points, on_ground=True)["anomaly"].to_numpy() + _interpolated(
            reduced, points, method, bouguer
        )
        return _as_gravity(anomaly, points, known.reference)

    return gravity


def _as_gravity(anomaly: Floats, points: xr.Dataset, reference: Reference) -> Floats:
    height = points["height"].to_numpy()
    return (
        anomaly
        + (reference.normal_gravity(points["lat"].to_numpy(), height) - atmospheric_correction(height)) / MGAL
    )


def _reduced(observations: xr.Dataset, known: Field) -> xr.Dataset:
    reduced, source = known.remove(observations), source_of(observations)
    reduced = usable(reduced)
    if reduced["quantity"].to_numpy()[0] != "anomaly":
        raise bad_file(source, "give gravity or anomalies at normal heights.")
    if not FEWEST_STATIONS <= reduced.sizes["point"] <= MOST_STATIONS:
        message = f"it has {reduced.sizes['point']:,} stations."
        raise bad_file(source, f"{message} Give {FEWEST_STATIONS} to {MOST_STATIONS:,}, or a fitted model.")
    return reduced


def _interpolated(reduced: xr.Dataset, points: xr.Dataset, method: str, bouguer: bool) -> Floats:
    """The residual anomaly at the points."""
    method = checked("method", method, Annotated[str, OneOf(METHODS)])
    plate = BOUGUER_MGAL_PER_M * bouguer
    reduced = reduced.assign(reduced=reduced["reduced"] - plate * reduced["normal_height"])
    if method == "splines":
        # The stations' own errors are no part of the field, but they are of gravity in the stations' datum.
        fit = Splines(long_wave_error=0).fit(reduced)
        found = fit.predict(points)["anomaly"].to_numpy() + np.nanmean(
            fit.report.observations[0]["bias"].to_numpy()
        )
    else:
        to_map = planar.map_of(reduced["lat"].to_numpy(), reduced["lon"].to_numpy())
        places, targets = (
            to_map(each["lat"].to_numpy(), each["lon"].to_numpy()) for each in (reduced, points)
        )
        interpolate = _PLANAR[method]
        if method == "collocation" and "degree" in reduced.sizes:
            interpolate = partial(interpolate, first_degree=reduced.sizes["degree"])
        found = interpolate(*planar.merged(places, reduced["reduced"].to_numpy()[:, 0]), targets)
    return found + plate * points["height"].to_numpy()


def compare_gravity_methods(
    observations: xr.Dataset,
    *,
    methods: Sequence[str] = METHODS,
    known: Field | None = None,
    bouguer: bool = False,
    share: float = 0.05,
) -> xr.Dataset:
    """Hold out some gravity stations, and predict them from the rest by each method of `gravity_from`.

    Parameters
    ----------
    observations : xarray.Dataset
        Gravity or anomalies, as `read_observations` gives them.
    methods : sequence of str
        The methods to compare; by default all.
    known : Field, optional
        A global model and terrain, to remove before the interpolation and restore after it.
    bouguer : bool
        Whether to remove and restore a Bouguer plate.
    share : float
        The share of the stations that is held out. They are random, but the same for all methods.

    Returns
    -------
    xarray.Dataset
        Each `misfit` (observed less predicted, in mGal) on `method` and `point`; and its `mean`, `sd`, `least` and
        `greatest` over the points that every method reaches.

    Examples
    --------
    >>> stations = rg.read_observations("demo/synthetic/land.csv", "gravity").isel(point=slice(300))
    >>> found = rg.compare_gravity_methods(stations, methods=["biharmonic", "cubic"], bouguer=True)
    >>> print(found.sd.values.round(1))
    [4.6 4.1]
    """
    reduced = _reduced(observations, known or FieldSum((), Reference()))
    is_held = np.random.default_rng(0).permutation(reduced.sizes["point"]) < max(
        share * reduced.sizes["point"], 2
    )
    held, rest = reduced.isel(point=is_held), reduced.isel(point=~is_held)
    points = held[["id", "lat", "lon"]].assign(height=held["normal_height"])
    found = [
        held["reduced"].to_numpy()[:, 0] - _interpolated(rest, points, method, bouguer) for method in methods
    ]
    misfit = xr.DataArray(found, {"method": list(methods)}, ("method", "point"), attrs={"units": "mGal"})
    common = misfit.dropna("point")
    return points.assign(
        misfit=misfit,
        mean=common.mean("point"),
        sd=common.std("point", ddof=1),
        least=common.min("point"),
        greatest=common.max("point"),
    )
