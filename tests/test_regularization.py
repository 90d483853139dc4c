from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.test_util import check_grads
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from regularization import (
    Expansion,
    Goal,
    NormalEquations,
    Posterior,
    batch,
    conjugate_gradients,
    dense,
    maximise_evidence,
    newton,
    normals,
    solvers,
    tikhonov,
)


def shaw(rows, columns):
    """Shaw's (1972) image restoration, the usual ill-posed test problem, with 0.1% of noise."""
    s, t = (np.pi * ((np.arange(count) + 0.5) / count - 0.5) for count in (rows, columns))
    matrix = (
        ((np.cos(s)[:, None] + np.cos(t)) * np.sinc(np.sin(s)[:, None] + np.sin(t))) ** 2 * np.pi / columns
    )
    exact = matrix @ (2 * np.exp(-6 * (t - 0.8) ** 2) + np.exp(-2 * (t + 0.5) ** 2))
    return matrix, exact + np.random.default_rng(0).normal(0, 1e-3 * exact.std(), rows)


def blur(rows, columns):
    """A mildly ill-posed problem, with hundreds of singular values that matter."""
    random = np.random.default_rng(1)
    matrix = np.exp(-np.abs(np.linspace(0, 1, rows)[:, None] - np.linspace(0, 1, columns)) * 60)
    return matrix, matrix @ random.normal(size=columns) + random.normal(0, 0.2, rows)


def svd_reference(matrix, data, alphas):
    """Each criterion's best α, from explicit solutions and a finite-difference curvature."""
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    filters = s**2 / (s**2 + alphas[:, None])
    solutions = (s / (s**2 + alphas[:, None]) * (data @ u)) @ vt
    misfit, size = np.linalg.norm(solutions @ matrix.T - data, axis=1), np.linalg.norm(solutions, axis=1)
    x, y = np.gradient(np.log(misfit)), np.gradient(np.log(size))
    costs = {
        "lcurve": -(x * np.gradient(y) - y * np.gradient(x)) / np.hypot(x, y) ** 3,
        "gcv": misfit**2 / (len(data) - filters.sum(axis=1)) ** 2,
        "evidence": len(data) * np.log(misfit**2 + alphas * size**2)
        + np.log1p(s**2 / alphas[:, None]).sum(axis=1),
    }
    return {name: alphas[cost.argmin()] for name, cost in costs.items()}


def system(matrix, data):
    return NormalEquations(np.array_split(matrix, 3), data, matrix.shape[1])


def direct(matrix, data, alpha):
    stacked = np.vstack([matrix, np.sqrt(alpha) * np.eye(matrix.shape[1])])
    return np.linalg.lstsq(stacked, np.pad(data, (0, matrix.shape[1])))[0]


@pytest.mark.parametrize("shape", [(128, 64), (64, 128)], ids=["primal", "dual"])
@pytest.mark.parametrize("criterion", ["lcurve", "gcv", "evidence"])
def test_choices_match_a_plain_svd_on_shaw_s_problem(criterion, shape):
    matrix, data = shaw(*shape)
    solution = system(matrix, data).solve(criterion)
    # The reference's own steps are 1% apart.
    expected = svd_reference(matrix, data, np.geomspace(1e-12, 1, 3000))[criterion]
    assert solution.alpha == pytest.approx(expected, rel=0.02)
    np.testing.assert_allclose(solution.coefficients, direct(matrix, data, solution.alpha), atol=1e-5)


