"""Real gravity, fitted on two independent global models. The two results have to agree within their σ."""

import argparse
import logging
from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr

import rbfgeoid as rg
from experiments.data import fetch
from experiments.tables import Table, parse_arguments
from experiments.world import global_model

TABLE = Table("agreement", ("Region",))
MODELS = ("EGM2008", "ITU_GGC16")
# The gravity, its kind, how it is read, and the DEM.
REGIONS: dict[str, tuple[str, str, dict, str]] = {
    "Colombia": ("colombia/gravity.csv", "gravity", {}, "colombia/dem.nc"),
    "Africa": ("africa/gravity.csv", "gravity", {}, "africa/dem.nc"),
    "New Mexico": (
        "newmexico/nmfa",
        "anomaly",
        {"columns": ["id", "lat", "lon", "height", "value"]},
        "newmexico/nmdtm",
    ),
    "Auvergne": (
        "auvergne/anomaly.xyz",
        "anomaly",
        {"columns": ["lat", "lon", "value"], "atmosphere": True},
        "auvergne/elevation.xyz",
    ),
}
# Where the data reach well beyond a region, only the stations in it are compared.
INNER = {"New Mexico": rg.Region(31.7, 34.5, -107.5, -105.5), "Auvergne": rg.Region(45, 47, 1.5, 4.5)}
COMPARED, QUICK_STATIONS = 500, 400


@cache
def removed(region: str, model: str, has_dem: bool, is_quick: bool) -> tuple[rg.Field, xr.Dataset]:
    """A quick version has only the stations around the middle."""
    gravity, kind, options, dem = REGIONS[region]
    stations, known = rg.read_observations(fetch(gravity), kind, **options), global_model(model)
    if is_quick:
        apart = np.hypot(*(stations[each] - stations[each].median() for each in ("lat", "lon")))
        stations = stations.isel(point=np.sort(np.argsort(apart.to_numpy())[:QUICK_STATIONS]))
    if has_dem:
        known = known + rg.ResidualTerrain(rg.read_grid(fetch(dem)), known.max_degree, stations=[stations])
    return known, known.remove(stations)


def agreement(fields: Sequence[rg.Field], places: xr.Dataset) -> dict[str, object]:
    first, second = (each.predict(places) for each in fields)
    difference, sigma = first["zeta"] - second["zeta"], np.hypot(first["zeta_sigma"], second["zeta_sigma"])
    sigmas = (100 * float(np.sqrt((each["zeta_sigma"] ** 2).mean())) for each in (first, second))
    whole, centred = (
        float(np.sqrt(((each / sigma) ** 2).mean())) for each in (difference, difference - difference.mean())
    )
    return {
        "σ, cm": " / ".join(f"{each:.1f}" for each in sigmas),
        "Mean difference, cm": 100 * float(difference.mean()),
        "Its sd, cm": 100 * float(difference.std()),
        "Over σ": f"{whole:.2f}",
        "Without the mean": f"{centred:.2f}",
    }


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.agreement", description=__doc__)
    parser.add_argument("--regions", nargs="+", choices=REGIONS, default=list(REGIONS))
    arguments = parse_arguments(parser, words, quick=f"{QUICK_STATIONS} stations")
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    for region in arguments.regions:
        pairs = [removed(region, model, True, arguments.quick) for model in MODELS]
        data = pairs[0][1]
        own = np.arange(data.sizes["point"])
        if region in INNER:
            own = own[INNER[region].distance(data["lat"].to_numpy(), data["lon"].to_numpy()) == 0]
        own = np.sort(np.random.default_rng(0).permutation(own)[:COMPARED])
        places = data[["lat", "lon"]].assign(height=data["normal_height"]).isel(point=own).drop_attrs()
        fields = [known + rg.Splines().fit(each) for known, each in pairs]
        TABLE.publish({(region,): agreement(fields, places)}, arguments.docs)


if __name__ == "__main__":
    main()
