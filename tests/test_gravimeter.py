"""From readings to stations: closed forms, closed loops, and files as meters write them."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import cli

import rbfgeoid as rg
from experiments.gravimeters import campaign
from rbfgeoid.earth.bodytide import permanent_deformation, tide_correction

G = {"A": 982_100.0, "B": 982_090.0, "C": 982_060.0}
PLACES = {"A": (62.0, 6.0, 10.0), "B": (62.1, 6.1, 60.0), "C": (62.2, 6.3, 210.0)}
# In mGal: a tie has two readings, and a meter rounds both each and its tide to 0.001.
ROUNDED = 0.002


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    write("known.csv", "id,g", f"A,{G['A']}")
    if "report" not in request.node.name:
        monkeypatch.setattr("rbfgeoid.workflow.gravimeter.write_network_report", lambda *_: None)


def write(name, *lines):
    with open(name, "w", encoding="utf-8") as file:  # noqa: PTH123
        print(*lines, sep="\n", file=file)
    return name


def day(ids="ABCABCABCA"):
    """Faultless readings with a drift, and the `tide` that a meter would list."""
    rows = pd.DataFrame([(each, *PLACES[each]) for each in ids], columns=["id", "lat", "lon", "height"])
    rows["time"] = pd.date_range("2026-06-15 06:00", periods=len(ids), freq="45min")
    tide = tide_correction(*rows[["lat", "lon", "height"]].to_numpy().T, rows["time"].to_numpy())
    rows["reading"] = rows["id"].map(G) - 977_000 + 0.02 * rows.index - tide
    return rows.assign(tide=tide - permanent_deformation(rows["lat"].to_numpy()))


def adjusted(rows, **options):
    if isinstance(rows, pd.DataFrame):
        rows.to_csv(rows := "day.csv", index=False)
    return rg.gravimeter(rows, "known.csv", "new.csv", **options).to_dataframe().set_index("id")


def assert_true_gravity(stations, atol=2e-4):
    np.testing.assert_allclose(stations["g"][list(G)], list(G.values()), rtol=0, atol=atol)


def cg5(rows, has_tide=True, behind=0):
    head = ["/\tCG-5 SURVEY", "/\tInstrument S/N:\t77", "/\tLONG:  \t6.1 E", "/\tLAT:  \t62.1 N"]
    head += [f"/\tGMT DIFF.:  \t{behind}", f"/\tTide Correction:  {'YES' if has_tide else 'NO'}"]
    for row in rows.itertuples():
        above, time = 0.3 + 0.1 * (row.Index % 2), row.time - pd.Timedelta(hours=behind)
        value = row.reading + row.tide * has_tide - 0.3086 * above
        head += [f"/\tNote:  \t{row.id} 99 {100 * above + 21.1:.1f}"]
        head += [
            f"{row.lat} {row.lon} {row.height} {value:.3f} 0 0 0 0 {row.tide:.3f} 60 0 {time:%H:%M:%S 1.0 0 %Y/%m/%d}"
        ]
    return head


def cg6(rows, has_tide=True):
    titles = (
        "/Station Date Time CorrGrav Line TideCorr InstrHeight LatUser LonUser ElevUser LatGPS LonGPS ElevGPS"
    )
    lines = ["/ CG-6 Survey", f"{titles} Corrections[drift-temp-na-tide-tilt]"]
    # The coordinates of last year's survey are still in the meter, and so its tide is wrong.
    stale = tide_correction(*np.tile([[40.0], [-80], [0]], len(rows)), rows["time"].to_numpy())
    for row, tide in zip(rows.itertuples(), stale):
        value = row.reading + tide * has_tide - 0.3086 * (above := 0.1 * (row.Index % 4))
        place = f"40 -80 0 {row.lat} {row.lon} {row.height}"
        lines += [f"{row.id} {row.time} {value:.4f} 1 {tide:.4f} {above:.1f} {place} 110{has_tide:d}1"]
    return [line.replace(" ", "\t") for line in lines]


def burris(rows, ahead=0):
    return [
        f"{row.id} op B9 {row.time + pd.Timedelta(hours=ahead):%Y/%m/%d %H:%M:%S} {row.reading + row.tide:.3f} "
        f"5000 0.1 {row.tide:.3f} 0 0 0 0 {row.height} {row.lat} {row.lon}"
        for row in rows.itertuples()
    ]


def test_the_tide_averages_to_the_permanent_attraction_alone():
    """Over the Moon's 18.6 years, zero-tide gravity lacks the permanent attraction, but keeps its deformation."""
    seconds = (np.arange(20_000) * 18.613 * 365.25 * 86_400 / 20_000).astype("timedelta64[s]")
    for lat, attraction in ((0.0, 30.49), (90.0, -60.77)):  # Mäkinen (2008), in µGal
        tide = tide_correction(
            *np.tile([[lat], [0], [0]], len(seconds)), np.datetime64("2000-01-01") + seconds
        )
        assert 1000 * tide.mean() == pytest.approx(attraction, abs=0.2)


