"""A grid from one file to another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.datums import datum_of, name_of
from rbfgeoid.earth.lattice import SIGMAS
from rbfgeoid.earth.reference import LARGEST_ZETA, Reference
from rbfgeoid.earth.region import Region
from rbfgeoid.earth.tides import check_tide_system
from rbfgeoid.formats.crs import split_epoch
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import (
    KINDS,
    check_horizontal_crs,
    check_kind,
    check_vertical_datum,
    is_gravimetric,
    references_of,
    unfitted,
)
from rbfgeoid.formats.grids.reading import ending_of, read_grid
from rbfgeoid.formats.grids.writing import WITH_SIGMA, write_grid, written_names
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.ledger import ledger
from rbfgeoid.workflow.heights import geoid_of
from rbfgeoid.workflow.publishing import check_output_file
from rbfgeoid.workflow.regridding import needed_for, regridded
from rbfgeoid.workflow.surfaces import in_frame, led_between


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
        Labels for the header, such as "HREF2030", "EPSG:4258" and "EPSG:5941". A surface whose frame is known is
        transformed to one that lies over 5 cm from it, at an epoch as in "EPSG:6318@2010.0". A gravimetric surface
        is refused a datum: `fit_hybrid` fits it to one.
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
    if vertical_datum:
        _check_datum(grid, check_vertical_datum(vertical_datum))
    if from_tide_system:
        from_tide_system = check_tide_system(from_tide_system)
        if (own := grid.attrs.get("tide_system", from_tide_system)) != from_tide_system:
            raise bad_file(
                source,
                f"it says that it is {own}, which a label cannot change. Leave --from-tide-system out.",
            )
        grid = grid.assign_attrs(tide_system=from_tide_system)
    if horizontal_crs:
        grid = _in_frame(grid, horizontal_crs)
    labels = {"kind": kind, "model_name": model_name, "vertical_datum": vertical_datum}
    grid = grid.assign_attrs({key: value for key, value in labels.items() if value})
    if tide_system:
        grid = _in_tide_system(geoid_of(grid), check_tide_system(tide_system))
    write_grid(border.clip(grid) if border else grid, out)
    if "sigma" in grid.coords and ending_of(out) not in WITH_SIGMA:
        log.warning(
            "%s has no room for the standard deviations of %s. A .tif, .nc or .ggxf keeps them.", out, source
        )


def _check_datum(grid: xr.DataArray, datum: str) -> None:
    """A label may tell what a grid leads to. It cannot make it lead there."""
    source, own = grid.attrs["source"], grid.attrs.get("vertical_datum")
    if own and datum_of(own).zero != datum_of(datum).zero:
        message = f"it leads to {name_of(own)}, which a label cannot change. Fit it to {datum} with rbfgeoid hybrid."
        raise bad_file(source, message)
    if not own and is_gravimetric(grid.attrs) and grid.attrs.get("W0", Reference.w0) == Reference.w0:
        raise bad_file(source, str(unfitted(datum)))


def _in_frame(grid: xr.DataArray, name: str) -> xr.DataArray:
    frame = check_horizontal_crs(name, float(grid["lat"].mean()), float(grid["lon"].mean()))
    if grid.attrs.get("doubted") == "ellipsoid":
        grid = grid.copy(deep=False)
        del grid.attrs["ellipsoid"]
    if grid.attrs.get("holds", "a geoid") != "a geoid" or np.nanmax(np.abs(grid)) > LARGEST_ZETA:
        return grid.assign_attrs(horizontal_crs=frame)
    return in_frame(grid, frame, split_epoch(name)[1])


def _in_tide_system(grid: xr.DataArray, system: str) -> xr.DataArray:
    if "tide_system" not in grid.attrs:
        raise bad_file(grid.attrs["source"], "it states no tide system. Name it with --from-tide-system.")
    if grid.attrs.get("kind") == "hybrid":
        raise bad_file(
            grid.attrs["source"],
            "a hybrid surface has the tide system of its datum. Leave --tide-system out.",
        )
    return led_between(grid, *references_of(grid.attrs | {"tide_system": system})).assign_attrs(
        tide_system=system
    )
