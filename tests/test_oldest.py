"""One small job through every dependency. .ci/oldest runs this with the lowest versions that are allowed."""

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from threadpoolctl import threadpool_info

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

MODEL = "earth_gravity_constant 3.986005E+14\nradius 6378137\ntide_system tide_free\nend_of_head\n"
MODEL += "gfc 2 0 -4.8416685e-04 0\ngfc 2 1 0 0\ngfc 2 2 0 0\n"
PROJECT = """
region = {south = 60.2, north = 60.8, west = 5.4, east = 6.6, spacing = 0.2, border = "b.json"}
ggm = {file = "model.gfc"}
terrain = {file = "dem.asc", crs = 32632}
observations = [{file = "g.xlsx", kind = "anomaly"}]
model = {gamma = 600}
output = {figures = []}
"""


@pytest.mark.slow
def test_a_small_job_runs_and_its_model_gives_back_the_data(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.gfc").write_text(MODEL)
    (tmp_path / "p.toml").write_text(PROJECT)
    (tmp_path / "b.json").write_text(
        '{"type": "Polygon", "coordinates": [[[5, 60], [7, 60], [6, 61], [5, 60]]]}'
    )
    header = "ncols 20\nnrows 20\nxllcorner 240000\nyllcorner 6610000\ncellsize 10000"
    np.savetxt("dem.asc", np.full((20, 20), 100.0), header=header, comments="")
    lat, lon = np.random.default_rng(0).uniform([60, 5], [61, 7], (60, 2)).T
    stations = pd.DataFrame(
        {"lat": lat, "lon": lon, "H": 100.0, "faa": 10 * np.sin(4 * lat) * np.cos(2 * lon)}
    )
    stations.to_excel("g.xlsx", index=False)
    stations.to_csv("g.csv", sep=";", decimal=",", index=False)

    assert cli("run", "--help").exit_code == 0
    assert cli("run", "p.toml").exit_code == 0
    assert cli("predict", "results/model.nc", "g.csv", "--out", "o.csv").exit_code == 0

    assert (pd.read_csv("o.csv").anomaly - stations.faa).std() < 0.2 * stations.faa.std()
    assert "blas" in {each["user_api"] for each in threadpool_info()}
    # What JAX's compiled parts complain of goes past Python.
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("ending", ["tif", "nc"])
def test_a_grid_comes_back(tmp_path, ending):
    axis = np.linspace(60, 61, 3)
    rg.write_grid(labelled_grid(axis, axis, np.outer(axis, [1, 2, 3])), tmp_path / f"q.{ending}")
    assert rg.read_grid(tmp_path / f"q.{ending}")[1, 2] == 181.5
