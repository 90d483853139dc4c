"""Project files as Windows' users write them, and the lines that messages name."""

import pytest

import rbfgeoid as rg
from rbfgeoid.formats.toml import line_of_key, read_toml
from rbfgeoid.workflow.loading import load_project

EVERY_PATH = """
[region]
south = 60
north = 61
west = 5
east = 6
border = PATH
[ggm]
file = [PATH]
errors = PATH
[terrain]
file = [
    PATH,
]
reference = PATH
[[observations]]
file = PATH
kind = "anomaly"
[[masses]]
top = PATH
bottom = PATH
density = PATH
[model]
spectrum = PATH
reuse = PATH
[validation]
file = PATH
deflections = PATH
"""


def saved(folder, text, newline="\n"):
    (folder / "p.toml").write_text(text, "utf-8", newline=newline)
    return folder / "p.toml"


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r'"C:\Users\Bjørn\g.csv"', "C:/Users/Bjørn/g.csv"),
        (r'"data\new\tiles\b\f\results"', "data/new/tiles/b/f/results"),
        (r'"data\uk\2020"', "data/uk/2020"),
        (r'"\\server\share\g.csv"', "//server/share/g.csv"),
        (r'"\\server\new\results"', "//server/new/results"),
        (r'"\\\\server\\share\\new"', "//server/share/new"),
        (r"'\\server\new'", "//server/new"),
        ('"tiles\\"', "tiles/"),
        (r'"Bj\u00f8rn\\g.csv"', "Bjørn/g.csv"),
    ],
)
def test_backslashes_work_in_every_key_that_names_a_file(tmp_path, written, meant):
    text = r'title = "\"Tr\u00f8ndelag\"\t2030"' + EVERY_PATH.replace("PATH", written)
    project = load_project(saved(tmp_path, text, "\r\n"))
    assert [name for _, name in project.files()] == [meant] * EVERY_PATH.count("PATH")
    assert project.settings.title == '"Trøndelag"\t2030'


def test_a_sweep_s_paths_get_slashes_and_other_text_keeps_its_backslash(tmp_path):
    text = r"""
    title = "A\B"
    vary = {"ggm.file" = ["models\new.gfc"], terrain.file = ["dem\tiles"]}"""
    assert read_toml(saved(tmp_path, text)) == {
        "title": "A\\B",
        "vary": {"ggm.file": ["models/new.gfc"], "terrain": {"file": ["dem/tiles"]}},
    }


LAYOUTS = r'''# The region, and model.gamma = 1
title = """
[model]
gamma = 2"""
region = {south = 60, north = 61}
ggm.max_degree = 300
[[observations]]
file = "C:\Users\kind.csv"
reject = [
    "kind",
]
kind = "anomaly"
[[observations]]
# kind = "gravity"
"kind" = "anomaly"
[model]
gamma = 3
[model.priors]
gamma = 4
[vary]
model.kernel = ["shannon"]
"model.gamma" = [5]
'''


@pytest.mark.parametrize(
    ("key", "line"),
    [
        (["title"], 2),
        (["region", "north"], 5),
        (["ggm", "max_degree"], 6),
        (["observations", 0, "reject", 0], 9),
        (["observations", 0, "kind"], 12),
        (["observations", 1, "file"], 13),
        (["observations", 1, "kind"], 15),
        (["model"], 16),
        (["model", "gamma"], 17),
        (["model", "priors", "gamma"], 19),
        (["vary", "model.kernel"], 21),
        (["vary", "model.gamma"], 22),
        (["terrain", "file"], None),
    ],
    ids=str,
)
def test_a_key_s_line_is_found_in_any_layout(tmp_path, key, line):
    assert line_of_key(saved(tmp_path, LAYOUTS, "\r\n"), key) == line


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nfile = data\\g.csv\n", "line 2: .* Text needs quotes"),
        ('a = 1\nfile = "C:\\g.csv\nb = 2', "line 2: .* has to be closed"),
        ("a = [1,\n2,", "line 2: .* has to be closed"),
        ("a = 1\n\na = 2\n", "line 3: .* each key and .heading. once"),
    ],
)
def test_a_fault_of_syntax_is_told_with_its_line_and_cure(tmp_path, text, message):
    with pytest.raises(rg.InputError, match=f"p.toml, {message}"):
        read_toml(saved(tmp_path, text))
