"""The manual's recipe from New Mexico's gravity to a hybrid surface, run as it is printed."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import cli

import rbfgeoid as rg


def test_the_hybrid_gives_the_orthometric_heights_of_the_benchmarks(shared, tmp_path, monkeypatch):
    recipe = (Path(__file__).parents[1] / "docs/national.md").read_text("utf-8").partition("for NAVD88")[2]
    monkeypatch.chdir(tmp_path)
    shutil.copytree(shared / "newmexico", "newmexico")
    Path("ggm").mkdir()
    shutil.copy(shared / "ggm/ITU_GGC16.gfc.gz", "ggm")
    Path("newmexico.toml").write_text(re.findall(r"(?s)```toml\n(.*?)```", recipe)[0], "utf-8")
    run, hybrid = (shlex.split(line) for line in re.findall(r"(?m)^    rbfgeoid (.*)", recipe))
    # Coarser nodes and a coarser grid only save time.
    quicker = ["model.gamma=2500", "region.spacing=0.05", "output.figures=[]"]
    assert cli(*run, *(word for each in quicker for word in ("--set", each))).exit_code == 0
    assert cli(*hybrid).exit_code == 0

    grid = rg.read_grid("nm2030.tif")
    assert (grid.kind, grid.base_kind, grid.vertical_datum) == ("hybrid", "geoid", "EPSG:5703")
    assert "NM2030" in Path("nm2030.html").read_text("utf-8")
    # The file's last column is GRAVSOFT's own N − ζ, of up to 3 dm, which the recipe has not seen.
    marks = pd.read_csv("newmexico/nmzeta.dat", sep=r"\s+", names=["id", "lat", "lon", "H", "zeta", "apart"])
    marks[["lat", "lon"]].assign(h=marks.H + marks.zeta + marks.apart).to_csv("gnss.csv", index=False)
    assert cli("heights", "nm2030.tif", "gnss.csv", "--out", "H.csv").exit_code == 0
    assert np.sqrt(np.mean((pd.read_csv("H.csv").H - marks.H) ** 2)) < 0.04 < marks.apart.abs().min()
