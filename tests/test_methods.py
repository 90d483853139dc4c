"""Collocation and Stokes's integral as estimators, in small closed loops."""

import numpy as np
import pytest
import xarray as xr
from helpers import points_at
from numpy.polynomial.legendre import legval

import rbfgeoid as rg
from experiments import methods
from experiments.world import World, spoiled
from rbfgeoid.fields.functionals import USUAL
from rbfgeoid.fields.quantities import Places
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.support.compute import in_threads
from rbfgeoid.support.resources import using

SMALL = {"degree": 800, "stations": 2000}


@pytest.fixture(scope="module")
def loop(shared):
    """Two surveys up to 2 km high, of which one has a bias of 3 mGal."""
    world = World(0, **SMALL)
    places = world.scatter()
    places["height"] = 1000 * (1 + np.sin(9 * places.lat) * np.cos(5 * places.lon))
    is_second = places.lon.values + world.random.normal(size=world.stations) > 6
    data = spoiled(world.observe(places.assign(survey=("point", is_second.astype(str)))), 3.0 * is_second)
    with using(None, StepCache(), None):
        yield world, data


def test_covariances_of_all_five_quantities_match_differences_of_the_series():
    random, n = np.random.default_rng(0), np.arange(1200.0)
    variances = (n > 100) / (n + 1) ** 3
    lat, lon, height = random.uniform([[45], [3], [0]], [[45.5], [3.6], [3000]], (3, 10))
    places, names = Places(lat, lon, height, height), np.array(list(USUAL) * 2)
    frame = Frame.under(places, rg.Reference())
    sites = frame.sites(places)
    found = Representers(sites.direction, variances, frame.radius, sites, names, np.ones(10)).covariances()

    def stencil(at):
        """Points and weights that make the quantity from T."""
        axis = {"xi": sites.axes[at, 1], "eta": sites.axes[at, 0]}.get(names[at], sites.direction[at])
        own = {"zeta": 1, "anomaly": -2 / sites.radius[at]}.get(names[at], 0)
        return sites.xyz[at] + 20 * np.outer([-1, 0, 1], axis), np.array([1, 0, -1]) / 40 * (
            names[at] != "zeta"
        ) + [0, own, 0]

    points, weights = map(np.concatenate, zip(*map(stencil, range(10))))
    r = np.linalg.norm(points, axis=1)
    series = variances[:, None, None] * (frame.radius**2 / np.outer(r, r)) ** (n[:, None, None] + 1)
    whole = legval(points @ points.T / np.outer(r, r), series, tensor=False) * np.outer(weights, weights)
    expected = whole.reshape(10, 3, 10, 3).sum(axis=(1, 3))
    sd = np.sqrt(np.diag(expected))
    # The slopes follow the sphere, and not the local horizon.
    np.testing.assert_allclose(found / np.outer(sd, sd), expected / np.outer(sd, sd), atol=1e-4)


def test_what_no_observation_tells_is_the_textbook_variance():
    n, lat = np.arange(900.0), np.array([45, 45.1, 45.3, 45.2, 46])
    variances, places = (n > 100) / (n + 1) ** 3, Places(lat, 0 * lat, 0 * lat, 0 * lat)
    frame = Frame.under(places, rg.Reference())
    sites = frame.sites(places)
    level = Representers(
        sites.direction, variances, frame.radius, sites, np.full(5, "zeta"), np.ones(5)
    ).subset(np.arange(3))
    prior = legval(np.minimum(sites.direction @ sites.direction.T, 1), variances)
    left = prior[3:, 3:] - prior[3:, :3] @ np.linalg.solve(prior[:3, :3], prior[:3, 3:])
    alone, apart = in_threads(lambda base: level.unexplained(sites[3:], "zeta", np.ones(2), base), [None, 0])
    np.testing.assert_allclose(alone, np.diag(left), rtol=5e-3)
    np.testing.assert_allclose(apart, [0, left.trace() - 2 * left[0, 1]], atol=1e-3 * left.max())


