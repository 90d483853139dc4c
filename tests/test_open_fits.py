"""What a fit from Python can do afterwards: be stored, reported and taken apart, and give its covariance."""

from dataclasses import astuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_project import write_project
from typer.testing import CliRunner

import rbfgeoid as rg
from experiments.world import points
from rbfgeoid.cli.commands import app
from rbfgeoid.earth.reference import Reference
from rbfgeoid.earth.region import region_spanning


class BuriedMass(rg.Term):
    """GM in units of 10,000 m³/s², 25 km deep."""

    xyz: np.ndarray
    restored = True

    def design(self, observations):
        towards = self.xyz - observations.xyz
        distance = jnp.linalg.norm(towards, axis=1)
        east, north, up = jnp.einsum("pij,pj->ip", observations.axes, towards) / distance**3
        over_gravity = observations.holds("zeta") / distance - observations.holds("xi") * north
        over_gravity -= observations.holds("eta") * east
        column = (
            over_gravity / observations.normal_gravity - observations.holds("anomaly", "disturbance") * up
        )
        return 1e4 * column[:, None]


class TrackOffset(rg.Term):
    name: str

    def design(self, observations):
        return (10 * observations.unit * observations.on_track(self.name))[:, None]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return write_project(tmp_path_factory.mktemp("open"))


@pytest.fixture(scope="module")
def known(project):
    return rg.read_ggm(project.parent / "model.gfc") + rg.read_terrain(project)


@pytest.fixture(scope="module")
def data(project, known):
    return known.remove(rg.read_observations(project.parent / "gravity.csv", "anomaly"))


@pytest.fixture(scope="module")
def fit(data):
    return rg.Splines(gamma=900).fit(data)


@pytest.fixture(scope="module")
def places(data):
    lat, lon = (np.linspace(*np.quantile(data[name], [0.2, 0.8]), 12) for name in ("lat", "lon"))
    return points(lat, lon).drop_vars("height").assign(id=("point", np.arange(12)))


def test_a_run_takes_one_s_own_kernel_and_term_and_its_model_serves_the_commands(
    project, data, places, tmp_path
):
    middle = Reference().cartesian(
        *(np.array([float(each)]) for each in (data["lat"].mean(), data["lon"].mean(), -25e3))
    )
    own = rg.Splines(gamma=900, kernel=lambda n: 1 / (n + 1) ** 2, terms={"mass": BuriedMass(xyz=middle[0])})
    result = rg.run(project, tmp_path / "out", {"output.figures": []}, estimator=own)
    assert result.summary["kernel"] == "own" and "given from Python" in (
        result.folder / "report.html"
    ).read_text("utf-8")
    rg.write_model(result.field, path := tmp_path / "model.nc")
    rg.write_points(places, tmp_path / "places.csv")
    words = ["predict", path, tmp_path / "places.csv", "--out", tmp_path / "found.csv"]
    assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
    found, expected = pd.read_csv(tmp_path / "found.csv"), result.field.predict(places)
    for name, tolerance in {"zeta": 1e-4, "anomaly": 0.01, "xi": 0.003, "zeta_sigma": 1e-4}.items():
        np.testing.assert_allclose(found[name], expected[name], atol=tolerance)
    with pytest.raises(rg.InputError, match=r"stored only within 0\.3° of its data"):
        rg.read_model(path).predict(places.assign(lat=places["lat"] + 3, height=0 * places["lat"]))


def test_a_stored_model_s_bases_add_up_to_it_and_can_be_stored_in_turn(known, fit, places, tmp_path):
    rg.write_model(known + fit, tmp_path / "model.nc")
    whole = known
    for basis, coefficients in rg.SplineBasis.of(stored := rg.read_model(tmp_path / "model.nc")):
        whole += basis.field(coefficients)
    rg.write_model(whole, tmp_path / "by_hand.nc")
    expected, found = stored.predict(places), rg.read_model(tmp_path / "by_hand.nc").predict(places)
    assert fit.report.choices["terrain_factor"] != 1 and "zeta_sigma" not in found
    xr.testing.assert_allclose(found[["zeta", "anomaly"]], expected[["zeta", "anomaly"]], atol=1e-5)
    with pytest.raises(rg.InputError, match="no field with a fit"):
        rg.write_model(known, tmp_path / "none.nc")


