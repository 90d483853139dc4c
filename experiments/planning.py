"""Closed loops for `plan`: do its stations beat random and regular ones, and by as much as it predicts?

The truth is EGM2008 to degree 1200, and the model its first 250 degrees with the errors of a GOCE model. Stations
are added to an archive that has gaps or is sparse, and the fit is tuned anew. The errors include their mean.
"""

import argparse
from collections.abc import Sequence

import numpy as np
import xarray as xr

import rbfgeoid as rg
from experiments.tables import Table, parse_arguments
from experiments.world import World, points

TABLE = Table("planning", ("Archive", "New stations"), in_manual=False)
STATIONS, DEGREE = 50, 1200
# Stations on 3° × 6°, and how many round gaps of 30 km radius they leave in the region.
ARCHIVES = {"gaps": (600, 3), "sparse": (300, 0)}
GAP_DEGREES = 0.27


def archive(world: World, count: int, gaps: int) -> xr.Dataset:
    places = world.scatter(count)
    lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
    centres = world.random.uniform([[1], [1]], [[2], [5]], (2, gaps))[..., None]
    east = (lon - world.west - centres[1]) * np.cos(np.radians(lat))
    return places.isel(point=(np.hypot(lat - world.south - centres[0], east) > GAP_DEGREES).all(axis=0))


def close_loop(world: World, count: int, gaps: int) -> dict[str, tuple[float, float]]:
    """The real and the predicted mean square error of ζ in m², with each kind of new stations."""
    world.perturb_ggm()
    region, old = world.region, world.observe(archive(world, count, gaps))
    first = rg.Splines().fit(old, region)

    def cells(rows: int, columns: int) -> xr.Dataset:
        lat, lon = ((np.arange(each) + 0.5) / each for each in (rows, columns))
        return points(region.south + lat[:, None], region.west + 4 * lon)

    def mean_square(fit: rg.Field) -> float:
        field = world.ggm + fit
        zeta = field._zeta(field._place(judged, ellipsoidal=False))
        return float(np.mean((zeta - judged["zeta"].to_numpy()) ** 2))

    judged, (north, east) = world.truth.predict(cells(16, 48)), world.random.random((2, STATIONS))
    choices = {"planned": None, "random": points(region.south + north, region.west + 4 * east)}
    found = {}
    for name, places in (choices | {"regular": cells(5, STATIONS // 5)}).items():
        plan = rg.plan_stations(world.ggm + first, region, STATIONS, candidates=places)
        new = world.observe(points(plan["lat"].to_numpy(), plan["lon"].to_numpy()))
        again = rg.Splines().fit(xr.concat([old, new], "point", data_vars="minimal"), region)
        found[name] = mean_square(again), plan.attrs["sigma_after_m"] ** 2
    return {"none": (mean_square(first), plan.attrs["sigma_before_m"] ** 2)} | found


def pooled(draws: list[dict[str, tuple[float, float]]]) -> dict[str, dict[str, float]]:
    real, predicted = (
        {name: 1e3 * float(np.sqrt(np.mean([each[name][which] for each in draws]))) for name in draws[0]}
        for which in (0, 1)
    )
    return {
        name: {"Real error, mm": real[name], "Predicted, mm": predicted[name]}
        | {
            "Real gain, mm": real["none"] - real[name],
            "Predicted gain, mm": predicted["none"] - predicted[name],
        }
        for name in real
    }


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.planning", description=__doc__)
    parser.add_argument("--archives", nargs="+", choices=ARCHIVES, default=list(ARCHIVES))
    parser.add_argument("--draws", type=int, default=12)
    arguments = parse_arguments(parser, words, quick="a third of the stations, and a truth to degree 500")
    for name in arguments.archives:
        (count, gaps), draws = ARCHIVES[name], []
        for seed in range(arguments.draws):
            world = World.quick(seed) if arguments.quick else World(seed, DEGREE)
            draws.append(close_loop(world, count // 3 if arguments.quick else count, gaps))
            print(
                name,
                seed,
                {key: (1e3 * np.sqrt(each)).round(1).tolist() for key, each in draws[-1].items()},
                flush=True,
            )
        TABLE.publish({(f"`{name}`", kind): row for kind, row in pooled(draws).items()}, arguments.docs)


if __name__ == "__main__":
    main()
