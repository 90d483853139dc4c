"""The mass models of a project, and the geoid that follows from them."""

import numpy as np
import xarray as xr

from rbfgeoid.fields.field import Field
from rbfgeoid.fields.separation import geoid_separation
from rbfgeoid.formats.grids.reading import read_grid
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.workflow.dems import DEM_MARGIN
from rbfgeoid.workflow.loading import Project


def read_masses(project: Project, max_degree: int) -> list[Masses]:
    settings, found = project.settings, []
    within = settings.region.box.widened(DEM_MARGIN)
    for index, section in enumerate(settings.masses):
        with project.blame("masses", index):
            top, bottom, density = (
                read_grid(project.resolve(each), crs=section.crs, within=within)
                if isinstance(each, str)
                else each
                for each in (section.top, section.bottom, section.density)
            )
            found.append(
                Masses.between(
                    top, bottom, density, max_degree=max_degree, reference=settings.reference.system
                )
            )
    return found


def with_geoid(grid: xr.Dataset, field: Field, formula: str = "complete") -> xr.Dataset:
    """Add the `separation` and the `geoid` to that field's grid."""
    lat, lon = (each.ravel() for each in np.meshgrid(grid["lat"], grid["lon"], indexing="ij"))
    apart = grid["zeta"].copy(data=geoid_separation(field, formula, lat, lon).reshape(grid["zeta"].shape))
    return grid.assign(
        separation=apart.drop_attrs(deep=False).assign_attrs(units="m", long_name="geoid less quasigeoid"),
        geoid=(grid["zeta"] + apart).assign_attrs(units="m", long_name="geoid height", kind="geoid"),
    )