@pytest.mark.parametrize("shape", [(900, 600), (600, 900)], ids=["primal", "dual"])
@pytest.mark.parametrize("criterion", ["lcurve", "gcv", "evidence"])
@pytest.mark.slow
def test_lanczos_steps_find_the_svd_s_choice_from_a_poor_guess(criterion, shape, monkeypatch):
    monkeypatch.setattr(normals, "LARGEST_EXACT", 0)
    matrix, data = blur(*shape)
    expected = svd_reference(matrix, data, np.geomspace(1e-3, 1e2, 1200))[criterion]
    solution = system(matrix, data).solve(criterion, guess=expected * (20 if criterion == "lcurve" else 300))
    # The trace is a mean of 15 random probes.
    assert solution.alpha == pytest.approx(expected, rel=0.15)
    assert not solution.at_limit
    exact = direct(matrix, data, solution.alpha)
    assert np.linalg.norm(solution.coefficients - exact) < 1e-3 * np.linalg.norm(exact)


def test_a_system_too_large_for_an_eigensolver_takes_a_factor_for_each_alpha(monkeypatch):
    monkeypatch.setattr(batch, "MOST_UNKNOWNS", 39)
    assert len(list(solvers(system(*blur(60, 40)), np.geomspace(1e-3, 1, 15)))) == 15


def test_a_given_alpha_is_kept():
    matrix, data = shaw(50, 40)
    solution = system(matrix, data).solve(0.003, guess=1.0)
    assert solution.alpha == 0.003
    np.testing.assert_allclose(solution.coefficients, direct(matrix, data, 0.003), atol=1e-8)


def test_a_criterion_without_a_best_alpha_says_so():
    matrix, _ = blur(80, 40)
    assert system(matrix, matrix @ np.ones(40)).solve("gcv", guess=1.0).at_limit


def test_variance_components_reach_the_maximum_of_scipy_s_likelihood():
    random = np.random.default_rng(2)
    distance = np.abs(np.subtract.outer(*[random.uniform(0, 30, 200)] * 2))
    parts, survey = np.array([np.exp(-(distance**2)), np.exp(-((5 * distance) ** 2))]), np.arange(200) % 2

    def covariance(variances):
        return np.tensordot(variances[:2], parts, 1) + np.diag(variances[2 + survey])

    data = random.multivariate_normal(np.zeros(200), covariance(np.array([9, 2, 0.1, 1])))

    def expand(logs):
        inverse = np.linalg.inv(whole := covariance(np.exp(logs)))
        shares = np.array([inverse @ covariance(each) for each in np.diag(np.exp(logs))])
        gradient = (data @ shares @ inverse @ data - np.trace(shares, axis1=1, axis2=2)) / 2
        value = multivariate_normal(cov=whole).logpdf(data)
        return Expansion(value, gradient, np.einsum("aij,bji->ab", shares, shares) / 2)

    found = np.exp(maximise_evidence(expand, np.zeros(4))[0])

    best = minimize(lambda logs: -multivariate_normal(cov=covariance(np.exp(logs))).logpdf(data), np.zeros(4))
    assert -multivariate_normal(cov=covariance(found)).logpdf(data) < best.fun + 0.05
    np.testing.assert_allclose(found, np.exp(best.x), rtol=0.1)


class Plain(NamedTuple):
    """A system with no preconditioner."""

    matrix: np.ndarray

    def times(self, unknowns):
        return self.matrix @ unknowns

    def transposed(self, values):
        return self.matrix.T @ values

    def steered(self, values):
        return values

    def watched(self, unknowns):
        return unknowns


@pytest.mark.parametrize("xp", [np, jnp], ids=["on the host", "on a device"])
def test_conjugate_gradients_solve_several_columns_though_one_is_empty_and_two_are_the_same(xp):
    matrix, data = blur(60, 40)
    matrix, columns = 10 * matrix, np.column_stack([data, 0 * data, data, data[::-1]])
    with jax.enable_x64(True):
        goal = Goal(1e-9, 0.0, np.zeros((40, 4)), 1e-6)
        found = jax.device_get(conjugate_gradients(Plain(matrix), xp.asarray(columns), goal))
        lost = conjugate_gradients(Plain(matrix), xp.asarray(np.nan * columns), goal)
    assert found.has_converged and not lost.has_converged
    np.testing.assert_allclose(
        found.unknowns, np.transpose([direct(matrix, each, 1.0) for each in columns.T]), atol=1e-7
    )
    solved = np.linalg.solve(matrix @ matrix.T + np.eye(60), columns)
    np.testing.assert_allclose(found.squares, np.sum(columns * solved, axis=0), atol=1e-7)


