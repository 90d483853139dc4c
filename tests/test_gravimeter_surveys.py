"""Real files of three kinds of meter, against other programs and against absolute gravity."""

import re

import numpy as np
import pandas as pd
import pytest

import rbfgeoid as rg
from rbfgeoid.earth.bodytide import DELTA_2, permanent_deformation, tide_correction

pytestmark = pytest.mark.slow


@pytest.fixture
def data(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rbfgeoid.workflow.gravimeter.write_network_report", lambda *_: None)
    return shared / "gravimeters"


def adjusted(files, known):
    pd.DataFrame(known).to_csv("known.csv", index=False)
    return rg.gravimeter(files, "known.csv", "new.csv").to_dataframe().set_index("id")


def test_the_tide_is_that_of_each_source_but_for_its_convention(data):
    for source, rows in pd.read_csv(data / "tides/tides.csv").groupby("source"):
        time = pd.to_datetime(rows["time"]).dt.tz_localize(None).to_numpy()
        ours = tide_correction(*rows[["lat", "lon", "height"]].to_numpy().T, time)
        assert (rows["correction"] - ours).std() < 0.002
        # Longman's formulas apply their factor to the permanent tide too. The other two programs are zero-tide.
        if not source.startswith(("TSoft", "QuickTide")):
            ours = (ours - permanent_deformation(rows["lat"].to_numpy())) * (
                1.2 / DELTA_2 if "1.2" in source else 1
            )
        # The meters round to 0.001 mGal.
        assert abs((rows["correction"] - ours).mean()) < 0.0005, source


def test_benin_agrees_with_pygrav(data, tmp_path):
    lines, apart = (data / "benin/Atest_Raw_data.txt").read_text("utf-8").splitlines(), []
    for day, rows in pd.read_csv(data / "benin/expected.csv", dtype={"station": str}).groupby("day"):
        own = [line for line in lines if not line.startswith(" ") or line.endswith(day.replace("-", "/"))]
        (tmp_path / "day.txt").write_text("\n".join(own), "utf-8")
        found = adjusted("day.txt", {"id": ["1"], "g": 978_000})["g"] - 978_000
        apart += list(found[rows["station"]] - rows["g"].to_numpy())
    assert len(apart) == 60 and np.sqrt(np.mean(np.square(apart))) < 0.003


@pytest.mark.parametrize(
    ("file", "start", "end", "tie", "most"),
    [("e220706b", "0-071-01", "0-101-30", 197.622, 0.03), ("n221005b", "0-173-02", "1-173-05", 0.412, 0.01)],
)
def test_an_austrian_tie_agrees_with_the_base_network(data, file, start, end, tie, most):
    marks = pd.read_fwf(
        data / "austria/OESGN.tab", widths=[10, 24, 8, 8, 8, 7, 3, 4], header=None, encoding="latin-1"
    )
    marks = marks.set_index(0).loc[[start, end]]
    pd.DataFrame({"id": marks.index, "gradient [µGal/m]": marks[7]}).to_csv("marks.csv", index=False)
    pd.DataFrame({"id": [start], "g": 980_000 + marks[5][start] / 1000}).to_csv("known.csv", index=False)
    found = rg.gravimeter(data / f"austria/{file}.TXT", "known.csv", "new.csv", stations="marks.csv")
    g = found.to_dataframe().set_index("id")["g"]
    assert g[start] - g[end] == pytest.approx(tie, abs=most)


def test_an_hour_on_the_clock_is_named_but_a_stale_position_is_no_fault(data, tmp_path):
    text, known = (data / "austria/e220706b.TXT").read_text("utf-8"), {"id": ["0-071-01"], "g": 980_000}
    # The tide of these first ten readings is 7 µGal off, as it would be for a place some 100 km to the east.
    (tmp_path / "start.txt").write_text(text[: text.index("958.6")].rpartition("\n")[0], "utf-8")
    assert len(adjusted("start.txt", known)) == 2
    late = re.sub(r" (\d\d)(?=:\d\d:\d\d )", lambda hour: f" {int(hour[1]) + 1:02d}", text)
    (tmp_path / "late.txt").write_text(late, "utf-8")
    with pytest.raises(rg.InputError, match="1 h ahead of UTC"):
        adjusted("late.txt", known)


@pytest.mark.parametrize("survey", ["2017-12-05", "2018-02-27"])
def test_each_absolute_station_is_met_when_it_is_held_out(data, survey):
    known = pd.read_csv(data / "usgs/absolute.csv").query("survey == @survey").set_index("id")
    # Its sd is the scatter of the sets alone. The meter's own reports give the whole uncertainty.
    reports = [next(data.glob(f"usgs/{name}_{survey[:4]}*")).read_text("latin-1") for name in known.index]
    sigma = [float(re.search(r"Total Uncertainty: *([\d.]+)", each)[1]) for each in reports]
    at_marks = known["g_ugal"] - known["gradient"] * known["height_cm"]
    known = pd.DataFrame({"g": at_marks, "sigma": sigma}) / 1000
    for name, absolute in known.iterrows():
        found = adjusted(sorted(data.glob(f"usgs/B*_{survey}.*")), known.drop(name).reset_index()).loc[name]
        assert abs(found["g"] - absolute["g"]) < min(3 * found["sigma"], 0.025)


def test_a_cg6_at_rest_reads_steadily_once_it_is_reduced(data):
    adjusted(data / "usgs/CG-6_TestData.dat", {"id": ["RMCL_HORIZON"], "g": 979_600})
    rows = pd.read_csv("new.readings.csv")
    spread = rows.groupby(rows["time"].str[:10])[["reading", "value"]].std().median()
    assert len(rows) == 11_483 and spread["reading"] > 0.03 and spread["value"] < 0.004
