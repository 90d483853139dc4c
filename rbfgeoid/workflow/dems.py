"""The DEMs of a project."""

from dataclasses import replace

import numpy as np

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.formats.grids.reading import read_grid, read_tiles
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import bad_file
from rbfgeoid.workflow.loading import Project

# Degrees of arc of DEM that are kept around the region: the observations' reach and the far zone beyond it.
DEM_MARGIN = 6.0
# Codes for a void that files often fail to declare.
_VOIDS = (-9999, 9999, -32767, -32768, 32767, -99999, 99999, -999999)


def read_dems(project: Project) -> list[Lattice]:
    section, region = project.settings.terrain, project.settings.region.box
    if section is None:
        return []
    wholes = [_downloaded(project)] if section.name else []
    for name in section.file:
        grid = read_grid(project.resolve(name), crs=section.crs, within=region.widened(DEM_MARGIN))
        if grid.attrs.get("units", "m") != "m":
            raise bad_file(grid.attrs["source"], f"its values are in {grid.attrs['units']}. Give a DEM.")
        whole = Lattice.of(grid)
        whole.values[np.isin(whole.values, _VOIDS) | (np.abs(whole.values) > 1e30)] = np.nan
        size = 1.0 if "units" in grid.attrs else unit_size(section.unit, "m")
        wholes.append(whole if size == 1 else replace(whole, values=whole.values * size))
    dems = []
    for whole in wholes:
        if (dem := whole.around(region, DEM_MARGIN)) is None:
            raise bad_file(
                whole.source, f"the DEM ({whole.extent}) misses the region ({region}). Check both."
            )
        dems.append(dem)
    lat = np.linspace(region.south, region.north, 101)[:, None]
    lon = region.west + np.linspace(0, region.width, 101)
    covered = np.any([dem.covers(lat, lon, rim=1.0) for dem in dems], axis=0)
    if not covered.all():
        raise bad_file(
            dems[-1].source,
            f"the DEM ({dems[-1].extent}) misses {100 * (1 - covered.mean()):.0f}% of the region ({region}). "
            f"List a wider DEM after it, or shrink [region] in {project.path}.",
        )
    return dems


def _downloaded(project: Project) -> Lattice:
    """Copernicus leaves the open sea out, and sets the rest of it to zero."""
    section = project.settings.terrain
    assert section is not None
    land = Lattice.of(read_tiles(str(section.name), project.downloads("terrain")))
    whole = land.padded_to(project.download_region)
    # Where a wider DEM follows, its sea floor is to fill the voids.
    whole.values[np.nan_to_num(whole.values) == 0] = np.nan if section.file else 0
    return whole
