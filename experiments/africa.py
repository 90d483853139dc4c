"""A real, scattered archive with no GNSS/levelling: how well its held-out gravity is predicted."""

import argparse
from collections.abc import Sequence
from functools import cache
from itertools import product

import harmonica
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

import rbfgeoid as rg
from experiments.agreement import removed
from experiments.tables import Table, parse_arguments
from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M

HELD_OUT = Table("africa_held_out", ("DEM", "Method"))
# Harmonica is given the best of these depths in m and dampings, judged by the held-out values themselves.
DEPTHS, DAMPINGS = (5e3, 10e3, 20e3), (0.01, 1.0)
# The archive's own errors at a held-out station are their mean at so many of its neighbours.
NEIGHBOURS = 4


def _anomalies(data: xr.Dataset) -> NDArray:
    return (data["observed"] - data["normal_gravity"] + data["atmosphere"]).to_numpy()[:, 0]


def _plane(data: xr.Dataset) -> NDArray:
    return 111.2e3 * np.column_stack([data["lon"] * np.cos(np.radians(23)), data["lat"]])


@cache
def _is_held(count: int) -> NDArray:
    return np.random.default_rng(0).random(count) < 0.1


def rivals(data: xr.Dataset) -> dict[str, NDArray]:
    """Their misfits. They take simple Bouguer anomalies beside a fit with a DEM, and else free-air ones."""
    plane, height, held = _plane(data), data["height"].to_numpy(), _is_held(data.sizes["point"])
    values = _anomalies(data) - ("rtm" in data) * BOUGUER_MGAL_PER_M * height
    values, places = values - values[~held].mean(), np.array([*plane.T, height])
    # A little smoothing admits two stations in one place.
    spline = RBFInterpolator(plane[~held] / 111.2e3, values[~held], neighbors=60, smoothing=1e-9)
    sources = (
        harmonica.EquivalentSources(depth=depth, damping=damping).fit(tuple(places[:, ~held]), values[~held])
        for depth, damping in product(DEPTHS, DAMPINGS)
    )
    missed = [values[held] - each.predict(tuple(places[:, held])) for each in sources]
    return {
        "SciPy's `RBFInterpolator`": values[held] - spline(plane[held] / 111.2e3),
        "Harmonica's equivalent sources": min(missed, key=lambda each: np.median(abs(each))),
    }


def ours(known: rg.Field, data: xr.Dataset) -> tuple[NDArray, NDArray]:
    """The misfits of the gravity field; and those with the archive's bias and smooth errors, as rivals have."""
    held = _is_held(data.sizes["point"])
    fit = rg.Splines().fit(data.isel(point=~held))
    found = (known + fit).predict(data[["lat", "lon", "height"]].isel(point=held))["anomaly"].to_numpy()
    used = fit.report.observations[0]
    used = used.isel(point=used["reason"].to_numpy() == "")
    near = KDTree(_plane(used)).query(_plane(data)[held], NEIGHBOURS)[1]
    missed = _anomalies(data)[held] - found
    return missed, missed - used["bias"].to_numpy()[near, 0].mean(axis=1)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.africa", description=__doc__)
    arguments = parse_arguments(parser, words, quick="the stations in the middle")
    for label, has_dem in {"With": True, "Without": False}.items():
        misfits = {}
        for model in ("ITU_GGC16", "EGM2008"):
            known, data = removed("Africa", model, has_dem, arguments.quick)
            names = f"rbfgeoid on {model}", f"rbfgeoid on {model}, with the archive's errors"
            misfits |= dict(zip(names, ours(known, data), strict=True))
        rows = {
            (label, name): {
                "Median, mGal": f"{np.median(abs(own)):.2f}",
                "Rms, mGal": f"{np.mean(own**2) ** 0.5:.2f}",
            }
            for name, own in (misfits | rivals(data)).items()
        }
        HELD_OUT.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()
