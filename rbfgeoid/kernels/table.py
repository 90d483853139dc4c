"""Kernels tabulated in distance and radius, so that no Legendre series is summed per matrix entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.legendre import legder
from scipy.interpolate import CubicSpline
from scipy.special import legendre_p_all

from rbfgeoid.fields.functionals import Profile
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.support.chebyshev import ChebyshevAxis
from rbfgeoid.support.compute import Floats, pad_rows, slices

# Cubic interpolation errs by 2e-6 in the very last degree with these many samples per half-wave.
SAMPLES_PER_HALF_WAVE = 32
# Only every so many of them are summed. A polynomial of this degree gives the rest, to 1e-8 of the peak.
REFINEMENT, TAPS = 8, 20
RADIAL_TOLERANCE = 2e-7
HEIGHT_STEP, REACH_STEP = 500.0, 1.25
ROWS_PER_CALL = 256
# Larger batches fall out of the processor's cache.
ROWS_PER_BATCH = 32
POLYNOMIALS_AT_ONCE = 200_000


def legendre_sums(weights: Floats, cosines: Floats, order: int = 0) -> Floats:
    """(series, cosines) Σ_n weights[n, series] P_n(cosines), or its derivative of this order."""
    # A series for a higher derivative than the second would lose its digits.
    weights, order = legder(weights, min(order, 2)).astype(float), max(order - 2, 0)
    # SciPy holds all degrees at once, so it gets a few cosines at a time.
    parts = slices(len(cosines), max(POLYNOMIALS_AT_ONCE // max(len(weights), 1), 1))
    sums = [
        weights.T @ legendre_p_all(len(weights) - 1, cosines[part], diff_n=order)[order] for part in parts
    ]
    return np.hstack([np.empty((weights.shape[1], 0)), *sums])


def chord_sums(weights: Floats, per_chord: float, cosines: Floats, order: int = 0) -> Floats:
    """`legendre_sums` at the `chord_samples`. The series is summed at a few, and interpolated to the others."""
    steps = np.arange(-TAPS // 2, len(cosines) // REFINEMENT + TAPS // 2 + 1) * REFINEMENT - 1
    # Beyond the antipode the polynomials explode.
    if not weights.size or len(steps) > len(cosines) / 2 or steps[-1] > 1.5 * per_chord:
        return legendre_sums(weights, cosines, order)
    sums = legendre_sums(weights, 1 - (steps / per_chord) ** 2 / 2, order)
    return (sliding_window_view(sums, TAPS + 1, axis=1) @ _LAGRANGE).reshape(len(sums), -1)[:, : len(cosines)]


def _lagrange_weights() -> Floats:
    """(TAPS + 1, REFINEMENT) from the middle of so many even samples to the places before the next one."""
    nodes, places = np.arange(TAPS + 1.0) - TAPS // 2, np.arange(REFINEMENT) / REFINEMENT
    others = [np.delete(nodes, at)[:, None] for at in range(TAPS + 1)]
    return np.array([np.prod((places - own) / (at - own), 0) for at, own in zip(nodes, others, strict=True)])


_LAGRANGE = _lagrange_weights()


def longest_chord(first: Floats, second: Floats) -> float:
    """A bound on the distance between any two of these unit vectors, one from each set."""
    middle = first.mean(axis=0)
    return min(sum(float(np.linalg.norm(each - middle, axis=1).max()) for each in (first, second)), 2.0)


def pattern(sites: Sites, nodes: Floats, spin: int, amplitude: np.ndarray) -> Floats:
    """(sites, nodes), or (sites, 1): the factor on a table for a part's azimuth. Each derivative turns cos ψ."""
    if not spin:
        return amplitude.real[:, None]
    turned = sites.horizon * amplitude[:, None].astype(complex) ** (1 / spin)
    along = turned.real @ nodes.T
    return along if spin == 1 else along**2 - (turned.imag @ nodes.T) ** 2


def _position(per_chord: Array, point: Array, nodes: Array) -> Array:
    return per_chord * jnp.sqrt(sum((nodes[axis] - point[axis]) ** 2 for axis in range(3)))


def _cubic(profile: Array, position: Array) -> Array:
    index = position.astype(jnp.int32)
    t = position - index
    a, b, c, d = (profile.at[index + k].get(mode="clip", wrap_negative_indices=False) for k in range(4))
    return (t + 1) * (t - 2) * (b * (t - 1) - c * t) / 2 + t * (t - 1) * (d * (t + 1) - a * (t - 2)) / 6


def look_up_row(table: Array, per_chord: Array, radial: Array, point: Array, nodes: Array) -> Array:
    return _cubic(radial @ table, _position(per_chord, point, nodes))


@jax.jit
def look_up_rows(table: Array, per_chord: Array, radial: Array, points: Array, nodes: Array) -> Array:
    """(points, nodes) values, from a (radii, samples) table that starts one sample before zero."""

    def row(own: tuple[Array, Array]) -> Array:
        return look_up_row(table, per_chord, *own, nodes)

    return jax.lax.map(row, (radial, points), batch_size=ROWS_PER_BATCH)


@jax.jit
def _look_up_pairs(series: Array, per_chord: Array, levels: Array, points: Array, nodes: Array) -> Array:
    """The same from a Chebyshev series in the sum of a point's level and a node's, which is its fourth row."""

    def row(own: tuple[Array, Array]) -> Array:
        position, x = _position(per_chord, own[1], nodes), own[0] + nodes[3]
        total, above = jnp.zeros_like(x), jnp.zeros_like(x)
        for term in range(len(series) - 1, 0, -1):
            total, above = _cubic(series[term], position) + 2 * x * total - above, total
        return _cubic(series[0], position) + x * total - above

    return jax.lax.map(row, (levels, points), batch_size=ROWS_PER_BATCH)


