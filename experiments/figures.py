"""Draw the README's picture from the results of the Auvergne experiment."""

import argparse
from pathlib import Path

import pandas as pd
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.report.maps import result_maps


def draw(results: Path, picture: Path) -> None:
    grid = xr.load_dataset(results / "quasigeoid.nc")
    region = rg.Region(*grid["lat"].values[[0, -1]], *grid["lon"].values[[0, -1]])
    result_maps(region, grid, pd.read_csv(results / "validation.csv")).savefig(picture, dpi=80)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m experiments.figures", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/auvergne/ITU_GGC16-splines"))
    draw(parser.parse_args().results, Path("docs/auvergne.png"))
