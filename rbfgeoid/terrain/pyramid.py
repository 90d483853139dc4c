"""Ever coarser cells of a DEM that remember the slope and roughness of the cells within them."""

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]


def surfaces(top: NDArray, reference: NDArray, sea: bool) -> NDArray:
    """(..., 2 or 4) top and bottom of each layer of the residual masses.

    A coast is two layers: the excess of rock over water up to the solid surface, and water up to the higher
    of that and sea level.
    """
    solid = np.stack([top, reference], axis=-1)
    return np.concatenate([solid, np.maximum(solid, 0)], axis=-1) if sea else solid


def coarsen(moments: Singles) -> Singles:
    """Merge cells two by two.

    Parameters
    ----------
    moments : (rows, columns, 4 or 1, surfaces) mean height; its covariance with east and with north, each
        counted in cell sides; and its variance. Level cells need only the first.
    """
    rows, columns = moments.shape[:2]
    moments = np.pad(moments, [(0, rows % 2), (0, columns % 2), (0, 0), (0, 0)], mode="edge")
    # The padding is to hold no mass.
    moments[rows:, ..., ::2] = moments[rows:, ..., 1::2]
    moments[:, columns:, :, ::2] = moments[:, columns:, :, 1::2]
    children = {(i, j): moments[i::2, j::2] for i in (0, 1) for j in (0, 1)}
    merged = np.zeros((*children[0, 0].shape[:2], 4, moments.shape[3]), np.float32)
    merged[:, :, 0] = sum(child[:, :, 0] for child in children.values()) / 4
    for (i, j), child in children.items():
        rise = child[:, :, 0] - merged[:, :, 0]
        merged[:, :, 1] += rise * ((j - 0.5) / 8)
        merged[:, :, 2] += rise * ((i - 0.5) / 8)
        merged[:, :, 3] += rise**2 / 4
        if child.shape[2] > 1:
            merged[:, :, 1:] += child[:, :, 1:] * np.array([1 / 8, 1 / 8, 1 / 4], np.float32)[:, None]
    return merged


def build_pyramid(finest: Singles, coarsest_shape: tuple[int, int]) -> list[Singles]:
    """Levels of moments, from (rows, columns, surfaces) heights up to one that fits `coarsest_shape`."""
    levels = [finest[:, :, None]]
    while np.any(np.greater(levels[-1].shape[:2], coarsest_shape)):
        levels.append(coarsen(levels[-1]))
    return levels
