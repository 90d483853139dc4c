"""A survey is known by its name, however its rows are spread over files."""

import numpy as np
import pytest
from helpers import table

from rbfgeoid.model.archive import Archive
from rbfgeoid.surveys.rows import by_survey


def reduced(names, source="a.csv"):
    random = np.random.default_rng(len(names))
    lat, lon, value = random.uniform([[40], [5], [-9]], [[41], [6], [9]], (3, len(names)))
    data = table(lat=lat, lon=lon, survey=names, sigma=1 + lat % 0.1, reason="")
    data = data.assign(normal_height=0 * data["lat"], ellipsoidal_height=0 * data["lat"])
    data["reduced"] = ("point", "quantity"), value[:, None]
    return data.assign_coords(quantity=["anomaly"]).assign_attrs(
        source=source, ellipsoid="GRS80", W0=62636853.4
    )


def test_the_fit_gets_the_same_rows_from_three_files_as_from_one():
    whole = reduced(["NGS"] * 120 + ["oil"] * 80)
    # The first and the last share no name, but each shares one with the second.
    parts = [whole.isel(point=each) for each in (slice(70), slice(70, 150), slice(150, None))]
    parts = [each.assign_attrs(source=f"{name}.csv") for each, name in zip(parts, "abc")]
    one, three = (Archive.stack(each).screened() for each in ([whole], parts))
    for name in ("value", "survey", "group", "relative_variance"):
        np.testing.assert_allclose(getattr(three.used, name), getattr(one.used, name), rtol=1e-9)
    surveys = by_survey(three.datasets, three.rows)[["survey", "file"]]
    assert surveys.to_numpy().tolist() == [["NGS", "a.csv, b.csv"], ["oil", "b.csv, c.csv"]]


@pytest.mark.parametrize(
    ("first", "second", "surveys", "groups"),
    [([""], [""], 2, 2), (["A"], ["B"], 2, 2), (["A", ""], ["A", ""], 3, 1)],
)
def test_rows_without_a_name_in_common_stay_apart(first, second, surveys, groups):
    rows = Archive.stack([reduced(first * 20), reduced(second * 30)]).rows
    assert (rows["survey"].nunique(), rows["group"].nunique()) == (surveys, groups)


def test_two_quantities_of_one_name_keep_a_bias_each():
    other = reduced(["A"] * 30).assign_coords(quantity=["disturbance"])
    assert Archive.stack([reduced(["A"] * 20), other]).rows["survey"].nunique() == 2