@pytest.mark.parametrize(
    ("lat", "lon", "expected"),
    [([62, 62], [179, 181], (62, 62.001, 179, 181)), ([90], [250], (89.999, 90, -110, -109.999))],
)
def test_the_data_of_one_line_or_one_point_span_a_region_to_store(lat, lon, expected):
    assert astuple(region_spanning(np.array(lat), np.array(lon))) == pytest.approx(expected)


def test_the_covariance_gives_the_sigmas_of_values_and_of_differences_and_the_draws_have_it(
    known, fit, places
):
    field = known + fit
    found, covariance = field.predict(places, relative_to="5"), field.covariance(places)
    np.testing.assert_allclose(covariance.diagonal() ** 0.5, found["zeta_sigma"], rtol=1e-6)
    apart = np.sqrt(np.maximum(covariance.diagonal() + covariance[5, 5] - 2 * covariance[5], 0))
    np.testing.assert_allclose(apart, found["zeta_difference_sigma"], rtol=0.3, atol=1e-6)
    np.testing.assert_allclose(
        np.cov(field.draws(places, 20_000).T), covariance, atol=0.04 * covariance.max()
    )
    assert field.covariance(places, "anomaly")[0, 0] ** 0.5 == pytest.approx(float(found["anomaly_sigma"][0]))
    with pytest.raises(rg.InputError, match="does not say where its fit had data"):
        known.covariance(places)


def test_the_covariance_places_points_as_predict_does_and_leaves_out_those_with_a_reason(known, fit, places):
    field, is_faulty = known + fit, np.arange(12) == 3
    ground = field.predict(places)["height"]
    places = places.assign(
        height=ground.where(~is_faulty), reason=("point", np.where(is_faulty, "missing", ""))
    )
    places = places.assign_attrs(levelled="orthometric")
    sigma = field.predict(places)["anomaly_sigma"]
    np.testing.assert_allclose(field.covariance(places, "anomaly").diagonal() ** 0.5, sigma, rtol=1e-9)
    assert (np.isnan(field.draws(places, 2)) == is_faulty).all()


@pytest.mark.parametrize("shape", [(200, 30), (30, 60)])
def test_tikhonov_s_covariance_is_that_of_its_errors_and_its_condition_numpy_s(shape):
    random = np.random.default_rng(0)
    design, ratios = random.normal(size=shape), []
    for _ in range(60):
        truth = random.normal(size=shape[1])
        found = rg.tikhonov(design, design @ truth + 2 * random.normal(size=shape[0]), 4.0)
        error = found.coefficients - truth
        ratios.append(error @ np.linalg.solve(found.covariance, error) / shape[1])
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
    assert found.condition == pytest.approx(np.linalg.cond(design.T @ design + 4 * np.eye(shape[1])))


def test_residuals_go_through_netcdf_and_are_fitted_alike(data, fit, places, tmp_path):
    for name, each in (("fitted.nc", fit.report.observations[0]), ("reduced.nc", data)):
        each.to_netcdf(tmp_path / name)
    again = rg.Splines(gamma=900).fit(xr.load_dataset(tmp_path / "reduced.nc"))
    at = places.assign(height=0 * places["lat"])
    np.testing.assert_allclose(again.predict(at)["zeta"], fit.predict(at)["zeta"], atol=1e-6)


def test_a_term_finds_a_track_by_its_name_and_tracks_count_from_zero(data):
    names = np.repeat(["", "L7", "L3"], [data.sizes["point"] - 60, 30, 30])
    own = data.drop_vars("survey").assign(
        track=("point", names), reduced=data["reduced"] + 12 * (names == "L3")[:, None]
    )
    estimator = rg.Splines(gamma=900, screen=False, terms={"offset": TrackOffset(name="L3")})
    assert np.unique(estimator.problem(own)._archive.used.track).tolist() == [-1, 0, 1]
    report = estimator.fit(own).report
    assert 10 * report.terms["offset"]["value"].item() == pytest.approx(12, abs=1.5)
    bias = report.tracks.set_index("track")["bias"]
    assert bias["L3"] - bias["L7"] == pytest.approx(12, abs=1.5)
    with pytest.raises(rg.InputError, match="No value has the track 'L4'"):
        rg.Splines(terms={"offset": TrackOffset(name="L4")}).fit(own)
