"""What bilinear interpolation among the nodes of a grid loses of a surface."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.support.compute import Floats

# The true values at latitudes and longitudes.
Surface = Callable[[Floats, Floats], Floats]
# A small grid is probed so often in each cell, up to the usual number; a large one once in so many cells.
PROBES_PER_CELL, USUAL_PROBES, CELLS_PER_PROBE = 8, 2048, 32
# The loss at a place rests on about so many probes, which tell it to a fifth.
PROBES_AROUND = 50


def interpolation_variance(grid: Lattice, exact: Surface | None = None) -> Floats:
    """(lat, lon) mean square of a surface less its bilinear interpolation, around each node of its grid.

    The grid's second differences say where the loss is. The `exact` surface, at a sample of places between the nodes,
    says how large it is. Without that, the surface is taken to be as rough within the cells as from cell to cell.
    """
    if exact is None:
        return _smooth_loss(grid.values) * _roughness_factor(grid)
    lat, lon = probes(grid)
    return probed_variance(grid, lat, lon, exact(lat, lon))


def probes(grid: Lattice) -> tuple[Floats, Floats]:
    """Latitudes and longitudes at random among the nodes, and the same for each grid with these axes."""
    cells = (grid.lat.size - 1) * (grid.lon.size - 1)
    count = max(min(PROBES_PER_CELL * cells, USUAL_PROBES), cells // CELLS_PER_PROBE, PROBES_AROUND)
    random = np.random.default_rng(0)
    return random.uniform(grid.lat[0], grid.lat[-1], count), random.uniform(grid.lon[0], grid.lon[-1], count)


def probed_variance(grid: Lattice, lat: Floats, lon: Floats, true: Floats) -> Floats:
    """`interpolation_variance` from the `true` values at the `probes`."""
    expected = _smooth_loss(grid.values)
    # Some loss is expected everywhere, so that the probes can find what the nodes show nothing of.
    expected += np.nanmean(expected) / 100 + 1e-30
    squares = np.array(
        [(grid.bilinear(lat, lon) - true) ** 2, replace(grid, values=expected).bilinear(lat, lon)]
    )
    is_known, sums = np.isfinite(squares).all(axis=0), np.zeros((2, *expected.shape))
    row, column = np.round(grid.position(lat[is_known], lon[is_known])).astype(int)
    for total, own in zip(sums, squares[:, is_known], strict=True):
        np.add.at(total, (row, column), own)
    width = np.sqrt(PROBES_AROUND * expected.size / len(lat) / (4 * np.pi))
    found, foreseen = ndimage.gaussian_filter(sums, (0, width, width))
    return expected * found / np.where(foreseen > 0, foreseen, np.nan)


def misses(surface: Surface, axes: Sequence[Floats], lat: Floats, lon: Floats) -> Floats:
    """The surface less its interpolation at some places, from just the nodes around them."""
    place = np.array([lat, lon])
    first, step = np.array([(axis[0], axis[1] - axis[0]) for axis in axes]).T[:, :, None]
    cell, (u, v) = np.divmod((place - first) / step, 1)
    corners = [first + step * (cell + np.array([[i], [j]])) for i, j in np.ndindex(2, 2)]
    values = surface(*np.hstack([place, *corners])).reshape(5, -1)
    return np.sum(_miss_weights(u, v) * values, axis=0)


def _miss_weights(u: Floats, v: Floats) -> Floats:
    """On a place within a cell, and on the cell's corners."""
    return np.array([np.ones_like(u), -(1 - u) * (1 - v), -(1 - u) * v, -u * (1 - v), -u * v])


def _second_differences(values: Floats, axis: int, lag: int = 1) -> Floats:
    """The edges take those of their neighbours, and a grid too small for any has zeros."""
    if values.shape[axis] <= 2 * lag:
        return np.zeros(values.shape)
    along = np.moveaxis(values.astype(float), axis, 0)
    inner = along[: -2 * lag] - 2 * along[lag:-lag] + along[2 * lag :]
    return np.moveaxis(np.pad(inner, [(lag, lag), (0, 0)], mode="edge"), 0, axis)


def _smooth_loss(values: Floats) -> Floats:
    """That of a quadratic surface, which is missed by [u(1 − u) north + v(1 − v) east] / 2 within a cell."""
    north, east = (_second_differences(values, axis) for axis in (0, 1))
    squares = (north**2 + east**2) / 120 + north * east / 72
    # One node's differences may be small by chance. Beside a void, the neighbours' stand in.
    is_known = np.isfinite(squares)
    total, weight = ndimage.gaussian_filter([np.nan_to_num(squares), 1.0 * is_known], (0, 0.8, 0.8))
    return np.where(np.isfinite(values), total / np.maximum(weight, 1e-30), np.nan)


def _roughness_factor(grid: Lattice) -> float:
    """The loss over `_smooth_loss`, for an isotropic surface whose second differences grow with the lag as these do.

    Where they grow as lag^p, the generalised covariance is ±distance^2p (Matheron 1973), and p = 2 is smooth.
    """
    near, far = (
        np.nansum([_second_differences(grid.values, axis, lag) ** 2 for axis in (0, 1)]) for lag in (1, 2)
    )
    if not near or min(grid.values.shape) < 5:
        return 1.0
    # At p = 1 and 2, both variances vanish.
    power = np.round(np.clip(np.log2(far / near) / 2, 0.2, 1.99), 2) + 0.005
    sides = np.array(grid.steps) * [1, np.cos(np.radians(grid.lat.mean()))]

    def covariances(places: list) -> Floats:
        return cdist(places * sides, places * sides) ** (2 * power)

    within = (np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8
    losses = [
        _miss_weights(*place) @ covariances([place, *np.ndindex(2, 2)]) @ _miss_weights(*place)
        for place in within
    ]
    cross = covariances([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])
    north, east = np.array([[-2, 1, 1, 0, 0], [-2, 0, 0, 1, 1]])
    smooth = (north @ cross @ north + east @ cross @ east) / 120 + north @ cross @ east / 72
    return float(np.mean(losses) / smooth)
