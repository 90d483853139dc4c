"""Corrector surfaces in Auvergne, and gravity at held-out stations of New Mexico."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import rbfgeoid as rg
from experiments.data import fetch


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.heights", description=__doc__)
    parser.add_argument(
        "--grid", type=Path, default=Path("results/auvergne/ITU_GGC16-splines/quasigeoid.tif")
    )
    parser.add_argument("--quick", action="store_true", help="a tenth of the stations")
    arguments = parser.parse_args(words)
    grid, points = rg.read_grid(arguments.grid), rg.read_levelling(fetch("auvergne/gnss.dat"))
    print("Leave-one-out rms in cm: of the trend alone, and with collocation; the suspects")
    for trend in ("bias", "tilt", "four", "quadratic", "cubic"):
        found = [rg.fit_hybrid(grid, points, trend=trend, collocation=each).summary for each in (False, True)]
        print(
            trend,
            *(f"{100 * each['leave_one_out_rms_m']:.1f}" for each in found),
            found[1]["suspects"],
            sep=" | ",
        )

    data = rg.read_observations(
        fetch("newmexico/nmfa"), "anomaly", columns=["id", "lat", "lon", "height", "value"]
    )
    data = data.isel(point=slice(None, None, 10 if arguments.quick else 1))
    ggm = rg.read_ggm(fetch("ggm/EGM96.gfc"))
    known = ggm + rg.ResidualTerrain(rg.read_grid(fetch("newmexico/nmdtm")), ggm.max_degree)
    print("The sd in mGal at 5% of the stations")
    for name, options in {
        "Nothing": {},
        "A Bouguer plate": {"bouguer": True},
        "EGM96 and the terrain": {"known": known},
    }.items():
        print(
            name, rg.compare_gravity_methods(data, **options)["sd"].round(2).to_series().to_dict(), flush=True
        )
    print("Roughness", rg.roughness(data), "reduced", rg.roughness(known.remove(data), "reduced"))


if __name__ == "__main__":
    main()
