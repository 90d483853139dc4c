"""Conjugate gradients against the dense normal equations. Each fit tunes itself, and they share nothing."""

import numpy as np
import pytest
from small_project import write_project

import rbfgeoid as rg
from experiments import real_data
from experiments.archives.archive import reduced
from experiments.benchmark.solvers import LOOPS, compared
from experiments.world import World, points
from rbfgeoid.inference import crowds
from rbfgeoid.inference.draws import Sources, matching, widest_waves
from rbfgeoid.inference.outline import Outline
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.support.resources import using

SOLVERS = "dense", "iterative"


@pytest.mark.parametrize("loop", LOOPS)
def test_both_solvers_give_one_zeta_and_one_sigma(shared, loop):
    found = compared(loop, degree=700, stations=1200)
    assert found.apart_mm < 0.3 and found.sigma_ratio == pytest.approx(1, abs=0.05)
    assert 0 < found.steps < 100


def test_they_do_in_new_mexico(shared, tmp_path, monkeypatch):
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    project = real_data.written_project("newmexico", "ITU_GGC16", tmp_path)
    settings = {"region.spacing": 0.1, "compute.cache": 0}
    dense, iterative = (
        rg.run(project, tmp_path / each, settings | {"model.solver": each}) for each in SOLVERS
    )
    assert (dense.summary["solver"], iterative.summary["solver"]) == SOLVERS
    assert np.sqrt(np.mean((iterative.grid.zeta - dense.grid.zeta) ** 2)) < 3e-4
    sigmas = [
        np.sqrt(each.grid.zeta_sigma**2 - each.grid.zeta_sigma_interpolation**2)
        for each in (dense, iterative)
    ]
    assert sigmas[1].median() / sigmas[0].median() == pytest.approx(1, abs=0.05)
    assert iterative.summary["cv_rms_mgal"] == pytest.approx(dense.summary["cv_rms_mgal"], rel=0.05)


def test_crowded_values_lose_little_by_being_summed(shared, monkeypatch):
    monkeypatch.setattr(crowds, "FEWEST_VALUES", 0)
    world = World(0, degree=500, stations=4000)
    data = world.observe(world.scatter())
    fits = [rg.Splines(solver=each, gamma=700).fit(data) for each in SOLVERS]
    dense, iterative = (each.predict(world.inner_places) for each in fits)
    assert 1e-4 < np.sqrt(np.mean((iterative.zeta - dense.zeta) ** 2)) < 0.2 * dense.zeta_sigma.median()
    for score in ("gcv", "cv_rms_mgal"):
        assert fits[1].report.choices[score] == pytest.approx(fits[0].report.choices[score], rel=0.05)
    assert iterative.zeta_sigma.median() / dense.zeta_sigma.median() == pytest.approx(1, abs=0.05)
    assert iterative.anomaly_sigma.median() / dense.anomaly_sigma.median() == pytest.approx(1, abs=0.1)


def test_dense_data_without_long_waves_take_few_steps(shared, monkeypatch):
    monkeypatch.setattr("rbfgeoid.inference.columns.MOST_CELLS", (200, 200))
    world = World(4, degree=700, stations=6000)
    data = world.observe(world.scatter(), 0.3)
    fits = [rg.Splines(solver=each, long_wave_error=0).fit(data) for each in SOLVERS]
    monkeypatch.setattr("rbfgeoid.inference.iterative.PLAIN_STEPS", 10_000)
    plain = rg.Splines(solver="iterative", long_wave_error=0).fit(data)
    assert fits[1].report.choices["steps"] < plain.report.choices["steps"] / 2
    assert np.sqrt(np.mean((world.zeta(fits[1]) - world.zeta(fits[0])) ** 2)) < 3e-4


