from pathlib import Path

import rbfgeoid as rg
from experiments.data import fetch
from experiments.real_data import main

main(Path(__file__).parent)
levelling = rg.read_levelling(fetch("auvergne/gnss.dat"), columns=["lat", "lon", "zeta"])
print(
    f"CSHSOFT's grid: {100 * rg.validate(rg.read_grid(fetch('auvergne/model.xyz')), levelling).sd_m:.1f} cm"
)
