"""netCDF under a name that Windows' netCDF library cannot open. Other systems are made to go the same way."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats import netcdf
from rbfgeoid.formats.modelfile import is_model_file

PROMISED = Path(__file__).parent / "promised"
GRID = labelled_grid(np.arange(50.0, 53), np.arange(8.0, 12), np.arange(30.0, 42).reshape(3, 4), units="m")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """No single code page holds its letters."""
    monkeypatch.setattr(netcdf, "_opens_by_name", lambda path: str(path).isascii())
    (tmp_path / "Bjørn 東京").mkdir()
    return tmp_path / "Bjørn 東京"


@pytest.mark.parametrize("mapped_from", [0, 2**26])
def test_a_grid_comes_back_and_leaves_its_file_free(folder, monkeypatch, mapped_from):
    monkeypatch.setattr(netcdf, "_MAPPED_FROM_BYTES", mapped_from)
    rg.write_grid(GRID, folder / "ζ.nc")
    np.testing.assert_array_equal(rg.read_grid(folder / "ζ.nc"), GRID)
    (folder / "ζ.nc").unlink()
    assert list(folder.iterdir()) == []


def test_a_classic_file_that_is_nearly_all_header_is_read(folder):
    GRID.to_dataset(name="zeta").assign_attrs(history="x" * 5000).to_netcdf(folder / "g.nc", engine="scipy")
    np.testing.assert_array_equal(rg.read_grid(folder / "g.nc"), GRID)


def test_a_file_that_is_cut_short_is_still_called_so(folder):
    rg.write_grid(GRID, folder / "g.nc")
    (folder / "g.nc").write_bytes((folder / "g.nc").read_bytes()[:3000])
    with pytest.raises(rg.InputError, match="damaged or cut short"):
        rg.read_grid(folder / "g.nc")


def test_points_are_read(folder):
    points = xr.Dataset({"lat": ("n", [50.0, 51]), "lon": ("n", [8.0, 9]), "h": ("n", [100.0, 200])})
    netcdf.write_netcdf(points, folder / "points.nc")
    assert rg.read_points(folder / "points.nc")["lon"].to_numpy().tolist() == [8, 9]


def test_a_model_that_is_written_there_predicts_what_it_did(folder):
    with gzip.open(PROMISED / "model2_splines.nc.gz") as packed, (folder / "old.nc").open("wb") as file:
        shutil.copyfileobj(packed, file)
    with netcdf.open_netcdf_tree(folder / "old.nc") as tree:
        netcdf.write_netcdf(tree.load(), folder / "model.nc")
    expected = pd.read_csv(PROMISED / "model2_splines.csv").rename_axis("point")

    found = rg.read_model(folder / "model.nc").predict(expected[["lat", "lon", "height"]].to_xarray())

    assert is_model_file(folder / "model.nc")
    pd.testing.assert_frame_equal(found.to_dataframe()[list(expected)], expected, rtol=1e-4, atol=1e-5)
