"""Archives as they really are: faulty surveys, uneven roughness, no DEM; the verdict; and next year's run."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import rbfgeoid as rg
from experiments.archives.archive import FAULTS, archive, reduced
from experiments.archives.scores import scored
from experiments.world import global_model, points
from rbfgeoid.formats.fitgroups import fit_groups, read_fit
from rbfgeoid.formats.netcdf import open_netcdf_tree, write_netcdf
from rbfgeoid.inference.localising import student_factors
from rbfgeoid.model.archive import Archive
from rbfgeoid.surveys.tracks import find_tracks

COARSE = {"gamma": 2000}


@pytest.fixture(scope="module")
def case(shared):
    return archive(0, "combined", FAULTS, 900)


@pytest.fixture(scope="module")
def fit(case):
    return rg.Splines().fit(case.data, rg.Region(-26.2, -25, 27, 28.2))


def zeta(field, case):
    return field._potential(field._place(case.tested[["lat", "lon", "height"]], False)) / 9.8


def failed(fit):
    return {
        each["name"]: each["text"] for each in fit.report.choices["verdict"]["checks"] if not each["passed"]
    }


def test_an_archive_with_every_fault_is_fitted_about_as_well_as_by_one_who_knows_them(case, fit):
    found = scored(case, fit)
    # One draw scatters by 20%; the manual has the pooled figures.
    assert found["fit"] < 1.25 * found["limit"] and found["fit"] < 0.75 * found["no fit"]
    assert found["stretch found"] and found["good rejected"] < 0.02 and found["bullseyes corrected"] > 0.8
    assert all(0.6 < found[f"gravity/σ {third}"] < 1.5 for third in ("smooth", "rough"))
    assert 1.5 < fit.report.surveys["smooth_error"].median() < 3.5
    assert fit.report.choices["verdict"]["passed"] and len(fit.report.choices["verdict"]["checks"]) == 5
    assert 0.7 < fit.report.held_out["misfit_over_sigma"].std() < 1.3


def test_where_an_old_model_had_no_gravity_it_is_corrected_and_the_data_are_not_blamed(shared):
    # In central Brazil, EGM96 is off EGM2008 by twice the errors that it states.
    truth, old, random = (
        global_model("EGM2008").truncated(500),
        global_model("EGM96"),
        np.random.default_rng(0),
    )
    places = points(*random.uniform([[-15], [-55]], [[-12], [-49]], (2, 600)))
    value = truth.predict(places)["anomaly"] + random.normal(size=600)
    fit = rg.Splines().fit(old.remove(places.assign(value=value).assign_attrs(kind="anomaly")))
    inner = points(np.linspace(-14, -13, 5)[:, None], np.linspace(-54, -50, 9))
    before, after = (
        (each.predict(inner)["zeta"] - truth.predict(inner)["zeta"]).std() for each in (old, old + fit)
    )
    assert before > 0.7 and after < 0.2 * before and fit.report.choices["long_wave_error_mgal"] < 2


def test_with_the_same_data_a_stored_fit_is_reused_exactly(case, fit, tmp_path):
    write_netcdf(xr.DataTree.from_dict(fit_groups(fit)), tmp_path / "fit.nc")
    with open_netcdf_tree(tmp_path / "fit.nc") as tree:
        stored = read_fit(tree["fit"], fit.reference)
    places = case.tested[["lat", "lon", "height"]].isel(point=slice(0, None, 20))
    sigmas = (each._variances(each._place(places, False), ["anomaly"]) for each in (stored, fit))
    np.testing.assert_allclose(*sigmas, rtol=1e-4)
    again = rg.Splines(reuse=stored).fit(case.data)
    np.testing.assert_allclose(zeta(again, case), zeta(fit, case), atol=1e-4)
    assert again.report.choices["alpha_source"] == "reused"
    with pytest.raises(rg.InputError, match="format version 1"):
        rg.Splines(reuse=replace(stored, _record=None))
    with pytest.raises(rg.InputError, match="Use the same model"):
        rg.Splines(reuse=stored).fit(case.data.assign_attrs(ggm_checksum="other"))


def test_a_new_survey_changes_zeta_most_where_it_is_and_no_old_row_is_judged_anew(case, fit):
    east, north = case.tested["east"].to_numpy(), case.tested["north"].to_numpy()
    distance = np.hypot(east - 60, north + 50)
    own = case.tested.isel(point=distance < 45)
    values = own["anomaly"].to_numpy() + np.random.default_rng(0).normal(2, 0.3, own.sizes["point"])
    later = rg.Splines(reuse=fit).fit([reduced(own[["lat", "lon", "height"]], values, "combined"), case.data])
    assert distance[np.abs(zeta(later, case) - zeta(fit, case)).argmax()] < 60
    assert (later.report.observations[1]["reason"] == fit.report.observations[0]["reason"]).all()
    np.testing.assert_allclose(later.report.surveys["noise"][1:], fit.report.surveys["noise"], rtol=1e-3)
    assert later.report.choices["gamma"] == fit.report.choices["gamma"]


def test_the_order_of_scattered_rows_changes_nothing(case):
    data = case.data.isel(point=slice(700))
    orders = np.arange(700), np.random.default_rng(0).permutation(700), np.argsort(data["lon"].to_numpy())
    first, *others = (Archive.stack([data.isel(point=each)]).screened().used for each in orders)
    for each in others:
        for name in ("value", "survey", "relative_variance"):
            np.testing.assert_allclose(getattr(each, name), getattr(first, name), rtol=1e-6)


def test_stations_in_the_order_of_a_tour_are_no_track_but_those_of_a_road_are():
    xyz = np.random.default_rng(0).random((400, 3)) * [1e5, 1e5, 0]
    apart, tour = cdist(xyz, xyz), [0]
    for _ in range(399):
        apart[:, tour[-1]] = np.inf
        tour.append(apart[tour[-1]].argmin())
    along = np.linspace(0, 1e5, 400)
    assert (find_tracks(xyz[tour]) < 0).mean() > 0.9
    assert (find_tracks(np.column_stack([along, 5e3 * np.sin(along / 5e3), 0 * along])) == 0).all()


def test_a_survey_s_smooth_error_has_its_gaussian_covariance(case):
    problem = rg.Splines(screen=False).problem(case.data)
    term, rows = problem._model["survey_errors"], problem._archive.used.take(slice(0, None, 3))
    design = term.design(rows)
    expected = (rows.survey[:, None] == rows.survey) * np.exp(
        -cdist(rows.xyz, rows.xyz, "sqeuclidean") / 40e3**2
    )
    # Cubic B-splines only resemble Gaussian bumps.
    np.testing.assert_allclose(1e10 * (design @ design.T).toarray(), expected, atol=0.1)


def test_heavy_tails_lose_weight_and_gaussian_ones_do_not():
    random = np.random.default_rng(0)
    assert np.ptp(student_factors(random.normal(size=5000))) < 0.02
    heavy = random.standard_t(4, 5000)
    freedom, _, scale = stats.t.fit(heavy, floc=0)
    expected = (freedom * scale**2 + heavy**2) / (freedom + 1) / np.mean(heavy**2)
    np.testing.assert_allclose(student_factors(heavy), expected, rtol=0.1)


def test_the_noise_is_never_less_than_the_stated_sigma(case):
    data = case.data.isel(point=slice(0, 700, 3)).drop_vars("survey")
    fits = (rg.Splines(**COARSE).fit(data.assign(sigma=0 * data["lat"] + each)) for each in (0.01, 10.0))
    understated, overstated = (each.report.surveys["noise"].item() for each in fits)
    assert 1 < understated < 7 and overstated > 9.9


def test_the_verdict_names_a_survey_that_disagrees_and_the_edge_that_is_near(case, fit):
    north = (case.data["lat"] - case.data["lat"].mean()) * (case.data["survey"] == "2")
    tilted = case.data.assign(reduced=case.data["reduced"] + 25 * north)
    found = failed(rg.Splines(reuse=fit).fit(tilted, rg.Region(-25, -24, 27, 28)))
    assert "the survey 2" in found["surveys"] and "in the north; the limit is 25%." in found["edge"]
    change, expected, limit = map(float, re.findall(r"([\d.]+) cm", found["surveys"]))
    assert change > limit == pytest.approx(3 * expected, abs=0.2)
    assert all("; the limit is " in each["text"] for each in fit.report.choices["verdict"]["checks"])


def test_surveys_that_are_mixed_under_one_name_are_doubted_and_the_verdict_says_so(shared):
    data = archive(3, "satellite", FAULTS, 900).data.drop_vars("survey")
    doubted, trusted = (rg.Splines(**COARSE, priors={"mixed_error": each}).fit(data) for each in (1, 0))
    assert "Name them" in failed(doubted)["noise"]
    assert doubted.report.surveys["smooth_error"].item() > 1.5 * trusted.report.surveys["smooth_error"].item()


def test_valleys_without_a_dem_are_not_read_as_a_low(shared, caplog):
    random = np.random.default_rng(0)
    north, east = random.random((2, 6000))
    relief = 600 * np.exp(-(((east - 0.6) / 0.25) ** 2)) * np.sin(45 * north + 3 * np.sin(9 * east))
    own = np.flatnonzero(np.sin(45 * north + 3 * np.sin(9 * east)) < -0.3)[:500]
    places = points(20 + 1.5 * north[own], 1.5 * east[own], 1000 + relief[own])
    # The global model is exact but for the relief, whose mean is zero, and whose ζ is 2 cm.
    data = reduced(places, 0.1119 * relief[own] + random.normal(size=500), "combined")
    found = rg.Splines(**COARSE).fit(data)
    assert np.std(found._potential(found._place(places, False))) / 9.8 < 0.06
    assert "needs a DEM" in failed(found)["terrain"] and "needs a DEM" in caplog.text


def test_without_a_dem_the_gravity_on_the_ground_follows_its_height_and_that_of_an_aircraft_does_not(
    shared, tmp_path
):
    random = np.random.default_rng(0)
    north, east = random.random((2, 600))
    # Hills that are far too narrow for the stations to resolve.
    relief = random.normal(0, 150, 600)
    places = points(20 + north, east, 1000 + relief)
    data = reduced(places, 0.1119 * relief + random.normal(size=600), "combined")
    found = rg.Splines(**COARSE).fit(data.isel(point=slice(500)))
    write_netcdf(xr.DataTree.from_dict(fit_groups(found)), tmp_path / "fit.nc")
    with open_netcdf_tree(tmp_path / "fit.nc") as tree:
        stored = read_fit(tree["fit"], found.reference)
    held = places.isel(point=slice(500, None))
    on_ground, flying = (found.predict(held.assign(height=held["height"] + up)) for up in (0, 1500))
    assert np.std(on_ground["anomaly"] - 0.1119 * relief[500:]) < 4.5 < 15 < np.std(0.1119 * relief[500:])
    assert np.std(flying["anomaly"]) < 3 and np.std(on_ground["zeta"]) < 0.03
    np.testing.assert_allclose(stored.predict(held)["anomaly"], on_ground["anomaly"], atol=1e-4)


def test_a_smooth_field_is_not_taken_for_an_error_of_the_data(shared):
    random = np.random.default_rng(0)
    lat, lon = random.uniform([[20], [0]], [[20.6], [0.6]], (2, 400))
    field = 20 * np.sin(12 * lat) * np.cos(10 * lon)
    data = reduced(points(lat, lon), field + random.normal(0, 0.1, 400), "satellite")
    assert rg.Splines(**COARSE).fit(data).report.surveys["smooth_error"].item() < 5


@pytest.mark.parametrize("method", [rg.Collocation, rg.Stokes])
def test_a_fit_of_one_survey_is_reused_by_the_other_methods_too_and_takes_a_second(case, method):
    data = case.data.drop_vars("survey").isel(point=slice(0, 700, 3))
    settings = {"block_size": 0.1} if method is rg.Stokes else {"bandwidth": 1200}
    first = method(**settings).fit(data)
    again = method(reuse=first, **settings)
    np.testing.assert_allclose(zeta(again.fit(data), case), zeta(first, case), atol=1e-4)
    later = again.fit([data, case.data.drop_vars("survey").isel(point=slice(1, 100, 3))])
    assert later.report.surveys["noise"][0] == pytest.approx(first.report.surveys["noise"][0], rel=1e-3)
