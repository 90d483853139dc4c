"""Draw the README's figure from the demo's results."""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from rbfgeoid.report.figures import result_maps

import rbfgeoid as rg

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "rbfgeoid-demo")
    grid = xr.load_dataset(folder / "quasigeoid.nc")
    region = rg.Region(*grid["lat"].values[[0, -1]], *grid["lon"].values[[0, -1]])
    result_maps(region, grid, pd.read_csv(folder / "validation.csv")).savefig("docs/demo.png", dpi=80)
