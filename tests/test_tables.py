import gzip
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbfgeoid as rg
from rbfgeoid.formats.numbers import to_angle, to_number

PLAIN = "id,lat,lon,height,value\n007,61.5,5.25,120.5,-12.25\nØ b,62.0,-6.5,0.0,30.0\n"


def written(tmp_path, content, name="gravity.csv"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        PLAIN.replace("Ø b", '"Ø b"').replace(",", "   ").encode("utf-8-sig"),
        gzip.compress(PLAIN.encode()),
        "Survey of the coast\n\n# made in 2020\n" + PLAIN + ",,,,\n",
        "# " + PLAIN,
        PLAIN.replace("id,lat,lon,height,value", "Station,Latitude (deg),LONG,H [m],free_air"),
        PLAIN.replace("-12.25", "−1.225D+1"),
    ],
    ids=range(10),
)
def test_a_table_reads_the_same_in_any_dress(tmp_path, content):
    found = rg.read_observations(written(tmp_path, content), "anomaly")
    assert found.id.values.tolist() == ["007", "Ø b"]
    assert found[["lat", "lon", "height", "value"]].to_dataframe().values.tolist() == [
        [61.5, 5.25, 120.5, -12.25],
        [62.0, -6.5, 0.0, 30.0],
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("30.0", "3O.0", "line 3: value is '3O.0', not a number"),
        ("30.0", "1e999", "line 3: value is '1e999'"),
        ("61.5", "61 30 W", "line 2: lat is '61 30 W'"),
        ("61.5", "-61 30 S", "line 2: lat is"),
        ("120.5", '"1,205"', "line 2: height is '1,205', where ',' may mark thousands"),
        ("61.5", "61:75:00", "line 2: lat is"),
        ("height", "height (mGal)", "line 1: .* does not suit height"),
        ("61.5,5.25", "6819000,300000", "line 2: lat 6819000 .* give crs"),
        ("Ø b", "x" * 200_000, "line 3: .* the limit"),
        (",30.0", "", "line 3: the row should have 5 fields, not 4"),
        ("-12.25", "-12,25", "line 2: the row should have 5 fields, not 6"),
        ("61.5", "161.5", "line 2: lat 161.5 is not between -90 and 90"),
        ("30.0", "-7000", "line 3: anomaly -7000 is not between"),
        ("30.0", "981000", "line 3: anomaly 981000 is not between"),
        ("value", "lat", "line 1: columns 2 and 5 both mean lat"),
        ("value", "mass", "line 1: no column is named value"),
        ("lat,lon", "x,y", "line 1: .* Give their crs"),
        ("007,61.5,5.25,120.5,-12.25", "007", "line 2: the row should have 5 fields"),
        ("Ø b", '"Ø b', "line 3: a quotation mark is never closed"),
        (PLAIN, "", "empty"),
        (PLAIN, "id,lat,lon,value\n", "no rows"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_table_is_refused_with_its_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(rg.InputError, match=f"gravity.csv.*{message}"):
        rg.read_observations(written(tmp_path, PLAIN.replace(old, new)), "anomaly")


def test_anomalies_given_as_gravity_are_refused_with_the_cure(tmp_path):
    with pytest.raises(rg.InputError, match=r'line 2: gravity -12.25 .* set kind = "anomaly"'):
        rg.read_observations(written(tmp_path, PLAIN), "gravity")


def test_no_row_passes_for_a_comment_unnoticed(tmp_path, caplog):
    assert rg.read_observations(written(tmp_path, PLAIN.replace("007", "#7")), "anomaly").sizes["point"] == 1
    assert "1 rows are commented out, the first on line 2" in caplog.text
    found = rg.read_points(written(tmp_path, "lat,lon\n#DIV/0!,5.0\n60.0,5.0\n"))
    assert found.reason.values.tolist() == ["missing: no lat on line 2", ""]


def test_columns_name_a_table_without_a_header(tmp_path):
    path = written(tmp_path, "x 5.25 61.5 -12.25 0.5\ny 6.5 62.0 30.0 0.1\n")
    found = rg.read_observations(path, "anomaly", columns=["skip", "lon", "lat", "value", "sigma"])
    assert (found.lat.values.tolist(), found.sigma.values.tolist()) == ([61.5, 62], [0.5, 0.1])
    assert "height" not in found
    with pytest.raises(rg.InputError, match="line 1: the row has 5 fields, and columns names 3"):
        rg.read_observations(path, "anomaly", columns=["lon", "lat", "value"])


def test_h_and_capital_h_are_told_apart(tmp_path):
    path = written(tmp_path, "lat,lon,H,h,dg\n60,5,100,145.5,3\n")
    assert rg.read_levelling(path).zeta.item() == 45.5
    assert rg.read_observations(path, "anomaly").height.item() == 100
    assert rg.read_observations(path, "disturbance").height.item() == 145.5
    assert rg.read_observations(path, "height_anomaly")[
        ["height", "value"]
    ].to_dataframe().values.tolist() == [[100, 45.5]]


@given(
    st.text(st.characters(min_codepoint=32, max_codepoint=0x24F, exclude_categories=["Cc", "Zs"]), min_size=1)
)
def test_a_name_survives_writing_and_never_starts_a_formula(tmp_path_factory, name):
    folder = tmp_path_factory.mktemp("names")
    pd.DataFrame({"lat": [1.5], "lon": [2.5], "id": [name], "zeta": [name]}).to_csv(
        folder / "in.csv", index=False
    )
    rg.write_points(rg.read_points(folder / "in.csv"), folder / "out.csv")
    row = pd.read_csv(folder / "out.csv", dtype=str, keep_default_na=False).iloc[0]
    assert row["id"] == row["zeta_input"]
    assert row["id"] in (name, f"'{name}")
    assert not row["id"].startswith(("=", "@"))


def test_the_real_tables_read_as_they_are(shared):
    gravity = rg.read_observations(shared / "newmexico/nmfa", "anomaly")
    assert (gravity.sizes["point"], gravity.id[0], gravity.height[0]) == (2920, "9667", 2385)
    assert gravity.value.std() == pytest.approx(30.41, abs=0.01)
    deflections = rg.read_observations(shared / "newmexico/nmdfv", "deflection")
    assert (deflections.sizes["point"], deflections.xi[0], deflections.eta[0]) == (384, -2.0, -9.58)
    zeta = rg.read_levelling(shared / "newmexico/nmzeta.dat").zeta
    assert (zeta.size, zeta.min(), zeta.max()) == (20, -25.051, -20.983)
    np.testing.assert_array_equal(rg.read_levelling(shared / "auvergne/gnss.dat").zeta[:2], [49.296, 48.434])


def test_keep_and_reject_name_rows_by_id(tmp_path):
    path = written(tmp_path, PLAIN)
    found = rg.read_observations(path, "anomaly", keep=["007"], reject=["Ø b"])
    assert (found.keep.values.tolist(), found.reason.values.tolist()) == (
        [True, False],
        ["", "listed in reject"],
    )
    with pytest.raises(rg.InputError, match="the id '7' is not in this file"):
        rg.read_observations(path, "anomaly", keep=[7])


@pytest.mark.parametrize(
    ("text", "degrees"),
    [
        ("61°30'18\"N", 61.505),
        ("61° 30′ 18,0″ S", -61.505),
        ("W 5 15.3", -5.255),
        ("-0:30:18", -0.505),
        ("61d30m18s", 61.505),
        ("61d30m18sS", -61.505),
        ("61-30-18N", 61.505),
        ("5.25w", -5.25),
        ("5.25E", 5.25),
        ("61.5°", 61.5),
        ("0.615D+02", 61.5),
        ("0.615D02", 61.5),
    ],
)
def test_angles_are_read_as_people_write_them(text, degrees):
    assert to_angle(text) == pytest.approx(degrees, abs=1e-12)


@pytest.mark.parametrize("text", ["979 123,5", "979,123.5", "979.123,5", "979'123.5", "9.791235D5"])
def test_grouped_digits_are_read_where_they_cannot_mislead(text):
    assert to_number(text) == 979123.5


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("30.0", "", "no value on line 3"),
        ("30.0", "N/A", "no value on line 3"),
        ("30.0", "*****", "no value on line 3"),
        ("30.0", "9999", "no value on line 3, but the code 9999"),
        ("30.0", "-999.99", "no value on line 3, but the code -999.99"),
        (",0.0", ",-32768", "no height on line 3, but the code -32768"),
        ("62.0", "NaN", "no lat on line 3"),
    ],
)
def test_a_row_that_lacks_a_value_keeps_its_place_with_a_reason(tmp_path, caplog, old, new, reason):
    found = rg.read_observations(
        written(tmp_path, PLAIN.replace(old, new).replace("120.5", "999")), "anomaly"
    )
    assert found.reason.values.tolist() == ["", f"missing: {reason}"]
    assert reason in caplog.text


