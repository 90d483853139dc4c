"""Slips in New Mexico's real gravity are blamed on the right input, and the sound data raise no alarm."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, table
from matplotlib.figure import Figure

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.report.style import rendered
from rbfgeoid.workflow.dems import read_dems, warn_if_narrow, warn_if_near_data
from rbfgeoid.workflow.inputs import read_inputs
from rbfgeoid.workflow.loading import load_project
from rbfgeoid.workflow.plausibility import check_against_field

REGION = "region = {south = 32.2, north = 32.8, west = -106.85, east = -106.1}\n"


@pytest.fixture(scope="module")
def ggm(shared):
    return rg.read_ggm(shared / "ggm/EGM96.gfc.gz")


@pytest.fixture(scope="module")
def known(shared, ggm):
    return ggm + rg.ResidualTerrain(rg.read_grid(shared / "newmexico/nmdtm")[::3, ::3], 360)


@pytest.fixture(scope="module")
def stations(shared):
    rows = rg.read_observations(shared / "newmexico/nmfa", "anomaly").to_dataframe()
    return rows.sample(300, random_state=0).reset_index(drop=True).assign(survey=list("aab") * 100)


def checked(known, rows, dems=()):
    data = table(**rows).assign_attrs(kind="anomaly", source="g.csv")
    check_against_field(known, known.remove(data), True, dems)


def packed(angles):
    return np.trunc(angles) + np.fmod(angles, 1) * 0.6


SLIPS = {
    "Bouguer": lambda rows: {"value": rows.value - 0.1119 * rows.height},
    "feet": lambda rows: {"height": rows.height / 0.3048},
    "m/s2": lambda rows: {"value": rows.value * 1e-5},
    "979,000 mGal taken off": lambda rows: {
        "value": rows.value
        + 1e5 * rg.Reference().normal_gravity(rows.lat.values, rows.height.values)
        - 979_000
    },
    "packed as dd.mm": lambda rows: {"lat": packed(rows.lat), "lon": packed(rows.lon)},
    "count west": lambda rows: {"lon": -rows.lon},
    "Reverse their sign": lambda rows: {"value": -rows.value},
    "one spot": lambda rows: {"lat": 33.0, "lon": -106.0},
    "all its values are the same": lambda rows: {"value": 0.0},
}


@pytest.mark.parametrize("cause", SLIPS)
def test_a_slip_in_one_survey_is_named_with_that_survey(known, stations, cause):
    rows = stations.mask(stations.survey == "b", stations.assign(**SLIPS[cause](stations)), axis=0)
    with pytest.raises(rg.InputError, match=f"g.csv: in survey b, .*{cause}"):
        checked(known, rows)


def test_heights_above_the_sea_under_a_lone_h_are_found_by_the_dem(known, stations, tmp_path):
    def check(height, **options):
        stations[["lat", "lon", "value"]].assign(h=height).to_csv(tmp_path / "g.csv", index=False)
        data = rg.read_observations(tmp_path / "g.csv", "anomaly", **options)
        check_against_field(known, known.remove(data), True)

    with pytest.raises(rg.InputError, match='Set heights = "normal"'):
        check(stations.height)
    check(stations.height, heights="normal")
    check(stations.height - 23)


def test_sound_stations_raise_no_alarm_and_shuffled_or_few_ones_a_warning(known, stations, caplog):
    checked(known, stations)
    assert not caplog.text
    rows = stations.assign(value=stations.value.where(stations.survey == "a", stations.value.values[::-1]))
    checked(known, rows.assign(survey=rows.survey.mask(rows.index < 9, "c")))
    assert [message[:47] for message in caplog.messages if "Potsdam" not in message] == [
        "g.csv, survey b, does not follow the global mod",
        "g.csv has too few stations in the survey c to b",
    ]


def test_a_wide_file_that_is_foreign_to_the_model_is_refused_and_a_narrow_one_named(known, stations, caplog):
    wide = stations.drop(columns="survey")
    wide = wide.assign(value=wide.value + 45)
    with pytest.raises(rg.InputError, match=r"it is 4\d mGal off"):
        checked(known, wide)
    with pytest.raises(rg.InputError, match="it does not follow"):
        checked(known, wide.assign(value=stations.value.values[::-1]))
    checked(known, wide[wide.lat < 32.7])
    assert "mGal off the global model" in caplog.text


@pytest.mark.parametrize("kind", ["anomaly", "gravity"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_ship_on_the_sea_floor_is_refused_and_a_meter_there_is_not(ggm, kind, sign):
    axis = np.linspace(0, 1, 11)
    floor = labelled_grid(61 + axis, 2 + axis, -100 - 300 * np.outer(axis, axis))
    lat, lon = np.random.default_rng(0).uniform([61, 2], [62, 3], (50, 2)).T
    known, depth = ggm + rg.ResidualTerrain(floor, 360), 100 + 300 * (lat - 61) * (lon - 2)
    at_sea = known.predict(table(lat=lat, lon=lon, height=0.0)).anomaly.to_numpy()
    at_sea = at_sea + 1e5 * rg.Reference().normal_gravity(lat, 0 * lat) * (kind == "gravity")

    def check(height, value):
        rows = table(lat=lat, lon=lon, height=height, value=value).assign_attrs(kind=kind, source="g.csv")
        check_against_field(known, known.remove(rows), True, [Lattice.of(floor)])

    check(0.0, at_sea)
    with pytest.raises(rg.InputError, match="sea floor"):
        check(sign * depth, at_sea)
    if kind == "gravity":
        # The free-air gradient, less twice the attraction of a plate of sea water.
        check(-depth, at_sea + (0.3086 - 0.0864) * depth)


@pytest.fixture
def project(tmp_path, monkeypatch, stations):
    monkeypatch.chdir(tmp_path)
    Path("m.gfc").write_text("2 0 -4.84165e-04 0\n2 1 0 0\n2 2 0 0\n")
    stations[["lat", "lon", "height", "value"]][:40].to_csv("g.csv", index=False)
    Path("p.toml").write_text(
        REGION + 'ggm = {file = "m.gfc"}\nobservations = [{file = "g.csv", kind = "anomaly"}]\n'
    )
    return "p.toml"


@pytest.mark.parametrize(("shore", "voids"), [(1200, 16), (40, 0)])
def test_zeros_on_a_plateau_are_voids_and_those_at_a_shore_are_sea(project, caplog, shore, voids):
    heights = np.full((21, 21), 1200.0)
    heights[5:9, 5:9], heights[4, 6] = 0, shore
    rg.write_grid(labelled_grid(np.linspace(32, 33, 21), np.linspace(-107, -106, 21), heights), "dem.tif")
    (dem,) = read_dems(load_project(project, {"terrain.file": "dem.tif"}), None)
    assert (np.isnan(dem.values).sum(), "dem.tif: 16 cells are 0" in caplog.text) == (voids, bool(voids))
    warn_if_narrow(dem, rg.Region(32.4, 32.6, -106.6, -106.4), 2190)
    assert "depend on its extent" not in caplog.text
    warn_if_narrow(dem, rg.Region(32.4, 32.6, -106.6, -106.4), 360)
    assert "depend on its extent" in caplog.text


@pytest.mark.parametrize(("beyond", "wider", "count"), [(0.11, False, 0), (0.06, False, 3), (0.06, True, 0)])
def test_a_dem_that_ends_within_10_km_of_the_data_is_named(caplog, beyond, wider, count):
    # At 32.5°, 10 km are 0.107° of longitude.
    lat = np.linspace(31, 34, 4)
    dems = [Lattice(lat, np.linspace(-107 - beyond, -106, 1001), np.zeros((4, 1001)), "dem.tif")]
    dems += [Lattice(lat, lat - 140, np.zeros((4, 4)), "wide.tif")] * wider
    stations = table(lat=32.5, lon=np.linspace(-107, -106.6, 21), reason="")
    warn_if_near_data(dems, [stations])
    assert ("too near the data" in caplog.text, f"Of 21 points, {count} lie" in caplog.text) == (
        count > 0,
    ) * 2


def test_a_few_rows_with_the_wrong_sign_are_named(project, caplog):
    with Path("g.csv").open("a") as file:
        file.write("32.5,106.5,1200,3\n")
    read_inputs(load_project(project))
    assert "the first on line 42. The longitudes seem to count west" in caplog.text


def test_limits_hold_before_any_work(project, monkeypatch):
    monkeypatch.setattr("rbfgeoid.workflow.run.read_inputs", lambda *_: pytest.fail("the work began"))
    result = cli("run", project, "--set", "region.spacing=0.0001", "--set", "compute.memory=4")
    assert (result.exit_code, "22.5 GB of memory, and the limit is 4 GB" in result.stderr) == (2, True)
    with pytest.raises(rg.InputError, match="a cap or a belt is not supported"):
        rg.Region(89, 90, -180, 180)
    Path("pole.csv").write_text("lat,lon,dg\n" + "".join(f"89.5,{lon},3\n" for lon in range(-180, 180, 10)))
    assert "round a pole" in cli("init", "pole.csv", "--out", "pole.toml").stderr


def test_the_summary_keeps_the_readings_and_a_far_point_is_refused(project, monkeypatch):
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    result = rg.run(
        project, overrides={"model.gamma": 600, "region.spacing": 0.2, "model.priors.band_step": 2}
    )
    summary = json.loads(Path("results/summary.json").read_text())
    stored = json.loads((Path(__file__).with_name("promised") / "summary3.json").read_text())
    assert set(summary) == set(stored) and summary["priors"]["band_step"]["value"] == 2
    assert (summary["format_version"], summary["readings"]) == (stored["format_version"], stored["readings"])
    with pytest.raises(rg.InputError, match="1 points lie over 3,000 km from the fit"):
        result.field.predict(table(lat=32.4, lon=[-106.3, 106.3]))


@pytest.mark.filterwarnings("error")
def test_letters_that_no_font_has_give_one_plain_warning(caplog):
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "Tromsø \U000e01ef\U00030000")
    assert rendered(figure, "png").startswith(b"\x89PNG")
    assert len(caplog.messages) == 1
