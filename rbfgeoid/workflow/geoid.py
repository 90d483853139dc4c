"""The mass models of a project, and the geoid that follows from them."""

from functools import partial

import numpy as np
import xarray as xr

from rbfgeoid.earth.interpolation import interpolation_variance
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.separation import geoid_height, geoid_separation, separation_variance
from rbfgeoid.formats.grids.reading import read_grid
from rbfgeoid.support.compute import Floats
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
    """Add the `separation` and the `geoid` to that field's grid, and their σ if ζ has one."""
    zeta = grid["zeta"].transpose("lat", "lon")
    lat, lon = (each.ravel() for each in np.meshgrid(grid["lat"], grid["lon"], indexing="ij"))

    def layer(values: Floats, words: str, **labels: str) -> xr.DataArray:
        bare = zeta.copy(data=values.reshape(zeta.shape)).drop_attrs(deep=False)
        return bare.assign_attrs(units="m", long_name=words, **labels)

    apart = geoid_separation(field, formula, lat, lon)
    geoid = layer(zeta.to_numpy().ravel() + apart, "geoid height", kind="geoid")
    grid = grid.assign(separation=layer(apart, "geoid less quasigeoid"), geoid=geoid)
    if "zeta_sigma" not in grid:
        return grid
    of_separation = separation_variance(field, field._on_ground(lat, lon))
    if formula != "complete":
        of_separation += (apart - geoid_separation(field, "complete", lat, lon)) ** 2
    lost = interpolation_variance(Lattice.of(geoid), partial(geoid_height, field, formula)).ravel()
    at_nodes = grid["zeta_sigma"] ** 2 - grid.get("zeta_sigma_interpolation", 0) ** 2
    whole = at_nodes.transpose("lat", "lon").to_numpy().ravel().clip(0) + of_separation + lost
    labels = {"kind": "sigma", "base_kind": "geoid"}
    return grid.assign(
        separation_sigma=layer(np.sqrt(of_separation), "standard deviation of the separation", kind="sigma"),
        geoid_sigma=layer(np.sqrt(whole), "standard deviation of the geoid", **labels),
        geoid_sigma_interpolation=layer(
            np.sqrt(lost), "standard deviation from interpolating the grid", **labels
        ),
    )
