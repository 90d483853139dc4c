"""The tabulated design matrix against a direct Legendre sum, at the size of Vorkinn's (2019) job."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import rbfgeoid as rg
from experiments.benchmark.timing import timed
from grids import nodes_near
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.spectra import kaula, spline_weights
from rbfgeoid.kernels.table import KernelTable, look_up_rows
from rbfgeoid.support.compute import in_threads, slices
from regularization import dense

SAMPLED_ROWS, SPECTRA = 32, 4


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


def measure(_: Path, quick: bool) -> Iterator[tuple[str, str]]:
    observations, most_nodes, gamma = (1000, 300, 1000) if quick else (28_370, 9057, 7000)
    random = np.random.default_rng(0)
    lat, lon, height = (random.uniform(*span, observations) for span in ((60.5, 63.5), (2.5, 8.5), (0, 2000)))
    places = Places(lat, lon, height, height)
    frame = Frame.under(places, rg.Reference())
    sites = frame.sites(places)
    nodes = nodes_near("reuter", gamma, sites.direction, np.pi / gamma)[0]
    nodes = nodes[np.sort(random.permutation(len(nodes))[:most_nodes])]
    degrees = np.arange(gamma + 1.0)
    level = Level(nodes, spline_weights(kaula(degrees)), frame.radius)

    start = time.perf_counter()
    table = level.table(*FUNCTIONALS["anomaly"].parts, sites)
    first_rows = in_threads(
        lambda rows: table.matrix(sites[rows], nodes)[0].copy(), slices(observations, 256)
    )
    tabulated = time.perf_counter() - start

    def direct(row: int) -> np.ndarray:
        radius = sites.radius[row]
        weights = level.weights * (degrees - 1) / radius * (frame.radius / radius) ** (degrees + 1)
        return np.asarray(direct_row(weights, nodes @ sites.direction[row]))

    in_threads(direct, [0])
    exact, summed = timed(lambda: np.array(in_threads(direct, range(0, observations, 256)[:SAMPLED_ROWS])))
    summed *= observations / len(exact)

    yield f"rbfgeoid, {observations:,} × {len(nodes):,} entries to degree {gamma}", f"{tabulated:.1f} s"
    apart = np.abs(first_rows[:SAMPLED_ROWS] - exact).max() / np.abs(exact).max()
    yield "A jitted direct sum", f"{summed / tabulated:.0f} times as long; within {apart:.1e} of the peak"
    ratio = _batched_spectra(table, sites[:1024], nodes)
    yield f"The normal equations of {SPECTRA} spectra by `vmap`", f"{ratio:.2f} times as long as one by one"


def _batched_spectra(table: KernelTable, sites: Sites, nodes: np.ndarray) -> float:
    """All that several spectra can share is the look-up's distances: each has normal equations of its own."""
    tables, columns = np.stack([table.values] * SPECTRA), np.ascontiguousarray(nodes.T)
    radial = table.radial.weights(np.log(sites.radius))
    radial = np.pad(radial, [(0, 0), (0, len(table.values) - table.radial.count)])
    batched = jax.jit(jax.vmap(look_up_rows, (0, None, None, None, None)))

    def seconds(look_up: Callable, tables: Sequence[np.ndarray]) -> float:
        def block(rows: slice) -> None:
            for each in tables:
                look_up(
                    each, table.per_chord, radial[rows], sites.direction[rows], columns
                ).block_until_ready()

        return min(timed(lambda: in_threads(block, slices(len(sites), 256)))[1] for _ in range(3))

    rows, gram = np.ones((len(sites), len(nodes))), dense.zeros(len(nodes))
    products = SPECTRA * min(timed(lambda: dense.add_gram(gram, rows))[1] for _ in range(2))
    return (seconds(batched, [tables]) + products) / (seconds(look_up_rows, tables) + products)