def table_limits(
    sphere: float, sites: Sites, nodes: Floats, radii: Floats | None = None
) -> tuple[tuple[float, float], float]:
    """The heights and the chord that a table has to cover, rounded outward so that like sets of sites share it."""
    heights = ((sites.radius if radii is None else radii) - sphere) / HEIGHT_STEP
    steps = np.ceil(np.log(max(longest_chord(sites.direction, nodes), 1e-9)) / np.log(REACH_STEP))
    low, high = np.floor(heights.min()) * HEIGHT_STEP, np.ceil(heights.max()) * HEIGHT_STEP
    return (float(low), float(high)), float(min(REACH_STEP**steps, 2.0))


def chord_samples(degrees: int, reach: float) -> tuple[float, Floats]:
    """How many samples go to a unit of chord, and their cosines, from one before zero to beyond `reach`."""
    # Towards the antipode a step in the chord is an ever longer arc.
    stretch = 1 / np.sqrt(max(1 - reach**2 / 4, 1 / 64))
    per_chord = SAMPLES_PER_HALF_WAVE * max(degrees, 16) * stretch / np.pi
    return per_chord, 1 - (np.arange(-1, int(reach * per_chord) + 3) / per_chord) ** 2 / 2


def series_by_chord(series: Floats, chords: Floats, order: int = 0) -> Floats:
    """(chords, series) Σ_n series[n] P_n, or its derivative of this order by the cosine."""
    per_chord, cosines = chord_samples(len(series), chords.max())
    sums = chord_sums(series, per_chord, cosines, order)
    return CubicSpline(np.arange(-1, len(cosines) - 1) / per_chord, sums.T)(chords)


def table_axes(
    count: int, sphere: float, profile: Profile, heights: tuple[float, float], reach: float
) -> tuple[ChebyshevAxis, float, Floats, Floats]:
    """All of a table that the weights of its `count` degrees do not change. Last, their (degrees, radii) factors."""
    degrees = np.arange(count, dtype=float)[:, None]
    radial = ChebyshevAxis.spanning(
        np.log(sphere + np.array(heights)), count + 1, RADIAL_TOLERANCE, waves=False
    )
    radii = np.exp(radial.nodes)
    factors = profile.factors(degrees) * (sphere / radii) ** (degrees + 1) / radii**profile.power
    return radial, *chord_samples(count, reach), factors


@dataclass(frozen=True)
class KernelTable:
    """One functional of K = Σ w_n (R/r)^(n+1) P_n(cos ψ), cubic in the chord and Chebyshev in log r."""

    values: Floats
    per_chord: float
    radial: ChebyshevAxis

    @classmethod
    def build(
        cls,
        weights: Floats,
        sphere: float,
        profile: Profile,
        sites: Sites,
        nodes: Floats,
        radii: Floats | None = None,
    ) -> "KernelTable":
        """Tabulate over all distances between these sites and nodes, and over their radii or the given ones.

        For a `profile` with a spin it holds the derivative of that order by cos ψ.
        """
        return cls._build(weights.tobytes(), sphere, profile, *table_limits(sphere, sites, nodes, radii))

    @classmethod
    @lru_cache(maxsize=64)
    def _build(
        cls, packed: bytes, sphere: float, profile: Profile, heights: tuple[float, float], reach: float
    ) -> "KernelTable":
        weights = np.frombuffer(packed)
        radial, per_chord, cosines, factors = table_axes(len(weights), sphere, profile, heights, reach)
        values = chord_sums(weights[:, None] * factors, per_chord, cosines, profile.spin)
        # Shapes are rounded up here and below, so that most tables share their compiled look-up.
        return cls(np.pad(values, [(0, -len(values) % 4), (0, -len(cosines) % 2048)]), per_chord, radial)

    def matrix(self, sites: Sites, nodes: Floats) -> Floats:
        """(sites, nodes) values. Call it through `in_threads`, for double precision."""
        radial = self.radial.weights(np.log(sites.radius))
        radial = np.pad(radial, [(0, 0), (0, len(self.values) - self.radial.count)])
        return self._in_blocks(look_up_rows, self.values, radial, sites.direction, nodes)

    @cached_property
    def _series(self) -> Floats:
        series = self.radial.to_series @ self.values[: self.radial.count]
        # The radial nodes suit the last degree, and most spectra have little there.
        sizes = np.abs(series).max(axis=1)
        return series[: np.flatnonzero(sizes >= RADIAL_TOLERANCE * sizes[0])[-1] + 1]

    def pairs(self, sites: Sites, others: Sites, sphere: float) -> Floats:
        """(sites, others) values at the radius r r′/R, on which alone a covariance depends."""
        scale = self.radial.half_width or 1.0
        levels = (np.log(sites.radius) - self.radial.centre) / scale
        nodes = np.column_stack([others.direction, np.log(others.radius / sphere) / scale])
        return self._in_blocks(_look_up_pairs, self._series, levels, sites.direction, nodes)

    def _in_blocks(
        self, look_up: Callable, table: Floats, radial: Floats, points: Floats, nodes: Floats
    ) -> Floats:
        axes_first = np.ascontiguousarray(pad_rows(nodes, len(nodes) + -len(nodes) % 384).T)
        blocks = []
        for rows in slices(len(points), ROWS_PER_CALL):
            padded = (pad_rows(each[rows], ROWS_PER_CALL) for each in (radial, points))
            block = look_up(table, self.per_chord, *padded, axes_first)
            blocks.append(np.asarray(block)[: rows.stop - rows.start, : len(nodes)])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
