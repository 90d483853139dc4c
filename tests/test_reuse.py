"""An earlier fit is taken up only as far as the data are what they were."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli, table
from small_project import IN_FEET, PROJECT, TWIN, dem, hills, stations, write_project

import rbfgeoid as rg
from rbfgeoid.inference.reuse import Reuse
from rbfgeoid.model.archive import Archive

PROMISED = Path(__file__).with_name("promised")


def stored(version, folder):
    """Each was written by the release of its format version, and then cut to one draw of the errors."""
    path = folder / f"model{version}.nc"
    path.write_bytes(gzip.decompress((PROMISED / f"model{version}_run.nc.gz").read_bytes()))
    return path


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return {each: rg.read_model(stored(each, tmp_path_factory.mktemp("stored"))) for each in (2, 3)}


@pytest.fixture(scope="module")
def ggm(tmp_path_factory):
    return rg.read_ggm(write_project(tmp_path_factory.mktemp("project")).with_name("model.gfc"))


@pytest.fixture(scope="module")
def known(ggm):
    return ggm + rg.ResidualTerrain(dem(), 8)


def reduced(known, rows):
    columns = rows.reset_index().rename(columns={"anomaly": "value"})
    data = table(**{name: each.to_numpy() for name, each in columns.items()})
    return known.remove(data.assign_attrs(kind="anomaly"))


def verdicts(field, data):
    """By id, whether each row was screened anew, and why it is left out."""
    rows = rg.Splines(reuse=field).problem(data)._archive.rows
    return rows.set_index(rows["id"].astype(int)).sort_index()


def test_unchanged_rows_keep_their_verdicts_in_any_order_and_under_other_names(earlier, known):
    rows = stations().replace({"survey": {"A": "north", "B": "Bureau"}}).sort_values("lat", kind="stable")
    found = verdicts(earlier[3], reduced(known, rows))
    assert not found["is_new"].any()
    assert found.index[found["reason"] != ""].tolist() == [IN_FEET, TWIN]


@pytest.mark.parametrize(
    ("column", "value"),
    [("height", 3000.0), ("anomaly", 90.0), ("lat", 45.5), ("sigma", 5.0), ("survey", "B"), ("survey", "C")],
)
def test_a_changed_row_is_screened_anew_and_no_other(earlier, known, column, value):
    rows = stations()
    rows.loc[70, column] = value
    found = verdicts(earlier[3], reduced(known, rows))
    assert found.index[found["is_new"]].tolist() == [70]
    if column in ("height", "anomaly"):
        assert found.loc[70, "reason"].startswith({"height": "height", "anomaly": "blunder"}[column])
    if column == "sigma":
        assert found.loc[70, "noise"] > 20


@pytest.mark.parametrize("version", [2, 3])
def test_a_mended_height_and_a_twin_that_is_now_alone_are_used(earlier, known, version):
    rows = stations().drop(9)
    rows.loc[IN_FEET, "height"] = hills(45, 5)
    assert (verdicts(earlier[version], reduced(known, rows))["reason"] == "").all()


def test_a_row_that_is_now_to_be_kept_is_used(earlier, known):
    rows = stations().assign(keep=lambda rows: rows.index == IN_FEET)
    assert verdicts(earlier[3], reduced(known, rows)).loc[IN_FEET, "reason"] == ""


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", ["no terrain", "density", "masses"])
def test_another_terrain_is_refused(earlier, ggm, known, version, change):
    basin = rg.Masses.between(0.0, -500 + 0 * dem()[28:33, 28:33], -200.0)
    denser = ggm + rg.ResidualTerrain(dem(), 8, density=2900)
    other = {"no terrain": ggm, "density": denser, "masses": known + basin}[change]
    with pytest.raises(rg.InputError, match="reuse was fitted with another terrain or other masses"):
        Reuse.of(earlier[version]).marked(Archive.stack([reduced(other, stations())]))


@pytest.mark.parametrize("version", [2, 3])
def test_another_area_or_another_archive_is_refused(earlier, ggm, known, version):
    rows = stations()
    for field, other, cause in (
        (ggm, pd.concat([rows, rows.assign(lon=rows["lon"] + 1)]), "of these data's area lies over"),
        (ggm, rows[rows["lon"] < 5.5], "of its area now lies over"),
        (known, rows.assign(height=rows["height"] + 30), "hold only 0 with the same"),
    ):
        with pytest.raises(rg.InputError, match=cause):
            rg.Splines(reuse=earlier[version]).problem(reduced(field, other))


def test_check_refuses_what_the_run_would_and_names_the_line(tmp_path):
    project = write_project(tmp_path)
    text = PROJECT.replace('[terrain]\nfile = "dem.nc"\n', "").replace("gamma = 400", 'reuse = "model2.nc"')
    project.write_text(text, "utf-8")
    stored(2, tmp_path)
    for command in ("check", "run"):
        result = cli(command, project)
        assert (
            result.exit_code == 2 and "line 13: model.reuse: reuse was fitted with another" in result.stderr
        )


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_with_its_own_data_a_stored_run_is_repeated(earlier, known, version):
    places = table(lat=[45.3, 45.5, 45.7], lon=[5.7, 5.5, 5.3])
    again = known + rg.Splines(reuse=earlier[version]).fit(reduced(known, stations()))
    # A tenth of a millimetre: version 2 screens all rows anew, which repeats its sums in another order.
    np.testing.assert_allclose(
        *(each.predict(places)["zeta"] for each in (again, earlier[version])), atol=1e-4
    )
