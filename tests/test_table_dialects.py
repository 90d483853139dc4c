"""Tables as other programs and agencies write them give the true values, or a refusal with the cure."""

import numpy as np
import pyproj
import pytest

import rbfgeoid as rg


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "t.txt").write_text(text, "utf-8")
        return tmp_path / "t.txt"

    return write


def test_implied_decimals_serve_in_minutes_and_seconds(written):
    columns = "id:2,lat:2,min:2,sec:7.5,hemisphere:1,lon [W]:3,min:4.2,h:6.3".split(",")
    found = rg.read_points(written("K142153012345S 74   5   -12\n"), columns=columns)
    assert (found.lat.item(), found.lon.item(), found.height.item()) == pytest.approx(
        (-(42 + 15 / 60 + 30.12345 / 3600), -(74 + 0.05 / 60), -0.012), abs=1e-12
    )


def test_agencies_titles_are_known(written):
    text = "PID,DEC_LON,DEC_LAT,height_m,g_mugal,sd_g_mugal\nA1,-74.2,42.5,951.5,979704740,8\n"
    row = rg.read_observations(written(text), "gravity").isel(point=0)
    assert [row[name].item() for name in ("lat", "lon", "value", "sigma")] == pytest.approx(
        [42.5, -74.2, 979_704.74, 0.008], rel=1e-12
    )


@pytest.mark.parametrize("opening", [">", "> leg 1", "> -Z10 -W2", "> 1 2", ">leg"])
def test_gmt_s_segments_are_tracks(written, opening):
    text = f"# lon lat faa\n{opening}\n5.5 60.5 1.5\n5.6 60.6 2.5\n{opening}\n5.7 60.7 3.5\n"
    found = rg.read_observations(written(text), "anomaly")
    assert found.value.values.tolist() == [1.5, 2.5, 3.5]
    assert (found.track.values.tolist(), found.line.values.tolist()) == (["1", "1", "2"], [3, 4, 6])


def test_a_name_may_start_as_a_segment_does(written):
    assert rg.read_points(written("id,lat,lon\n>7,60.5,5.5\n")).id.item() == ">7"


@pytest.mark.parametrize(
    ("time", "mark"),
    [("2024/01/01 10:00:00.000", " "), ("2295 122400.000", " "), ("2024/01/01 10:00:00", ",")],
)
@pytest.mark.parametrize("kind", ["ellipsoidal", "geodetic"])
def test_rtklib_s_solutions_are_read(written, time, mark, kind):
    titles = mark.join(["GPST", "latitude(deg)", "longitude(deg)", "height(m)", "Q", "ns", "sdn(m)"])
    row = mark.join([time, "50.25", "20.5", "100.125", "1", "9", "0.004"])
    text = f"% program : RTKLIB\n% (lat/lon/height=WGS84/{kind},Q=1:fix,2:float)\n%  {titles}\n{row}\n{row}\n"
    found = rg.read_points(written(text))
    assert (found.lat[0], found.lon[0], found.height[0]) == (50.25, 20.5, 100.125)
    assert (found.heights == "ellipsoidal") == (kind == "ellipsoidal")


@pytest.mark.parametrize(
    ("text", "read", "doubt"),
    [
        ("> a\n5.5 60.5 1.5\n5.6 60.6 2.5\n", rg.read_points, "longitude first"),
        ("2024/01/01 10:00:00 50.5 20.5 100.0\n", rg.read_points, "a date and a time"),
        ("A 60 30.5 5 15.2 100.0\nB 60 42.5 5 18.2 90.0\n", rg.read_points, "degrees and minutes"),
        ("1 60.5 5.5\n2 60.6 5.6\n3 60.7 5.7\n", rg.read_points, "counts the rows"),
        ("52.1 5.1 45.0 2.0\n52.2 5.2 55.1 12.0\n52.3 5.3 73.2 30.0\n", rg.read_levelling, "h and H"),
    ],
)
def test_a_bare_table_that_shows_another_layout_is_refused(written, text, read, doubt):
    with pytest.raises(rg.InputError, match=f"no header, and .*{doubt}"):
        read(written(text))


@pytest.mark.parametrize(
    "header", ["lat,lon,H (fathoms),dg", "lat,lon,H,anomaly (Bouguer)", "lat (minutes),lon,H,dg"]
)
def test_unknown_words_in_place_of_a_unit_are_refused(written, header):
    with pytest.raises(rg.InputError, match="names no known unit"):
        rg.read_observations(written(f"{header}\n60.5,5.5,10,3.5\n"), "anomaly")


