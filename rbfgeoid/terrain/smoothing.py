"""The reference surface: the part of the terrain that the global model already holds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import LinearOperator, cg

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import near_longitude

Grid = TypeVar("Grid", bound=Lattice)
# Half the width of the filter's flank, as a share of the degree. A sharper cut rings off the DEM's edges.
FLANK = 0.15
SAMPLES_PER_HALF_WAVE = 6
# A pattern of masses is let be if less than this share of its power lies in the low degrees.
LEAK = 1e-3


def fill_voids(values: NDArray) -> NDArray:
    """Give each NaN the nearest known value."""
    void = np.isnan(values)
    if not void.any():
        return values
    return values[tuple(ndimage.distance_transform_edt(void, return_distances=False, return_indices=True))]


def mosaic(dems: Sequence[Lattice], max_degree: int) -> Lattice:
    """Block means of DEMs, listed finest first, on one grid that resolves `max_degree`."""
    axes = []
    for index, name in enumerate(("lat", "lon")):
        low = min(getattr(dem, name)[0] - dem.steps[index] / 2 for dem in dems)
        high = max(getattr(dem, name)[-1] + dem.steps[index] / 2 for dem in dems)
        step = max(180 / max_degree / SAMPLES_PER_HALF_WAVE, min(dem.steps[index] for dem in dems))
        count = max(round((high - low) / step), 4)
        axes.append(low + (np.arange(count) + 0.5) * (high - low) / count)
    merged = Lattice(axes[0], axes[1], np.zeros((axes[0].size, axes[1].size)))
    total, covered = np.zeros((2, *merged.values.shape))
    for index, dem in enumerate(dems):
        # Exact areas: sampling would alias the short waves into the very degrees that are wanted.
        rows, columns = (sparse.csr_array(each.astype(np.float32)) for each in overlaps(merged, dem))
        own = uncovered(dem, dems[:index])
        total += rows @ (own * dem.values) @ columns.T
        covered += rows @ own @ columns.T
    return replace(merged, values=fill_voids(total / np.where(covered > 1e-3, covered, np.nan)))


def overlaps(grid: Lattice, other: Lattice) -> list[NDArray]:
    """For rows and for columns, the share of each of the grid's that each of the other's covers."""
    shares = []
    for axis, name in enumerate(("lat", "lon")):
        half, other_half = grid.steps[axis] / 2, other.steps[axis] / 2
        apart = np.abs(getattr(grid, name)[:, None] - getattr(other, name))
        shares.append(np.clip(half + other_half - apart, 0, 2 * min(half, other_half)) / (2 * half))
    return shares


def uncovered(dem: Lattice, finer: Sequence[Lattice]) -> NDArray:
    """The share of each cell that no finer DEM covers."""
    share = np.ones(dem.values.shape, np.float32)
    for index, other in enumerate(finer):
        # Nested DEMs cover the same ground twice; tiles side by side do not.
        corners = other.lat[[0, -1]], other.lon[[0, -1]]
        if not any(np.all(wider.covers(*corners)) for wider in finer[index + 1 :]):
            share -= np.outer(*(each.sum(axis=1) for each in overlaps(dem, other)))
    return np.maximum(share, 0, out=share)


def low_pass(grid: Lattice, max_degree: int) -> Lattice:
    """Drop the waves beyond a spherical harmonic degree, with the grid mirrored at its edges."""
    spectrum = fft.dctn(grid.values)
    north, east = (
        180 * np.arange(count) / (count * step)
        for count, step in zip(spectrum.shape, grid.steps, strict=True)
    )
    # Parallels shrink poleward, so filter for several of them and blend.
    shrink = np.log(np.maximum(np.cos(np.radians(grid.lat)), 0.02))
    knots = np.linspace(shrink.min(), shrink.max() + 1e-9, int(np.ptp(shrink) / 0.04) + 2)
    smooth = np.zeros_like(spectrum)
    for knot, unit in zip(knots, np.eye(len(knots)), strict=True):
        degree = np.hypot(north[:, None], east / np.exp(knot))
        gain = (1 - np.sin(np.pi / 2 * np.clip((degree / (max_degree + 0.5) - 1) / FLANK, -1, 1))) / 2
        smooth += np.interp(shrink, knots, unit)[:, None] * fft.idctn(spectrum * gain)
    return replace(grid, values=smooth)


def reference_surface(heights: Lattice, max_degree: int) -> Lattice:
    """The low-passed heights, corrected so that the masses left have no long waves though they end at the edge.

    Cutting them off leaks power into the low degrees. The global model is believed there, so the fit would not
    make up for it, and it would reach ζ. The least change that removes it is found by conjugate gradients.
    """
    residual = heights.values - low_pass(heights, max_degree).values
    steps = np.array(heights.steps) * [1, np.cos(np.radians(heights.lat.mean()))]
    # Empty ground around the DEM, several of the filter's wavelengths wide.
    shape = [
        fft.next_fast_len(int(count + 8 * 360 / max_degree / step), real=True)
        for count, step in zip(residual.shape, steps, strict=True)
    ]
    degree = 360 * np.hypot(fft.fftfreq(shape[0], steps[0])[:, None], fft.rfftfreq(shape[1], steps[1]))
    gain = np.clip((1 - FLANK - degree / max_degree) / FLANK, 0, 1)

    def long_waves(values: NDArray) -> NDArray:
        padded = fft.irfft2(fft.rfft2(values.reshape(residual.shape), shape) * gain, shape)
        return padded[: residual.shape[0], : residual.shape[1]].ravel()

    operator = LinearOperator(
        (residual.size,) * 2, lambda values: long_waves(values) + LEAK * values, dtype=float
    )
    correction = cg(operator, long_waves(residual), rtol=1e-3, maxiter=100)[0]
    return replace(heights, values=heights.values - residual + correction.reshape(residual.shape))


def resample(smooth: Lattice, onto: Lattice) -> NDArray:
    """By a bicubic spline, one axis at a time."""
    values = smooth.values
    for axis, (known, wanted) in reversed(list(enumerate([(smooth.lat, onto.lat), (smooth.lon, onto.lon)]))):
        spline = make_interp_spline(known, values, axis=axis)
        basis = BSpline.design_matrix(np.clip(wanted, known[0], known[-1]), spline.t, 3).astype(np.float32)
        values = np.moveaxis(basis @ np.ascontiguousarray(spline.c, np.float32), 0, axis)
    return values


def align_longitudes(dems: Sequence[Grid]) -> list[Grid]:
    """Put DEMs that count longitude from −180° and from 0° on one axis."""
    centre = dems[0].lon.mean()
    middles = [dem.lon.mean() for dem in dems]
    return [
        replace(dem, lon=dem.lon + (near_longitude(middle, centre) - middle))
        for dem, middle in zip(dems, middles, strict=True)
    ]
