import numpy as np
import pytest
from scipy.special import legendre_p_all

import rbfgeoid as rg
from grids import nodes_near
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.anchors import Anchors
from rbfgeoid.kernels.bands import BandTable, Values
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.spectra import half_octave_bands, kaula, spline_weights, taper
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.solution.uncertainty import uncovered
from rbfgeoid.support.compute import in_threads

REFERENCE = rg.Reference()


def scattered(count, highest):
    random = np.random.default_rng(0)
    lat, lon, height = (random.uniform(*span, count) for span in ((61.8, 62.2), (5.6, 6.4), (0, highest)))
    places = Places(lat, lon, height, height)
    frame = Frame.under(places, REFERENCE)
    return places, frame, frame.sites(places)


def design_matrix(level, sites, quantities):
    design = level.design(sites, np.broadcast_to(quantities, len(sites)), np.full(len(sites), 9.8))
    return in_threads(design.rows, [np.arange(len(sites))])[0]


@pytest.mark.parametrize("quantity", ["zeta", "anomaly", "disturbance", "xi", "eta"])
def test_the_design_matrix_is_within_a_millionth_of_the_direct_legendre_sum(quantity):
    _, frame, sites = scattered(12, 10_000)
    nodes = nodes_near("reuter", 7000, sites.direction, 1e-3)[0][::2]
    n = np.arange(7001.0)
    weights = spline_weights(kaula(n))

    found = design_matrix(Level(nodes, weights, frame.radius), sites, quantity)

    expected = []
    for direction, r, (east, north, _) in zip(sites.direction, sites.radius, sites.axes):
        cosines = nodes @ direction
        p, slope = legendre_p_all(7000, cosines, diff_n=1)
        w = weights * (frame.radius / r) ** (n + 1)
        gradient = (w @ slope / r)[:, None] * (nodes - cosines[:, None] * direction)
        rows = {"zeta": w @ p / 9.8, "anomaly": w * (n - 1) @ p / r, "disturbance": w * (n + 1) @ p / r}
        expected.append((rows | {"xi": -gradient @ north / 9.8, "eta": -gradient @ east / 9.8})[quantity])
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


def test_a_level_gives_newton_s_field_of_a_buried_mass():
    places, frame, sites = scattered(300, 3000)
    node, depth, gm = sites.direction[:1], 12e3, 1e4
    weights = gm / frame.radius * (1 - depth / frame.radius) ** np.arange(12_000)

    found = Level(node, weights, frame.radius).disturbing(np.ones(1), sites)

    mass = frame.centre + (frame.radius - depth) * node[0]
    towards = mass - REFERENCE.cartesian(places.lat, places.lon, places.ellipsoidal)
    distance = np.linalg.norm(towards, axis=1)
    pull = np.einsum("pij,pj->pi", sites.axes, gm * towards / distance[:, None] ** 3)
    np.testing.assert_allclose(found[:, 0], gm / distance, rtol=1e-6)
    np.testing.assert_allclose(found[:, 1:], pull, atol=1e-6 * np.abs(pull).max())


def test_rows_of_mixed_quantities_land_in_their_places():
    _, frame, sites = scattered(9, 100)
    level = Level(sites.direction[:4], spline_weights(kaula(np.arange(500.0))), frame.radius)
    mixed = design_matrix(level, sites, np.array(["zeta", "", "eta"] * 3))
    np.testing.assert_allclose(mixed[2::3], design_matrix(level, sites, "eta")[2::3], rtol=1e-5, atol=1e-20)
    np.testing.assert_allclose(mixed[::3], design_matrix(level, sites, "zeta")[::3], rtol=1e-5)
    assert not mixed[1::3].any()


def test_splines_with_independent_coefficients_have_the_intended_covariance():
    _, frame, sites = scattered(30, 0)
    n = np.arange(1500.0)
    variances = kaula(n) * taper(n, 1000, 1500) * (1 - taper(n, 300, 700))
    nodes, areas = nodes_near("reuter", 1500, sites.direction, 0.04)
    design = 9.8 * design_matrix(Level(nodes, spline_weights(variances), frame.radius), sites, "zeta")
    expected = np.tensordot(variances, legendre_p_all(1499, sites.direction @ sites.direction.T)[0], 1)
    np.testing.assert_allclose(design * areas @ design.T, expected, atol=2e-3 * expected.max())


