"""A hybrid from three benchmarks, and from more than one matrix can hold."""

import numpy as np
import pytest
import xarray as xr
from helpers import table
from scipy.spatial.distance import cdist

import rbfgeoid as rg
from experiments.hybrids import Country, dense_and_patches, pooled, rms, terms_of
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.heights.corrector.patches import Patchwork
from rbfgeoid.heights.corrector.terms import SignalAndNoise, Sites

AXIS = np.linspace(45, 46, 11)


def test_the_patches_give_what_kriging_on_all_points_gives():
    """The roads leave a gap of 120 km. The truth solves the bordered system of ordinary kriging."""
    draw = Country(900, 300, layout="roads", nodes=2).drawn(0)
    (points, known), checks = terms_of(draw), Sites(*draw.checks[:, :300])
    patches = Patchwork(points, known, SignalAndNoise({32.0: 0.05**2}, 0.015**2))

    def covariances(sites):
        scaled = 6371 * cdist(sites.directions, points.directions) / 32
        return 0.05**2 * (1 + scaled) * np.exp(-scaled) + known.trend(sites) @ known.trend(points).T

    bordered = np.pad(covariances(points) + 0.015**2 * np.eye(900), (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    inverse, cross = np.linalg.inv(bordered), np.column_stack([covariances(checks), np.ones(300)])
    weights = inverse[:, :-1] @ points.misfit
    sigma = np.sqrt(0.05**2 + known.variances(checks) - np.sum(cross @ inverse * cross, axis=1))
    values, sd = patches.at(checks)
    # A tenth of σ adds half a per cent to the error.
    assert (
        rms((values - cross @ weights) / sigma) < 0.1 and (np.abs(values - cross @ weights) < sigma / 2).all()
    )
    # Each square scales the noise to its own points.
    np.testing.assert_allclose(sd, sigma, rtol=0.1)
    np.testing.assert_allclose(patches.held_out.misfit, (weights / np.diag(inverse))[:-1], atol=0.002)


@pytest.mark.slow
def test_the_two_methods_agree_where_they_meet():
    (dense, sigma), (patches, sd) = (
        each() for each in dense_and_patches(Country(450, 250, nodes=2).drawn(0))
    )
    assert rms((patches - dense) / sigma) < 0.25 and rms(sd / sigma) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "country",
    [
        Country(600, 220, "rough", noise="uneven", blunders=0.01, nodes=41),
        # The grid is too coarse for the corrector.
        Country(600, 220, "rough", "roads", nodes=9),
    ],
)
def test_sigma_is_the_error_and_blunders_are_found_where_the_assumptions_fail(country):
    found = pooled(country, 3)
    assert 0.8 < found["over_sigma"] < 1.2 and 0.85 < found["held_out_over_sigma"] < 1.1
    assert found["missed_blunders"] == 0 and found["sound_suspects"] <= 1


def test_exact_points_with_one_in_feet_give_the_exact_datum():
    lat, lon = np.random.default_rng(0).uniform(45, 46, (2, 510))
    zeta = 48.4 + 0.1 * (lat - 45) + 1000 * (np.arange(510) == 3)
    found = rg.fit_hybrid(
        labelled_grid(AXIS, AXIS, np.full((11, 11), 48.0)),
        table(id=np.arange(510), lat=lat, lon=lon, zeta=zeta),
    )
    assert found.summary["suspects"] == ["3"]
    np.testing.assert_allclose(found.corrector, 0.4 + 0.1 * (AXIS[:, None] - 45) + 0 * AXIS, atol=1e-3)


def test_hundreds_of_points_at_one_place_are_refused():
    points = table(id=np.arange(501), lat=45.5, lon=45.5, zeta=48.4)
    with pytest.raises(rg.InputError, match=r"501 points lie within metres of latitude 45\.50000"):
        rg.fit_hybrid(labelled_grid(AXIS, AXIS, np.full((11, 11), 48.0)), points)


def test_three_points_give_their_plane_on_the_grid_s_own_falling_axis():
    grid = labelled_grid(AXIS[::-1], AXIS, np.full((11, 11), 48.0))
    points = table(id=[101, 205, 317], lat=[45, 45, 46], lon=[45, 46, 45.5], zeta=[48.4, 48.4, 48.5])
    hybrid = rg.fit_hybrid(grid, points).grid
    # The priors hold the tilt back a little.
    assert hybrid.lat.equals(grid.lat) and abs(hybrid - 48.4 - 0.1 * (grid.lat - 45)).max() < 0.01
    assert hybrid.sigma[0, 0] > 2 * hybrid.sigma[0, 5]


@pytest.mark.parametrize("is_stated", [True, False])
def test_no_benchmark_corrects_what_interpolation_loses(tmp_path, is_stated):
    """Bilinear interpolation misses c x² by c h² u (1 − u), whose rms is c h² / √30."""
    lat, lon = np.random.default_rng(0).uniform(45, 46, (2, 60))
    zeta, lost = labelled_grid(AXIS, AXIS, 30 + 10 * (AXIS - 45) ** 2 + 0 * AXIS[:, None]), 0.1 / 30**0.5
    layers = {"zeta": zeta, "zeta_sigma": 0 * zeta + np.hypot(2 * lost, 0.01)}
    rg.write_grid(
        xr.Dataset(layers | {"zeta_sigma_interpolation": 0 * zeta + 2 * lost} if is_stated else layers),
        tmp_path / "q.nc",
    )
    points = table(id=np.arange(60), lat=lat, lon=lon, zeta=30.4 + 10 * (lon - 45) ** 2)
    sigma = rg.fit_hybrid(rg.read_grid(tmp_path / "q.nc"), points).grid.sigma / (lost * (1 + is_stated))
    assert 0.95 < sigma.min() < sigma.median() < 1.2
