"""The attraction of a window of cells around each point. On a CPU, NumPy is quicker at it than XLA."""

from collections.abc import Callable, Iterator
from itertools import islice

from rbfgeoid.support.regularization import devices
from rbfgeoid.terrain.masses import Array, prism_faces, rough_faces


def cell_frames(rows: Array, columns: Array, point: Array) -> tuple[Array, ...]:
    """East, north and up from each point to cell centres at zero height, and the cells' sides.

    Parameters
    ----------
    rows : (4, points, rows) distance from the Earth's axis, height over the point's foot along that axis,
        width and length.
    columns : (2, points, columns) sine and cosine of the difference in longitude.
    point : (4, points) sine and cosine of the latitude, the foot's distance from the axis, and the height.
    """
    parallel, axial, width, length = rows[..., None]
    sine, cosine, own_parallel, height = point[..., None, None]
    outward = parallel * columns[1, :, None] - own_parallel
    north, up = axial * cosine - outward * sine, axial * sine + outward * cosine - height
    return parallel * columns[0, :, None], north, up, width, length


def _weighted_sums(faces: Iterator[Array], weights: Array, densities: Array, components: int) -> Array:
    """(points, components) from (surfaces, points × cells) faces, and (points, cells) weights."""
    xp = weights.__array_namespace__()
    sums = [xp.vecdot(each.reshape(-1, *weights.shape), weights) for each in islice(faces, components)]
    return xp.stack([densities @ each for each in sums], axis=-1)


def sum_prisms(
    geometry: tuple[Array, ...], used: Array, heights: Array, densities: Array, components: int
) -> Array:
    xp = heights.__array_namespace__()
    east, north, up, width, length = (
        each.reshape(1, -1) for each in xp.broadcast_arrays(*cell_frames(*geometry))
    )
    faces = prism_faces(east, north, up + heights.reshape(up.size, -1).T.copy(), width, length)
    return _weighted_sums(faces, 1.0 * used.reshape(len(used), -1), densities, components)


def sum_rough(
    geometry: tuple[Array, ...], used: Array, moments: Array, densities: Array, components: int
) -> Array:
    """In the single precision of the `moments`, which rounds ζ by under 0.001 mm, and gravity by 0.003 mGal."""
    xp, (east, *others) = moments.__array_namespace__(), cell_frames(*geometry)
    # The unused cells include the one under the point, where a mass line is singular.
    cells = xp.broadcast_arrays(xp.where(used != 0, east, 1e7), *others, used)
    east, north, up, width, length, weights = (each.astype(moments.dtype).ravel() for each in cells)
    moments = moments.reshape(len(east), -1).T.copy().reshape(4, len(densities), -1)
    faces = rough_faces(east, north, up + moments[0], width, length, moments[1:])
    return _weighted_sums(faces, (weights * width * length).reshape(len(used), -1), densities, components)


Sums = tuple[Callable, Callable]
ON_HOST: Sums = sum_prisms, sum_rough
ON_DEVICES: Sums = (
    devices.step(sum_prisms, static=("components",)),
    devices.step(sum_rough, static=("components",)),
)
