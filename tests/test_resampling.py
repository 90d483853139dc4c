"""`convert` cuts a window and resamples."""

import numpy as np
import pytest
from helpers import cli
from scipy.interpolate import RegularGridInterpolator

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid

LAT, LON = np.linspace(45, 47, 101), np.linspace(-1, 1, 101)
SIGMA = 0.002


def plane(lat, lon):
    return 48 + 0.5 * (lat - 45) - 0.25 * lon


def converted(folder, grid, *words):
    rg.write_grid(grid, folder / "in.nc")
    result = cli("convert", folder / "in.nc", folder / "out.nc", *words)
    return rg.read_grid(folder / "out.nc") if result.exit_code == 0 else None, result.stderr


def with_sigma(values, sigma=SIGMA):
    grid = labelled_grid(LAT, LON, values, kind="quasigeoid", tide_system="zero_tide")
    return grid.assign_coords(sigma=(grid.dims, sigma + 0 * values))


def at(grid, lat, lon):
    return RegularGridInterpolator((grid.lat.values, grid.lon.values), grid.values)((lat, lon))


def test_a_window_keeps_the_nodes_that_cover_it_with_their_values_and_labels(tmp_path):
    values = np.random.default_rng(0).normal(48, 1, (101, 101))
    grid = with_sigma(values, values / 1000)
    found, warned = converted(tmp_path, grid, "--window", "45.51,46,-0.5,0.25")
    expected = grid.isel(lat=slice(25, 51), lon=slice(25, 64))
    for name in ("lat", "lon", "sigma"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-12)
    np.testing.assert_array_equal(found, expected)
    assert (found.kind, found.tide_system, "Warning" in warned) == ("quasigeoid", "zero_tide", False)


@pytest.mark.parametrize(("west", "east", "first"), [(-10, 10, 0), (170, -170, -180), (250, 270, -180)])
def test_a_window_crosses_the_seam_of_a_global_grid(tmp_path, west, east, first):
    lat, lon = np.arange(-90.0, 91), first + np.arange(360.0)
    grid = labelled_grid(lat, lon, lat[:, None] / 10 + np.sin(np.radians(lon)))
    found, _ = converted(tmp_path, grid, "--window", f"-5,5,{west},{east}", "--spacing", "0.5")
    assert found.shape == (21, 41) and found.lon[0] % 360 == west % 360
    # Linear interpolation of a sine misses it by an eighth of the step squared.
    np.testing.assert_allclose(found, found.lat / 10 + np.sin(np.radians(found.lon)), atol=4e-5)


@pytest.mark.parametrize("spacing", ["0.01", "0.1,0.25", "0.0333333333333"])
def test_a_plane_is_resampled_exactly_and_loses_nothing(tmp_path, spacing):
    found, warned = converted(tmp_path, with_sigma(plane(LAT[:, None], LON)), "--spacing", spacing)
    np.testing.assert_allclose([found.lat[[0, -1]], found.lon[[0, -1]]], [[45, 47], [-1, 1]], atol=1e-9)
    np.testing.assert_allclose(found, plane(found.lat, found.lon), atol=1e-9)
    np.testing.assert_allclose(found.sigma, SIGMA, atol=1e-9)
    assert "Warning" not in warned


@pytest.mark.parametrize(("spacing", "power"), [(0.04, 1), (0.04, 2), (0.05, 2), (0.2, 1)])
def test_a_coarser_grid_s_sigma_is_its_error_between_the_nodes(tmp_path, spacing, power):
    """The truth is a sum of waves, which fade to the south. The fine grid states its own loss, and no other error."""
    random = np.random.default_rng(1)
    lengths, (azimuths, phases) = np.geomspace(0.02, 1, 60), random.uniform(0, 7, (2, 60))

    def truth(lat, lon):
        along = lat[..., None] * np.cos(azimuths) + lon[..., None] * np.sin(azimuths)
        return 48 + (lat - 44.8) * (np.cos(2 * np.pi * along / lengths + phases) @ (0.05 * lengths**power))

    lat, lon = random.uniform([[45], [-1]], [[47], [1]], (2, 6000))
    fine, true = with_sigma(truth(*np.meshgrid(LAT, LON, indexing="ij"))), truth(lat, lon)
    own = np.std((at(fine, lat, lon) - true) / (lat - 44.8)) * (LAT[:, None] - 44.8)
    found, _ = converted(tmp_path, with_sigma(fine.values, own), "--spacing", spacing)
    scores = (at(found, lat, lon) - true) / at(found.sigma, lat, lon)
    for half in (lat < 46, lat > 46):
        assert np.sqrt(np.mean(scores[half] ** 2)) == pytest.approx(1, abs=0.15)


def test_a_void_stays_one_and_spreads_no_further_than_its_cells(tmp_path):
    values = plane(LAT[:, None], LON)
    values[50, 50] = np.nan
    found, _ = converted(tmp_path, with_sigma(values), "--spacing", "0.01")
    assert found.isnull().sum() == 9 and found.sigma.isnull().equals(found.isnull())


@pytest.mark.parametrize(
    ("words", "said", "is_written"),
    [
        (
            ["--window", "46,48,0,1"],
            "latitude 46 to 47, longitude 0 to 1, which is less than the window",
            True,
        ),
        (["--spacing", "0.3"], "latitude 45 to 46.8, longitude -1 to 0.8, which is less than the grid", True),
        (["--window", "0,1,45,46"], "misses the region", False),
        (["--window", "45,46,10,11"], "misses the region", False),
        (["--window", "45,46,0"], "Give 4 numbers", False),
        (["--spacing", "60"], "spacing = 60.0 gives 1 × 1 nodes", False),
        (["--spacing", "0"], "above zero", False),
    ],
)
def test_what_cannot_be_had_is_named(tmp_path, words, said, is_written):
    found, message = converted(tmp_path, with_sigma(plane(LAT[:, None], LON)), *words)
    assert said in " ".join(message.split()) and (found is not None) == is_written