def test_the_command_writes_stations_that_run_reads_and_a_report(tmp_path):
    write("known.csv", "id,g", f"<b>A,{G['A']}")
    day().replace({"id": {"A": "<b>A"}}).to_csv("day.csv", index=False)
    for _ in range(2):
        assert cli("gravimeter", "day.csv", "--known", "known.csv", "--out", "new.csv").exit_code == 0
    stations = rg.read_observations("new.csv", "gravity")
    np.testing.assert_allclose(stations["value"], list(G.values()), rtol=0, atol=2e-4)
    assert stations["height"].values.tolist() == [10, 60, 210] and stations.heights == "normal"
    page = (tmp_path / "new.html").read_text("utf-8")
    assert page.count("<img") == 3 and "&lt;b&gt;A" in page and "<b>" not in page
    assert re.search(r"<td>26\.[67]</td>", page)  # 0.02 mGal in 45 minutes
    assert {each.name for each in tmp_path.iterdir()} == {
        "known.csv",
        "day.csv",
        "new.csv",
        "new.html",
        "new.readings.csv",
    }


@pytest.mark.parametrize(
    "lines",
    [
        lambda: cg5(day()),
        lambda: cg5(day(), has_tide=False),
        lambda: cg5(day(), behind=7),
        lambda: cg6(day()),
        lambda: cg6(day(), has_tide=False),
        lambda: burris(day()),
        lambda: [line.replace(" op ", "  ").replace(" ", ",") for line in burris(day())],
    ],
)
def test_a_meters_tide_is_replaced_and_its_height_reduced(lines):
    assert_true_gravity(stations := adjusted(write("meter.txt", *lines())), atol=ROUNDED)
    assert stations.loc["C", ["lat", "lon", "height"]].tolist() == list(PLACES["C"])


def test_init_points_to_the_command():
    day().to_csv("day.csv", index=False)
    for path in (write("meter.dat", *cg6(day())), "day.csv"):
        with pytest.raises(rg.InputError, match="rbfgeoid gravimeter"):
            rg.init_project(path)


def test_one_position_for_all_stations_is_not_written_and_lines_may_tell_stations_apart():
    lines = [line.split() for line in cg5(day(), has_tide=False) if "Note" not in line]
    for cells, row in zip(lines[6:], day().itertuples()):
        cells[:4] = "ABC".index(row.id), "5.0000", 0, row.reading
    path = write("meter.txt", *(" ".join(map(str, cells)) for cells in lines))
    write("known.csv", "id,g", f"0/5,{G['A']}")
    stations = adjusted(path, stations=write("places.csv", "id,lat,lon,height", "1/5,62.1,6.1,60"))
    np.testing.assert_allclose(stations["g"][["0/5", "1/5", "5"]], list(G.values()), rtol=0, atol=ROUNDED)
    assert stations["lat"].notna().tolist() == stations["height"].notna().tolist() == [False, True, False]


def test_a_wrong_clock_is_named_and_can_be_mended():
    path = write("meter.txt", *burris(day(), ahead=-7))
    with pytest.raises(rg.InputError, match=r"line 1: .*7 h behind UTC.*--clock-offset B9=-7"):
        adjusted(path)
    assert (
        cli(
            "gravimeter", path, "--known", "known.csv", "--out", "new.csv", "--clock-offset", "B9=-7"
        ).exit_code
        == 0
    )
    assert_true_gravity(pd.read_csv("new.csv", index_col="id"), atol=ROUNDED)


def test_a_meter_that_took_local_time_for_utc_gets_the_true_tide():
    rows = day()
    late = rows["time"] + pd.Timedelta(hours=2)
    rows["tide"] = tide_correction(*rows[["lat", "lon", "height"]].to_numpy().T, late.to_numpy()) - 0.006
    assert_true_gravity(adjusted(write("meter.txt", *burris(rows, ahead=2)), clock_offset=2), atol=ROUNDED)