@pytest.mark.parametrize("shape", [(60, 40), (40, 60)], ids=["primal", "dual"])
def test_drawn_errors_have_the_posterior_covariance_and_its_share_of_noise(shape):
    matrix, data = blur(*shape)
    whole = NormalEquations([matrix], data, shape[1], draws=4000)
    posterior = Posterior(whole, 0.05)
    np.testing.assert_allclose(posterior.mean, direct(matrix, data, 0.05), atol=1e-9)
    draws = posterior.draw_errors(np.ones(shape[1], int), 2)
    inverse = np.linalg.inv(matrix.T @ matrix + 0.05 * np.eye(shape[1]))
    gain = inverse @ matrix.T
    np.testing.assert_allclose(np.mean(draws**2, axis=2).sum(axis=1), 0.05 * np.diag(inverse), rtol=0.1)
    np.testing.assert_allclose(np.mean(draws[:, 0] ** 2, axis=1), 0.05 * np.sum(gain**2, axis=1), rtol=0.1)


@pytest.mark.parametrize("shape", [(60, 40), (40, 60)], ids=["primal", "dual"])
@pytest.mark.parametrize("count", [3, 15], ids=["factors", "batch"])
def test_many_alphas_match_plain_algebra(shape, count):
    matrix, data = blur(*shape)
    random, alphas = np.random.default_rng(1), np.geomspace(1e-3, 1, count)
    own, rows = data + random.normal(size=len(data)), random.normal(size=(2, shape[1]))
    found = list(solvers(NormalEquations([matrix[:25], matrix[25:]], own, shape[1]), alphas))
    assert len(found) == (1 if count == 15 else count)
    x, gcv = np.hstack([each.solutions() for each in found]), np.hstack([each.gcv() for each in found])
    products = np.hstack([each.products(rows, np.array([0]), np.array([1])) for each in found])[0]
    for at, alpha in enumerate(alphas):
        inverse = np.linalg.inv(matrix.T @ matrix + alpha * np.eye(shape[1]))
        unfitted = np.eye(len(own)) - matrix @ inverse @ matrix.T
        np.testing.assert_allclose(x[:, at], inverse @ matrix.T @ own, atol=1e-7)
        assert gcv[at] == pytest.approx(len(own) * np.sum((unfitted @ own) ** 2) / np.trace(unfitted) ** 2)
        assert products[at] == pytest.approx(rows[0] @ inverse @ rows[1])


@pytest.mark.parametrize("shape", [(128, 64), (64, 128)], ids=["primal", "dual"])
@pytest.mark.slow
def test_tikhonov_makes_the_svd_s_choices_in_double_precision(shape):
    matrix, data = shaw(*shape)
    for criterion, expected in svd_reference(matrix, data, np.geomspace(1e-12, 1, 3000)).items():
        solution = tikhonov(matrix, data, criterion)
        assert solution.alpha == pytest.approx(expected, rel=0.02)
        assert solution.coefficients.dtype == np.float64
        np.testing.assert_allclose(solution.coefficients, direct(matrix, data, solution.alpha), atol=1e-5)


@pytest.mark.parametrize(("shape", "alpha"), [((40, 20), "gcv"), ((30, 31), "lcurve")])
@pytest.mark.slow
def test_tikhonov_s_derivative_follows_the_chosen_alpha(shape, alpha):
    matrix = np.exp(-(((np.linspace(0, 1, shape[0])[:, None] - np.linspace(0, 1, shape[1])) * 6) ** 2))
    data = matrix @ np.sin(np.arange(shape[1]) / 2) + np.random.default_rng(0).normal(0, 0.2, shape[0])
    assert not tikhonov(matrix, data, alpha).at_limit
    with jax.enable_x64(True):
        solve = jax.jit(lambda *own: tikhonov(*own, alpha).coefficients)
        check_grads(solve, (matrix, data), 1, ["rev"], atol=1e-3, rtol=1e-3, eps=1e-5)