@pytest.mark.parametrize(
    ("estimator", "limit_mm"),
    [
        (rg.Collocation(), 9),
        (rg.Collocation(form="hybrid", covariance="markov3"), 20),
        (rg.Stokes(), 13),
        (rg.Stokes(stokes_kernel="combined", cap=1.3, inner_zone="points", block_means="plain"), 25),
    ],
    ids=["collocation", "hybrid", "stokes", "classical"],
)
def test_each_method_recovers_the_field_knows_its_error_and_survives_the_model_file(
    loop, estimator, limit_mm, tmp_path
):
    world, data = loop
    fit = estimator.fit(data, world.region)
    # The global model alone is 0.2 m and 15 mGal off.
    assert world.error_mm(fit) < limit_mm
    assert np.diff(fit.report.surveys.sort_values("survey").bias) == pytest.approx(3, abs=0.4)
    assert 1 < fit.report.choices["cv_rms_mgal"] < 2.5
    # A plain mean of one or two points takes them to lie at the block's centre.
    most = 2 if getattr(estimator, "block_means", "") == "plain" else 1.6
    assert 0.7 < fit.report.observations[0].residual.std() < most

    places = world.inner_places.isel(point=[1, *range(0, 324, 9)]).assign(id=("point", np.arange(37)))
    places["height"] = places.height + np.linspace(0, 4000, 37)
    found, true = (world.ggm + fit).predict(places, relative_to="0"), world.truth.predict(places)
    # Points weigh unevenly, which makes ζ rough, and σ does not know it. The manual says so.
    slack = 2 if getattr(estimator, "inner_zone", "") == "points" else 1
    for name, limit in {"anomaly": 1.5, "disturbance": 1.5, "xi": 0.35, "eta": 0.35}.items():
        assert (found[name] - true[name]).std() < slack * min(limit, 2 * found[f"{name}_sigma"].mean())
    assert found.zeta_difference_sigma[1] < found.zeta_sigma[1] < 0.05
    rg.write_model(world.ggm + fit, tmp_path / "model.nc")
    xr.testing.assert_allclose(
        rg.read_model(tmp_path / "model.nc").predict(places, relative_to="0"), found, rtol=1e-3, atol=1e-5
    )


def test_collocation_takes_all_kinds_at_once_and_a_tilt(shared):
    world = World(1, **SMALL)
    places = world.scatter(600)
    tilt = 1.5 * (places.lat.values - places.lat.values.mean())
    sets = [
        spoiled(world.observe(places), tilt),
        world.observe(world.scatter(400).assign(height=("point", np.full(400, 3000.0))), 1.0, "disturbance"),
        world.observe(world.scatter(300), 0.1, "deflection"),
        world.ggm.remove(
            (zeta := world.truth.predict(world.scatter(60)))
            .assign(value=zeta.zeta)
            .assign_attrs(kind="height_anomaly")
        ),
    ]
    fit = rg.Collocation(trend="tilt").fit(sets)
    assert world.error_mm(fit) < 10
    assert np.polyfit(tilt, fit.report.observations[0].bias.values[:, 0], 1)[0] == pytest.approx(1, abs=0.3)
    with pytest.raises(rg.InputError, match="gravity alone, and these data hold eta and xi and zeta"):
        rg.Stokes().fit(sets)


def test_block_means_are_the_true_means_within_their_errors(loop, caplog):
    world, data = loop
    found = rg.block_means(data, rg.Region(61.5, 62.5, 4, 12.5), 0.125, covariance=True).sel(lon=slice(4, 8))
    offsets = np.array([-1, 0, 1]) * 0.125 / 3
    lat, lon = np.broadcast_arrays(
        found.lat.values[:, None, None, None] + offsets[:, None], found.lon.values[:, None, None] + offsets
    )
    places = points_at(lat.ravel(), lon.ravel(), 0 * lat.ravel())
    true = (world.truth.predict(places).anomaly - world.ggm.predict(places).anomaly).values.reshape(
        *lat.shape[:2], -1
    )
    assert 0.7 < ((found.anomaly - true.mean(axis=2)) / found.sigma).std() < 1.4
    assert found.covariance.values[0, 0] ** 0.5 == pytest.approx(found.sigma.values[0, 0], rel=0.01)
    assert "blocks are too far from the data" in caplog.text


def test_what_cannot_be_integrated_or_collocated_is_named(loop, caplog):
    world, data = loop
    with pytest.raises(
        rg.InputError, match=r"cap = 5 cannot be used. It is larger than the data, which reach 2\."
    ):
        rg.Stokes(cap=5).fit(data)
    with pytest.raises(rg.InputError, match="length of 10 km is not positive definite"):
        rg.Collocation(covariance="de-min", covariance_length=10).fit(data)
    with pytest.raises(rg.InputError, match="not positive definite"):
        rg.Collocation(spectrum=np.array([0, 0, 1, -1]))
    holed = data.isel(point=(np.hypot(data.lat - 62, (data.lon - 5.5) / 2.1) > 0.5).values)
    sigma = (
        rg.Stokes(cap=1.2)
        .fit(holed, world.region)
        .predict(points_at([62, 62], [5.5, 7.2], [0, 0]))
        .zeta_sigma
    )
    assert "of the region's blocks have no station within" in caplog.text
    assert sigma[0] > 1.5 * sigma[1]


def test_the_budget_is_of_the_size_of_the_true_error(shared):
    (found,) = methods.budget(World(2, **SMALL))
    # One world has few independent errors; the experiment pools several.
    assert found["rms_mm"] == pytest.approx(found["budget_mm"], rel=0.6)