def test_each_reduction_has_its_size_and_its_sign():
    rows = day()
    # The standard atmosphere at 10, 60 and 210 m.
    excess, normal = 3.0 * rows.index % 20, rows["id"].map({"A": 1012.05, "B": 1006.06, "C": 988.27})
    above, loading = 10 + 40 * (rows.index % 2), 5.0 * (rows.index % 4)
    rows["reading"] -= (
        0.0003 * excess + above / 100 * np.where(rows["id"] == "C", 0.2, 0.3086) + loading / 1000
    )
    rows = rows.assign(
        **{"pressure": normal + excess, "sensor height [cm]": above, "correction [µGal]": loading}
    )
    assert_true_gravity(adjusted(rows, stations=write("places.csv", "id,gradient [µGal/cm]", "C,-2")))


def test_a_dial_is_calibrated():
    rows = day()
    dial = np.where(
        rows["reading"] < 5080, 4800 + (rows["reading"] - 4976) / 1.04, 4900 + (rows["reading"] - 5080) / 1.05
    )
    table = write("table.csv", "counter,mGal,factor", "4800,4976,1.04", "4900,5080,1.05", "5000,5185,1.06")
    assert_true_gravity(adjusted(rows.drop(columns="reading").assign(dial=dial), calibration=table))


@pytest.mark.parametrize(
    ("title", "kind", "height"),
    [
        ("h", "ellipsoidal", 210),
        ("Ellipsoidal height [ft]", "ellipsoidal", 64.008),
        ("H [ft]", "normal", 64.008),
    ],
)
def test_heights_keep_their_meaning(title, kind, height):
    adjusted(day().rename(columns={"height": title}))
    stations = rg.read_observations("new.csv", "gravity")
    assert stations.heights == kind and stations["height"][2] == pytest.approx(height)


def test_two_kinds_of_height_are_not_mixed():
    stations = adjusted(day(), stations=write("places.csv", "id,lat,lon,h", "B,62.1,6.1,105"))
    assert (
        stations["height"].dropna().to_dict() == {"B": 105}
        and (stations["height_kind"] == "ellipsoidal").all()
    )


def test_a_reading_that_is_exported_twice_counts_once():
    once = adjusted(first := write("first.txt", *burris(day())))
    pd.testing.assert_frame_equal(adjusted([write("part.txt", *burris(day())[:5]), first]), once)


def test_a_stray_reading_and_a_night_of_recording_are_not_used():
    rows = day().loc[np.repeat(range(10), 3)].reset_index(drop=True)
    rows["time"] += pd.to_timedelta(rows.index % 3, "s")
    rows.loc[4, "reading"] += 0.5
    night = pd.concat([rows[-1:]] * 40).assign(
        time=pd.date_range("2026-06-15 12:55", periods=40, freq="10min")
    )
    tide = tide_correction(*night[["lat", "lon", "height"]].to_numpy().T, night["time"].to_numpy())
    night["reading"] += night["tide"] + permanent_deformation(62) - tide
    night["reading"] += 0.02 * (night["time"] - rows["time"].iloc[-1]) / pd.Timedelta(minutes=45)
    assert_true_gravity(adjusted(pd.concat([rows, night])))
    uses = pd.read_csv("new.readings.csv")["use"]
    assert uses[4] == "stray" and uses.value_counts().to_dict() == {"used": 36, "resting": 33, "stray": 1}


def test_a_fault_that_has_two_places_is_shared_and_shows_in_sigma(caplog):
    rows = day("ABCABABCAB")
    rows.loc[2, "reading"] += 1
    station = adjusted(rows).loc["C"]
    assert station["g"] == pytest.approx(G["C"] + 0.5, abs=0.01) and station["sigma"] == pytest.approx(
        0.5, abs=0.01
    )
    assert "near C that the network cannot place" in caplog.text


def test_the_report_gives_each_fault_with_its_line_and_size(tmp_path):
    rows = day("ABC" * 5)
    rows.loc[4, "reading"] -= 0.3
    rows.loc[10:, "reading"] += 0.5
    assert_true_gravity(adjusted(rows))
    cells = re.sub(r"<[^>]+>", "|", (tmp_path / "new.html").read_text("utf-8"))
    assert (
        "blunder||B||day.csv, line 6||-0.300||100" in cells
        and "tare||B||day.csv, line 12||0.500||100" in cells
    )


