"""A spectrum as splines on a fine grid and on coarser ones, or as the representers of collocation."""

from dataclasses import replace

import numpy as np

from rbfgeoid.fields.functionals import divisors_of
from rbfgeoid.fields.quantities import OMISSION
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.kernels.spectra import spline_weights, taper
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.roughness import EVEN, Roughness
from rbfgeoid.model.unknowns import Unknowns
from rbfgeoid.support.compute import Floats, resized
from rbfgeoid.support.grids import first_in_squares, nodes_near
from rbfgeoid.support.regularization import dense, devices

# A kernel keeps its whole weight up to this share of its bandwidth.
WHOLE_SHARE = 0.75
LEVEL_RATIO = 3
COARSEST_GAMMA = 60
# How many node spacings each grid reaches beyond the data. Wide margins cost little on the coarse grids.
FINE_MARGIN, COARSE_MARGIN = 4, 12
# A coarse grid with more nodes than the first is used as it is; and with more than the second, if the rows are few.
LARGEST_COMPRESSED, LARGE = 2500, 1200
# Collocation leaves out a representer that the others give to this share of its noise, or of its signal.
NOISE_SHARE, SIGNAL_SHARE = 0.02, 1e-5
# Among more rows than this, it looks only at one in each square, of which so many go to the shortest half-wave.
MOST_CANDIDATES, SQUARES_PER_HALF_WAVE = 4000, 1.3


def band_limited(variances: Floats, bandwidth: int) -> Floats:
    kept = variances[:bandwidth]
    return kept * taper(np.arange(len(kept), dtype=float), WHOLE_SHARE * bandwidth, bandwidth)


def share_out(variances: Floats) -> list[Floats]:
    """Split a spectrum among levels, finest first, each with a third of the last one's bandwidth.

    A wave needs nodes for about its own length around the data. A fine grid alone could give
    long waves that room only at great cost.
    """
    if len(variances) <= COARSEST_GAMMA:
        return [variances]
    below = coarser_share(variances)
    return [variances - resized(below, len(variances)), *share_out(below)]


def coarser_share(variances: Floats, bandwidth: int = 0) -> Floats:
    """What the finest level leaves to all the others, as far as the next one's bandwidth, or a higher one given."""
    coarser = max(len(variances) // LEVEL_RATIO, bandwidth)
    return variances[:coarser] * taper(np.arange(coarser, dtype=float), coarser / 2, coarser)


def fine_nodes(rows: Observations, grid: str, gamma: int) -> tuple[Floats, Floats]:
    return nodes_near(grid, gamma, rows.sites.direction, FINE_MARGIN * np.pi / gamma)


def splines(
    nodes: Floats, areas: Floats, variances: Floats, sphere: float, roughness: Roughness = EVEN
) -> Unknowns:
    factors = roughness.at(nodes, variances)
    return Unknowns(Level(nodes, spline_weights(variances), sphere), areas * factors, roughness=factors)


def coarse_splines(
    rows: Observations,
    name: str,
    spectra: list[Floats],
    source: int = OMISSION,
    seen_by: tuple[str, ...] = (),
    roughness: Roughness = EVEN,
) -> dict[str, Unknowns]:
    """Splines of each spectrum that holds anything, on the Reuter grid that just carries it, as name/0 and so on."""
    found = {}
    for number, variances in enumerate(np.trim_zeros(each, "b") for each in spectra if each.any()):
        gamma = max(len(variances), 8)
        # A few rows per cell of the grid show all that the data can see of it.
        sample = rows.take(first_in_squares(rows.sites.direction, np.pi / 4 / gamma, rows.group))
        nodes = nodes_near("reuter", gamma, sample.sites.direction, COARSE_MARGIN * np.pi / gamma)
        own = replace(
            splines(*nodes, variances, rows.frame.radius, roughness), source=source, seen_by=seen_by
        )
        is_kept = len(own) > np.clip(len(rows) / 2, LARGE, LARGEST_COMPRESSED)
        found[f"{name}/{number}"] = own if is_kept else _compressed(own, sample)
    return found


def _compressed(unknowns: Unknowns, sample: Observations) -> Unknowns:
    design, index = unknowns.design(sample), np.arange(len(sample))
    matrix = np.asarray(design.held(index)) if devices.is_used() else design.matrix(index)
    matrix = unknowns.to_columns(matrix, matrix)
    matrix /= np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)
    return replace(unknowns, mixing=np.sqrt(unknowns.variances)[:, None] * dense.row_space(matrix, 1e-5))


def representers(rows: Observations, variances: Floats, noise: Floats) -> Unknowns:
    """Collocation with this spectrum, on as many of the observations as its covariance matrix has rank."""
    sphere, index = rows.frame.radius, np.arange(len(rows))
    if len(index) > MOST_CANDIDATES:
        side = np.pi * sphere / (SQUARES_PER_HALF_WAVE * len(variances))
        index = first_in_squares(rows.plane, side, rows.group)
    own = rows.take(index)
    radius = own.sites.radius
    signal = sum(own.holds(name) * variance_at(variances, name, sphere, radius).max() for name in own.kinds)
    scale = np.sqrt(np.maximum(NOISE_SHARE * noise[index], SIGNAL_SHARE * signal))
    scale *= divisors_of(own.names, own.normal_gravity)
    candidates = Representers(own.sites.direction, variances, sphere, own.sites, own.names, scale)
    chosen, orthonormal = dense.spanning_rows(candidates.covariances(), 1.0)
    return Unknowns(candidates.subset(chosen), np.ones(len(chosen)), mixing=orthonormal)
