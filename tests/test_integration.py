"""Stokes's kernels, quadrature and block means, against the tables of Rapp and Rummel (1975) and De Min (1996)."""

import numpy as np
import pytest
from helpers import published
from scipy import integrate, special
from scipy.spatial.distance import cdist

import rbfgeoid as rg
from grids import unit_vectors
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.heights.covariances import MODELS
from rbfgeoid.kernels import empirical
from rbfgeoid.stokes.budget import ErrorModel
from rbfgeoid.stokes.classical import atmospheric_term, zero_degree_term
from rbfgeoid.stokes.kernels import StokesKernel, disc_smoothing, stokes_function
from rbfgeoid.stokes.quadrature import (
    block_weights,
    integrate_blocks,
    integrate_points,
    midpoint_weights,
    point_areas,
)
from rbfgeoid.surveys.blocks import Scattered, block_nodes, equal_weights

R_OVER_GAMMA = 6_371_000 / 979_800


def kernel(name, cap, degree=32):
    return StokesKernel.classical(name, np.radians(cap), degree)


def global_variances(first, last):
    n = np.arange(last + 1.0)
    return (n >= first) * 425.28 * (n - 1) / (np.maximum(n - 2, 1) * (n + 24)) * 0.999617 ** (n + 2)


def omission(own, first, last):
    signal = global_variances(first, last)
    # The budget divides by 9.81 m/s², and the tables by 979,800 mGal.
    model = ErrorModel(0 * signal, signal, 0 * signal, 0 * signal, first - 1, 1e-3, 9.81 * R_OVER_GAMMA)
    return model.spectra(own)["omission"].sum() ** 0.5


def test_the_atmospheric_term_is_rapp_s(shared):
    for row in published(shared, "rapp1975_table1").itertuples():
        assert atmospheric_term(kernel("stokes", row.cap_deg), row.dg_atm_mgal) == pytest.approx(
            row.dN_m, abs=0.01
        )


def test_the_omission_error_is_rapp_s(shared):
    for row in published(shared, "rapp1975_table4").itertuples():
        assert omission(kernel("stokes", max(row.cap_deg, 1e-6)), row.nmax + 1, 200) == pytest.approx(
            row.sigma_m, abs=0.06
        )


def test_the_zero_degree_term_is_rapp_s():
    assert [zero_degree_term(kernel("stokes", cap), 0, 1) for cap in (10, 20)] == pytest.approx(
        [-4.6, -5.8], abs=0.05
    )
    assert zero_degree_term(kernel("stokes", 10), 1e8, 0) == pytest.approx(1e8 / (2 * 9.798 * 6_371_000))


@pytest.mark.parametrize("name", ["stokes", "meissl", "wong-gore", "combined"])
def test_truncation_coefficients_match_their_definition_to_degree_2190(name):
    cap, low = np.radians(5), np.arange(2, 33)

    def modified(psi):
        removed = (2 * low + 1) / (low - 1) @ special.eval_legendre(low, np.cos(psi))
        return stokes_function(psi) - removed * (name in ("wong-gore", "combined"))

    rim, found = modified(cap) * (name in ("meissl", "combined")), kernel(name, 5).truncation(2191)
    for n in (0, 2, 100, 2190):
        inside = integrate.quad(
            lambda psi, n=n: (modified(psi) - rim) * special.eval_legendre(n, np.cos(psi)) * np.sin(psi),
            0,
            cap,
            limit=400,
            epsabs=1e-11,
        )[0]
        assert found[n] == pytest.approx(2 / (n - 1) * (n > 1) - inside, abs=1e-9)


def test_no_classical_kernel_errs_less_than_the_error_weighted_one():
    n, signal = np.arange(1001.0), global_variances(251, 1000)
    model = ErrorModel(
        (n <= 250) * 1e-3 * (n / 200) ** 6, signal, 1e-7 * n, 0.02 * (n < 60), 250, 1e-6, 6.371e6
    )

    def total(name):
        return sum(each.sum() for each in model.spectra(model.kernel(name, np.radians(1.5))).values())

    assert total("error-weighted") < total("combined") < min(total("meissl"), total("stokes"))
    assert total("error-weighted") < total("wong-gore")


def exact_weight(lat, north, east, steps):
    """By Gauss's rule on the four quarters, with nodes that crowd toward the block's centre."""
    t, w = special.roots_legendre(60)
    offsets, shares = (
        np.outer([-1, 1], ((t + 1) / 2) ** 3 / 2).ravel(),
        np.tile(3 * ((t + 1) / 2) ** 2 * w / 4, 2),
    )
    rows = lat + (north + offsets[:, None]) * steps[0]
    nodes = unit_vectors(np.degrees(rows), np.degrees((east + offsets) * steps[1]))
    psi = 2 * np.arcsin(np.linalg.norm(nodes - unit_vectors(np.degrees(lat), 0), axis=-1) / 2)
    return shares @ (stokes_function(psi) * np.cos(rows)) @ shares * np.prod(steps) / (4 * np.pi)


