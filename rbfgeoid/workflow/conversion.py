"""A grid from one file to another."""

from collections.abc import Sequence
from pathlib import Path

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.lattice import SIGMAS
from rbfgeoid.earth.region import Region
from rbfgeoid.earth.tides import check_tide_system, zeta_shift
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import KINDS, check_kind
from rbfgeoid.formats.grids.reading import ending_of, read_grid
from rbfgeoid.formats.grids.writing import WITH_SIGMA, write_grid, written_names
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.heights import geoid_of
from rbfgeoid.workflow.publishing import check_output_file
from rbfgeoid.workflow.regridding import needed_for, regridded


@ledger()
def convert_grid(
    source: FilePath,
    out: FilePath,
    *,
    crs: str | None = None,
    unit: str | None = None,
    tide_system: str | None = None,
    from_tide_system: str | None = None,
    kind: str | None = None,
    model_name: str | None = None,
    horizontal_crs: str | None = None,
    vertical_datum: str | None = None,
    border: Border | None = None,
    window: Region | None = None,
    spacing: float | Sequence[float] | None = None,
) -> None:
    """Write a grid in another format, and perhaps in another tide system, with other labels, cut or resampled.

    Parameters
    ----------
    source : str or pathlib.Path
        A grid, or a folder of tiles.
    out : str or pathlib.Path
        The file to write, whose ending names the format.
    crs, unit, from_tide_system : str, optional
        Of a grid that does not state them, such as "EPSG:32632", "mm" and "tide_free". The result is in m.
    tide_system : str, optional
        "tide_free", "zero_tide" or "mean_tide", to convert a geoid to.
    kind : str, optional
        Of a grid that does not state it, such as "quasigeoid", "geoid" or "hybrid". See `write_grid`.
    model_name, horizontal_crs, vertical_datum : str, optional
        Labels for the header, such as "HREF2030", "EPSG:4258" and "EPSG:5941". They change no value.
    border : Border, optional
        From `read_border`. The grid is void outside it.
    window : Region, optional
        The part to keep. Without a `spacing`, these are the grid's own nodes that cover it.
    spacing : float or pair of floats, optional
        Of new nodes, in degrees, or of latitude and of longitude. They start at the south-west corner of the window
        or the grid, and are interpolated bilinearly. Any σ gains what interpolation among them loses.

    Examples
    --------
    >>> rg.convert_grid("demo/synthetic/dem.tif", "dem.gtx")
    """
    for name in written_names(Path(out).name):
        check_output_file(Path(out).with_name(name), "convert", [Path(source)])
    grid = regridded(read_grid(source, crs=crs, within=needed_for(window, spacing)), window, spacing)
    if unit:
        if (size := unit_size(unit, "m")) is None:
            raise InputError(f"unit = {unit!r} is no length. Give m, cm, mm, ft or usft.")
        if "units" in grid.attrs:
            raise bad_file(source, "it states its unit, which is used. Leave unit out.")
        grid = grid.copy(data=grid.to_numpy() * size).assign_attrs(units="m")
        grid = grid.assign_coords(
            {name: grid[name].variable * size for name in SIGMAS if name in grid.coords}
        )
    if kind and grid.attrs.get("kind", kind := check_kind(kind)) != kind:
        stated = KINDS[grid.attrs["kind"]].words
        raise bad_file(
            source, f"it says that it holds {stated}, which a label cannot change. Leave kind out."
        )
    labels = {"model_name": model_name, "horizontal_crs": horizontal_crs, "vertical_datum": vertical_datum}
    grid = grid.assign_attrs({key: value for key, value in (labels | {"kind": kind}).items() if value})
    if from_tide_system:
        grid = grid.assign_attrs(tide_system=check_tide_system(from_tide_system))
    if tide_system:
        if "tide_system" not in geoid_of(grid).attrs:
            raise bad_file(source, "it states no tide system. Name it with --from-tide-system.")
        tide_system = check_tide_system(tide_system)
        shift = zeta_shift(grid["lat"].to_numpy(), grid.attrs["tide_system"], tide_system)
        grid = grid.copy(data=grid.to_numpy() + shift[:, None]).assign_attrs(tide_system=tide_system)
    write_grid(border.clip(grid) if border else grid, out)
    if "sigma" in grid.coords and ending_of(out) not in WITH_SIGMA:
        log.warning(
            "%s has no room for the standard deviations of %s. A .tif or a .nc keeps them.", out, source
        )
