"""Regional quasigeoids from gravity, a global gravity model and a terrain model.

These names are the public API. Each is imported on first use, so importing the package loads no numerics.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rbfgeoid.demo.files import write_demo as write_demo
    from rbfgeoid.earth.reference import Reference as Reference
    from rbfgeoid.earth.region import Region as Region
    from rbfgeoid.estimators.collocation import Collocation as Collocation
    from rbfgeoid.estimators.means import block_means as block_means
    from rbfgeoid.estimators.splines import Splines as Splines
    from rbfgeoid.estimators.stokes import Stokes as Stokes
    from rbfgeoid.fields.field import Field as Field
    from rbfgeoid.formats.cache import clear_cache as clear_cache
    from rbfgeoid.formats.grids.registry import read_grid as read_grid
    from rbfgeoid.formats.grids.registry import write_grid as write_grid
    from rbfgeoid.formats.modelfile import read_model as read_model
    from rbfgeoid.formats.models import read_ggm as read_ggm
    from rbfgeoid.formats.models import read_topography as read_topography
    from rbfgeoid.formats.results import write_points as write_points
    from rbfgeoid.formats.tables.network import read_benchmarks as read_benchmarks
    from rbfgeoid.formats.tables.network import read_sections as read_sections
    from rbfgeoid.formats.tables.points import read_levelling as read_levelling
    from rbfgeoid.formats.tables.points import read_observations as read_observations
    from rbfgeoid.formats.tables.points import read_points as read_points
    from rbfgeoid.harmonics.join import join_models as join_models
    from rbfgeoid.heights.astrogeodetic import astrogeodetic_profile as astrogeodetic_profile
    from rbfgeoid.heights.astrogeodetic import local_geoid as local_geoid
    from rbfgeoid.heights.gravity import compare_gravity_methods as compare_gravity_methods
    from rbfgeoid.heights.gravity import gravity_from as gravity_from
    from rbfgeoid.heights.gravity import roughness as roughness
    from rbfgeoid.heights.levelling import Levelling as Levelling
    from rbfgeoid.heights.levelling import adjust_levelling as adjust_levelling
    from rbfgeoid.heights.networks import Network as Network
    from rbfgeoid.heights.networks import adjust_network as adjust_network
    from rbfgeoid.heights.networks import adjust_trigonometric as adjust_trigonometric
    from rbfgeoid.heights.plumbline import plumb_line as plumb_line
    from rbfgeoid.heights.spacing import gravity_spacing_errors as gravity_spacing_errors
    from rbfgeoid.heights.systems import convert_height_system as convert_height_system
    from rbfgeoid.heights.systems import levelling_corrections as levelling_corrections
    from rbfgeoid.heights.transformations import Transformation as Transformation
    from rbfgeoid.heights.transformations import direct_transformation as direct_transformation
    from rbfgeoid.heights.transformations import fit_transformation as fit_transformation
    from rbfgeoid.integration.classical import stokes_geoid as stokes_geoid
    from rbfgeoid.support.compute import show_progress as show_progress
    from rbfgeoid.support.errors import InputError as InputError
    from rbfgeoid.terrain.bodies import Masses as Masses
    from rbfgeoid.terrain.model import ResidualTerrain as ResidualTerrain
    from rbfgeoid.workflow.budget import error_budget as error_budget
    from rbfgeoid.workflow.checking import check_project as check_project
    from rbfgeoid.workflow.comparison import compare_grids as compare_grids
    from rbfgeoid.workflow.conversion import convert_grid as convert_grid
    from rbfgeoid.workflow.heights import convert_heights as convert_heights
    from rbfgeoid.workflow.hybrid import Hybrid as Hybrid
    from rbfgeoid.workflow.hybrid import fit_hybrid as fit_hybrid
    from rbfgeoid.workflow.inputs import read_terrain as read_terrain
    from rbfgeoid.workflow.level import level as level
    from rbfgeoid.workflow.run import Result as Result
    from rbfgeoid.workflow.run import run as run
    from rbfgeoid.workflow.simulation import simulate as simulate
    from rbfgeoid.workflow.starting import init_project as init_project
    from rbfgeoid.workflow.sweep import sweep as sweep
    from rbfgeoid.workflow.validation import Validation as Validation
    from rbfgeoid.workflow.validation import validate as validate

_HOMES = {
    "Collocation": "estimators.collocation",
    "Field": "fields.field",
    "Hybrid": "workflow.hybrid",
    "InputError": "support.errors",
    "Levelling": "heights.levelling",
    "Masses": "terrain.bodies",
    "Network": "heights.networks",
    "Reference": "earth.reference",
    "Region": "earth.region",
    "ResidualTerrain": "terrain.model",
    "Result": "workflow.run",
    "Splines": "estimators.splines",
    "Stokes": "estimators.stokes",
    "Transformation": "heights.transformations",
    "Validation": "workflow.validation",
    "adjust_levelling": "heights.levelling",
    "adjust_network": "heights.networks",
    "adjust_trigonometric": "heights.networks",
    "astrogeodetic_profile": "heights.astrogeodetic",
    "block_means": "estimators.means",
    "check_project": "workflow.checking",
    "clear_cache": "formats.cache",
    "compare_gravity_methods": "heights.gravity",
    "compare_grids": "workflow.comparison",
    "convert_grid": "workflow.conversion",
    "convert_height_system": "heights.systems",
    "convert_heights": "workflow.heights",
    "direct_transformation": "heights.transformations",
    "error_budget": "workflow.budget",
    "fit_hybrid": "workflow.hybrid",
    "fit_transformation": "heights.transformations",
    "gravity_from": "heights.gravity",
    "gravity_spacing_errors": "heights.spacing",
    "init_project": "workflow.starting",
    "join_models": "harmonics.join",
    "level": "workflow.level",
    "levelling_corrections": "heights.systems",
    "local_geoid": "heights.astrogeodetic",
    "plumb_line": "heights.plumbline",
    "read_benchmarks": "formats.tables.network",
    "read_ggm": "formats.models",
    "read_grid": "formats.grids.registry",
    "read_levelling": "formats.tables.points",
    "read_model": "formats.modelfile",
    "read_observations": "formats.tables.points",
    "read_points": "formats.tables.points",
    "read_sections": "formats.tables.network",
    "read_terrain": "workflow.inputs",
    "read_topography": "formats.models",
    "roughness": "heights.gravity",
    "run": "workflow.run",
    "show_progress": "support.compute",
    "simulate": "workflow.simulation",
    "stokes_geoid": "integration.classical",
    "sweep": "workflow.sweep",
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
