"""Regional quasigeoids from gravity, a global gravity model and a terrain model.

These names are the public API. Each is imported on first use, so importing the package loads no numerics.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rbfgeoid.demo.files import write_demo as write_demo
    from rbfgeoid.earth.reference import Reference as Reference
    from rbfgeoid.earth.region import Region as Region
    from rbfgeoid.estimators.splines import Splines as Splines
    from rbfgeoid.fields.field import Field as Field
    from rbfgeoid.formats.cache import clear_cache as clear_cache
    from rbfgeoid.formats.grids.registry import read_grid as read_grid
    from rbfgeoid.formats.grids.registry import write_grid as write_grid
    from rbfgeoid.formats.modelfile import read_model as read_model
    from rbfgeoid.formats.models import read_ggm as read_ggm
    from rbfgeoid.formats.models import read_topography as read_topography
    from rbfgeoid.formats.results import write_points as write_points
    from rbfgeoid.formats.tables.points import read_levelling as read_levelling
    from rbfgeoid.formats.tables.points import read_observations as read_observations
    from rbfgeoid.formats.tables.points import read_points as read_points
    from rbfgeoid.harmonics.join import join_models as join_models
    from rbfgeoid.support.compute import show_progress as show_progress
    from rbfgeoid.support.errors import InputError as InputError
    from rbfgeoid.terrain.model import ResidualTerrain as ResidualTerrain
    from rbfgeoid.workflow.checking import check_project as check_project
    from rbfgeoid.workflow.conversion import convert_grid as convert_grid
    from rbfgeoid.workflow.heights import convert_heights as convert_heights
    from rbfgeoid.workflow.inputs import read_terrain as read_terrain
    from rbfgeoid.workflow.run import Result as Result
    from rbfgeoid.workflow.run import run as run
    from rbfgeoid.workflow.starting import init_project as init_project
    from rbfgeoid.workflow.validation import Validation as Validation
    from rbfgeoid.workflow.validation import validate as validate

_HOMES = {
    "Field": "fields.field",
    "InputError": "support.errors",
    "Reference": "earth.reference",
    "Region": "earth.region",
    "ResidualTerrain": "terrain.model",
    "Result": "workflow.run",
    "Splines": "estimators.splines",
    "Validation": "workflow.validation",
    "check_project": "workflow.checking",
    "convert_heights": "workflow.heights",
    "clear_cache": "formats.cache",
    "convert_grid": "workflow.conversion",
    "init_project": "workflow.starting",
    "join_models": "harmonics.join",
    "read_ggm": "formats.models",
    "read_grid": "formats.grids.registry",
    "read_levelling": "formats.tables.points",
    "read_model": "formats.modelfile",
    "read_observations": "formats.tables.points",
    "read_points": "formats.tables.points",
    "read_terrain": "workflow.inputs",
    "read_topography": "formats.models",
    "run": "workflow.run",
    "show_progress": "support.compute",
    "validate": "workflow.validation",
    "write_demo": "demo.files",
    "write_grid": "formats.grids.registry",
    "write_points": "formats.results",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rbfgeoid' has no attribute {name!r}")
    return getattr(import_module(f"rbfgeoid.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
