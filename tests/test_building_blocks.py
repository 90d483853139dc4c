"""Nodes, the basis and its design matrix, as a student puts them together."""

import jax
import numpy as np
import pytest
from helpers import points_at
from jax.test_util import check_grads
from matplotlib.image import imread
from scipy.special import legendre_p_all

import rbfgeoid as rg
from experiments import criteria, gallery
from experiments.world import World

REGION = rg.Region(59.9, 60.3, 179.7, -179.5)
WEIGHTS = (np.arange(300) > 20) / (np.arange(300.0) + 1) ** 2
POINTS = points_at([60.0, 60.21, 59.5], [179.9, -179.77, 179.0], [0, 1500, 300])


def test_nodes_fill_a_region_across_the_antimeridian_evenly():
    region = rg.Region(58.05, 62.05, 177, -177)
    area = np.radians(6) * np.diff(np.sin(np.radians([58.05, 62.05])))[0]
    for make, count in ((rg.reuter_nodes, area * (1800 / np.pi) ** 2), (rg.regular_nodes, 40 * 60)):
        nodes = make(region, 1800)
        assert region.distance(nodes.lat.values, nodes.lon.values).max() == 0
        assert (nodes.sizes["node"], nodes.area.sum()) == pytest.approx((count, area), rel=0.01)
    for gamma, cause in ((2, "no node"), (100_000, "more than 5,000,000"), (1800.5, "whole number")):
        with pytest.raises(rg.InputError, match=cause):
            rg.reuter_nodes(region, gamma)


def test_the_design_matrix_is_the_stated_series():
    basis, reference = rg.SplineBasis(rg.reuter_nodes(REGION, 1000), WEIGHTS), rg.Reference()
    nodes, points = (
        reference.cartesian(each.lat.values, each.lon.values, height) - basis._frame.centre
        for each, height in ((basis.nodes, 0 * basis.nodes.lat.values), (POINTS, POINTS.height.values))
    )
    radius, n = np.linalg.norm(points, axis=1)[:, None], np.arange(300)[:, None, None]
    legendre = legendre_p_all(299, points @ nodes.T / radius / np.linalg.norm(nodes, axis=1))[0]
    terms = WEIGHTS[:, None, None] * (2 * n + 1) * (basis.radius / radius) ** (n + 1) * legendre
    gravity = reference.normal_gravity(POINTS.lat.values, POINTS.height.values)[:, None]
    for name, expected in (("zeta", terms / gravity), ("anomaly", 1e5 * terms * (n - 1) / radius)):
        found = basis.design(POINTS, name)
        assert found.dtype == np.float64
        np.testing.assert_allclose(found, expected.sum(axis=0), atol=2e-6 * np.abs(found).max())


def test_the_design_matrix_is_differentiated_and_mapped_by_the_weights():
    nodes = rg.reuter_nodes(REGION, 1000)

    def design(scales):
        return sum(rg.SplineBasis(nodes, WEIGHTS * scales).design(POINTS, name) for name in ("anomaly", "xi"))

    with jax.enable_x64(True):
        check_grads(jax.jit(design), (np.ones(300),), 1)
        once, twice = jax.vmap(design)(np.outer([1, 2], np.ones(300)))
        np.testing.assert_allclose(twice, 2 * np.asarray(once))
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(design)(np.ones(300))


def test_deflections_are_fitted_by_hand_in_their_own_order_and_unit(shared):
    world = World.quick(0)
    data, n = world.observe(world.scatter(300), 0.1, "deflection"), np.arange(601.0)
    basis = rg.SplineBasis(rg.reuter_nodes(world.region.widened(2), 600), (n > 250) / (n + 1) ** 2)
    design, values = basis.design(data), data.reduced.values.ravel()
    solution = rg.tikhonov(design, values, "evidence")
    field = basis.field(solution.coefficients)
    assert np.std(values - design @ solution.coefficients) == pytest.approx(0.1, rel=0.3)
    assert world.error_mm(field) < 15 < 100 < world.error_mm(basis.field(0 * solution.coefficients))


def test_the_gallery_runs_and_finds_what_it_says(tmp_path, capsys, own_registry):
    rg.write_demo(tmp_path / "rbfgeoid-demo")
    found = gallery.run_scripts(tmp_path, tmp_path)
    printed, fit, problem = capsys.readouterr().out, found["fit"], found["problem"]
    assert len(gallery.scripts()[0].splitlines()) <= 15
    assert float(printed.split()[0]) < 0.05
    assert all(imread(tmp_path / f"gallery_{name}.png").std() > 0.05 for name in ("basis", "curves"))

    below, above = (found["held_out_misfit"](2 + each) for each in (-1e-3, 1e-3))
    assert float(found["slope"]) == pytest.approx(float(above - below) / 2e-3, rel=0.01)
    assert problem.log_evidence(found["tuned"]) == pytest.approx(
        problem.log_evidence(problem.tune()), abs=0.5
    )
    assert "'signal'" in printed and "alpha_source" in printed
    assert found["own"].report.choices["kernel"] == "own"
    assert found["joint"].report.surveys["noise"].iloc[-1] == pytest.approx(0.2, rel=0.4)
    assert found["errors"].mean(axis=1).std() == pytest.approx(found["covariance"].mean() ** 0.5, rel=0.1)
    assert found["own"].report.choices["cv_rms_mgal"] == pytest.approx(
        fit.report.choices["cv_rms_mgal"], rel=0.5
    )
    offset, sigma = found["mended"].report.terms["sheet"].iloc[0]
    assert offset == pytest.approx(8, abs=3 * sigma) and sigma < 2

    places = points_at([61.7, 62.2], [5.5, 6.5], [0, 900])
    levels = [basis.field(coefficients) for basis, coefficients in rg.SplineBasis.of(fit)]
    np.testing.assert_allclose(
        sum(levels[1:], levels[0]).predict(places).zeta, fit.predict(places).zeta, atol=1e-9
    )


def test_gcv_serves_where_the_kernel_carries_the_field_and_is_bounded_where_it_does_not(shared):
    world = World.quick(0)
    residuals, region, n = world.observe(world.scatter()), world.region.widened(2), np.arange(601.0)

    def by_hand(last, alpha):
        basis = rg.SplineBasis(rg.reuter_nodes(region, 700), ((n > 250) & (n <= last)) / (n + 1) ** 2)
        solution = rg.tikhonov(basis.design(residuals), residuals.reduced.values.ravel(), alpha)
        return solution, world.error_mm(basis.field(solution.coefficients))

    assert by_hand(600, "gcv")[1] < 15
    with pytest.warns(UserWarning, match="gcv alone prefers α = .* its best near"):
        bounded, _ = by_hand(330, "gcv")
    assert bounded.preferred_alpha < 1e-3 * bounded.alpha
    assert bounded.alpha == pytest.approx(by_hand(330, "evidence")[0].alpha / 10)


def test_no_criterion_runs_wild(shared):
    found = criteria.ratios(1, seed=1)
    assert max(found["gcv"], found["lcurve"]) < 1.4 and found["gcv alone"] > 10
