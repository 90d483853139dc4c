"""What a program, a project or a stored file may count on in every later release."""

import gzip
import inspect
import pkgutil
import re
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
import typer
import xarray as xr

import rbfgeoid as rg
from rbfgeoid.cli.commands import app
from rbfgeoid.workflow.project import Section, Settings

DOCS, PROMISED = Path(__file__).parents[1] / "docs", Path(__file__).with_name("promised")
REFERENCE = dict(
    re.findall(
        r"^::: (?:rbfgeoid\.)?(\S+)(?:\n.*?members: \[(.*?)\])?",
        (DOCS / "reference.md").read_text("utf-8"),
        re.MULTILINE,
    )
)


def arguments(function):
    signature = inspect.signature(function)
    plain = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return str(inspect.Signature(plain))


def python_lines():
    for path, members in REFERENCE.items():
        is_sibling = path.startswith(("grids.", "regularization."))
        found = pkgutil.resolve_name(path if is_sibling else f"rbfgeoid.{path}")
        name = path if is_sibling else path.rpartition(".")[2]
        unmade = ("Field", "InputError", "Masses", "Noise", "Term", "Solution", "Curves")
        is_called = name == path and not name.endswith(unmade)
        yield name + (arguments(found) if is_called else "")
        for member in filter(None, members.split(", ")):
            own = getattr(found, "__dataclass_fields__", {}).get(member) or getattr(found, member)
            yield f"{name}.{member}" + (arguments(own) if callable(own) else "")


def command_lines():
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        yield " ".join(
            ["rbfgeoid", name, *(word for each in command.params for word in each.opts + each.secondary_opts)]
        )


def project_keys():
    for table, field in Settings.model_fields.items():
        kinds = [each for each in (field.annotation, *get_args(field.annotation)) if inspect.isclass(each)]
        section = next((each for each in kinds if issubclass(each, Section)), None)
        yield from [f"{table}.{key}" for key in section.model_fields] if section else [table]


def test_the_interface_is_the_promised_one():
    # Add to that file with care. A line may change only so that all it allowed still works.
    promised = (PROMISED / "interface.txt").read_text(encoding="utf-8").splitlines()
    assert [*python_lines(), *command_lines(), *project_keys()] == promised


def test_the_manual_names_every_key_and_every_public_name():
    keys = (DOCS / "project.md").read_text(encoding="utf-8")
    assert [key for key in project_keys() if not re.search(rf"[`.]{key.rpartition('.')[2]}`", keys)] == []
    assert sorted(name for name in REFERENCE if "." not in name) == rg.__all__


@pytest.mark.parametrize("name", ["model1_patches", "model1_hybrid", "model2_splines", "model3_run"])
def test_a_stored_model_still_predicts_what_it_did(name, tmp_path):
    """Between them, the files of each format version hold every kind of group, cut down to a few nodes."""
    (tmp_path / "model.nc").write_bytes(gzip.decompress((PROMISED / f"{name}.nc.gz").read_bytes()))
    expected = pd.read_csv(PROMISED / f"{name}.csv").rename_axis("point")
    found = rg.read_model(tmp_path / "model.nc").predict(
        xr.Dataset.from_dataframe(expected[["lat", "lon", "height"]])
    )
    # That run's distant terrain is summed in float32, which systems round apart by 1e-5 arc-seconds.
    atol = 1e-4 if name == "model3_run" else 1e-5
    pd.testing.assert_frame_equal(found.to_dataframe()[list(expected)], expected, rtol=1e-4, atol=atol)
