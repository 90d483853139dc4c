"""The report's figures and sentences, on made-up results."""

from itertools import combinations
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.report import maps
from rbfgeoid.report.charts import histograms
from rbfgeoid.report.fonts import legible
from rbfgeoid.report.saving import Pictures
from rbfgeoid.report.sentences import account_of_rows
from rbfgeoid.report.style import plain_logarithmic
from rbfgeoid.support.errors import collect_warnings
from rbfgeoid.workflow.project import Settings


def made_up_grid(region):
    lat, lon = np.linspace(region.south, region.north, 40), region.west + np.linspace(0, region.width, 50)
    north, east = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 1, 50), indexing="ij")
    waves = np.sin(5 * north) * np.cos(4 * east)
    layers = {
        "zeta_ggm": -105.2 + 0.1 * north + 0.03 * waves,
        "zeta_rtm": 0.004 * waves,
        "zeta_res": waves**3,
    }
    return xr.Dataset({name: labelled_grid(lat, lon, values) for name, values in layers.items()})


def drawn(figure):
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    return figure


def overprinted(figure):
    """The pairs of texts that touch, and the texts that leave the figure."""
    texts = []
    for axes in (each for panel in figure.axes for each in (panel, *panel.child_axes)):
        texts += [axes.title, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = [each for each in axis.get_major_ticks() if low <= each.get_loc() <= high]
            texts += [label for tick in ticks for label in (tick.label1, tick.label2)]
    boxes = [
        (each.get_text(), each.get_window_extent())
        for each in texts
        if each.get_visible() and each.get_text()
    ]
    touching = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    return touching + [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]


@pytest.mark.parametrize(
    "limits", [(-55, -18, -75.5, -67), (34.125, 34.14, -107.26, -107.24), (69, 70.5, 160, -165)], ids=str
)
def test_no_text_prints_over_another_in_a_region_of_any_shape(limits):
    region = rg.Region(*limits)
    assert overprinted(drawn(maps.restored_maps(region, made_up_grid(region)))) == []


def test_a_logarithmic_axis_of_many_decades_keeps_its_labels_apart():
    axes = Figure(figsize=(3, 2), layout="constrained").add_subplot()
    axes.loglog([0.001, 1e5], [0.01, 1e4])
    plain_logarithmic(axes.xaxis)
    plain_logarithmic(axes.yaxis)
    assert overprinted(drawn(axes.figure)) == [] and len(axes.get_xticks()) > 1


def test_contours_are_labelled_with_their_value_and_bars_show_clipping():
    region = rg.Region(60, 62, 5, 9)
    grid = made_up_grid(region)
    surface, _, peaked = drawn(maps.restored_maps(region, grid)).axes
    assert len(surface.texts) > 2
    for label in surface.texts:
        there = grid.zeta_ggm.interp(lon=label.get_position()[0], lat=label.get_position()[1])
        assert float(label.get_text().replace("−", "-")) == pytest.approx(there.item(), abs=1e-3)
    assert [axes.collections[0].colorbar.extend for axes in (surface, peaked)] == ["neither", "both"]


def test_rows_are_accounted_for_in_whole_sentences():
    reasons = pd.Series([""] * 1200 + ["height: 80 m above the DEM"] * 6 + ["over 400 km from the region"])
    assert account_of_rows(reasons) == (
        "1,200 rows were used. 6 rows were left out for a height that the DEM contradicts. "
        "One row was left out for lying over 400 km from the region."
    )


@pytest.mark.parametrize(
    ("model", "shown", "hidden"),
    [
        ({}, {"kernel", "regularization"}, {"stokes_kernel", "form", "node_threshold"}),
        ({"method": "stokes"}, {"stokes_kernel", "inner_zone"}, {"kernel", "regularization", "inner_cap"}),
        ({"method": "collocation"}, {"form"}, {"stokes_kernel", "inner_cap", "covariance_estimator", "grid"}),
        ({"method": "collocation", "form": "hybrid"}, {"stokes_kernel", "inner_cap"}, {"block_means"}),
    ],
)
def test_only_the_settings_that_take_effect_are_listed(model, shown, hidden):
    region = {"south": 60, "north": 61, "west": 5, "east": 6}
    used = Settings.model_validate({"region": region, "ggm": {"file": "m.gfc"}, "model": model}).used()
    assert (shown | hidden) & set(used["model"]) == shown
    assert "separation" not in used["output"]


def test_an_id_that_no_font_can_draw_gives_way_to_its_row(caplog):
    assert legible({0: "Tromsø", 1: "Москва", 4: "\U000e01ef\U00030000"}) == ["Tromsø", "Москва", "row 5"]
    assert len(caplog.messages) == 1


def test_a_figure_goes_into_the_page_and_into_its_files_and_a_lacking_letter_is_told(tmp_path):
    figure = histograms({"A": np.arange(50.0), "\U000f0000": np.ones(9)}, "m")
    with collect_warnings() as warnings:
        address = Pictures(tmp_path).add("bars", figure)
    assert len(warnings) == 1 and "No installed font" in warnings[0]
    assert urlopen(address).read() == (tmp_path / "figures/bars.png").read_bytes()
    # A TrueType font: journals refuse those of Type 3.
    assert b"/FontFile2" in (tmp_path / "figures/bars.pdf").read_bytes()


def test_a_map_is_saved_in_every_format_under_a_user_s_own_layout_setting(tmp_path):
    figure = Figure(layout="constrained")
    figure.colorbar(figure.subplots().imshow([[1, 2]]))
    with rc_context({"figure.autolayout": True}):
        Pictures(tmp_path).add("map", figure)
    assert sorted(each.name for each in (tmp_path / "figures").iterdir()) == ["map.pdf", "map.png"]
