"""Ever coarser cells of a DEM that remember the slope and roughness of the cells within them."""

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.support.compute import in_threads, slices

Singles = NDArray[np.float32]
LARGEST_WITH_FIRST_LEVEL = 2**22


def surfaces(
    top: NDArray, reference: NDArray, sea: bool, dry: NDArray | bool = False, axis: int = -1
) -> NDArray:
    """The top and the bottom of each layer of the residual masses, 2 or 4 along a new axis.

    A coast is two layers: the excess of rock over water up to the solid surface, and water up to the higher
    of that and sea level. Where the top is `dry`, both layers end at it.
    """
    water = [np.where(dry, top, np.maximum(top, 0)), np.maximum(reference, 0)] if sea else []
    return np.stack([top, reference, *water], axis=axis)


def coarsen(moments: NDArray) -> Singles:
    """Merge cells two by two.

    Parameters
    ----------
    moments : (4 or 1, surfaces, rows, columns) mean height; its covariance with east and with north, each
        counted in cell sides; and its variance. Level cells need only the first.
    """
    rows, columns = moments.shape[2:]
    if rows % 2 or columns % 2:
        moments = np.pad(moments, [(0, 0), (0, 0), (0, rows % 2), (0, columns % 2)], mode="edge")
        # The padding is to hold no mass.
        moments[:, ::2, rows:] = moments[:, 1::2, rows:]
        moments[:, ::2, :, columns:] = moments[:, 1::2, :, columns:]
    south, north = moments[..., ::2, :], moments[..., 1::2, :]
    both, rise = (south + north) / 4, (north[0] - south[0]) / 4
    means = both[..., ::2] + both[..., 1::2]
    eastward = both[0, ..., 1::2] - both[0, ..., ::2]
    northward, twist = rise[..., 1::2] + rise[..., ::2], rise[..., 1::2] - rise[..., ::2]
    variance = eastward**2 + northward**2 + twist**2
    merged = np.array([means[0], eastward / 4, northward / 4, variance], np.float32)
    if len(moments) > 1:
        merged[1:] += means[1:] * np.array([1 / 2, 1 / 2, 1], np.float32)[:, None, None, None]
    return merged


def build_pyramid(
    top: Singles, reference: Singles, sea: bool, dry: NDArray, coarsest_shape: tuple[int, int]
) -> list[Singles]:
    """(rows, columns, 4, surfaces) levels, from cells of two by two up to one that fits `coarsest_shape`.

    The first level of a large DEM would take four times its memory. It is left without surfaces.
    """
    levels: list[Singles] = []
    shape = top.shape

    def merge(strip: slice) -> None:
        # A level keeps each cell's numbers together, for looking them up. Merging is faster along rows.
        if len(levels) > 1 and levels[-2].size:
            source = np.ascontiguousarray(levels[-2][strip].transpose(2, 3, 0, 1))
        else:
            rows = slice(strip.start * len(levels), strip.stop * len(levels))
            source = surfaces(top[rows], reference[rows], sea, dry[rows], axis=0)[None]
            source = coarsen(source) if len(levels) > 1 else source
        levels[-1][strip.start // 2 : (strip.stop + 1) // 2] = coarsen(source).transpose(2, 3, 0, 1)

    while np.any(np.greater(shape, coarsest_shape)):
        is_held = bool(levels) or top.size <= LARGEST_WITH_FIRST_LEVEL
        # Strips stay in the processor's cache, and need no copy of the whole.
        strips = slices(shape[0], 2 * (1 + 10_000 // shape[1]))
        shape = tuple((each + 1) // 2 for each in shape)
        levels.append(np.empty((*shape, 4, is_held * (4 if sea else 2)), np.float32))
        if is_held:
            in_threads(merge, strips)
    return levels


def mean_factors(factors: NDArray, thickness: NDArray, count: int) -> list[NDArray]:
    """The cells' factors on the density, and their means by volume on so many coarser levels."""
    levels, sums = [factors], np.array([factors * (volume := np.abs(thickness) + 1e-3), volume])
    for _ in range(count):
        sums = np.pad(sums, [(0, 0), *((0, size % 2) for size in sums.shape[1:])])
        sums = sums[:, ::2, ::2] + sums[:, 1::2, ::2] + sums[:, ::2, 1::2] + sums[:, 1::2, 1::2]
        levels.append(sums[0] / sums[1])
    return levels