def test_tikhonov_maps_over_alpha_but_never_in_single_precision():
    (matrix, data), alphas = blur(30, 20), np.array([0.1, 2.0])
    solve = jax.vmap(lambda alpha: tikhonov(matrix, data, alpha).coefficients)
    with jax.enable_x64(True):
        np.testing.assert_allclose(solve(alphas), [direct(matrix, data, each) for each in alphas], atol=1e-10)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        solve(alphas)


@pytest.mark.slow
def test_tikhonov_leaves_out_missing_values_aloud_and_refuses_the_rest():
    matrix, data = blur(30, 20)
    with pytest.warns(UserWarning, match="1 of the values are NaN"):
        found = tikhonov(np.vstack([matrix, np.full(20, np.nan)]), np.append(data, np.nan), "gcv")
    np.testing.assert_allclose(found.coefficients, tikhonov(matrix, data, "gcv").coefficients, rtol=1e-6)
    for arguments, cause in (
        ((matrix, data[1:]), "shape"),
        ((matrix, data, "best"), "alpha"),
        ((matrix * np.inf, data), "finite"),
    ):
        with pytest.raises(ValueError, match=cause):
            tikhonov(*arguments)


def test_newton_s_steps_are_an_optimiser_of_optax_that_takes_back_a_bad_step():
    optimiser, place, values = newton(), {"x": jnp.array([1.0, -0.5])}, []
    state, update = optimiser.init(place), jax.jit(optimiser.update)
    for _ in range(25):
        value, slope = jax.value_and_grad(lambda own: 50 * jnp.sum(own["x"] ** 2))(place)
        # A tenth of the true curvature, so that full steps overshoot.
        moves, state = update(slope, state, place, value=value, information=10 * jnp.eye(2))
        place, values = optax.apply_updates(place, moves), [*values, float(value)]
    assert np.diff(values).max() > 0 and min(values) < 0.02 * values[0]


@pytest.mark.parametrize(
    "layout", [np.ascontiguousarray, np.asfortranarray, lambda each: each.repeat(2, 1)[:, ::2]]
)
@pytest.mark.parametrize("shape", [(9, 5), (1, 4), (6, 1), (0, 3)])
def test_dense_algebra_agrees_with_numpy_in_any_layout(layout, shape):
    random = np.random.default_rng(0)
    rows, right = layout(random.normal(size=shape)), layout(random.normal(size=(shape[1], 3)))
    dense.add_gram(gram := dense.zeros(shape[1]), rows)
    factor, whole = dense.cholesky(gram, 0.5), rows.T @ rows + 0.5 * np.eye(shape[1])
    np.testing.assert_allclose(dense.product(rows, right), rows @ right)
    np.testing.assert_allclose(dense.solve(factor, right), np.linalg.solve(whole, right))
    np.testing.assert_allclose(np.linalg.cholesky(whole) @ dense.whiten(factor, right[:, 0]), right[:, 0])
    with pytest.raises(np.linalg.LinAlgError):
        dense.cholesky(gram, -100.0)
    with pytest.raises(ValueError, match="incompatible dimensions"):
        dense.solve(factor, np.ones(20))


def test_the_basis_of_a_row_space_does_not_hang_on_rounding():
    rows = np.exp(-(np.subtract.outer(np.linspace(0, 3, 20), np.linspace(-1, 4, 50)) ** 2))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    first, second = (
        dense.row_space(rows * (1 + 1e-14 * (np.arange(20) == at))[:, None], 1e-3) for at in (3, 9)
    )
    np.testing.assert_allclose(first, second, atol=1e-8)
    np.testing.assert_allclose(rows @ first @ first.T, rows, atol=1e-3)
