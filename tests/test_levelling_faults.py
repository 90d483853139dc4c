"""A faulty levelling network gives the true heights, or none."""

import unicodedata

import numpy as np
import pytest
from helpers import table

import rbfgeoid as rg
from experiments.networks import levelling

MARKS = "id,lat,lon,H,g\nB,47.5,19.05,105,980830\nH,47.502,19.05,,980830\nI,47.502,19.053,,980830\n"


def spoiled(sections, at, blunder):
    return sections.assign(rise=sections.rise + blunder * np.isin(np.arange(sections.rise.size), at))


def errors(found, truth):
    number = found.benchmarks.geopotential.to_numpy()
    return (number - number[0] - truth) / 9.8


@pytest.mark.parametrize("datum", ["fixed", "free"])
def test_sections_that_the_others_contradict_are_left_out(datum, caplog):
    sections, benchmarks, truth = levelling(6, 1, np.random.default_rng(0))
    found = rg.adjust_levelling(spoiled(sections, [14, 47], 1.0), benchmarks, datum=datum)
    assert np.flatnonzero(found.sections.suspect).tolist() == [14, 47]
    # The far corner's sigma is 1.7 mm. Left in, the blunders cost 0.3 m.
    assert np.abs(errors(found, truth)).max() < 0.005
    assert found.summary["sd_factor"] == pytest.approx(1, abs=0.3)
    assert "B14 to B20" in caplog.text and "left out" in caplog.text


@pytest.mark.parametrize("datum", ["fixed", "free"])
def test_the_benchmarks_within_a_suspect_line_get_no_height(datum):
    sections, benchmarks, truth = levelling(5, 3, np.random.default_rng(0))
    at = np.flatnonzero((sections["from"] == "B49") & (sections["to"] == "B50"))
    found = rg.adjust_levelling(spoiled(sections, at, 0.1), benchmarks, datum=datum)
    error = errors(found, truth)
    assert found.sections.suspect.sum() == 3
    assert np.isnan(error).sum() == np.isnan(found.benchmarks.normal_sigma).sum() == 2
    assert np.nanmax(np.abs(error)) < 0.008


def test_a_large_sound_network_loses_no_section():
    for seed in range(3):
        sections, benchmarks, _ = levelling(32, 1, np.random.default_rng(seed))
        found = rg.adjust_levelling(sections, benchmarks)
        assert found.summary["suspects"] == 0


def level(folder, sections, marks=MARKS, **options):
    (folder / "s.csv").write_text(sections, "utf-8")
    (folder / "m.csv").write_text(marks, "utf-8")
    return rg.level(folder / "s.csv", folder / "m.csv", folder / "out", **options).benchmarks


def test_a_lone_loop_that_misses_is_refused_until_its_sigma_is_true(tmp_path):
    loop = "from,to,length [m],dh\nB,H,300,0.51\nH,I,300,-0.07\nI,B,300,-0.41\n"
    with pytest.raises(rg.InputError, match=r"miss by up to 32 times .* B to H, H to I, I to B"):
        level(tmp_path, loop)
    assert not (tmp_path / "out").exists()
    np.testing.assert_allclose(
        level(tmp_path, loop, sigma_per_km=0.03).normal, [105, 105.5, 105.42], atol=1e-4
    )


@pytest.mark.parametrize(
    ("rows", "cure"),
    [("B,H,250,0.51\nH,I,230,-0.07\n", "length [m]"), ("B,H,0.25,510\nH,I,0.23,-70\n", "dh [mm]")],
)
def test_a_unit_that_the_places_contradict_is_refused(tmp_path, rows, cure):
    header = "from,to,length,dh\n"
    with pytest.raises(rg.InputError) as caught:
        level(tmp_path, header + rows)
    assert cure in str(caught.value)
    found = level(tmp_path, header.replace(cure.split()[0], cure) + rows)
    np.testing.assert_allclose(found.normal, [105, 105.51, 105.44], atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [unicodedata.normalize("NFD", "Alte Mühle"), "Alte\xa0Mühle", "Alte  Mühle", "Alte Müh\xadle\u200b"],
)
def test_names_that_look_the_same_are_one_benchmark(name):
    marks = table(id=["A", "Alte Mühle"], lat=47.5, lon=19.0, gravity=980_830.0, height=[100, np.nan])
    sections = table(**{"from": ["A"], "to": [name]}, rise=1.75, length=1.0).rename(point="section")
    assert rg.adjust_levelling(sections, marks).benchmarks.normal[1] == pytest.approx(101.75, abs=1e-4)
