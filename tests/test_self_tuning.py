"""Small closed loops on what the fit chooses for itself. The experiment runs them at full size."""

import numpy as np
import pytest
from scipy import sparse

import rbfgeoid as rg
from experiments import self_tuning as loops
from experiments.world import World, spoiled
from rbfgeoid.inference.crossvalidation import HeldOut, LeaveOut
from rbfgeoid.inference.solving import Fit
from rbfgeoid.kernels.families import FAMILIES
from rbfgeoid.kernels.spectra import tscherning_rapp
from regularization import Posterior


@pytest.fixture
def world(shared):
    return World(seed=0, degree=1000, stations=3000)


def test_three_surveys_get_their_noise_and_biases(world):
    (found,) = loops.surveys(world)
    assert found["noise"] == pytest.approx([0.5, 2, 5], rel=0.15)
    assert found["bias"] == pytest.approx([0, 3, -2], abs=0.3)


def test_the_stated_errors_are_of_the_true_errors_size(world):
    (found,) = loops.calibration(world)
    # One world has few independent errors, so this is wider than the pooled target.
    assert all(0.5 < ratio < 2 for name in ("zeta", "anomaly", "zeta_difference") for ratio in found[name]), (
        found
    )


def test_deflections_alone_give_zeta(world):
    (found,) = loops.deflections(world)
    assert found["mm"] < 10
    assert found["noise"] == pytest.approx([0.2, 0.2], rel=0.15)


def test_airborne_disturbances_alone_give_zeta_despite_smooth_noise(world):
    found = next(loops.airborne(world))
    assert found["noise"] == pytest.approx(0.1, rel=0.2)
    # Lines far apart cannot tell all of the 1.5 mGal along them from short waves of the field.
    assert found["track_noise"] == pytest.approx(1.5, rel=0.35)
    # The global model alone is 0.2 m off.
    assert found["mm"] < 25


def test_a_data_driven_grid_of_point_masses_rejects_blunders_and_cross_validates(world):
    places = world.scatter()
    data = spoiled(world.observe(places), 30.0 * (np.arange(3000) < 10))
    fit = rg.Splines(grid="data-driven", kernel="point_mass").fit(data)
    assert world.error_mm(fit) < 10
    assert [reason[:10] for reason in fit.report.observations[0].reason.values[:10]] == ["blunder: +"] * 10
    # The field is smooth, so little but the noise of 1 mGal is left to miss.
    assert 0.95 < fit.report.cross_validation[0]["rms"] < 1.6
    assert fit.report.choices["nodes"] < 900


def test_tscherning_and_rapp_s_model_has_its_published_variance():
    # Tscherning and Rapp (1974): 1795 mGal² in all, of which degree 2 has 7.5.
    n = np.arange(100_000.0)
    assert tscherning_rapp(n) @ (979_800 * (n - 1)) ** 2 + 7.5 == pytest.approx(1795, abs=1)


def test_families_sum_to_their_closed_forms():
    n, ratio, cosine = np.arange(2000.0), 0.95, 0.99
    distance = np.sqrt(1 - 2 * ratio * cosine + ratio**2)
    expected = {"point_mass": 1 / distance, "abel_poisson": (1 - ratio**2) / distance**3}
    for name, value in expected.items():
        series = (2 * n + 1) * FAMILIES[name](n, 100, ratio)
        assert np.polynomial.legendre.legval(cosine, series) == pytest.approx(value)
    for name in ("blackman", "cubic_polynomial"):
        assert FAMILIES[name](np.array([0.0, 100, 150]), 100, ratio) == pytest.approx([1, 0, 0], abs=1e-12)


@pytest.mark.parametrize(("count", "is_dual"), [(300, True), (1000, False)])
def test_cross_validation_gives_the_errors_of_fits_without_each_block(shared, count, is_dual):
    world, estimator = World.quick(0), rg.Splines(gamma=400)
    archive, model = estimator._tuned(world.observe(world.scatter(count)))
    rows = model.noise.applied(archive.used)
    normals = Fit(estimator._adjustment(rows, model)[0]).solver
    equations, blocks = normals.equations, HeldOut.of(rows, model.spacing).squares[:3]
    posterior = Posterior(normals.system, 0.01)
    found = LeaveOut(equations, blocks)(posterior, posterior.solutions())[0, :, 0]
    assert normals.system.is_dual == is_dual

    design, values = equations.combine(sparse.eye_array(len(rows), format="csr")), rows.value
    expected = []
    for block in blocks:
        others = equations.weights[equations.weights[:, block].sum(axis=1) == 0]
        rows = others @ design
        x = np.linalg.solve(rows.T @ rows + 0.01 * np.eye(rows.shape[1]), rows.T @ (others @ values))
        expected += list(values[block] - design[block] @ x)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_word_is_known_however_it_is_typed():
    splines = rg.Splines(kernel="Abel-Poisson", grid="data_driven", regularization="L-curve")
    assert (splines.kernel, splines.grid, splines.regularization) == ("abel_poisson", "data-driven", "lcurve")
    assert rg.Collocation(spectrum="Tscherning_Rapp").spectrum == "tscherning-rapp"
