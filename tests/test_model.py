"""The statistical model, against covariances summed from SciPy's Legendre polynomials and against closed loops."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr
from jax.flatten_util import ravel_pytree
from jax.test_util import check_grads
from scipy.interpolate import BSpline
from scipy.special import legendre_p_all
from scipy.stats import multivariate_normal

import rbfgeoid as rg
from experiments import gallery
from experiments.world import World, points, spoiled
from rbfgeoid.model.priors import Priors


class PointMass(rg.Term):
    """A restored term whose design depends on a parameter. Its unknown is GM in m³/s²."""

    restored = True
    place: np.ndarray
    log_depth: float = rg.parameter(9.0)

    def design(self, rows):
        offset = rows.xyz - self.place * (1 - jnp.exp(self.log_depth) / jnp.linalg.norm(self.place))
        distance = jnp.linalg.norm(offset, axis=1)
        east, north, down = jnp.einsum("pij,pj->ip", rows.axes, offset) / distance**3
        gravity = rows.holds("anomaly", "disturbance") * down - rows.holds("anomaly") * 2 / 6371e3 / distance
        others = rows.holds("zeta") / distance + rows.holds("xi") * north + rows.holds("eta") * east
        return (gravity + others / rows.normal_gravity)[:, None]

    def variances(self):
        return 1e5**2


@pytest.fixture(scope="module")
def world(shared):
    return World.quick(0)


@pytest.fixture(scope="module")
def few(world):
    places = world.scatter(60)
    return world.observe(places.assign(survey=("point", np.array(["a", "b"] * 30))))


@pytest.fixture(scope="module")
def problem(few):
    return rg.Splines(screen=False).problem(few)


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


def test_the_evidence_is_scipy_s_gaussian_density_times_the_priors(problem, few):
    parameters = jax.tree.map(lambda each: each + np.cos(np.arange(each.size)), problem.parameters)
    model, sites = problem._model, problem._archive.used.sites
    signal, errors = (np.exp(parameters[name]["log_variances"]) for name in ("signal", "ggm_long_waves"))
    share, smooth = (
        np.exp(parameters[name]["log_variances"]) for name in ("long_wave_error", "survey_errors")
    )
    variances = signal @ model["signal"].bands + errors @ model["ggm_long_waves"].bands
    variances += share @ model["long_wave_error"].bands
    n, radii = np.arange(len(variances))[:, None, None], np.outer(sites.radius, sites.radius)
    legendre = legendre_p_all(len(variances) - 1, np.minimum(sites.direction @ sites.direction.T, 1))[0]
    covariance = (
        np.tensordot(variances, (n - 1) ** 2 * (model.sphere**2 / radii) ** (n + 1) * legendre, 1) / radii
    )
    order, logs = problem._archive.column("point"), parameters["noise"]["log_variances"]
    survey, values, plane = order % 2, 1e-5 * few.reduced.values[order, 0], problem._archive.used.plane
    # The smooth errors are cubic B-splines, which lie √¾ of their length of 40 km apart.
    offsets = plane[..., None] / (40e3 * 0.75**0.5) - np.arange(-20, 21)
    north, east = np.nan_to_num(BSpline.basis_element(range(-2, 3), False)(offsets)).swapaxes(0, 1)
    near = (north @ north.T) * (east @ east.T) / (151 / 315) ** 2
    covariance += 1e-10 * smooth[survey] * (survey[:, None] == survey) * near
    covariance += 30e-5**2 * (survey[:, None] == survey)
    covariance += np.diag(1e-10 * np.exp(logs)[survey] + 1e-6 * values.var(ddof=1))
    prior = -np.sum(np.diff(np.log(signal)) ** 2) / (2 * 1.5**2)
    typical = np.hstack([np.log(errors) - model["ggm_long_waves"].typical, np.log(share)])
    typical = np.append(typical / np.where(typical < 0, 0.4, 1), np.log(smooth).mean())
    prior -= np.sum(typical**2) / (2 * 1.6**2) + np.var(np.log(smooth))
    prior -= (np.exp(np.log(smooth).mean()) / 3**2) ** 2 + np.sum((share / 3**2) ** 2)
    prior -= np.sum((logs - logs.mean()) ** 2) / (2 * 2**2)

    found = problem.log_evidence(parameters)

    assert found.dtype == np.float64
    # The neighbours and the long waves' lattice are approximations.
    assert found == pytest.approx(multivariate_normal(cov=covariance).logpdf(values) + prior, abs=0.01)


def test_the_evidence_is_differentiated_mapped_and_lowered_for_accelerators(problem, double):
    start, evidence = problem.parameters, jax.jit(problem.log_evidence)
    check_grads(evidence, (start,), 1)
    both = jax.tree.map(lambda each: np.stack([each, each + 1]), start)
    expected = [evidence(jax.tree.map(lambda each, at=at: each[at], both)) for at in (0, 1)]
    np.testing.assert_allclose(jax.vmap(problem.log_evidence)(both), expected, rtol=1e-12)
    for function in (evidence, jax.jit(jax.grad(problem.log_evidence))):
        for platform, call in (("cuda", "cusolver"), ("tpu", "cholesky")):
            module = jax.export.export(function, platforms=[platform])(start).mlir_module()
            assert "lapack" not in module and "callback" not in module
            assert call in module or "stablehlo.cholesky" in module


def test_the_tuning_s_own_gradient_is_jax_s_for_tracks_deflections_and_a_user_s_term(world, double):
    tracks = world.scatter(30).assign(track=("point", np.repeat(["a", "b"], 15)))
    tracks["lat"], tracks["lon"] = (
        ("point", 62 + np.repeat([0, 0.2], 15)),
        ("point", 5 + np.arange(30) % 15 / 30),
    )
    data = world.observe(tracks, 0.2, "deflection").assign_attrs(drift=True)
    mass = PointMass(place=rg.Reference().cartesian(*np.array([[62.1], [5.2], [0]]))[0])
    problem = rg.Splines(screen=False, trend="tilt", terms={"mass": mass}).problem(data)
    assert problem.parameters["noise"]["log_track_variances"].shape == (2, 7)

    found = problem._evidence.expand(problem.parameters)

    value, gradient = jax.value_and_grad(problem.log_evidence)(problem.parameters)
    assert found.value == pytest.approx(float(value), abs=1e-7)
    np.testing.assert_allclose(found.gradient, ravel_pytree(gradient)[0], atol=1e-6)


def test_l_bfgs_reaches_the_evidence_that_newton_s_steps_do(problem):
    start, newton, lbfgs = map(
        problem.log_evidence, (problem.parameters, problem.tune(), problem.tune(optax.lbfgs()))
    )
    assert lbfgs == pytest.approx(newton, abs=0.2) and newton > start + 3


def test_a_prior_that_is_set_changes_the_fit_and_is_reported(few):
    fit = rg.Splines(long_wave_error=0, priors={"gravity_bias": 0.001}).fit(spoiled(few, np.full(60, 10.0)))
    assert abs(fit.report.surveys["bias"] - fit.report.surveys["bias"].mean()).max() < 0.1
    assert fit.report.observations[0].fitted.mean() > 5 + few.reduced.mean()
    assert fit.report.choices["priors"]["gravity_bias"] == {"value": 0.001, "unit": "mGal"}


@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_gcv_stops_at_its_bound_on_nodes_that_cannot_carry_the_signal(world, solver):
    data = world.observe(world.scatter())
    gcv, evidence = (
        rg.Splines(gamma=330, regularization=each, solver=solver).fit(data) for each in ("gcv", "evidence")
    )
    assert gcv.report.choices["alpha_source"] == "bound"
    assert gcv.report.choices["alpha"] == pytest.approx(evidence.report.choices["alpha"] / 10)
    assert world.error_mm(gcv) < 1.4 * world.error_mm(evidence)


@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_own_terms_are_found_restored_and_allowed_for(shared, solver):
    source = next(each for each in gallery.scripts() if "class SheetOffset" in each)
    assert len(source.splitlines()) < 40
    exec(source, names := {"rg": rg, "jnp": jnp, "__name__": __name__})
    world, reference = World(0, degree=500, stations=900), rg.Reference()
    # More stations over the mass tell its depth, which would else trade off with its size.
    above = points(*world.random.normal([[61.8], [5.5]], [[0.1], [0.2]], (2, 60)))
    data = world.observe(xr.concat([world.scatter(), above], "point"))
    place = reference.cartesian(*np.array([[61.8], [5.5], [0]]))[0]

    def pull(points):
        """Newton's law for GM = 5e4 m³/s² at a depth of 12 km: the anomaly in mGal, and ζ in m."""
        xyz = reference.cartesian(points.lat.values, points.lon.values, 0 * points.lat.values + 45)
        offset = xyz - place * (1 - 12e3 / np.linalg.norm(place))
        distance, radius = np.linalg.norm(offset, axis=1), np.linalg.norm(xyz, axis=1)
        return 5e9 * (
            np.sum(offset * xyz, axis=1) / distance**3 - 2 / distance
        ) / radius, 5e4 / distance / 9.82

    terms = {"sheet": names["SheetOffset"](south=62.3), "mass": PointMass(place=place)}
    data = spoiled(data, 8 * (data.lat.values > 62.3) + pull(data)[0])
    fit = rg.Splines(terms=terms, solver=solver, gamma=1000, screen=False).fit(data)

    assert fit.report.choices["solver"] == solver
    (offset, sigma), (mass, mass_sigma) = (fit.report.terms[name].iloc[0] for name in terms)
    assert offset == pytest.approx(8, abs=3 * sigma) and 0.1 < sigma < 1
    assert mass == pytest.approx(5e4, rel=0.1) and mass > 4 * mass_sigma
    # With the step and the mass both modelled, little but the noise of 1 mGal is left to miss.
    assert 0.9 < fit.report.choices["cv_rms_mgal"] < 2
    found = (world.ggm + fit).predict(world.inner_places)
    error = found.zeta - world.inner.zeta - pull(world.inner)[1]
    assert error.std() < 0.02 and 0.2 < np.sqrt(np.mean((error / found.zeta_sigma) ** 2)) < 2


