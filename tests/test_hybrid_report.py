"""The page that `hybrid` writes."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import cli

import rbfgeoid as rg
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.report import hybrid as report

AXIS = np.linspace(45, 46, 11)


@pytest.fixture
def hybrid(tmp_path):
    """Of 24 benchmarks, the first is 30 cm wrong, and the last lies off the grid."""
    random = np.random.default_rng(0)
    rg.write_grid(labelled_grid(AXIS, AXIS, np.full((11, 11), 48.0), notice="© Them"), tmp_path / "q.tif")
    points = pd.DataFrame(random.uniform(45, 46, (24, 2)), columns=["lat", "lon"])
    points = points.assign(id=["<b>$x^$</b>", *range(1, 24)], zeta=random.normal(48.4, 0.005, 24))
    points.loc[0, "zeta"], points.loc[23, "lat"] = 48.7, 50
    points.to_csv(tmp_path / "p.csv", index=False)
    return lambda: cli("hybrid", tmp_path / "q.tif", tmp_path / "p.csv", "--out", tmp_path / "h.tif")


def test_the_page_stands_alone_and_has_each_benchmark_by_its_id(hybrid, tmp_path):
    assert hybrid().exit_code == 0
    page = (tmp_path / "h.html").read_text("utf-8")
    assert re.findall(r'src="([^,]*)', page) == ["data:image/png;base64"] * 3
    rows = [re.findall("<td[^>]*>(.*?)</td>", each) for each in page.partition("Over σ")[2].split("<tr")[1:]]
    assert [each[0] for each in rows] == ["&lt;b&gt;$x^$&lt;/b&gt;", *map(str, range(1, 24))]
    assert (rows[0][-1], rows[-1][-1], float(rows[0][5])) == ("suspect", "left out", pytest.approx(30, abs=1))
    assert "fitted to 22 benchmarks" in page and "off the grid, and do not count" in page and "© Them" in page


def test_nothing_is_written_if_the_page_fails_or_is_another_s(hybrid, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(report, "surface_maps", full_disk)
    assert hybrid().exit_code == 2 and {each.name for each in tmp_path.iterdir()} == {"q.tif", "p.csv"}
    (tmp_path / "h.html").write_text("mine", "utf-8")
    assert "h.html: hybrid did not write it" in hybrid().stderr


def test_of_many_benchmarks_across_the_antimeridian_the_maps_name_the_worst():
    lat, lon = np.random.default_rng(0).uniform([[-20], [170]], [[-10], [190]], (2, 3000))
    points = pd.DataFrame({"id": np.arange(3000), "lat": lat, "lon": (lon + 180) % 360 - 180, "suspect": 0})
    world = Lattice(np.array([-90.0, 90]), np.array([0.0, 359]), np.zeros((2, 2)))
    axes = report.misfit_maps(world, points.assign(misfit=lat, left_out=lat)).axes[0]
    named = {int(each.get_text()): each.get_position() for each in axes.texts}
    assert set(named) <= set(range(15)) and len(named) > 10 and np.ptp(axes.get_xlim()) < 25
    assert all(abs(x % 360 - lon[row]) < 1 and abs(y - lat[row]) < 1 for row, (x, y) in named.items())