def test_two_known_values_that_contradict_the_readings_do_not_pass_for_a_scale(caplog):
    write("known.csv", "id,g", f"A,{G['A']}", f"C,{G['C'] + 10}")
    stations = adjusted(day())
    assert (
        stations["g"]["A"] - stations["g"]["C"] == pytest.approx(40, abs=0.05) and stations["sigma"].min() > 4
    )
    assert "Check their known values" in caplog.text


def test_tabs_keep_a_time_with_its_date():
    day().assign(meter="G 12").to_csv("day.txt", sep="\t", index=False)
    assert_true_gravity(adjusted("day.txt"))


def test_known_stations_count_with_their_sigmas():
    write("known.csv", "id,g,sigma", f"A,{G['A'] + 0.5},0.3", f"B,{G['B']},0.4")
    station = adjusted(day()).loc["C"]
    assert station["g"] == pytest.approx(G["C"] + 0.5 * 0.64, abs=1e-3) and station["sigma"] == pytest.approx(
        0.24, abs=1e-3
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda rows: rows.assign(loop=[1] * 7 + [2] * 3, id=[*"ABCABCAXYX"], lat=62, lon=6),
            "nothing ties X, Y",
        ),
        (
            lambda rows: rows.assign(time=rows["time"].dt.strftime("%d/%m/%Y %H:%M")),
            "line 2: .*no date with a time",
        ),
        (lambda rows: rows.assign(time=rows["time"].dt.date), "line 2: .*no date with a time"),
        (lambda rows: rows.assign(pressure=101.3), "line 2: pressure 101.3 is not between"),
        (lambda rows: rows.assign(pressure=1013, height=1500), "line 2: .*not at sea level"),
        (lambda rows: rows.assign(id="A"), "line 3: A lies over 2 km"),
        (lambda rows: rows.assign(id=rows["id"].str.lower()), "none of A was read"),
        (lambda rows: rows.drop(columns=["lat", "lon"]), "line 2: A has no position"),
        (lambda rows: rows.rename(columns={"reading": "dial"}), "Give --calibration"),
        (lambda rows: rows.rename(columns={"reading": "g"}), "no column is named reading"),
    ],
)
def test_bad_readings_are_refused_and_nothing_is_written(change, message, tmp_path):
    with pytest.raises(rg.InputError, match=message):
        adjusted(change(day()))
    assert not list(tmp_path.glob("new*"))


def test_neither_an_input_nor_another_commands_result_is_replaced():
    day().to_csv("day.csv", index=False)
    write("plan.csv", "id,region_sigma,tide_system", "1,0.01,zero_tide")
    write("hybrid.points.csv", "id,left_out,tide_system", "1,0.01,zero_tide")
    write("hybrid.html", "<html>")
    for out, message in (
        ("known.csv", "an input"),
        ("plan.csv", "plan may have"),
        ("hybrid.csv", "hybrid may have"),
    ):
        with pytest.raises(rg.InputError, match=message):
            rg.gravimeter("day.csv", "known.csv", out)


def closed_loop(seed, **options):
    """The errors over their sigmas, and whether each fault was found in its place."""
    made = campaign(8, np.random.default_rng(seed), blunders=3, tares=1, **options)
    made.known.to_csv("known.csv", index=False)
    stations, found = adjusted(made.readings), pd.read_csv("new.readings.csv", index_col="line")["fault"]
    is_found = found[made.faults["row"] + 2].to_numpy() == made.faults["kind"].to_numpy()
    return (stations["g"] - made.truth) / stations["sigma"], is_found


def test_a_wrong_known_station_is_left_out(caplog):
    made = campaign(30, np.random.default_rng(0))
    made.known.assign(g=made.known["g"] + 0.3 * (made.known["id"] == "B3")).to_csv("known.csv", index=False)
    # The scales are 0.0004 and 0.0003 from 1, which would make 0.1 mGal.
    assert (adjusted(made.readings)["g"] - made.truth).abs().max() < 0.03
    assert "left out: known value at B3" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"noise": 0.04, "bend": 0.1, "tails": 4}], ids=str)
def test_faults_are_found_and_sigma_is_the_error(options):
    scores, found = zip(*(closed_loop(seed, **options) for seed in range(10)))
    assert np.all(found)
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.25