def test_data_that_were_reduced_differently_are_not_stacked(world, few):
    raw = few[["lat", "lon", "height", "value"]]
    changed = rg.Reference(w0=62636856.0)
    for other, cause in (
        (world.ggm.truncated(200), "global models: .* to degree 250 and .* to degree 200"),
        (
            replace(world.ggm, coefficients=world.ggm.coefficients * np.where(np.arange(251) > 99, 0.9, 1)),
            "global models",
        ),
        (replace(world.ggm, reference=changed), "values of W0: 62636853.4 and 62636856.0"),
    ):
        with pytest.raises(rg.InputError, match=f"reduced with different {cause}"):
            rg.Splines().fit([few, other.remove(raw)])
    renamed = replace(world.ggm, name="copy").in_tide_system("zero_tide")
    assert len(rg.Splines(screen=False).problem([few, renamed.remove(raw)])._archive.used) == 120


class Flat(rg.Term):
    def design(self, rows):
        return rows.height


class Silent(rg.Noise):
    def variances(self, rows):
        return -1.0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"priors": {"band_steps": 1}}, "no 'band_steps'. Give any of band_step"),
        ({"priors": {"density_sd": -1}}, "density_sd = -1 cannot be used. Give a number from"),
        ({"terms": {"mine": Flat}}, "instances of Term"),
        ({"terms": {"signal": Flat()}}, "another name"),
        ({"terms": {"mine": Flat()}}, r"Flat.design gives shape \(60,\) for 60 values"),
        ({"noise": Silent()}, "Silent gives variances that are not above zero"),
        ({"spectrum": lambda n: 1 / (n - 300) ** 2}, "not a number at degree 300"),
        ({"kernel": np.ones((3, 3))}, "one value for each degree"),
    ],
)
def test_a_user_s_slip_is_named(few, settings, cause):
    with pytest.raises(rg.InputError, match=cause):
        rg.Splines(**settings).fit(few)


def test_an_unknown_parameter_is_refused(problem):
    with pytest.raises(rg.InputError, match=r"noise.log_sd of shape \(\) is no parameter"):
        problem.log_evidence({"noise": {"log_sd": 0.0}})


def test_the_manual_names_every_prior():
    page = (gallery.PAGE.parent / "model.md").read_text(encoding="utf-8").partition("## The priors")[2]
    assert [name for name in Priors().summary() if f"`{name}`" not in page] == []


def test_a_data_set_that_the_screening_empties_changes_nothing(few):
    estimator = rg.Splines(trend="tilt", gamma=400)
    data = few.assign_attrs(drift=True)
    once, twice = (estimator.fit(each).report.observations for each in (data, [data, data]))
    assert all(reason.startswith("duplicate") for reason in twice[1].reason.values)
    np.testing.assert_allclose(twice[1].fitted, once[0].fitted, atol=0.1)