@pytest.mark.parametrize("frame", ["WGS84", "NAD83", "deg, ITRF2014", "decimal"])
def test_words_that_hide_no_unit_are_passed(written, frame, caplog):
    path = written(
        f"lat ({frame});lon ({frame});H;g (IGSN71);anomaly (free air)\n40.5;-105.5;10;980200.5;3.5\n"
    )
    assert rg.read_observations(path, "gravity").value.item() == 980_200.5
    assert rg.read_observations(path, "anomaly").value.item() == 3.5
    assert not caplog.text


def test_degrees_in_an_old_datum_need_their_crs(written):
    path = written("lat (ED50),lon (ED50)\n48.5,9.5\n")
    with pytest.raises(rg.InputError, match="EPSG:4230"):
        rg.read_points(path)
    expected = pyproj.Transformer.from_crs(4230, 4326).transform(48.5, 9.5)
    assert rg.read_points(path, crs="EPSG:4230").lat.item() == pytest.approx(expected[0], abs=1e-9)


def test_of_two_heights_the_lower_is_not_taken_for_the_station_s(written):
    rows = "\n60.5,5.5,3000,400,3.5\n"
    assert rg.read_observations(written("lat,lon,altitude,ground_elev,dg" + rows), "anomaly").height == 3000
    with pytest.raises(rg.InputError, match="elevation and flight_height differ"):
        rg.read_observations(written("lat,lon,flight_height,elevation,dg" + rows), "anomaly")


# Normal gravity in mGal at 45°, as the three formulas' authors give it.
AT_45 = {1930: 980_629.39, 1967: 980_619.05, 1980: 980_619.92}
ANOMALY, EOTVOS = np.array([5.0, -12.5, 30.1, 8.8, 0.4]), np.array([60.0, -55, 20, -70, 0])


def cruise(formula, lacking=0, codes=("", "1", "3", "", "")):
    gravity = AT_45[1980] + ANOMALY
    rows = zip(gravity - lacking, EOTVOS, gravity - AT_45[formula], codes)
    return "SURVEY_ID\tLAT\tLON\tNAV_QUALCO\tGRA_OBS\tEOTVOS\tFREEAIR\tGRA_QUALCO\n" + "".join(
        f"C{formula}\t45\t{-20 - at / 10}\t\t{g:.2f}\t{eotvos}\t{free_air:.2f}\t{code}\n"
        for at, (g, eotvos, free_air, code) in enumerate(rows)
    )


@pytest.mark.parametrize("lacking", [0, EOTVOS], ids=["corrected", "without Eötvös"])
def test_each_cruise_gives_grs80_s_anomaly_and_true_gravity(written, lacking):
    path = written("".join(cruise(formula, lacking) for formula in AT_45))
    np.testing.assert_allclose(rg.read_observations(path, "anomaly").value, np.tile(ANOMALY, 3), atol=0.011)
    np.testing.assert_allclose(rg.read_observations(path, "gravity").value, AT_45[1980] + np.tile(ANOMALY, 3))


@pytest.mark.parametrize(
    "saved", [str, lambda text: text.lower().replace("\t", ",")], ids=["plain", "as CSV"]
)
def test_rows_with_a_bad_quality_code_are_not_used(written, saved):
    text = cruise(1980, codes=("3", "4", "5", "6", "1")).replace("-20.4\t", "-20.4\t6")
    found = rg.read_observations(written(saved(text)), "gravity")
    assert found.reason.values.tolist() == [
        "",
        *(f"flagged: GRA_QUALCO {code} on line {code - 1}" for code in (4, 5, 6)),
        "flagged: NAV_QUALCO 6 on line 6",
    ]


def test_init_takes_a_real_cruise_s_observed_gravity(shared, tmp_path):
    path = shared / "ships/dme28.m77t"
    assert 'kind = "gravity"' in rg.init_project(path, tmp_path / "p.toml").read_text("utf-8")


def test_a_table_in_a_datum_without_a_known_shift_is_refused(written):
    path = written("easting,northing\n500000,5400000\n")
    with pytest.raises(rg.InputError, match="no shift to WGS84"):
        rg.read_points(path, crs="+proj=utm +zone=32 +ellps=intl")
    for crs, twin in (("+ellps=intl +towgs84=-87,-98,-121", 23032), ("+ellps=GRS80", 25832)):
        found = rg.read_points(path, crs=f"+proj=utm +zone=32 {crs}")
        expected = pyproj.Transformer.from_crs(twin, 4326).transform(5e5, 54e5)
        # ED50's several shifts lie within 10 m of each other.
        assert (found.lat.item(), found.lon.item()) == pytest.approx(expected, abs=1e-4)