@pytest.mark.parametrize(("factor", "unit"), [(1e-5, "m/s2"), (1e-3, "Gal"), (10, "µm/s2"), (1000, "µGal")])
def test_gravity_in_another_unit_is_refused_with_the_title_that_mends_it(tmp_path, factor, unit):
    rows = f"60,5,10,{981900.25 * factor}\n61,5,10,{981990.5 * factor}\n"
    with pytest.raises(rg.InputError, match=rf"line 2: .* name the column g \[{unit}\]"):
        rg.read_observations(written(tmp_path, "lat,lon,H,g\n" + rows), "gravity")
    found = rg.read_observations(written(tmp_path, f"lat,lon,H,g [{unit}]\n" + rows), "gravity")
    np.testing.assert_allclose(found.value, [981900.25, 981990.5], rtol=1e-12)
    with pytest.raises(rg.InputError, match='set kind = "gravity"'):
        rg.read_observations(written(tmp_path, f"lat,lon,H,g [{unit}]\n" + rows), "anomaly")


def test_grav_d_is_read_with_ellipsoidal_heights_and_lines(shared, tmp_path):
    reissue = shared / "formats/GRAVD_ms05_head.txt"
    original = [line.replace("\t", "", 1).replace("\t", "  ") for line in reissue.read_text().split("\n")[1:]]
    for path, line in ((reissue, "103"), (written(tmp_path, "\n".join(original)), "MS05103")):
        first = rg.read_observations(path, "gravity").isel(point=0)
        assert (first.height, first.value, first.survey, first.track) == (5376.261, 978431.7755, "MS05", line)
        assert first.attrs["heights"] == "ellipsoidal"