@pytest.mark.parametrize("cap", [0.15, 0.5, 1.9, 3.0])
def test_blocks_can_follow_the_error_weighted_kernel_of_a_model_to_degree_2190(cap):
    """Summed over blocks, a zonal wave of degree n must give its centre the share that the spectrum promises."""
    n, block, lat = np.arange(5801.0), np.radians(0.025), np.radians(33)
    commission = 0.02 * np.minimum(n / 100, 1) ** 6 * (n <= 2190)
    signal, long_wave = 0.01 * (n > 2190) * (2190 / (n + 1)) ** 3, 2e-4 * n * np.exp(-((n / 100) ** 2))
    model = ErrorModel(commission, signal, 1e-10 * n, long_wave, 2190, block, 6.371e6)
    own, steps = model.kernel("error-weighted", np.radians(cap)), (block, block / np.cos(lat))
    north, east = np.mgrid[-125:126, -125:126].reshape(2, -1) * np.array(steps)[:, None]
    weights = block_weights(own, lat, lat + north, east, steps)
    cosines = unit_vectors(np.degrees(lat + north), np.degrees(east)) @ unit_vectors(np.degrees(lat), 0)
    for degree in (50, 200, 1000, 2000):
        found = (degree - 1) * weights @ special.eval_legendre(degree, cosines)
        assert found == pytest.approx(own.data_share(2001)[degree], abs=0.06)


def test_de_min_s_sub_blocks_keep_their_stated_errors(shared):
    steps = np.radians([0.05, 0.05])
    for row in published(shared, "demin1996_table2_1").itertuples():
        for azimuth in np.radians([0, 45, 90] if row.from_distance_block_sides else [0]):
            north, east = row.from_distance_block_sides * np.array([[np.cos(azimuth)], [np.sin(azimuth)]])
            found = midpoint_weights(
                kernel("stokes", 10), 0.0, north * steps[0], east * steps[1], steps, row.nodes_per_side
            )
            # For the own block, 4096 nodes err by 0.458/4096, as a lattice sum of 1/r shows: 1.12 times the table.
            assert (
                abs(found[0] / exact_weight(0, north[0], east[0], steps) - 1)
                <= (1.12 if row.nodes_per_side == 4096 else 1.1) * row.relative_error
            )


def test_block_weights_are_good_to_1e_4_at_every_distance():
    lat, steps = np.radians(52), np.radians([3 / 60, 5 / 60])
    north, east = np.transpose([(0, 0), (1, 0), (0, 1), (1, 1), (-3, 2), (12, -11), (-18, 5), (40, 30)])
    found = block_weights(kernel("stokes", 10), lat, lat + north * steps[0], east * steps[1], steps)
    np.testing.assert_allclose(
        found, [exact_weight(lat, *each, steps) for each in zip(north, east)], rtol=1.2e-4
    )


def wave(lat, lon, degree=150):
    return special.eval_legendre(degree, unit_vectors(lat, lon) @ unit_vectors(50.4, 0.7))


@pytest.mark.parametrize("inner", [0, 0.4])
def test_a_harmonic_comes_out_of_the_integral_times_its_q(inner):
    lat, lon = np.linspace(48.5, 51.5, 121), np.linspace(-2.5, 2.5, 121)
    values, own = wave(lat[:, None], lon), kernel("wong-gore", 1).beyond(np.radians(inner))
    found = integrate_blocks(own, Lattice(lat, lon, values))[42:-42, 42:-42]
    expected = own.spectrum(151)[150] / 2 * values[42:-42, 42:-42]
    assert np.abs(found - expected).max() < 2e-3 * np.abs(expected).max()


def test_points_integrate_like_blocks():
    lat, lon = np.random.default_rng(0).uniform([[49.5], [-1]], [[50.5], [1]], (2, 8000))
    own, at = kernel("meissl", 0.3), Lattice(np.array([49.9, 50.1]), np.array([-0.2, 0.2]), np.zeros((2, 2)))
    areas = point_areas(np.radians(np.column_stack([lat, lon * np.cos(np.radians(lat))])))
    expected = own.spectrum(151)[150] / 2 * wave(at.lat[:, None], at.lon)
    np.testing.assert_allclose(
        integrate_points(own, lat, lon, areas, wave(lat, lon), at), expected, rtol=0.03
    )


def test_pellinen_s_factors_are_means_over_a_disc():
    mean = integrate.quad(lambda t: special.eval_legendre(300, t), np.cos(0.01), 1)[0] / (1 - np.cos(0.01))
    assert disc_smoothing(0.01, 301)[[0, 300]] == pytest.approx([1, mean])


