"""Stokes's integral over Auvergne's 60,000 cells, beside a sum in NumPy and beside GeoidLab.

GeoidLab asks for NumPy 1, so install it by `pip install --no-deps geoidlab tqdm numba-progress bottleneck`.
"""

from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path

import numpy as np

import rbfgeoid as rg
from experiments.benchmark.timing import timed
from experiments.data import fetch
from grids import unit_vectors
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.stokes.kernels import StokesKernel, stokes_function
from rbfgeoid.stokes.quadrature import integrate_blocks

CAP, SAMPLED_CELLS = 1.0, 600
METRES_PER_MGAL = 6_371_000 / 979_800


def _summed(grid: Lattice, directions: np.ndarray, row: int, column: int) -> float:
    """Over the window that holds the cap, with each cell at its midpoint and the own one as a disc."""
    reach = (CAP / np.array(grid.steps) / [1, np.cos(np.radians(grid.lat[row] + CAP))]).astype(int) + 1
    window = tuple(
        slice(max(at - each, 0), at + each + 1) for at, each in zip((row, column), reach, strict=True)
    )
    psi = np.arccos(np.minimum(directions[window] @ directions[row, column], 1))
    areas = np.prod(np.radians(grid.steps)) * np.cos(np.radians(grid.lat))
    inside = (psi > 1e-6) & (psi <= np.radians(CAP))
    others = (
        stokes_function(psi[inside]) @ (grid.values[window] * areas[window[0], None])[inside] / (4 * np.pi)
    )
    return others + np.sqrt(areas[row] / np.pi) * grid.values[row, column]


def measure(_: Path, quick: bool) -> Iterator[tuple[str, str]]:
    grid = Lattice.of(rg.read_grid(fetch("auvergne/anomaly.xyz")))
    grid = replace(grid, values=grid.values.astype(float))
    ours, seconds = timed(
        lambda: integrate_blocks(StokesKernel.classical("stokes", np.radians(CAP), 0), grid)
    )
    yield f"rbfgeoid, {ours.size:,} cells with a cap of {CAP:g}°", f"{seconds:.2f} s"
    cells = np.random.default_rng(0).integers(0, ours.shape, (SAMPLED_CELLS, 2))
    directions = unit_vectors(grid.lat[:, None], grid.lon)
    theirs, own = timed(lambda: [_summed(grid, directions, *each) for each in cells])
    apart = 1e3 * METRES_PER_MGAL * np.std(theirs - ours[tuple(cells.T)])
    ratio = own * ours.size / SAMPLED_CELLS / seconds
    yield "A sum in NumPy", f"{ratio:.0f} times as long; apart by {apart:.1f} mm"
    try:
        from geoidlab.geoid import ResidualGeoid
    except ImportError:
        yield "GeoidLab", "not timed, since it is not installed"
        return
    data = grid.labelled().to_dataset(name="Dg")
    with redirect_stdout(None), redirect_stderr(StringIO()):
        ResidualGeoid(data, CAP, (3, 3.05, 46, 46.05), "og").compute_geoid()
        peer = ResidualGeoid(data, CAP, (2.7, 3.3, 45.8, 46.2), "og")
        theirs, own = timed(peer.compute_geoid)
    apart = 1e3 * np.std(theirs - METRES_PER_MGAL * ours[90:110, 135:165])
    ratio = own * ours.size / theirs.size / seconds
    is_used, (south, north, west, east) = peer.get_cap_window(100, 150)
    reach = np.arccos((directions[south:north, west:east][is_used] @ directions[100, 150]).min())
    yield (
        "GeoidLab",
        f"{ratio:.0f} times as long; apart by {apart:.0f} mm, "
        f"since its cap takes in cells up to {np.degrees(reach):.2f}° away",
    )
