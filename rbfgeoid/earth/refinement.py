"""Smooth maps on a fine grid, from their values at as few of its nodes as they need."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from rbfgeoid.earth.interpolation import interpolation_variance
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.support.compute import Floats

# The first lattice keeps at least so many nodes, and so many along each axis.
FEWEST_NODES, FEWEST_ALONG = 1000, 5


def refined(values_at: Callable[[NDArray], Floats], lat: Floats, lon: Floats, tolerance: float) -> Floats:
    """(maps, lat, lon) from `values_at`, which takes the numbers of nodes and gives (maps, nodes).

    A coarse lattice of the nodes is halved again and again. A new node is evaluated only where interpolating it
    would err, in the rms, by over `tolerance` times the value of any map.
    """
    numbers = np.arange(lat.size * lon.size).reshape(lat.size, lon.size)
    stride = 1
    while (coarser := numbers[:: 2 * stride, :: 2 * stride]).size >= FEWEST_NODES and (
        min(coarser.shape) >= FEWEST_ALONG
    ):
        stride *= 2
    rows, columns = _every(stride, numbers.shape)
    maps = values_at(numbers[np.ix_(rows, columns)].ravel()).reshape(-1, rows.size, columns.size)
    while stride > 1:
        losses = [interpolation_variance(Lattice(lat[rows], lon[columns], each)) for each in maps]
        found = np.array([maps, losses])
        stride //= 2
        old, (rows, columns) = (rows, columns), _every(stride, numbers.shape)
        for axis, known, wanted in zip((2, 3), old, (rows, columns), strict=True):
            found = make_interp_spline(known, found, k=1, axis=axis, check_finite=False)(wanted)
        maps, loss = found
        is_new = ~np.outer(np.isin(rows, old[0]), np.isin(columns, old[1]))
        if (is_wanted := is_new & (loss > (tolerance * maps) ** 2).any(axis=0)).any():
            maps[:, is_wanted] = values_at(numbers[np.ix_(rows, columns)][is_wanted])
    return maps


def _every(stride: int, shape: tuple[int, ...]) -> list[NDArray]:
    """Rows and columns, with the last of each."""
    return [np.append(np.arange(0, size - 1, stride), size - 1) for size in shape]
