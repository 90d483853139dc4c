"""Real surveys along lines: gradients at Vinton, airborne gravity at Kauring, and passes of two altimeters."""

import argparse
import logging
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import griddata

import rbfgeoid as rg
from experiments.data import fetch
from experiments.tables import Table, parse_arguments
from experiments.world import global_model, points

TABLE = Table("lines", ("Survey", "Figure"))
# Sander Geophysics' filter of 100 s, in km.
KAURING_FILTER = 4.6
# Most of the passes' crossings lie here, south of Africa.
SOUTHERN_OCEAN = rg.Region(-66.5, -58, -17, 18)
# The samples lie far closer than the field needs, so one in so many is used.
STEPS = {"Vinton": 2, "Kauring": 4, "Altimetry": 1}


def _lines(name: str, kind: str, every: int, **options: object) -> tuple[xr.Dataset, pd.DataFrame]:
    """With each line as a track, and all the file's rows."""
    data = rg.read_observations(fetch(name), kind, **options)
    data = data.assign(track=data["survey"]).drop_vars("survey")
    return data.isel(point=slice(None, None, every)), pd.read_csv(fetch(name))


def vinton(every: int) -> dict[str, str]:
    """Every fifth line is held out. The others give five components, and `dd` is not among them."""
    data, known = _lines("vinton/gradients.csv", "gradients", every)[0], global_model("EGM2008")
    is_held = pd.factorize(data["track"].to_numpy())[0] % 5 == 2
    fit = rg.Splines().fit(known.remove(data.isel(point=~is_held).drop_vars("dd")))
    held = data.isel(point=is_held)
    found = (known + fit).predict(held[["lat", "lon", "height"]], quantities=["dd"])
    return {
        "Sd of `dd`": f"{held['dd'].std():.1f} E",
        "Misfit on lines held out": f"{(held['dd'] - found['dd']).std():.1f} E",
    }


def _terrain_under_lines(ggm: rg.Field, rows: pd.DataFrame) -> rg.ResidualTerrain:
    """From the ellipsoidal heights of the ground that the aircraft has measured."""
    lat, lon = (np.arange(rows[name].min(), rows[name].max(), 0.002) for name in ("lat", "lon"))
    heights = griddata(
        rows[["lat", "lon"]], rows["terrain"], tuple(np.meshgrid(lat, lon, indexing="ij")), "nearest"
    )
    zeta = float(ggm.predict(points(lat.mean(), lon.mean()))["zeta"][0])
    return rg.ResidualTerrain(xr.DataArray(heights - zeta, {"lat": lat, "lon": lon}), 2190)


def kauring(every: int) -> dict[str, str]:
    """Against ground gravity that is continued up to the aircraft."""
    data, table = _lines("kauring/lines.csv", "disturbance", every, filter_length=KAURING_FILTER, drift=True)
    ggm, rows = global_model("EGM2008"), table[::every]
    compared = {"As flown": rows["value"], "As levelled by the contractor": rows["levelled"]}
    for name, known in {"Fit": ggm, "Fit with the terrain": ggm + _terrain_under_lines(ggm, table)}.items():
        fit = rg.Splines().fit(known.remove(data))
        compared[name] = (known + fit).predict(data[["lat", "lon", "height"]])["disturbance"].to_numpy()
    found = {
        f"{name}, less the ground": f"{np.std(own - rows['ground']):.2f} mGal"
        for name, own in compared.items()
    }
    before, after = (np.sqrt(np.mean(fit.report.crossovers[each] ** 2)) for each in ("before", "after"))
    return found | {"Crossovers before and after the fit": f"{before:.2f} and {after:.2f} mGal"}


def altimetry(every: int) -> dict[str, str]:
    data = rg.read_observations(
        fetch("altimetry/ssh.csv"), "sea_surface", dynamic_topography=fetch("altimetry/dot.nc")
    )
    data = data.isel(
        point=np.flatnonzero(SOUTHERN_OCEAN.distance(data["lat"].to_numpy(), data["lon"].to_numpy()) == 0)[
            ::every
        ]
    )
    missions = [name.partition("_")[0] for name in data["survey"].to_numpy()]
    data = data.rename(survey="track").assign(survey=("point", missions))
    report = rg.Splines().fit(global_model("EGM2008").remove(data)).report
    bias, (before, after) = (
        report.surveys.set_index("survey")["bias"],
        (report.crossovers[each] for each in ("before", "after")),
    )
    return {
        "Envisat less Jason-1": f"{100 * (bias['envisat'] - bias['jason1']):.0f} cm",
        f"{len(before)} crossovers before and after the fit": " and ".join(
            f"{100 * np.sqrt(np.mean(each**2)):.0f}" for each in (before, after)
        )
        + " cm",
    }


SURVEYS: dict[str, Callable[[int], dict[str, str]]] = {
    "Vinton": vinton,
    "Kauring": kauring,
    "Altimetry": altimetry,
}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.lines", description=__doc__)
    parser.add_argument("--surveys", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    arguments = parse_arguments(parser, words, quick="a tenth as many rows")
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    for name in arguments.surveys:
        found = SURVEYS[name](STEPS[name] * (10 if arguments.quick else 1))
        TABLE.publish({(name, figure): {"Value": value} for figure, value in found.items()}, arguments.docs)


if __name__ == "__main__":
    main()