@pytest.mark.parametrize("loop", ["Relief", "Tracks"])
def test_both_draw_the_same_curves_and_gcv_takes_an_alpha_that_is_as_good(shared, loop):
    data = LOOPS[loop](degree=700, stations=1200)[1]
    dense, iterative = (rg.Splines(solver=each, regularization="gcv").fit(data).report for each in SOLVERS)
    there = np.interp(np.log(iterative.choices["alpha"]), np.log(dense.curves.alpha), dense.curves.gcv)
    assert there < 1.03 * dense.choices["gcv"]
    for name in ("gcv", "residual_norm", "solution_norm"):
        own = iterative.curves
        expected = np.interp(np.log(own.alpha), np.log(dense.curves.alpha), getattr(dense.curves, name))
        is_above = own.alpha > dense.choices["alpha"]
        np.testing.assert_allclose(getattr(own, name)[is_above], expected[is_above], rtol=0.1)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    project = write_project(tmp_path_factory.mktemp("solvers"))
    known = rg.read_ggm(project.parent / "model.gfc") + rg.read_terrain(project)
    return known.remove(rg.read_observations(project.parent / "gravity.csv", "anomaly"))


def test_a_solve_tells_its_steps_and_one_that_has_not_converged_is_an_error(data, monkeypatch):
    estimator = rg.Splines(solver="iterative", gamma=900)
    assert estimator.fit(data).report.choices["steps"] > 3
    for name in ("PLAIN_STEPS", "MOST_STEPS"):
        monkeypatch.setattr(f"rbfgeoid.inference.iterative.{name}", 3)
    with pytest.raises(rg.InputError, match="have not converged in 3 steps"):
        estimator.fit(data)


def test_the_machine_s_memory_does_not_pick_the_solver():
    def solver(count, gamma, memory):
        directions = unit_vectors(*np.random.default_rng(0).uniform(0, 3, (2, count)))
        with using(memory, None, None):
            return rg.Splines(gamma=gamma)._costs(Outline(directions, ("anomaly",), 250), 1)[0].solver

    assert [solver(500, 1000, each) for each in (1e9, 1e12)] == ["dense"] * 2
    assert [solver(50_000, 9000, each) for each in (1e9, 1e12)] == ["iterative"] * 2


def test_a_few_draws_are_given_the_exact_covariance_of_the_widest_waves():
    random = np.random.default_rng(0)
    design, source = random.normal(size=(30, 40)) / 3, np.arange(40) % 3
    spread, waves = np.where(source == 2, 2.0, 1.0), widest_waves(random.random((40, 2)))
    covariance = np.linalg.inv(design.T @ design + np.eye(40))
    # The error is the covariance matrix times the truth less the noise's share.
    roots = [covariance * spread * (source == each) for each in range(3)]
    roots[0] = np.hstack([roots[0], covariance @ design.T])
    draws = np.stack([each @ random.normal(size=(each.shape[1], 30)) for each in roots], axis=1)
    exact = Sources(source, spread, waves).covariances(covariance @ waves.T)
    for drawn, root, wanted in zip(draws.swapaxes(0, 1), roots, exact):
        own = drawn @ matching(waves @ drawn, wanted)
        np.testing.assert_allclose(
            waves @ own @ own.T @ waves.T / 30, waves @ root @ root.T @ waves.T, atol=1e-12
        )


def test_the_steering_keeps_its_digits_on_precise_roads_with_free_biases(shared):
    along, road = np.tile(np.linspace(0, 1, 400), 3), np.repeat([0, 1, 2], 400)
    lat, lon = 3 + 0.7 * road + 0.2 * np.sin(9 * along) + along * (1 - road), -75 + 2 * along
    values = 40 * np.sin(5 * lat) * np.cos(4 * lon) + 10 * np.sin(25 * lon)
    values += np.random.default_rng(0).normal(0, 0.08, 1200)
    data = reduced(points(lat, lon).assign(survey=("point", road.astype(str))), values, "satellite")
    # With its covariance in single precision it takes 18 steps here, and never ends on 10,000 such stations.
    assert rg.Splines(solver="iterative", gamma=2500, screen=False).fit(data).report.choices["steps"] <= 15
