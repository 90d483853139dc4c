"""The permanent tide, against the polynomials of Mäkinen (2008) and Ekman's (1989) rules."""

import numpy as np
import pytest
from helpers import cli, points_at

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

LAT = np.array([0.0, 35.26, 62.0, -85.0])
T = np.sin(np.radians(LAT)) ** 2
H_T = 1e-3 * (99.40 - 295.41 * T - 0.42 * T**2)
G_T = 1e-3 * (-30.49 + 90.95 * T + 0.31 * T**2)


@pytest.fixture
def model(shared):
    return rg.read_ggm(shared / "formats/EGM2008_n60.gfc")


def test_a_model_moves_between_the_systems_by_the_published_amounts(model):
    points = points_at(LAT, 0 * LAT, 0 * LAT)
    free, zero, mean = (
        model.in_tide_system(each).predict(points, heights="ellipsoidal")
        for each in ("tide_free", "zero_tide", "mean_tide")
    )
    np.testing.assert_allclose(mean.zeta - zero.zeta, H_T, atol=1e-4)
    np.testing.assert_allclose(mean.disturbance - zero.disturbance, G_T, atol=2e-4)
    # The polynomial is for a potential that grows outward; the deformation's falls.
    np.testing.assert_allclose(zero.zeta - free.zeta, 0.3019 * H_T, atol=1.1e-3)
    assert mean.attrs["tide_system"] == "mean_tide"


def test_data_leave_the_same_residuals_in_any_system(model, tmp_path):
    def reduced(shift, **options):
        rows = "".join(f"{lat},0,0,{10 + each}\n" for lat, each in zip(LAT, shift))
        (tmp_path / "dg.csv").write_text("lat,lon,h,value\n" + rows)
        return model.remove(rg.read_observations(tmp_path / "dg.csv", "disturbance", **options)).reduced

    zero = reduced(0 * G_T, tide_system="zero_tide")
    np.testing.assert_allclose(reduced(G_T, tide_system="mean_tide"), zero, atol=2e-4)
    assert np.abs(reduced(0 * G_T) - zero).max() > 0.02


def test_tide_free_gnss_and_mean_tide_levelling_meet_a_zero_tide_grid(tmp_path):
    # Of zero-tide heights h = 140 and H = 100, with Love's h = 0.6078. That rule is good to a millimetre.
    rows = "".join(f"{lat},0,{140 - 0.6078 * each},{100 - each}\n" for lat, each in zip(LAT, H_T))
    (tmp_path / "gnss.csv").write_text("lat,lon,h,H\n" + rows)
    grid = labelled_grid(
        np.array([-90.0, 90]), np.array([-1.0, 1]), np.full((2, 2), 40.0), tide_system="zero_tide"
    )
    points = rg.read_levelling(tmp_path / "gnss.csv", tide_system="mean_tide", gnss_tide_system="tide_free")
    np.testing.assert_allclose(rg.validate(grid, points).points.misfit, 0, atol=1.2e-3)


def test_convert_moves_a_grid_to_the_mean_tide(shared, tmp_path):
    source = shared / "formats/GGM05C_AN01.gdf"
    assert cli("convert", source, tmp_path / "mean.gtx", "--tide-system", "mean_tide").exit_code == 0
    mean = rg.read_grid(tmp_path / "mean.gtx")
    assert mean.attrs["tide_system"] == "mean_tide"
    assert mean[-1, 0] - 6.166922 == pytest.approx(0.099 - 0.296 * np.sin(np.radians(66.8)) ** 2, abs=1e-3)
