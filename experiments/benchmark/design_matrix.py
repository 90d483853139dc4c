"""The tabulated design matrix against a direct Legendre sum, at the size of Vorkinn's (2019) job."""

import time
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import rbfgeoid as rg
from grids import nodes_near
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.spectra import kaula, spline_weights
from rbfgeoid.support.compute import map_blocks, slices

OBSERVATIONS, NODES, GAMMA = 28_370, 9057, 7000
SAMPLED_ROWS = 32


@jax.jit
def direct_row(weights: Array, cosines: Array) -> Array:
    """One pass over the degrees, with the radial factors already in the weights: the direct sum at its best."""

    def add_degree(n: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        below, current, total = state
        return (
            current,
            (2 * n + 1) / (n + 1) * cosines * current - n / (n + 1) * below,
            total + weights[n] * current,
        )

    zero = jnp.zeros_like(cosines)
    return jax.lax.fori_loop(0, weights.size, add_degree, (zero, zero + 1, zero))[2]


def measure(_: Path) -> Iterator[str]:
    random = np.random.default_rng(0)
    lat, lon, height = (random.uniform(*span, OBSERVATIONS) for span in ((60.5, 63.5), (2.5, 8.5), (0, 2000)))
    places = Places(lat, lon, height, height)
    frame = Frame.under(places, rg.Reference())
    sites = frame.sites(places)
    nodes = nodes_near("reuter", GAMMA, sites.direction, np.pi / GAMMA)[0]
    nodes = nodes[np.sort(random.permutation(len(nodes))[:NODES])]
    degrees = np.arange(GAMMA + 1.0)
    level = Level(nodes, spline_weights(kaula(degrees)), frame.radius)

    start = time.perf_counter()
    table = level.table("anomaly", sites)
    first_rows = map_blocks(
        lambda rows: table.matrix(sites[rows], nodes)[0].copy(), slices(OBSERVATIONS, 256)
    )
    tabulated = time.perf_counter() - start

    def direct(row: int) -> np.ndarray:
        radius = sites.radius[row]
        weights = level.weights * (degrees - 1) / radius * (frame.radius / radius) ** (degrees + 1)
        return np.asarray(direct_row(weights, nodes @ sites.direction[row]))

    map_blocks(direct, [0])
    start = time.perf_counter()
    exact = np.array(map_blocks(direct, range(0, 256 * SAMPLED_ROWS, 256)))
    summed = (time.perf_counter() - start) * OBSERVATIONS / SAMPLED_ROWS

    yield (f"{OBSERVATIONS:,} × {len(nodes):,} entries, degree {GAMMA}")
    yield (f"Tabulated: {tabulated:.1f} s, with the table and compilation")
    yield (f"Direct: {summed:.0f} s, scaled up from {SAMPLED_ROWS} rows, without compilation")
    yield (f"Ratio: {summed / tabulated:.0f}")
    yield (
        f"Largest error over the peak: {np.abs(first_rows[:SAMPLED_ROWS] - exact).max() / np.abs(exact).max():.1e}"
    )