def test_a_key_overrules_a_lone_letter_and_no_longer_title(tmp_path):
    def heights(title, **options):
        path = written(tmp_path, f"lat,lon,{title},g\n60,5,100,981900\n")
        return rg.read_observations(path, "gravity", **options).attrs["heights"]

    assert [heights(title) for title in ("h", "h_ell")] == ["ellipsoidal"] * 2
    assert [heights("H"), heights("height"), heights("h", heights="normal")] == ["normal"] * 3
    assert heights("H", heights="ellipsoidal") == "ellipsoidal"
    with pytest.raises(rg.InputError, match="column h_ell holds ellipsoidal heights"):
        heights("h_ell", heights="normal")


def dms(degrees, sides, style="{d}°{m:02}'{s:08.5f}\"{side}"):
    minutes, seconds = divmod(round(abs(degrees) * 3600, 5), 60)
    return style.format(d=int(minutes // 60), m=int(minutes % 60), s=seconds, side=sides[int(degrees < 0)])


def as_workbook(rows, path):
    with pd.ExcelWriter(path.with_suffix(".xlsx")) as book:
        pd.DataFrame({"Read me": ["New Mexico"]}).to_excel(book, sheet_name="Notes")
        rows.to_excel(book, sheet_name="Gravity", index=False, startrow=2, startcol=1)
    return path.with_suffix(".xlsx")


def as_zip(rows, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/gravity.csv", rows.to_csv(index=False))
        archive.writestr("__MACOSX/data/._gravity.csv", "junk")


def text(make, encoding="utf-8"):
    return lambda rows, path: path.write_bytes(make(rows).encode(encoding)) and None


def csv(rows, **options):
    return rows.to_csv(index=False, **options)


def in_dms(rows, *style):
    return rows.assign(
        lat=[dms(x, "NS", *style) for x in rows.lat], lon=[dms(x, "EW", *style) for x in rows.lon]
    )


def in_utm(rows):
    east, north = pyproj.Transformer.from_crs(4326, 32613, always_xy=True).transform(rows.lon, rows.lat)
    return rows.assign(lat=north, lon=east).rename(columns={"lat": "N", "lon": "E"})


DRESSES = {
    "semicolons and decimal commas": text(lambda rows: csv(rows, sep=";", decimal=",")),
    "quoted decimal commas": text(lambda rows: csv(rows, decimal=",")),
    "all quoted": text(lambda rows: csv(rows, quoting=1)),
    "tabs in UTF-16": text(lambda rows: csv(rows, sep="\t", lineterminator="\r\n"), "utf-16"),
    "UTF-16 without a mark": text(csv, "utf-16-le"),
    "blanks and decimal commas": text(lambda rows: csv(rows, sep="\t", decimal=",").replace("\t", "   ")),
    "blanks after commas": text(lambda rows: csv(rows).replace(",", " , "), "utf-8-sig"),
    "titles in Latin-1": text(lambda rows: "Gravimétrie, 1998\n\n# Socorro\n" + csv(rows), "latin-1"),
    "blank and comment rows": text(
        lambda rows: csv(rows).replace("0\n", "0\n\n").replace("5\n", "5\n# check\n")
    ),
    "empty rows": text(lambda rows: csv(rows).replace("0\n", "0\n,,,,\n")),
    "synonyms": text(
        lambda rows: csv(rows, header=["STATION", "Latitude", "LONG", "Elevation (m)", "Free-air"])
    ),
    "units": text(
        lambda rows: (
            "id lat lon H [ft] dg (m/s2)\n"
            + csv(rows.assign(height=rows.height / 0.3048, value=rows.value * 1e-5), header=False, sep=" ")
        )
    ),
    "a row of units": text(
        lambda rows: csv(rows.assign(value=rows.value * 1e3)).replace("\n", "\n,deg,deg,m,µGal\n", 1)
    ),
    "D exponents": text(lambda rows: csv(rows, float_format="%.9E").replace("E", "D")),
    "0 to 360": text(lambda rows: csv(rows.assign(lon=rows.lon + 360))),
    "west positive": text(lambda rows: csv(rows.assign(lon=-rows.lon)).replace("lon", "Longitude (°W)")),
    "hemispheres": text(
        lambda rows: csv(rows.assign(lat=rows.lat.map("{}N".format), lon=(-rows.lon).map("W{}".format)))
    ),
    "DMS": text(lambda rows: csv(in_dms(rows))),
    "DMS with blanks": text(lambda rows: csv(in_dms(rows, "{d} {m} {s:.5f} {side}"))),
    "DMS among blanks": text(lambda rows: in_dms(rows, "{d}° {m}' {s:.5f}\" {side}").to_string(index=False)),
    "DMS in columns": text(
        lambda rows: (
            "id,lat_deg,lat_min,lat_sec,NS,lon_deg,min,sec,EW,H,faa\n"
            + csv(in_dms(rows, "{d},{m},{s:.5f},{side}"), header=False).replace('"', "")
        )
    ),
    "UTM": text(lambda rows: csv(in_utm(rows))),
    "gzip": lambda rows, path: path.write_bytes(gzip.compress(csv(rows).encode())) and None,
    "zip": as_zip,
    "xlsx": as_workbook,
}


@pytest.fixture(scope="module")
def new_mexico(shared):
    names = ["id", "lat", "lon", "height", "value"]
    return pd.read_csv(shared / "newmexico/nmfa", sep=r"\s+", names=names, dtype={"id": str})


@pytest.mark.parametrize("dress", DRESSES)
def test_new_mexico_reads_the_same_however_it_was_saved(new_mexico, tmp_path, dress):
    path = DRESSES[dress](new_mexico, tmp_path / "gravity.txt") or tmp_path / "gravity.txt"
    found = rg.read_observations(path, "anomaly", crs="EPSG:32613" if dress == "UTM" else None)
    found["lon"] = (found.lon + 180) % 360 - 180
    assert found.id.values.tolist() == new_mexico.id.tolist()
    np.testing.assert_allclose(
        found[["lat", "lon", "height", "value"]].to_dataframe(), new_mexico.iloc[:, 1:], atol=1e-8
    )


def test_degrees_packed_with_their_minutes_and_seconds_are_refused(new_mexico, tmp_path):
    packed = in_dms(new_mexico, "{d}.{m:02}{s:05.2f}").replace(r"(\.\d+)\.", r"\1", regex=True)
    with pytest.raises(rg.InputError, match=r"look like dd\.mmss"):
        rg.read_observations(written(tmp_path, csv(packed)), "anomaly")


CELLS = st.sampled_from(
    [
        "",
        " ",
        "nan",
        "x",
        "1,5",
        "1e400",
        "#",
        '"',
        '"a\nb"',
        "1D2",
        " 7 ",
        "NA",
        "007",
        "inf",
        "Øy",
        "n" * 40,
        "#1",
        "1\0",
    ]
)


@given(
    st.sampled_from([",", ";", "\t", " "]),
    st.lists(st.tuples(st.integers(190, 259), st.integers(0, 4), CELLS), max_size=2),
)
@settings(max_examples=100)
def test_a_fault_far_down_harms_no_other_row(tmp_path_factory, delimiter, faults):
    clean = [[f"{row:04}", f"{row / 7:.4f}", f"{row / 3:.4f}", f"{row}"] for row in range(260)]
    rows = [list(row) for row in clean]
    for row, column, cell in faults:
        rows[row][column : column + 1] = [cell]
    content = "\n".join(map(delimiter.join, [["id", "lat", "lon", "value"], *rows]))
    try:
        found = rg.read_observations(written(tmp_path_factory.mktemp("far"), content), "anomaly")
    except rg.InputError as error:
        line = re.search(r"line (\d+)", str(error))
        assert (
            int(line[1]) - 2 in {row + more for row, _, _ in faults for more in (0, 1)}
            if line
            else "\0" in content
        )
        return
    found = found.to_dataframe().set_index("id")[["lat", "lon", "value"]]
    # Two lone quotation marks make one cell of all that lies between them.
    is_swallowed = content.count('"') == 2 and '"a' not in content
    for row in clean[: 190 if is_swallowed else None]:
        assert row not in rows or found.loc[row[0]].tolist() == list(map(float, row[1:]))


def test_a_long_table_keeps_its_names_and_lines(tmp_path):
    rows = [
        f"{row:07} ,60.5,5.5,{row % 90},{'ab'[row % 2] * (1 + row // 59_000 * 30)}" for row in range(60_000)
    ]
    rows[55_000] = "# left out"
    found = rg.read_observations(written(tmp_path, "id,lat,lon,dg,survey\n" + "\n".join(rows)), "anomaly")
    last = found.isel(point=-1)
    assert (last.id, last.line, last.value, last.survey) == ("0059999", 60_001, 59, "b" * 31)


def test_names_stay_text_in_a_workbook(tmp_path):
    points = rg.read_points(written(tmp_path, "id,lat,lon\n007,1.5,2.5\n=1+1,1.5,\n<script>,3.5,4.5\n"))
    rg.write_points(points, tmp_path / "points.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "points.xlsx").active["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        ("007", "s"),
        ("=1+1", "s"),
        ("<script>", "s"),
    ]
    np.testing.assert_array_equal(rg.read_points(tmp_path / "points.xlsx").lon, [2.5, np.nan, 4.5])
