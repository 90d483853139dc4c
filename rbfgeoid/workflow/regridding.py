"""A grid with its σ, cut to a window or put on other nodes."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import SIGMAS, Lattice
from rbfgeoid.earth.region import Region, Steps
from rbfgeoid.earth.resampling import cut, resampled, resampling_variance, spaced_axes
from rbfgeoid.support.errors import log
from rbfgeoid.support.settings import checked

Spacing = float | Sequence[float] | None


def needed_for(window: Region | None, spacing: Spacing) -> Region | None:
    """The last new node may lie beyond the window."""
    return window.widened(max(_steps(spacing))) if window and spacing is not None else window


def _steps(spacing: Spacing) -> list[float]:
    return checked("spacing", np.ravel(spacing).tolist(), Steps)  # type: ignore[arg-type]


def regridded(grid: xr.DataArray, window: Region | None, spacing: Spacing) -> xr.DataArray:
    if window is None and spacing is None:
        return grid
    names = [name for name in SIGMAS if name in grid.coords]
    old, *sigmas = (Lattice.of(each) for each in (grid, *(grid[name] for name in names)))
    if around := needed_for(window, spacing):
        old, *sigmas = (cut(each, around) for each in (old, *sigmas))
    new, errors = old, [each.values for each in sigmas]
    if spacing is not None:
        axes = spaced_axes(old, _steps(spacing), window)
        new = resampled(old, *axes)
        loss = resampling_variance(old, new) if sigmas else 0
        errors = [np.sqrt(resampled(each, *axes).values ** 2 + loss) for each in sigmas]
    _warn_if_short(new, old, window)
    coords = {name: (("lat", "lon"), each) for name, each in zip(names, errors, strict=True)}
    return new.labelled().assign_coords(coords).assign_attrs(grid.attrs)


def _warn_if_short(new: Lattice, old: Lattice, window: Region | None) -> None:
    lat, lon = old.lat[[0, -1]], old.lon[[0, -1]]
    if window:
        lat, lon = np.array([(window.south, window.north), (window.west, window.west + window.width)])
    if not new.closed().covers(lat, lon, rim=0.01).all():
        asked = f"the window, {window}" if window else f"the grid, {old.extent}"
        log.warning(
            "%s: it has values for new nodes at %s, which is less than %s.", old.source, new.extent, asked
        )
