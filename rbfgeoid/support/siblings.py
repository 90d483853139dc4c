"""The packages that are installed beside rbfgeoid, loaded by their place and not by their name.

`import grids` finds a user's own grids.py first, if one lies beside their script.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

INSTALLED_IN = Path(__file__).resolve().parents[2]


def stand_in_for(name: str) -> None:
    """Replace the module `rbfgeoid.support.grids`, say, by the package `grids` beside rbfgeoid."""
    spec = PathFinder.find_spec(name, [str(INSTALLED_IN)])
    assert spec and spec.loader
    sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
