"""Gravity gradients of every kind of field, against other libraries and Newton's law."""

from dataclasses import replace

import harmonica
import jax
import jax.numpy as jnp
import numpy as np
import pyshtools
import pytest
import xarray as xr

import rbfgeoid as rg
from experiments.observables import newton
from experiments.world import points
from rbfgeoid.fields.filters import SD_PER_KM
from rbfgeoid.fields.functionals import TENSOR
from rbfgeoid.fields.quantities import Places
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.kernels.bands import BandTable, Values
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.kernels.spectra import kaula, spline_weights, taper
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.model.observations import Observations
from rbfgeoid.support.grids import nodes_near
from rbfgeoid.support.regularization import in_double_precision

EVERY = np.array([*TENSOR, "uv", "zeta", "anomaly", "xi", "eta"])


def scattered(count, highest):
    lat, lon, height = np.random.default_rng(0).uniform(
        [[61.8], [5.6], [0]], [[62.2], [6.4], [highest]], (3, count)
    )
    frame = Frame.under(places := Places(lat, lon, height, height), rg.Reference())
    return points(lat, lon, height), frame, frame.sites(places)


@pytest.mark.parametrize("height", [0, 255e3])
def test_a_global_model_s_gradients_are_those_of_pyshtools(height):
    random, last, gm, radius = np.random.default_rng(0), 120, 3.986004415e14, 6378136.3
    both = (
        np.tril(random.normal(size=(2, last + 1, last + 1)))
        * 1e-5
        / np.maximum(np.arange(last + 1), 1)[:, None] ** 2
    )
    both[:, :2], both[1, :, 0] = 0, 0
    grids = pyshtools.gravmag.MakeGravGradGridDH(both, gm, radius, a=radius + height, f=0.0)
    # Its axes are north, west and up. On the equator they are the ellipsoid's too.
    xx, yy, zz, xy, xz, yz = (1e9 * each[last + 1, ::20] for each in grids)
    expected = {"nn": xx, "ee": yy, "dd": zz, "ne": -xy, "nd": -xz, "ed": yz}
    at = points(0, np.arange(grids[0].shape[1])[::20] * 360 / grids[0].shape[1], radius + height - 6378137)
    whole, none = (
        GlobalModel("", gm, radius, own, np.zeros(last + 1), "tide_free", rg.Reference()).predict(
            at, heights="ellipsoidal", gradients=True, on_ground=False
        )
        for own in (both[0] - 1j * both[1], 0j * both[0])
    )
    for name, own in expected.items():
        np.testing.assert_allclose(whole[name] - none[name], own, atol=1e-3 * own.std())


@pytest.mark.parametrize("is_residual", [False, True], ids=["whole", "residual, with a sea"])
def test_the_terrain_s_gradients_are_those_of_harmonica_s_prisms_and_their_trace_vanishes(is_residual):
    random, axis = np.random.default_rng(0), (np.arange(60) - 29.5) * 0.001
    base, middle = (60.0, 100) if is_residual else (0.0, 300)
    top = middle + 200 * np.sin(150 * axis[:, None]) * np.cos(110 * axis) + random.normal(0, 10, (60, 60))
    lat, lon = random.uniform(-0.015, 0.015, (2, 30))
    height = np.where(np.arange(30) % 2, 320.0, 1200.0) + middle
    dem = xr.DataArray(top, {"lat": axis, "lon": axis})
    terrain = (
        rg.ResidualTerrain(dem, 300, topography=lambda grid, _: replace(grid, values=0 * grid.values + base))
        if is_residual
        else rg.Masses.terrain(dem)
    )
    found = terrain.predict(points(lat, lon, height), gradients=True, on_ground=False)
    north, east = 110_574.0, 111_319.5
    x, y = (each.ravel() for each in np.meshgrid(axis * east, axis * north))
    sides, top = [x - east / 2e3, x + east / 2e3, y - north / 2e3, y + north / 2e3], top.ravel()
    rock = np.column_stack([*sides, np.minimum(top, base), np.maximum(top, base)])
    water = np.column_stack([*sides, np.minimum(top, 0), 0 * top])
    prisms, densities = np.vstack([rock, water]), np.append(2670 * np.sign(top - base), np.full(3600, 1030))
    for name in TENSOR:
        field = "g_" + {"ne": "en"}.get(name, name.replace("d", "z"))
        expected = harmonica.prism_gravity((lon * east, lat * north, height), prisms, densities, field)
        np.testing.assert_allclose(found[name], expected, atol=0.02 * expected.std())
    np.testing.assert_allclose(
        found["nn"] + found["ee"] + found["dd"], 0, atol=0.01 * float(found["dd"].std())
    )