def test_methods_a_and_b_agree_and_find_the_geoid(shared, caplog):
    truth = rg.read_ggm(shared / "ggm/EGM96.gfc.gz")
    lat, lon = np.linspace(42, 48, 121), np.linspace(0, 8, 121)
    places = [each.ravel() for each in np.meshgrid(lat, lon, indexing="ij")]
    n, radius = np.arange(361.0), np.linalg.norm(truth.reference.cartesian(*places, 0 * places[0]), axis=1)
    anomalies = truth._weighted_potential(*places, (n - 1) * (n > 1)) / radius * 1e5
    geoid = truth._weighted_potential(*places, 1.0 * (n > 1)) / truth.reference.normal_gravity(
        places[0], 0 * radius
    )
    grid, cut = labelled_grid(lat, lon, anomalies.reshape(121, 121)), truth.truncated(180)
    a, b = (rg.stokes_geoid(grid, cut, 2, method=each, kernel="combined", kernel_degree=60) for each in "AB")
    # B takes the ellipsoid for a sphere, which costs the flattening times the cap's share of the model, 2 m.
    assert abs(a - b).max() < 0.007 and a.count() > 1000
    # The model alone is 0.3 m off, and the omission error of this kernel is left.
    assert (a - geoid.reshape(121, 121)).std() < 1.5 * omission(kernel("combined", 2, 60), 181, 360) < 0.03
    shifted = rg.stokes_geoid(grid.where(grid.lat != 45), cut, 2, kernel="meissl", atmosphere=0.87)
    assert "121 empty blocks" in caplog.text
    assert (shifted - geoid.reshape(121, 121)).mean() == pytest.approx(
        atmospheric_term(kernel("meissl", 2), 0.87), abs=0.03
    )
    with pytest.raises(rg.InputError, match="fills no cap of 4°"):
        rg.stokes_geoid(grid, cut, 4)


def test_the_errors_of_block_means_are_de_min_s(shared):
    for row in published(shared, "demin1996_table4_2").itertuples():
        steps, half = (row.block_lat_arcmin / 60, row.block_lon_arcmin / 60), row.volume_halfwidth_blocks
        lat, lon = (np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1).T * steps + [52, 0]).T
        cells = np.mgrid[-14:15, -14:15].reshape(2, -1).T + 0.5 * (row.block_lat_arcmin == 6)
        cells = cells * [3 / 60, 5 / 60] + [52, 0]
        points, nodes = unit_vectors(*cells.T), block_nodes(lat, lon, steps, 8)
        support = np.argsort(cdist(unit_vectors(lat, lon), points), axis=1)[:, : row.n_points]
        scattered = Scattered(
            points,
            np.zeros(len(points)),
            lambda chord, row=row: row.c0_mgal2 * empirical.de_min_covariance(chord, np.radians(row.d_deg)),
        )
        blocks = np.repeat(np.arange(len(lat)), row.n_points)
        plain = equal_weights(blocks, support.ravel(), (len(lat), len(points)))
        weights, middle = (
            plain if row.method == "mean" else scattered.least_squares(nodes, support),
            len(lat) // 2,
        )
        errors = scattered.error_covariances(nodes, weights)
        assert errors[middle, middle] ** 0.5 == pytest.approx(row.sigma_mgal, abs=0.001)
        assert errors[middle].sum() ** 0.5 == pytest.approx(row.sqrt_volume_mgal, abs=0.002)
        np.testing.assert_allclose(scattered.error_variances(nodes, weights), np.diag(errors), rtol=1e-4)


def test_the_three_empirical_covariances_by_hand():
    values, positions = np.array([3.0, 1, 0, -4]), np.array([0, 1, 2, 4])
    first, second = np.triu_indices(4, 1)
    found = [
        empirical.empirical_covariance(
            values, first, second, positions[second] - positions[first], 1, each
        ).covariance[:2]
        for each in empirical.EMPIRICAL_ESTIMATORS
    ]
    np.testing.assert_allclose(found, [[6.5, 1.5], [6.5, 5.25], [6.5, 6.5 * 1.5 / 2.75]])


@pytest.mark.parametrize("name", ["reciprocal-distance", "markov3", "de-min"])
def test_a_model_s_degree_variances_sum_to_its_closed_form_and_are_found_again(name):
    length, n = 0.004, np.arange(60_000.0)
    lags = length * np.linspace(0, 3, 13)
    closed = (
        empirical.de_min_covariance(lags, length)
        if name == "de-min"
        else MODELS[name](lags, 0 * lags, 0 * lags, length)[3][3]
    )
    shapes = np.array([empirical.COVARIANCE_MODELS[name](n, length * each) for each in (0.8, 1, 1.25)])
    summed = np.polynomial.legendre.legval(np.cos(lags), shapes[1])
    np.testing.assert_allclose(summed / summed[0], closed / closed[0], atol=0.006)
    best, factor = empirical.closest_model(empirical.Empirical(lags, closed, np.ones(13)), shapes, 0 * n)
    assert (best, factor * summed[0]) == (1, pytest.approx(closed[0], rel=0.02))
