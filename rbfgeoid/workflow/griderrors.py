"""What is known of a gravimetric grid's errors before it meets the levelling."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from rbfgeoid.earth.interpolation import interpolation_variance
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import region_spanning
from rbfgeoid.fields.field import Field
from rbfgeoid.heights.corrector.terms import GridErrors, Sites, markov
from rbfgeoid.solution.covariance import ErrorCovariance, values_at
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.workflow.heights import sigma_of
from rbfgeoid.workflow.planning import coverage_of

# The Markov length, in km, of what a grid's σ has above its median. That comes from gaps in the gravity.
GAP_LENGTH = 15.0
# A model's covariances are interpolated among so many nodes.
MOST_NODES = 3000
# Of a Markov signal, interpolation loses this share of the variances of the second differences along both axes.
# What it loses is correlated over so many spacings.
LOSS_PER_BEND, CELL_LENGTHS = 1 / 50, 1 / 3
# No node of a run lies so many metres from all its data.
FARTHEST = 1000e3


def interpolation_loss(zeta: xr.DataArray) -> Lattice:
    """The variance of what interpolation among the nodes loses: as the grid states it, or else as its nodes suggest."""
    lattice = Lattice.of(zeta)
    if "sigma_interpolation" in zeta.coords:
        variance = Lattice.of(zeta["sigma_interpolation"].broadcast_like(zeta)).values ** 2
    else:
        variance = interpolation_variance(lattice)
    return replace(lattice, values=np.nan_to_num(variance))


def errors_by_sigma(zeta: xr.DataArray, loss: Lattice) -> GridErrors:
    """σ alone does not tell how errors correlate. Its usual part is therefore left to the signal."""
    if (sigma := sigma_of(zeta)) is None:
        return GridErrors(lambda sites: np.zeros(len(sites)), lambda *both: np.zeros([*map(len, both)]))
    variance = (Lattice.of(sigma).values ** 2 - loss.values).clip(0)
    excess = replace(loss, values=np.sqrt(np.nan_to_num(variance - np.nanmedian(variance)).clip(0)))
    return _markov_errors(lambda sites: excess.bilinear(sites.lat, sites.lon), GAP_LENGTH)


def _markov_errors(sd: Callable[[Sites], Floats], length: float) -> GridErrors:
    return GridErrors(
        lambda sites: sd(sites) ** 2,
        lambda rows, columns: np.outer(sd(rows), sd(columns)) * markov(rows.km_to(columns), length),
    )


def errors_by_model(zeta: xr.DataArray, model: Field) -> GridErrors:
    """The correlations are those of the fit's stations and spectra, and the variances those of its σ."""
    coverage, whole = coverage_of(model), Lattice.of(zeta)
    region = region_spanning(whole.lat, whole.lon)
    aspect = (region.north - region.south) / region.width / np.cos(np.radians(region.centre[0]))
    rows = int(np.clip(np.sqrt(MOST_NODES * aspect), 2, whole.lat.size))
    shape = rows, int(np.clip(MOST_NODES // rows, 2, whole.lon.size))
    axes = [
        np.linspace(axis[0], axis[-1], count)
        for axis, count in zip((whole.lat, whole.lon), shape, strict=True)
    ]
    north, east = (each.ravel() for each in np.meshgrid(*axes, indexing="ij"))
    data = coverage.rows
    if (
        KDTree(unit_vectors(data.lat, data.lon)).query(unit_vectors(north, east))[0].max()
        > FARTHEST / MEAN_RADIUS
    ):
        message = (
            f"it covers {whole.extent}, which is not where the model has data. Give the model of its own run."
        )
        raise bad_file(whole.source, message)
    places = model._on_ground(north, east)
    nodes, errors = values_at(data.frame, places, "zeta"), ErrorCovariance(coverage, region)
    among = errors.between(nodes, nodes, (seen := errors.seen(nodes), seen))
    scale = np.sqrt(model._variances(places, ["zeta"])[0].sum(axis=0) / np.diag(among))  # type: ignore[index]
    return _interpolated(Lattice(axes[0], axes[1], np.empty(shape)), among * np.outer(scale, scale))


def _interpolated(coarse: Lattice, among: Floats) -> GridErrors:
    """From the covariances `among` the nodes of a lattice."""
    shape = coarse.values.shape

    def corners_of(sites: Sites) -> tuple[NDArray[np.int_], Floats]:
        """(sites, 4) nodes, and their shares in bilinear interpolation."""
        position = np.clip(coarse.position(sites.lat, sites.lon), 0, np.array(shape)[:, None] - 1 - 1e-9)
        (i, j), (u, v) = position.astype(int), position % 1
        shares = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
        return (i * shape[1] + j)[:, None] + [0, 1, shape[1], shape[1] + 1], shares

    def weights(sites: Sites) -> sparse.csr_array:
        corners, shares = corners_of(sites)
        rows = shares.ravel(), corners.ravel(), 4 * np.arange(len(sites) + 1)
        return sparse.csr_array(rows, (len(sites), len(among)))

    nodes, bends = np.arange(len(among)).reshape(shape), np.zeros(shape)
    for axis in (axis for axis in (0, 1) if shape[axis] > 2):
        triples = sliding_window_view(nodes, 3, axis)
        inner = among[triples[..., None], triples[..., None, :]] @ [1, -2, 1] @ [1, -2, 1]
        bends += np.pad(inner, [(1 - axis, 1 - axis), (axis, axis)], "edge")
    lost = replace(coarse, values=np.sqrt(LOSS_PER_BEND * bends.clip(0)))
    length = CELL_LENGTHS * np.radians(coarse.steps[0]) * MEAN_RADIUS / 1000
    within = _markov_errors(lambda sites: lost.bilinear(sites.lat, sites.lon), length)

    def variances(sites: Sites) -> Floats:
        corners, shares = corners_of(sites)
        kept = np.einsum("si,sij,sj->s", shares, among[corners[:, :, None], corners[:, None]], shares)
        return kept + within.variances(sites)

    return GridErrors(
        variances,
        lambda rows, columns: (
            weights(rows) @ (weights(columns) @ among).T + within.covariances(rows, columns)
        ),
    )
