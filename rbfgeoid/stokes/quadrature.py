"""∬ K Δg dσ / 4π on the unit sphere: over the blocks of a lattice, or over points. Angles are in radians."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse
from scipy.spatial import Delaunay, KDTree

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.stokes.kernels import StokesKernel
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.grids import unit_vectors

# De Min's (1996) counts for a relative error of 1e-4: so many nodes a side, from this distance in sides.
SUB_BLOCKS = ((0, 32), (1.5, 16), (3, 8), (6, 4), (10, 2), (20, 1))
# The plane serves for the kernel's 1/s out to 100 km.
INNER_ZONE = 0.0157
RIM_NODES = 8
Steps = tuple[float, float] | tuple[Floats, Floats]


def _distance(lat: float | Floats, other: Floats, turn: Floats) -> Floats:
    squared = np.sin((other - lat) / 2) ** 2 + np.cos(lat) * np.cos(other) * np.sin(turn / 2) ** 2
    return 2 * np.arcsin(np.sqrt(np.minimum(squared, 1)))


def _sub_blocks(
    lat: float | Floats, other: Floats, turn: Floats, steps: Steps, nodes: int
) -> tuple[Floats, Floats]:
    """(nodes, nodes, blocks) distances to the midpoints, and their shares of the sphere."""
    offsets = ((np.arange(nodes) + 0.5) / nodes - 0.5)[:, None]
    rows = (other + offsets * steps[0])[:, None]
    areas = np.cos(rows) * steps[0] * steps[1] / (4 * np.pi * nodes**2)
    return _distance(lat, rows, (turn + offsets * steps[1])[None]), areas


def midpoint_weights(
    kernel: StokesKernel, lat: float, other: Floats, turn: Floats, steps: Steps, nodes: int
) -> Floats:
    """Of blocks at the latitudes `other`, `turn` east of a point at `lat`."""
    psi, areas = _sub_blocks(lat, other, turn, steps, nodes)
    return np.sum(kernel(psi) * areas, axis=(0, 1))


def inner_weights(
    kernel: StokesKernel, lat: float | Floats, other: Floats, turn: Floats, steps: Steps
) -> Floats:
    """The same for near blocks, with the singular 1/s integrated in the plane."""
    shrink, total = np.sqrt(np.cos(lat) * np.cos(other)), np.zeros(len(other))
    for east in (-1, 1):
        for north in (-1, 1):
            x, y = (turn + east * steps[1] / 2) * shrink, other - lat + north * steps[0] / 2
            total += (
                east * north * (x * np.arcsinh(y / (abs(x) + 1e-30)) + y * np.arcsinh(x / (abs(y) + 1e-30)))
            )
    psi, areas = _sub_blocks(lat, other, turn, steps, 2)
    psi = np.maximum(psi, steps[0] / 20)
    rest = np.sum((kernel.uncut(psi) - 1 / np.sin(psi / 2)) * areas, axis=(0, 1))
    return total * np.cos(other) / shrink / (2 * np.pi) + rest


def block_weights(
    kernel: StokesKernel, lat: float, other: Floats, turn: Floats, steps: tuple[float, float]
) -> Floats:
    """Each by the cheapest rule that is good to 1e-4. A block on a rim counts with the part that is inside."""
    psi, side = _distance(lat, other, turn), max(steps[0], steps[1] * np.cos(lat))
    starts, counts = np.transpose(SUB_BLOCKS)
    nodes = counts[np.searchsorted(starts, psi / side, "right") - 1].astype(int)
    on_rim = (abs(psi - kernel.cap) < 0.75 * side) | (
        (abs(psi - kernel.inner) < 0.75 * side) & (kernel.inner > 0)
    )
    counted = on_rim | ((psi >= kernel.inner) & (psi < kernel.cap))
    is_inner = counted & ~on_rim & (nodes > 1) & (psi < INNER_ZONE)
    nodes = np.where(on_rim, np.maximum(nodes, RIM_NODES), nodes) * (counted & ~is_inner)
    weights = np.zeros(len(psi))
    weights[is_inner] = inner_weights(kernel, lat, other[is_inner], turn[is_inner], steps)
    for count in np.unique(nodes[nodes > 0]):
        own = nodes == count
        weights[own] = midpoint_weights(kernel, lat, other[own], turn[own], steps, count)
    return weights


def integrate_blocks(kernel: StokesKernel, means: Lattice) -> Floats:
    """At each block's centre. Along a parallel the sum is a convolution, so a padded FFT gives it exactly."""
    lat, (lat_step, lon_step), columns = np.radians(means.lat), np.radians(means.steps), means.lon.size
    widest = np.sin(min(kernel.cap + lat_step, np.pi / 2)) / np.cos(np.abs(lat).max())
    reach = min(int((np.arcsin(widest) if widest < 1 else np.pi) / lon_step) + 2, columns)
    length = fft.next_fast_len(columns + reach, real=True)
    spectra, is_filled = fft.rfft(means.values, length), means.values.any(axis=1)

    def parallel(own: float) -> Floats:
        near = np.flatnonzero((abs(lat - own) < kernel.cap + lat_step) & is_filled)
        other, turn = np.meshgrid(lat[near], lon_step * np.arange(reach), indexing="ij")
        weights = block_weights(kernel, own, other.ravel(), turn.ravel(), (lat_step, lon_step)).reshape(
            other.shape
        )
        # The weights are the same to the west as to the east.
        even = 2 * fft.rfft(weights, length).real - weights[:, :1]
        return fft.irfft(np.sum(even * spectra[near], axis=0), length)[:columns]

    return np.array(in_threads(parallel, list(lat), "Stokes's integral"))


def point_areas(plane: Floats) -> Floats:
    """A third of the Delaunay triangles at each point. Those that bridge a gap or a bay of the rim do not count."""
    corners = Delaunay(plane).simplices
    sides = plane[corners] - plane[np.roll(corners, 1, axis=1)]
    longest = np.linalg.norm(sides, axis=2).max(axis=1)
    areas = np.abs(np.linalg.det(sides[:, :2])) / 6 * (longest < 4 * np.median(longest))
    return np.bincount(corners.ravel(), np.repeat(areas, 3), len(plane)).astype(float)


def integrate_points(
    kernel: StokesKernel, lat: Floats, lon: Floats, areas: Floats, values: Floats, at: Lattice
) -> Floats:
    """(..., lat, lon) of (..., points) values, with each point as a square of its area. Positions are in degrees."""
    node_lat, node_lon = (each.ravel() for each in np.meshgrid(at.lat, at.lon, indexing="ij"))
    tree = KDTree(unit_vectors(lat, lon))

    def nodes(part: slice) -> NDArray:
        own = KDTree(unit_vectors(node_lat[part], node_lon[part]))
        pairs = own.sparse_distance_matrix(tree, kernel.cap, output_type="ndarray")
        i, j = pairs["i"], pairs["j"]
        side, other = np.sqrt(areas[j]) + 1e-12, np.radians(lat[j])
        turn = np.radians(near_longitude(lon[j] - node_lon[part][i], 0))
        weights = inner_weights(
            kernel, np.radians(node_lat[part][i]), other, turn, (side, side / np.cos(other))
        )
        return values @ sparse.csr_array((weights, (j, i)), (len(lat), own.n))

    return np.hstack(in_threads(nodes, slices(len(node_lat), 2048))).reshape(
        *values.shape[:-1], *at.values.shape
    )