def test_a_spline_has_the_gradients_of_a_buried_mass():
    at, frame, sites = scattered(40, 3000)
    depth, node = 12e3, sites.direction[:1]
    level = Level(node, (1 - depth / frame.radius) ** np.arange(14_000) / frame.radius, frame.radius)
    for name in (*TENSOR, "uv"):
        found = 1e9 * level.design(sites, np.full(40, name), np.ones(40)).times(np.ones(1))
        expected = newton(at, frame.centre + (frame.radius - depth) * node, name)[:, 0]
        np.testing.assert_allclose(found, expected, atol=2e-4 * np.abs(expected).max())


@pytest.fixture(scope="module")
def splines():
    """With values of every quantity, several of them at each place."""
    _, frame, sites = scattered(11, 0)
    n, index = np.arange(1500.0), np.random.default_rng(0).integers(0, 11, 66)
    variances = kaula(n) * taper(n, 1000, 1500) * (1 - taper(n, 300, 700))
    nodes, areas = nodes_near("reuter", 1500, sites.direction, 0.04)
    level = Level(nodes, spline_weights(variances), frame.radius)
    return level, areas, variances, sites[index], np.tile(EVERY, 6)


def test_collocation_and_the_tuning_have_the_covariances_that_splines_give_any_two_quantities(splines):
    level, areas, variances, sites, names = splines
    design = level.design(sites, names, np.ones(66)).matrix(np.arange(66))
    expected = design * areas @ design.T
    sd, gravity = np.sqrt(expected.diagonal()), np.where(np.isin(names, ["zeta", "xi", "eta"]), 9.8, 1)
    exact = Representers(sites.direction, variances, level.sphere, sites, names, sd).covariances()
    np.testing.assert_allclose(exact, expected / np.outer(sd, sd), atol=3e-3)
    values = Values.at(sites, names)
    tabled = BandTable.among(values, variances[None], level.sphere)(values, np.ones((66, 1)))[..., 0]
    np.testing.assert_allclose(tabled * np.outer(gravity / sd, gravity / sd), exact, atol=0.01)
    alone = [variance_at(variances, name, level.sphere, sites.radius[:1], 1.0)[0] for name in EVERY]
    np.testing.assert_allclose(alone, sd[:11] ** 2, rtol=3e-3)


@pytest.mark.parametrize("xp", [np, jnp])
def test_the_tuning_s_covariances_of_filtered_values_are_those_of_the_filter_s_points(xp):
    _, frame, sites = scattered(30, 0)
    n, random = np.arange(2400.0), np.random.default_rng(0)
    band = kaula(n) * taper(n, 2000, 2400) * (1 - taper(n, 1650, 2000))
    # The filter halves the band's waves of 20 km. A third of the values have none.
    smear, heading = 20 * SD_PER_KM * (np.arange(30) % 3 > 0), random.uniform(-np.pi, np.pi, 30)
    rows = Observations.at(frame, sites, np.tile(["anomaly", "zeta"], 15), smear=smear, heading=heading)
    taps, smoothing = rows.unfiltered()
    plain = Values.at(taps.sites, taps.names)
    among = BandTable.among(plain, band[None], frame.radius)(plain, np.ones((len(taps), 1)))[..., 0]
    expected, table = (
        smoothing @ among @ smoothing.T,
        BandTable.among(rows.for_tables(), band[None], frame.radius),
    )

    @in_double_precision
    def tabled(*arrays):
        table, values = jax.tree.map(xp.asarray, arrays)
        return np.asarray(table(values, xp.ones((30, 1))))[..., 0]

    sd = np.sqrt(expected.diagonal())
    np.testing.assert_allclose((tabled(table, rows.for_tables()) - expected) / np.outer(sd, sd), 0, atol=0.03)


def test_the_lattice_and_the_traced_design_matrix_give_them_too(splines):
    level, _, _, sites, names = splines
    design, coefficients = (
        level.design(sites, names, np.ones(66)),
        np.random.default_rng(0).normal(size=len(level.nodes)),
    )
    exact, found = design.times(coefficients), design._convolved(coefficients, slice(None))
    for own in (names == name for name in EVERY):
        np.testing.assert_allclose(found[own], exact[own], atol=1e-3 * np.abs(exact[own]).max())
    at, n = scattered(5, 2000)[0], np.arange(900.0)
    basis = rg.SplineBasis(rg.reuter_nodes(rg.Region(61.5, 62.5, 5, 7), 900), (n > 200) / (n + 1) ** 2)
    coefficients = coefficients[: basis.nodes.sizes["node"]]
    expected = basis.field(coefficients).predict(at, heights="ellipsoidal", gradients=True)
    for name in TENSOR:
        np.testing.assert_allclose(basis.design(at, name) @ coefficients, expected[name], rtol=1e-4)
