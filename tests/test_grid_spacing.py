"""What interpolating a grid loses, and the spacing that keeps it small."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import points_at

import rbfgeoid as rg
from rbfgeoid.earth.interpolation import interpolation_variance
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.refinement import refined
from rbfgeoid.fields.spacing import STEPS, choose_spacing, spacings

REGION = rg.Region(10, 11.2, 20, 21)


def lost_of_wave(amplitude, wavelength, step):
    """The mean over u and the phase of [cos(θu + φ) − (1 − u) cos φ − u cos(θ + φ)]², times the amplitude²."""
    angle = 2 * np.pi * step / wavelength
    return amplitude**2 / 2 * (5 / 3 + np.cos(angle) / 3 - 4 * (1 - np.cos(angle)) / angle**2)


@dataclass(frozen=True, eq=False)
class Ripples(rg.Field):
    """A ζ of one wave along the meridian, with an error of `sigma`."""

    amplitude: float
    wavelength: float
    sigma: float
    reference = rg.Reference()
    _part = "res"

    def _disturbing(self, places):
        wave = np.cos(2 * np.pi * places.lat / self.wavelength)
        gamma = self.reference.normal_gravity(places.lat, places.normal)
        return np.column_stack([self.amplitude * gamma * wave, 0 * wave, 0 * wave, 1e-4 * wave])

    def _variances(self, places, names, base=None):
        sizes = [self.sigma if name == "zeta" else 1e-5 for name in names]
        return np.multiply.outer(np.square(sizes), np.full((3, len(places)), 1 / 3))


def gridded(surface, step):
    lat, lon = REGION.axes(step)
    return Lattice(lat, lon, surface(lat[:, None], lon) + 0 * lon)


@pytest.mark.parametrize("is_probed", [True, False])
def test_a_paraboloid_loses_its_closed_form(is_probed):
    def bowl(lat, lon):
        return 3 * lat**2 + 2 * lon**2

    found = interpolation_variance(gridded(bowl, 0.05), bowl if is_probed else None)
    # It is missed by h²[3u(1 − u) + 2v(1 − v)], where u(1 − u) has the mean 1/6 and the mean square 1/30.
    assert found.mean() == pytest.approx(0.05**4 * (9 / 30 + 4 / 30 + 12 / 36), rel=0.05)


@pytest.mark.parametrize("wavelength", [0.31, 0.11, 0.043], ids=["resolved", "barely", "between the nodes"])
def test_the_loss_is_found_where_it_is(wavelength):
    def waves(lat, lon):
        return (0.55 + 0.45 * np.tanh((lon - 20.5) * 20)) * np.cos(2 * np.pi * lat / wavelength)

    found = interpolation_variance(gridded(waves, 0.05), waves)
    # Each side has 500 probes, which tell a mean square to 6%.
    assert found[:, -5:].mean() == pytest.approx(lost_of_wave(1.0, wavelength, 0.05), rel=0.15)
    assert found[:, :5].mean() == pytest.approx(lost_of_wave(0.1, wavelength, 0.05), rel=0.15)


@pytest.mark.parametrize("power", [0.5, 1.0, 1.5])
def test_the_nodes_alone_tell_the_loss_of_a_fractal(power):
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(512)] * 2))
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=waves.shape))
    axis = np.linspace(-1, 1, 512)
    fine = Lattice(axis, axis, np.fft.ifft2(noise / np.maximum(waves, 1e-3) ** (power + 1)).real)
    coarse = Lattice(axis[::7], axis[::7], fine.values[::7, ::7].copy())
    true = np.mean((coarse.bilinear(axis[:, None], axis) - fine.values) ** 2)
    coarse.values[:9, :9] = np.nan
    found = interpolation_variance(coarse)
    assert np.array_equal(np.isnan(found), np.isnan(coarse.values))
    assert np.sqrt(true / np.nanmean(found)) == pytest.approx(1, abs=0.15)


def test_the_sigma_of_a_height_and_of_every_grid_includes_the_loss():
    grid = Ripples(0.1, 0.17, sigma=0.01).grid(REGION, 0.05, ["disturbance"])
    lost = lost_of_wave(0.1, 0.17, 0.05)
    assert (grid.zeta_sigma_interpolation**2).mean() == pytest.approx(lost, rel=0.1)
    parts = sum(grid[f"zeta_sigma_{each}"] ** 2 for each in ("noise", "omission", "ggm", "interpolation"))
    np.testing.assert_allclose(parts, grid.zeta_sigma**2)
    assert (grid.disturbance_sigma**2).mean() == pytest.approx(1 + lost_of_wave(10, 0.17, 0.05), rel=0.1)

    lat, lon = np.random.default_rng(3).uniform([[10], [20]], [[11.2], [21]], (2, 500))
    found = rg.convert_heights(grid, points_at(lat, lon, 0 * lat))
    assert (found.H_sigma**2).mean() == pytest.approx(0.01**2 + lost, rel=0.1)


@pytest.mark.parametrize(
    ("amplitude", "sigma", "counted"),
    [(0.01, 0.01, 0.01), (0.1, 0.01, 0.01), (0.1, 0.002, 0.002), (0.1, 0.3, 0.02), (0.04, 0.0, 0.001)],
)
def test_the_chosen_spacing_is_the_widest_that_adds_under_5_percent(amplitude, sigma, counted):
    steps = [step for step in STEPS if step <= 0.02]
    adds = [np.sqrt(1 + lost_of_wave(amplitude, 0.13, step) / counted**2) - 1 for step in steps]
    widest = next(step for step, added in zip(steps, adds) if added < 0.05)
    assert choose_spacing(Ripples(amplitude, 0.13, sigma), REGION) == ([widest, widest], True)


def test_a_grid_without_a_spacing_takes_the_chosen_one():
    grid = Ripples(0.1, 0.13, sigma=0.01).grid(REGION)
    assert float(np.sqrt((grid.zeta_sigma**2).mean())) < 1.05 * 0.01
    assert grid.zeta.shape == (97, 81)


def test_a_spacing_keeps_to_the_limit_of_nodes_and_says_so():
    assert choose_spacing(Ripples(0.1, 0.13, 0.002), REGION, most_nodes=13_000) == ([0.01, 0.01], False)


def test_only_the_places_that_count_set_the_spacing():
    field = Ripples(5.0, 2.4, 0.001)
    straight = choose_spacing(field, REGION, counts=lambda lat, _: np.abs(lat - 10.2) < 0.02)
    assert straight.steps[0] > choose_spacing(field, REGION).steps[0]


@pytest.mark.parametrize(
    ("region", "coarsest"),
    [
        (rg.Region(61, 63, 4, 8), [0.02, 0.04]),
        (rg.Region(42, 51, -5, 8), [0.05, 0.05]),
        (rg.Region(-40, 0, 170, -150), [0.1, 0.1]),
        (rg.Region(45, 45.06, 7, 7.3), [0.005, 0.005]),
        (rg.Region(85, 90, 0, 180), [0.05, 0.5]),
    ],
)
def test_the_coarsest_spacing_suits_the_region_s_size_and_latitude(region, coarsest):
    assert spacings(region)[0] == coarsest


def test_a_smooth_map_is_evaluated_at_few_nodes_but_closely_at_a_dip():
    lat, lon = np.linspace(0, 1, 300), np.linspace(0, 1, 331)
    dip = 1 - 0.8 * np.exp(-((lat[:, None] - 0.3) ** 2 + (lon - 0.6) ** 2) / 0.03**2)
    true, asked = np.array([2 + np.sin(4 * lat[:, None]) * lon, dip]), []
    found = refined(lambda index: asked.extend(index) or true.reshape(2, -1)[:, index], lat, lon, 0.01)
    assert len(set(asked)) == len(asked) < dip.size / 20
    np.testing.assert_allclose(found, true, rtol=0.04)
