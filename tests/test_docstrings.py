"""The examples in the public docstrings, run as a user would after `rg.write_demo("demo")`."""

import doctest
import inspect
import pkgutil
import re

import numpy as np
import pytest
import xarray as xr

import grids
import rbfgeoid as rg
import regularization
from experiments.tables import MANUAL

PACKAGES = rg, grids, regularization


def is_ours(thing):
    module = inspect.getmodule(getattr(thing, "fget", thing))
    return module is not None and any(name.__name__ in module.__name__.split(".") for name in PACKAGES)


def public_things():
    """By name: what the packages export, the classes that their calls return, and the members of all these."""
    things = {f"{each.__name__}.{name}": getattr(each, name) for each in PACKAGES for name in each.__all__}
    for path in re.findall(r"^::: (\S+)", (MANUAL / "reference.md").read_text("utf-8"), re.MULTILINE):
        things.setdefault(path, pkgutil.resolve_name(path))
    for path, owner in list(things.items()):
        if inspect.isclass(owner) or inspect.ismodule(owner):
            things |= {f"{path}.{name}": each for name, each in inspect.getmembers(owner) if name[0] != "_"}
    return {path: each for path, each in things.items() if is_ours(each)}


THINGS = public_things()
# An inherited docstring is run once, under its first name.
EXAMPLES = {each.__doc__: path for path, each in reversed(THINGS.items()) if ">>>" in (each.__doc__ or "")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    rg.write_demo(folder / "demo")
    return folder


@pytest.mark.parametrize("path", sorted(EXAMPLES.values()))
@pytest.mark.slow
def test_the_example_prints_what_it_shows(path, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"rg": rg, "np": np, "xr": xr, "grids": grids, "regularization": regularization}
    example, report = doctest.DocTestParser().get_doctest(THINGS[path].__doc__, names, path, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example, out=report.append)
    assert (attempted or "+SKIP" in example.docstring) and not failed, "".join(report)


def test_every_public_function_and_class_has_an_example():
    owed = [f"rbfgeoid.{name}" for name in rg.__all__] + [f"grids.{name}" for name in grids.__all__]
    owed += [f"regularization.{name}" for name in ("tikhonov", "NormalEquations", "log_density", "newton")]
    assert [path for path in owed if path in THINGS and THINGS[path].__doc__ not in EXAMPLES] == []
