"""A setting is held to one range, with one message, in a project file and in Python."""

import re
from dataclasses import fields

import numpy as np
import pytest

import rbfgeoid as rg
from rbfgeoid.workflow.loading import load_project
from rbfgeoid.workflow.project import METHODS, ModelSection

SMALLEST = """[region]
south = 32
north = 34.5
west = -107.5
east = -105.5
[ggm]
file = "model.gfc"
"""


@pytest.fixture
def refusal(tmp_path):
    def of(text="", overrides=None):
        (tmp_path / "p.toml").write_text(SMALLEST + text, "utf-8")
        with pytest.raises(rg.InputError) as error:
            load_project(tmp_path / "p.toml", overrides)
        return str(error.value)

    return of


@pytest.mark.parametrize(
    ("method", "key", "value", "cure"),
    [
        ("splines", "gamma", 100_001, "Give a whole number from 20 to 100000."),
        ("splines", "gamma", 500.5, "Give a whole number from 20 to 100000."),
        ("splines", "grid", "hex", "Give one of reuter, regular, data-driven."),
        ("splines", "node_threshold", 0, "Give a number above zero."),
        ("splines", "regularization", "best", "or a number above zero."),
        ("splines", "regularization", float("inf"), "or a number above zero."),
        ("splines", "long_wave_error", float("nan"), "Give a number from 0 to 100 (mGal)."),
        ("splines", "kernel", "gauss", "Give one of spline, shannon"),
        ("stokes", "cap", 60, "Give a number from 0.01 to 30 (degrees)."),
        ("stokes", "block_size", "fine", "Give a number from 0.001 to 1 (degrees)."),
        ("collocation", "cap", 0, "Give a number from 0.01 to 30 (degrees)."),
        ("collocation", "covariance_length", 8000, "Give a number from 0.01 to 2000 (km)."),
    ],
)
def test_a_project_and_a_script_refuse_a_value_in_the_same_words(refusal, method, key, value, cure):
    with pytest.raises(rg.InputError) as error:
        METHODS[method](**{key: value})
    name, _, words = str(error.value).partition(" = ")
    assert name == key and words.startswith(f"{value!r} cannot be used. ") and cure in words
    found = refusal(f"[model]\n{key} = {value!r}\n")
    assert f"p.toml, line 9: model.{key}: " in found and found.endswith(words)


@pytest.mark.parametrize("value", [-1e9, float("nan"), "no such word"])
def test_no_key_of_the_model_is_without_a_range(value):
    for method in METHODS.values():
        for key in {each.name for each in fields(method)} & set(ModelSection.model_fields):
            with pytest.raises(rg.InputError, match=key):
                method(**{key: value})


def test_a_script_may_give_numpy_s_numbers_and_any_spelling():
    found = rg.Splines(
        gamma=np.int64(500), regularization=np.float32(2), screen=np.False_, grid="Data Driven"
    )
    assert (found.gamma, found.regularization, found.screen, found.grid) == (500, 2, False, "data-driven")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[model]\ngamma = 500\nbandwidth = 600", "line 10: model.bandwidth: .* at most gamma, 500"),
        ("[[masses]]\ntop = 0\nbottom = 'a'\ndensity = 1e5", r"line 11: masses.0.density: .* -6000 to 6000"),
        ("[model.priors]\ndensity_sd = -1", "model.priors: priors.density_sd = -1.0 cannot be used"),
        (
            "[reference]\nw0 = 6263685.3",
            r"line 9: reference.w0: .*6263685.3 .* 62635860 to 62637860 \(m²/s²\)",
        ),
        ("[terrain]\nfile = 'a'\ndensity = 2.67", r"line 10: terrain.density: 2.67 .* 6000 \(kg/m³\)"),
        ("epoch = 25", r"line 8: ggm.epoch: 25 cannot be used. Give a number from 1900 to 2200"),
    ],
)
def test_a_number_beyond_its_range_is_named_with_its_line(refusal, text, message):
    assert re.search(message, refusal(text))


@pytest.mark.parametrize("spacing", [60, 1, [0.02, 2.5]])
def test_a_spacing_in_seconds_or_minutes_is_refused_with_the_project(refusal, spacing):
    found = refusal(overrides={"region.spacing": spacing})
    assert "region.spacing" in found and "an arc-minute is 0.0166667" in found


def test_a_grid_s_step_has_to_fit_into_the_region():
    for region, step in ((rg.Region(32, 34.5, -107.5, -105.5), 60), (rg.Region(89.5, 90, 0, 90), 0.8)):
        with pytest.raises(rg.InputError, match=f"spacing = {step} is too wide"):
            region.axes(step)
    assert [len(each) for each in rg.Region(0, 10, 0, 20).axes(5)] == [3, 5]
