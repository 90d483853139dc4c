"""Gradients, sea surface heights, filtered lines and a user's own functional, from the file to the report."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_project import write_project
from typer.testing import CliRunner

import rbfgeoid as rg
from experiments import currents, observables
from experiments.observables import places, reduced
from experiments.world import global_model, points
from rbfgeoid.cli.commands import app
from rbfgeoid.earth.reference import Reference
from rbfgeoid.fields import functionals
from rbfgeoid.kernels.spacing import data_spacing
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.surveys.crossovers import crossings

# Fewer masses than the loops have, which is quicker.
COARSE = observables.SHALLOW._replace(step=1.2)
design, survey = partial(observables.design, COARSE), partial(observables.survey, COARSE)


@pytest.fixture(scope="module")
def ggm(tmp_path_factory):
    return rg.read_ggm(write_project(tmp_path_factory.mktemp("ggm")).parent / "model.gfc")


def table(folder, text):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return folder / "table.csv"


def test_gradients_are_read_by_any_of_their_titles_and_units(tmp_path):
    text = "lat,lon,height,line,Gdd [Eo],Ten [1/s2],uv\n30.1,-93.6,80,L1,12.5,3e-9,-4\n30.2,-93.6,80,L1,,1e-9,2\n"
    found = rg.read_observations(table(tmp_path, text), "gradients")
    assert [float(found[name][0]) for name in ("dd", "ne", "uv")] == pytest.approx([12.5, 3, -4])
    assert found["reason"].to_numpy().tolist() == ["", "missing: no dd on line 3"]
    with pytest.raises(rg.InputError, match=r"line 1.*by the axes north, east and down"):
        rg.read_observations(table(tmp_path, "lat,lon,height,Txx\n30,-93,80,1\n"), "gradients")
    with pytest.raises(rg.InputError, match=r"line 2.*Give the gradient dd in E"):
        rg.read_observations(table(tmp_path, "lat,lon,height,dd\n30,-93,80,1e5\n"), "gradients")


def test_a_sea_surface_is_converted_from_its_ellipsoid_and_tide_system_and_loses_its_topography(
    ggm, tmp_path
):
    path = table(tmp_path, "lat,lon,ssh\n0,5,10\n60,5,10\n80,5,10\n")
    grid = xr.DataArray(np.full((9, 2), 0.25), {"lat": np.linspace(-10, 70, 9), "lon": [0.0, 10]})

    def left(**options):
        return ggm.remove(rg.read_observations(path, "sea_surface", **options))["reduced"].to_numpy()[:, 0]

    # TOPEX's axes are 0.700 m and 0.714 m shorter. The mean tide's geoid is 0.099 − 0.296 sin²φ above the zero tide's.
    np.testing.assert_allclose(left(ellipsoid="topex") - left(), [-0.700, -0.710, -0.713], atol=1e-3)
    np.testing.assert_allclose((left(tide_system="zero_tide") - left())[:2], [0.099, -0.123], atol=2e-3)
    np.testing.assert_allclose(left(dynamic_topography=grid) - left(), [-0.25, -0.25, np.nan])
    with pytest.raises(rg.InputError, match="within ±5"):
        left(dynamic_topography=100 * grid)
    with pytest.raises(rg.InputError, match="apply to a sea_surface"):
        rg.read_observations(table(tmp_path, "lat,lon,value\n0,5,10\n"), "anomaly", ellipsoid="TOPEX")


def test_the_filter_halves_a_wave_of_its_length_along_the_track_and_leaves_one_across():
    axes = {"lat": np.arange(-100, 101) * 0.005, "lon": np.arange(-100, 101) * 0.005}
    ridges = rg.Masses.terrain(
        xr.DataArray(100 + 50 * np.cos(axes["lon"] * 2 * np.pi / 0.09) + np.zeros((201, 1)), axes)
    )
    along = np.linspace(-0.09, 0.09, 25)
    lines = points(np.append(0 * along, along), np.append(along, 0 * along), 900.0)
    lines = lines.assign(value=0 * lines["lat"], track=("point", np.repeat(["east", "north"], 25)))
    plain, smooth = (
        ridges.remove(lines.assign_attrs(kind="disturbance", filter_length=each))["rtm"].to_numpy()[:, 0]
        for each in (0, 0.09 * 111.32)
    )
    assert np.ptp(smooth[:25]) / np.ptp(plain[:25]) == pytest.approx(0.5, abs=0.01)
    np.testing.assert_allclose(smooth[25:], plain[25:], atol=0.01)


def test_the_components_at_a_point_share_its_area_and_other_values_do_not():
    lat, lon = np.random.default_rng(0).uniform(0, 1, (2, 500))
    places, components = unit_vectors(lat, lon), ["dd", "ne", "nd", "ed"]
    alone = data_spacing(places, ["anomaly"])
    assert data_spacing(np.tile(places, (4, 1)), components) == pytest.approx(alone / 2)
    few = np.vstack([places, *[places[:5]] * 4])
    assert data_spacing(few, ["anomaly", *components]) == pytest.approx(alone, rel=0.03)


def test_tracks_cross_where_their_steps_do_and_not_in_a_gap():
    east = np.column_stack([np.arange(6.0), np.full(6, 0.25)])
    north, gapped = (
        np.column_stack([np.full(4, x), y]) for x, y in ((1.5, [-2, -1, 1, 2]), (3.5, [-9, -8, 8, 9]))
    )
    first, second = crossings(plane := np.vstack([east, north, gapped]), np.repeat([0, 1, 2], [6, 4, 4]))
    np.testing.assert_allclose(np.vstack([first @ plane, second @ plane]), [[1.5, 0.25]] * 2)


def test_the_crossovers_of_a_real_cruise_include_those_that_are_listed_with_it(shared):
    data = rg.read_observations(shared / "ships/c2308.csv", "anomaly")
    expected = pd.read_csv(shared / "ships/c2308_crossings.csv")["difference"]
    plane = Reference().cartesian(data["lat"].to_numpy(), data["lon"].to_numpy(), 0)[:, 1:]
    first, second = crossings(plane, np.zeros(len(plane), int))
    found = (first - second) @ data["value"].to_numpy()
    assert all(np.abs(np.abs(found) - abs(each)).min() < 0.05 for each in expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gradients", "flights"])
def test_both_solvers_and_collocation_find_the_field_of_buried_masses(name):
    own, random = survey(name), np.random.default_rng(0)
    sources = random.normal(size=own.design.shape[1])
    data = reduced(own, own.observed(sources, random))
    data = data.isel(point=slice(None, None, 3 if name == "gradients" else 1))
    at = places(random.uniform(-50, 50, (60, 2)), 3000)
    problem = rg.Splines(screen=False).problem(data)
    archive, model = problem._localised(problem.tune())
    dense, iterative, collocation = (
        each._fit(archive, model, None).predict(at, heights="ellipsoidal", gradients=True)
        for each in (rg.Splines(solver="dense"), rg.Splines(solver="iterative"), rg.Collocation())
    )
    np.testing.assert_allclose(iterative["zeta"], dense["zeta"], atol=1e-3)
    for found in (dense, collocation):
        for quantity in ("nn", "ed"):
            true = design(at, quantity) @ sources
            error = found[quantity] - true
            assert error.std() < 0.75 * true.std() and 0.6 < (error / found[f"{quantity}_sigma"]).std() < 1.5


@pytest.mark.slow
def test_filtered_lines_and_the_stations_under_them_do_not_reject_each_other():
    ground, flights, random = survey("stations"), survey("flights"), np.random.default_rng(0)
    sources = random.normal(size=flights.design.shape[1])
    values = [each.observed(sources, random) for each in (ground, flights)]
    values[1][100] += 20
    report = rg.Splines().fit(list(map(reduced, (ground, flights), values))).report
    stations, lines = (np.flatnonzero(each["reason"] != "") for each in report.observations)
    assert len(stations) <= 2 and lines.tolist() == [100]


def test_gravity_and_altimetry_together_measure_the_dynamic_topography(tmp_path):
    sea, random = survey("sea"), np.random.default_rng(0)
    sources, at = random.normal(size=sea.design.shape[1]), places(random.uniform(-75, 75, (700, 2)))
    gravity = observables.Survey(at.assign_attrs(kind="disturbance"), design(at, "disturbance"), np.eye(700))

    def true(lat):
        return 0.2 * np.sin((lat - observables.LAT) * 5)

    heights = (
        sea.design @ sources
        + true(sea.rows["lat"].to_numpy())
        + 0.35 * (sea.rows["survey"] == "B").to_numpy()
    )
    values = (
        gravity.design @ sources + random.normal(size=700),
        heights + random.normal(0, 0.02, len(heights)),
    )
    fit = rg.Splines().fit(list(map(reduced, (gravity, sea), values)))
    rg.write_model(fit, tmp_path / "model.nc")
    grid = rg.read_model(tmp_path / "model.nc").grid(rg.Region(39.6, 40.4, 10.2, 10.6), 0.1)
    error = grid["dynamic_topography"] - true(grid["lat"])
    assert (
        error.std() < 0.03 < 0.12 < true(grid["lat"]).std()
        and abs(error).max() < 3 * grid["dynamic_topography_sigma"].min()
    )
    bias, crossovers = fit.report.surveys.set_index("survey")["bias"], fit.report.crossovers
    assert bias["B"] - bias["A"] == pytest.approx(0.35, abs=0.03)
    assert len(crossovers) > 50 and crossovers["after"].std() < 0.04 < 0.15 < crossovers["before"].std()


@pytest.mark.slow
def test_a_current_in_the_altimetry_is_not_blamed_on_the_gravity():
    found = currents.scored(observables.TRUTHS["Deep"], 0, ["A current, 30 km wide"])
    (alone, _), (both, over_sigma) = found.values()
    assert both < alone and over_sigma < 1.4


@pytest.mark.slow
def test_a_project_with_every_new_kind_and_an_added_one_is_run_reported_and_stored(own_registry, tmp_path):
    project = write_project(tmp_path)
    slope = rg.Functional(
        title="slope <of> gravity",
        derivatives={"dd": -1},
        unit="mGal/km",
        size=1e-8,
        limit=900,
        least_blunder=3,
    )
    rg.add_functional("slope", slope)
    known, stations = (
        rg.read_ggm(tmp_path / "model.gfc") + rg.read_terrain(project),
        pd.read_csv(tmp_path / "gravity.csv"),
    )
    lat, lon = (np.linspace(*np.quantile(stations[name], [0.2, 0.8]), 20) for name in ("lat", "lon"))
    lines = pd.DataFrame(
        {
            "lat": np.tile(lat, 2),
            "lon": np.append(lon, lon[::-1] + 0.01),
            "track": np.repeat(["=a", "<b>"], 20),
        }
    )
    true = known.predict(points(lines["lat"], lines["lon"], 3000.0), gradients=True, quantities=["slope"])
    np.testing.assert_allclose(true["slope"], -true["dd"] / 10)
    noise = np.random.default_rng(0).normal(size=(4, 40))
    sets = {
        "gradients": {"height": 3000, "dd": true["dd"] + 5 * noise[0], "ne": true["ne"] + 5 * noise[1]},
        "slope": {"height": 3000, "value": true["slope"] + noise[2]},
        "sea_surface": {"value": true["zeta"] + 0.1 * noise[3]},
    }
    rg.write_grid(
        xr.DataArray(np.zeros((2, 2)), {"lat": lat[[0, -1]] + [-1, 1], "lon": lon[[0, -1]] + [-1, 1]}),
        tmp_path / "dot.nc",
    )
    for kind, columns in sets.items():
        lines.assign(**columns).to_csv(tmp_path / f"{kind}.csv", index=False)
        more = {"gradients": "filter_length = 2", "sea_surface": 'dynamic_topography = "dot.nc"'}.get(
            kind, ""
        )
        with project.open("a", encoding="utf-8") as file:
            file.write(f'\n[[observations]]\nfile = "{kind}.csv"\nkind = "{kind}"\n{more}\n')
    rg.check_project(project)
    result = rg.run(project, overrides={"model.gamma": 900, "output.figures": []})
    page = (result.folder / "report.html").read_text("utf-8")
    assert "slope &lt;of&gt; gravity" in page and "<td>&lt;b&gt;</td>" in page
    assert {each["quantity"] for each in result.summary["crossovers"]} == {"dd", "ne", "slope", "sea_surface"}
    assert {"residual_ne", "dynamic_topography"} < set(pd.read_csv(result.folder / "observations.csv"))
    del functionals.FUNCTIONALS["slope"]
    words = [
        "predict",
        result.folder / "model.nc",
        tmp_path / "slope.csv",
        "--gradients",
        "--out",
        tmp_path / "out.csv",
    ]
    assert (
        CliRunner().invoke(app, list(map(str, words))).exit_code == 0
        and functionals.FUNCTIONALS["slope"] == slope
    )
    found = pd.read_csv(tmp_path / "out.csv")
    assert (found["nn"] + found["ee"] + found["dd"]).abs().max() < 0.02 * found["dd"].std() and (
        found["ed_sigma"] > 0
    ).all()


@pytest.mark.parametrize(
    ("name", "derivatives", "message"),
    [
        ("zeta", {"T": 1}, "cannot be added"),
        ("x", {"zz": 1}, "Give one of T, d"),
        ("x", {"nn": 1, "ee": 1, "dd": 1}, "add up to zero"),
    ],
)
def test_a_functional_that_cannot_be_is_refused(name, derivatives, message):
    with pytest.raises(rg.InputError, match=message):
        rg.add_functional(
            name, rg.Functional(title="", derivatives=derivatives, unit="E", size=1e-9, limit=1)
        )


def test_gradients_from_orbit_improve_a_short_model_on_the_ground_and_sigma_knows_what_they_lack(shared):
    truth, random = global_model("EGM2008").truncated(720), np.random.default_rng(0)
    short = truth.truncated(90)
    orbit = points(*random.uniform([[20], [70]], [[36], [88]], (2, 700)), 255e3)
    true = truth.predict(orbit, heights="ellipsoidal", gradients=True)
    values = {name: true[name] + random.normal(0, 0.002, 700) for name in ("dd", "nd")}
    fit = rg.Splines().fit(
        short.remove(orbit.assign(values).assign_attrs(kind="gradients", heights="ellipsoidal"))
    )
    ground = points(*random.uniform([[24], [75]], [[32], [83]], (2, 200)))
    found, before, wanted = (each.predict(ground) for each in (short + fit, short, truth))
    error = found["zeta"] - wanted["zeta"]
    assert error.std() < 0.5 * (before["zeta"] - wanted["zeta"]).std()
    assert 0.7 < np.sqrt(np.mean((error / found["zeta_sigma"]) ** 2)) < 1.4
