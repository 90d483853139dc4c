"""The whole job with no [model], against a known truth and against GNSS/levelling."""

import numpy as np
import pytest
from helpers import added_by_proj, points_at

import rbfgeoid as rg
from experiments import closed_loop, products, real_data
from experiments.benchmark.restoring import SPACINGS, losses
from experiments.world import World


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    """It takes a fifth of a run, and other tests look at it."""
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)


def test_the_closed_loop_recovers_zeta_to_5_mm(shared, tmp_path):
    # The experiment's four loops in one: in the south, across the antimeridian, and up to 3 km high.
    error, result = closed_loop.close_loop(closed_loop.Loop(-63.5, 177, 3000), tmp_path)
    assert error.std() < 0.005
    # A fault in W0, degree zero or normal gravity would shift ζ by decimetres.
    assert abs(error.mean()) < 0.01
    assert result.summary["surveys"][0]["noise"] == pytest.approx(1, rel=0.15)
    assert abs(result.summary["surveys"][0]["bias"]) < 0.2

    rg.write_grid(result.grid, tmp_path / "q.gtx")
    lon, lat = (
        each.ravel() for each in np.meshgrid((result.grid.lon[::10] + 180) % 360 - 180, result.grid.lat[::10])
    )
    predicted = rg.read_model(result.folder / "model.nc").predict(points_at(lat, lon, 0 * lat)).zeta
    for path in (result.folder / "quasigeoid.tif", tmp_path / "q.gtx"):
        shift = added_by_proj(path)
        np.testing.assert_allclose(shift.transform(lon, lat, 0 * lat)[2], predicted, atol=1e-4)


@pytest.mark.parametrize(("model", "limit"), [("EGM96", 0.055), ("ITU_GGC16", 0.040)])
def test_new_mexico_meets_gnss_levelling(model, limit, shared, tmp_path):
    result = rg.run(real_data.written_project("newmexico", model, tmp_path))
    summary = result.summary
    assert summary["validation"]["n"] == 20
    assert summary["validation"]["sd_m"] < limit
    if model == "EGM96":
        assert summary["validation_ggm"]["sd_m"] == pytest.approx(0.166, abs=0.002)
        true, stated = losses(result.field, rg.Region(32.8, 34, -106.7, -105.5), SPACINGS, 700).T
        np.testing.assert_allclose(true / stated, 1, atol=0.3)
    else:
        # The given η has an offset of its own, of −1.7″ against EGM2008.
        misfits = products.deflection_misfits(products.on_cells(result.field, 3, ["xi", "eta"]))
        assert max(each.std() for each in misfits.values()) < 1


@pytest.mark.parametrize(
    "estimator",
    [rg.Splines(solver="iterative", screen=False), rg.Collocation(solver="dense", screen=False)],
    ids=["the lattice", "the representers that are left out"],
)
def test_data_without_noise_do_not_lay_the_solver_s_own_errors_on_the_long_waves(shared, estimator):
    world = World(seed=0, stations=9000)
    assert world.error_mm(estimator.fit(world.observe(world.scatter(), noise=0))) < 5
