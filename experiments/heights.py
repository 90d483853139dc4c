"""Corrector surfaces in Auvergne, and gravity at held-out stations of New Mexico."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import rbfgeoid as rg
from experiments.data import fetch
from experiments.tables import Table, parse_arguments

GRID = Path("results/auvergne/ITU_GGC16-splines/quasigeoid.tif")
CORRECTORS = Table("correctors", ("Trend",))
HELD_OUT = Table("held_out", ("Removed and restored",), in_manual=False)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.heights", description=__doc__)
    arguments = parse_arguments(parser, words, quick="a tenth of the stations")
    grid, points, rows = rg.read_grid(GRID), rg.read_levelling(fetch("auvergne/gnss.dat")), {}
    for trend in ("bias", "tilt", "four", "quadratic", "cubic"):
        alone, both = (
            rg.fit_hybrid(grid, points, trend=trend, collocation=each).summary for each in (False, True)
        )
        print(f"{trend}: suspects {both['suspects']}")
        rows[f"`{trend}`",] = {
            "Trend alone, cm": 100 * alone["leave_one_out_rms_m"],
            "With collocation, cm": 100 * both["leave_one_out_rms_m"],
        }
    CORRECTORS.publish(rows, arguments.docs)

    data = rg.read_observations(
        fetch("newmexico/nmfa"), "anomaly", columns=["id", "lat", "lon", "height", "value"]
    )
    data = data.isel(point=slice(None, None, 10 if arguments.quick else 1))
    ggm = rg.read_ggm(fetch("ggm/EGM96.gfc"))
    known = ggm + rg.ResidualTerrain(rg.read_grid(fetch("newmexico/nmdtm")), ggm.max_degree)
    rows = {}
    for name, options in {
        "Nothing": {},
        "A Bouguer plate": {"bouguer": True},
        "EGM96 and the terrain": {"known": known},
    }.items():
        sd = rg.compare_gravity_methods(data, **options)["sd"].to_series()
        rows[name,] = {f"`{method}`": each for method, each in sd.items()}
    HELD_OUT.publish(rows, arguments.docs)
    print("Roughness", rg.roughness(data), "reduced", rg.roughness(known.remove(data), "reduced"))


if __name__ == "__main__":
    main()
