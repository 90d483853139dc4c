"""A real, scattered archive with no GNSS/levelling: held-out gravity, and results that have to agree within σ."""

import argparse
from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator

import rbfgeoid as rg
from experiments.data import fetch
from experiments.tables import Table, parse_arguments
from experiments.world import global_model
from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M

HELD_OUT = Table("africa_held_out", ("Data",))
PAIRS = Table("africa_pairs", ("Pair",), in_manual=False)
# The side of the blocks that go to the two halves in turn, in degrees.
BLOCK = 0.25


@cache
def removed(model: str, has_dem: bool, is_quick: bool) -> tuple[rg.Field, xr.Dataset]:
    stations, known = rg.read_observations(fetch("africa/gravity.csv"), "gravity"), global_model(model)
    if is_quick:
        stations = stations.isel(
            point=(abs(stations["lat"] + 25.6) < 0.6) & (abs(stations["lon"] - 27.6) < 0.6)
        )
    if has_dem:
        known = known + rg.ResidualTerrain(rg.read_grid(fetch("africa/dem.nc")), known.max_degree)
    return known, known.remove(stations)


def held_out(known: rg.Field, data: xr.Dataset, is_held: np.ndarray) -> tuple[rg.Field, dict[str, str]]:
    """The rival is SciPy's thin-plate spline: on simple Bouguer anomalies with a DEM, and else on free-air ones."""
    field = known + rg.Splines().fit(data.isel(point=~is_held))
    anomaly = (data["observed"] - data["normal_gravity"] + data["atmosphere"]).to_numpy()[:, 0]
    ours = (
        anomaly[is_held]
        - field.predict(data[["lat", "lon", "height"]].isel(point=is_held))["anomaly"].to_numpy()
    )
    values = anomaly - ("rtm" in data) * BOUGUER_MGAL_PER_M * data["height"].to_numpy()
    plane = np.column_stack([data["lon"] * np.cos(np.radians(23)), data["lat"]])
    # A little smoothing admits two stations in one place.
    rival = RBFInterpolator(plane[~is_held], values[~is_held], neighbors=60, smoothing=1e-9)
    misfits = {"rbfgeoid": ours, "`RBFInterpolator`": values[is_held] - rival(plane[is_held])}
    return field, {f"{name}, mGal": f"{np.median(abs(each)):.2f}" for name, each in misfits.items()}


def agreement(fields: Sequence[rg.Field], places: xr.Dataset) -> dict[str, object]:
    first, second = (each.predict(places) for each in fields)
    difference, sigma = first["zeta"] - second["zeta"], np.hypot(first["zeta_sigma"], second["zeta_sigma"])
    ratio = float(np.sqrt((((difference - difference.mean()) / sigma) ** 2).mean()))
    return {"SD of the difference, cm": 100 * float(difference.std()), "Rms over σ": f"{ratio:.2f}"}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.africa", description=__doc__)
    arguments = parse_arguments(parser, words, quick="a square of 1.2°")
    known, data = removed("ITU_GGC16", True, arguments.quick)
    is_held = np.random.default_rng(0).random(data.sizes["point"]) < 0.1
    fields = {}
    for model in ("ITU_GGC16", "EGM2008"):
        for has_dem in (True, False):
            fields[model, has_dem], row = held_out(*removed(model, has_dem, arguments.quick), is_held)
            HELD_OUT.publish({(f"{model}, {'with' if has_dem else 'without'} the DEM",): row}, arguments.docs)
    places = data[["lat", "lon", "height"]].isel(point=is_held)
    is_even = ((data["lat"] // BLOCK + data["lon"] // BLOCK) % 2 == 0).to_numpy()
    pairs = {
        "ITU_GGC16 and EGM2008": [fields["ITU_GGC16", True], fields["EGM2008", True]],
        "Two halves of the stations": [
            known + rg.Splines().fit(data.isel(point=own)) for own in (is_even, ~is_even)
        ],
    }
    PAIRS.publish({(name,): agreement(each, places) for name, each in pairs.items()}, arguments.docs)


if __name__ == "__main__":
    main()
