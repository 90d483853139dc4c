import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rbfgeoid as rg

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
        ("30.0", "n/a", "line 3: value is 'n/a', not a number"),
        ("30.0", "nan", "line 3: value is 'nan'"),
        ("30.0", "1e999", "line 3: value is '1e999'"),
        ("120.5", "", "line 2: height is empty"),
        (",30.0", "", "line 3: the row should have 5 fields, not 4"),
        ("-12.25", "-12,25", "line 2: the row should have 5 fields, not 6"),
        ("61.5", "161.5", "line 2: lat 161.5 is not between -90 and 90"),
        ("30.0", "-9999", "line 3: anomaly -9999 is not between"),
        ("30.0", "981000", 'line 3: .* set kind = "gravity"'),
        ("value", "lat", "line 1: columns 2 and 5 both mean lat"),
        ("value", "mass", "line 1: no column is named value"),
        ("lat,lon", "x,y", "line 1: no column is named lat"),
        ("007,61.5,5.25,120.5,-12.25", "007", "line 2: the row should have 5 fields"),
        ("Ø b", '"Ø b', "line 3: a quotation mark is never closed"),
        (PLAIN, "", "empty"),
        (PLAIN, "id,lat,lon,value\n", "no rows"),
    ],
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
    with pytest.raises(rg.InputError, match="line 2: lat is '#DIV/0!'"):
        rg.read_points(written(tmp_path, "lat,lon\n#DIV/0!,5.0\n60.0,5.0\n"))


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
