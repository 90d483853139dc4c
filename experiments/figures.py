"""Draw the manual's maps, from the results of `real_data auvergne` and of `thesis`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import rbfgeoid as rg
from rbfgeoid.report.maps import observation_maps, restored_maps, result_maps


def _grid(results: Path) -> tuple[rg.Region, xr.Dataset]:
    grid = xr.load_dataset(results / "quasigeoid.nc")
    return rg.Region(*grid["lat"].values[[0, -1]], *grid["lon"].values[[0, -1]]), grid


def _removal(results: Path) -> Figure:
    rows = pd.read_csv(results / "observations.csv").query("rejected == 0")
    titles = {"observed": "Anomaly", "ggm": "Global model", "rtm": "Residual terrain"}
    titles |= {"reduced": "Less both", "fitted": "Fitted", "residual": "Residuals"}
    layers = {title: rows[name].to_numpy() for name, title in titles.items()}
    return observation_maps(_grid(results)[0], rows["lat"].to_numpy(), rows["lon"].to_numpy(), layers, "mGal")


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.figures", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="from quick results, into results and not docs")
    quick = parser.parse_args(words).quick
    auvergne = Path("results/auvergne/ITU_GGC16-splines")
    twin = Path("results", "quick_twin" if quick else "twin", "results")
    figures = {
        "auvergne.png": result_maps(*_grid(auvergne), pd.read_csv(auvergne / "validation.csv")),
        "twin_removed.jpg": _removal(twin),
        "twin_restored.jpg": restored_maps(*_grid(twin)),
    }
    for name, figure in figures.items():
        figure.savefig(path := Path("results" if quick else "docs", name), dpi=80)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
