"""A window of a grid, and the grid on other nodes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import ARC_UNITS, MOST_GRID_NODES, Region
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, listed

# In steps. Coordinates are often stored rounded.
SLACK = 1e-3
# The loss at a node is the mean over so many random places in each cell, smoothed over so many cells.
PLACES_PER_CELL, SMOOTHING = 8, 0.8


def cut(grid: Lattice, window: Region) -> Lattice:
    """The fewest nodes that cover what the grid has of the window, with the window's longitudes."""
    north, east = grid.steps
    if around := grid.around(window, 2 * max(north, east)):
        rows = _covering(around.lat, window.south, window.north, north)
        columns = _covering(around.lon, window.west, window.west + window.width, east)
        if min(rows.sum(), columns.sum()) > 1:
            lat, lon = (each.round(11) + 0 for each in (around.lat[rows], around.lon[columns]))
            return Lattice(lat, lon, around.values[np.ix_(rows, columns)], grid.source)
    raise bad_file(
        grid.source, f"it misses the region, and all of {window}. Give south, north, west and east."
    )


def _covering(axis: Floats, low: float, high: float, step: float) -> np.ndarray:
    return (axis > low - (1 - SLACK) * step) & (axis < high + (1 - SLACK) * step)


def spaced_axes(grid: Lattice, spacing: Sequence[float], window: Region | None) -> tuple[Floats, Floats]:
    """Nodes at these steps from the south-west corner of the window or the grid, as far as both reach."""
    steps = np.broadcast_to(spacing, 2)
    own = np.array([grid.lat[[0, -1]], grid.lon[[0, -1]]])
    asked = own
    if window:
        own[1] += window.unwrap(own[1].mean()) - own[1].mean()
        asked = np.array([(window.south, window.north), (window.west, window.west + window.width)])
    start, slack = asked[:, 0], SLACK * np.minimum(grid.steps, steps) / 10
    first = np.ceil((own[:, 0] - slack - start) / steps).clip(0)
    last = np.minimum(np.ceil((asked[:, 1] - slack - start) / steps), (own[:, 1] + slack - start) // steps)
    if (counts := (last - first + 1).clip(0)).min() < 2 or counts.prod() > MOST_GRID_NODES:
        raise InputError(
            f"spacing = {listed(spacing)} gives {counts[0]:,.0f} × {counts[1]:,.0f} nodes on {grid.source}. "
            f"Give degrees that make between 2 × 2 and {MOST_GRID_NODES:,} nodes: {ARC_UNITS}."
        )
    lat, lon = (np.round(start[i] + steps[i] * np.arange(first[i], last[i] + 1), 11) for i in range(2))
    return lat, lon


def resampled(grid: Lattice, lat: Floats, lon: Floats) -> Lattice:
    return Lattice(lat, lon, grid.bilinear(lat[:, None], lon), grid.source)


def resampling_variance(old: Lattice, new: Lattice) -> Floats:
    """At the new nodes: by how much the mean square error of interpolation among them exceeds that among the old.

    Both errors are taken against the old grid with its curvature. What that still lacks is lost by both alike.
    """
    lat, lon = (
        np.linspace(own[0], own[-1], max(min(own.size, round(np.ptp(own) / step) + 1), 2))
        for own, step in zip((new.lat, new.lon), old.steps, strict=True)
    )
    cells = Lattice(lat, lon, np.empty((lat.size, lon.size)))
    bends = [replace(old, values=_second_differences(old.values, axis)) for axis in (0, 1)]
    random, sums = np.random.default_rng(0), np.zeros((2, lat.size, lon.size))
    for _ in range(PLACES_PER_CELL):
        north, east = random.uniform(-0.5, 0.5, sums.shape) * np.reshape(cells.steps, (2, 1, 1))
        place = lat[:, None] + north, lon + east
        within = np.array(old.position(*place)) % 1
        bow = sum(
            each * (1 - each) / 2 * bend.bilinear(*place) for each, bend in zip(within, bends, strict=True)
        )
        added = (old.bilinear(*place) - bow - new.bilinear(*place)) ** 2 - bow**2
        counts = np.isfinite(added) & new.covers(*place, rim=0)
        sums += np.where(counts, added, 0), counts
    total, count = ndimage.gaussian_filter(sums, (0, SMOOTHING, SMOOTHING))
    mean = replace(cells, values=(total / np.maximum(count, 1e-30)).clip(0))
    return resampled(mean, new.lat, new.lon).values


def _second_differences(values: Floats, axis: int) -> Floats:
    """Zero on the edges and beside voids."""
    return np.nan_to_num(np.diff(values.astype(float), 2, axis, prepend=np.nan, append=np.nan))