def test_the_table_of_bands_has_the_covariances_that_splines_give_any_two_quantities():
    _, frame, sites = scattered(40, 0)
    n, names = np.arange(1500.0), np.array(["zeta", "anomaly", "xi", "eta"] * 10)
    variances = kaula(n) * taper(n, 1000, 1500) * (1 - taper(n, 300, 700))
    nodes, areas = nodes_near("reuter", 1500, sites.direction, 0.04)
    design = design_matrix(Level(nodes, spline_weights(variances), frame.radius), sites, names)
    values, expected = Values.at(sites, names), design * areas @ design.T
    found = BandTable.among(values, variances[None], frame.radius)(values, np.ones((40, 1)))[..., 0]
    sd = np.sqrt(expected.diagonal())
    np.testing.assert_allclose(found / np.outer(sd, sd), expected / np.outer(sd, sd), atol=0.01)


@pytest.mark.parametrize("middle", [(62, 6), (89.9, 0), (-10, 180)])
def test_the_lattice_applies_the_design_matrix_of_any_quantity_at_any_height(middle):
    random, n = np.random.default_rng(0), np.arange(1500.0)
    lat, lon, height = random.uniform([[-2], [-1], [0]], [[0.1], [1], [4000]], (3, 200))
    places = Places(middle[0] + lat, middle[1] + lon / np.cos(np.radians(middle[0] - 1)), height, height)
    sites = (frame := Frame.under(places, REFERENCE)).sites(places)
    weights = spline_weights(kaula(n) * taper(n, 1000, 1500) * (1 - taper(n, 250, 500)))
    level = Level(nodes_near("reuter", 1500, sites.direction, 0.008)[0], weights, frame.radius)
    names, coefficients = (
        random.choice(["zeta", "anomaly", "disturbance", "xi", "eta"], 200),
        random.normal(size=(len(level.nodes), 2)),
    )
    found = level.design(sites, names, np.full(200, 9.8))._convolved(coefficients, slice(None))
    exact = design_matrix(level, sites, names) @ coefficients
    for own in (names == name for name in set(names)):
        np.testing.assert_allclose(found[own], exact[own], atol=3e-4 * np.abs(exact[own]).max(), rtol=0)


def test_bands_share_out_their_degrees_and_no_others():
    degrees = np.arange(3000.0)
    _, windows = half_octave_bands(degrees, 251, 2000)
    np.testing.assert_allclose(windows.sum(axis=0), (degrees >= 251) & (degrees <= 2000), atol=1e-12)


def test_the_nodes_cover_is_that_of_the_sum_at_every_site():
    _, frame, sites = scattered(6000, 0)
    degrees = np.arange(3000.0)
    variances = kaula(degrees) * taper(degrees, 2000, 3000) * (1 - taper(degrees, 500, 1000))
    nodes, areas = nodes_near("reuter", 3000, sites.direction[:1], 5 * np.pi / 3000)
    level = Level(nodes, spline_weights(variances), frame.radius)
    whole = variance_at(variances, "disturbance", frame.radius, sites.radius)
    expected = np.maximum(1 - design_matrix(level, sites, "disturbance") ** 2 @ areas / (0.9 * whole), 0)
    assert 0.1 < np.mean(expected > 0) < 0.9
    np.testing.assert_allclose(uncovered(level, areas, sites), expected, atol=0.05)


@pytest.mark.parametrize(("columns", "squared"), [((), False), ((5,), False), ((), True)])
@pytest.mark.parametrize("middle", [(62, 6), (89.9, 0), (-10, 180)])
def test_a_coarse_level_is_interpolated_to_many_sites_as_the_design_matrix_gives_it(middle, columns, squared):
    random = np.random.default_rng(0)
    lat, lon, height = random.uniform([[-1], [-1], [0]], [[0.1], [1], [5000]], (3, 9000))
    places = Places(middle[0] + lat, middle[1] + lon / np.cos(np.radians(middle[0] - 0.5)), height, height)
    frame = Frame.under(places, REFERENCE)
    sites = frame.sites(places)
    # A spectrum that is cut off at its full height is the hardest.
    level = Level(nodes_near("reuter", 200, sites.direction, 0.2)[0], np.ones(200), frame.radius)
    coefficients = random.normal(size=(len(level.nodes), *columns))
    names = random.choice(["zeta", "anomaly", ""], len(sites))
    assert Anchors.if_quicker(sites, 200 * (1 + squared), len(level.nodes), 10)
    found = level.design(sites, names, np.full(len(sites), 9.8)).times(coefficients, squared=squared)
    exact = design_matrix(level, sites, names) ** (1 + squared) @ coefficients
    for own in (names == name for name in ("zeta", "anomaly", "")):
        np.testing.assert_allclose(found[own], exact[own], atol=1e-5 * np.abs(exact[own]).max(), rtol=0)
