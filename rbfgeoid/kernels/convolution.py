"""The design matrix of many splines, applied through a lattice and never stored.

The coefficients are spread onto the lattice with B-splines, convolved with the kernel by FFT, and read off at the
sites with B-splines again. Each profile has a few layers of the lattice, which together give it at any height.
The maps take arrays of NumPy or of JAX, for several sets of values at once: (unknowns, sets) on one side, and
(sets, layers, rows, columns) on the other.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial.legendre import legder
from scipy import fft, sparse
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.ndimage import spline_filter1d

from rbfgeoid.fields.functionals import Parts, Profile
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.graticule import Graticule, SplineLattice
from rbfgeoid.kernels.table import series_by_chord
from rbfgeoid.support.chebyshev import ChebyshevAxis
from rbfgeoid.support.compute import Floats, resized, slices

# The heights and the degrees at which the layers are found.
HEIGHTS, DEGREES = 33, 96
# They reach so far beyond the values, as a share of the radius.
MARGIN = 1e-7
# A coarser lattice reaches so many steps of the finest beyond that.
RIM = 10
# What wraps around the lattice reaches only its edges, and so may be so many times the tolerance.
EDGE_SHARE = 5


class Accuracy(NamedTuple):
    """The error that is allowed, as a share of the field; and the lattice's steps to a half-wave and B-splines."""

    tolerance: float
    steps: float
    degree: int


class Sparse(NamedTuple):
    """A sparse matrix with its transpose, which a device needs in rows too."""

    plain: Any
    transposed: Any

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        return cls(own := sparse.csr_array(matrix), own.T)


def turned(matrix: Any) -> Any:
    """The transpose of a long and narrow matrix. NumPy's is laid out anew, in pieces that fit the processor's cache."""
    if not isinstance(matrix, np.ndarray):
        return matrix.T
    found = np.empty(matrix.shape[::-1], matrix.dtype)
    source, target = (matrix, found.T) if len(matrix) > len(found) else (matrix.T, found)
    for part in slices(len(source), 2048):
        target[part] = source[part]
    return found


class Layer(NamedTuple):
    """A profile on the nodes' sphere, with this amplitude along the lattice's axes and these factors on its degrees."""

    profile: Profile
    amplitude: complex
    factors: Floats


@dataclass(frozen=True, eq=False)
class Reading:
    """How values follow from B-splines in the `layers` of a lattice.

    For each profile, `by_height` gives its layers' weights from the logarithm of the radius over the `sphere`.
    """

    graticule: Graticule
    lattice: SplineLattice
    layers: list[Layer]
    by_height: dict[Profile, CubicSpline]
    sphere: float
    accuracy: Accuracy

    @classmethod
    def of(cls, sites: Sites, parts: Parts, finest: Any, variances: Floats, accuracy: Accuracy) -> "Reading":
        """Around these values, on the lattice of the `finest` level, for these potential degree variances."""
        graticule, step = Graticule.through(finest.nodes), np.pi / len(finest.weights) / accuracy.steps
        lattice = SplineLattice.around(
            graticule.angles(np.vstack([sites.direction, finest.nodes])), step, accuracy.degree
        )
        layers, by_height = [], {}
        for profile, own in parts.items():
            rise = np.log(sites.radius[own != 0] / finest.sphere)
            by_height[profile], by_degree = _separated(rise, profile.power, variances, accuracy.tolerance)
            layers += [
                Layer(profile, turn, each) for turn in (1, 1j)[: 1 + bool(profile.spin)] for each in by_degree
            ]
        return cls(graticule, lattice, layers, by_height, finest.sphere, accuracy)

    def matrix(self, sites: Sites, parts: Parts) -> sparse.csr_array:
        """(values, layers × cells)."""
        angles, rise = self.graticule.angles(sites.direction), np.log(sites.radius / self.sphere)
        turn = self.graticule.turn_of(sites.horizon, angles) if any(each.spin for each in parts) else 1
        plain, columns = self.lattice.reader(angles), []
        for profile, by_height in self.by_height.items():
            own, shares = parts.get(profile, np.zeros(len(sites))) * turn**profile.spin, by_height(rise)
            columns += [each[:, None] * shares for each in (own.real, own.imag)[: 1 + bool(profile.spin)]]
        weights = np.hstack(columns)
        rows, layers = np.nonzero(weights)
        entries = plain.data.reshape(len(sites), -1)[rows] * weights[rows, layers, None]
        cells = plain.indices.reshape(len(sites), -1)[rows] + (layers[:, None] * len(self.lattice)).astype(
            np.int32
        )
        starts = (np.searchsorted(rows, np.arange(len(sites) + 1)) * entries.shape[1]).astype(np.int32)
        return sparse.csr_array(
            (entries.ravel(), cells.ravel(), starts), (len(sites), len(self.layers) * len(self.lattice))
        )

    def around(self, bandwidth: int, nodes: Floats | None = None) -> SplineLattice:
        """A coarser lattice, which covers this one and these nodes."""
        ends = np.array([self.lattice.axis(each)[[0, -1]] for each in (0, 1)]).T
        points = [ends + RIM * self.lattice.step * np.array([[-1], [1]])]
        points += [] if nodes is None else [self.graticule.angles(nodes)]
        return SplineLattice.around(np.vstack(points), np.pi / bandwidth / self.accuracy.steps, 5)


def _separated(rise: Floats, power: int, variances: Floats, tolerance: float) -> tuple[CubicSpline, Floats]:
    """Functions of height, and (layers, degrees) factors: the fewest whose products add up to each degree's fading."""
    rates = np.arange(len(variances)) + 1.0 + power
    heights = np.linspace(rise.min() - MARGIN, rise.max() + MARGIN, HEIGHTS)
    fading = np.exp(-np.outer(heights, rates))
    sizes = np.sqrt(variances) * rates**power
    by_height, values, _ = np.linalg.svd(
        (fading * sizes)[:, :: len(rates) // DEGREES + 1], full_matrices=False
    )
    by_height = by_height[:, : max(np.sum(values > tolerance * values[0]), 1)]
    return CubicSpline(heights, by_height), by_height.T @ fading


class Resampling(NamedTuple):
    """From values on a coarser lattice to the B-splines of the finest, along each axis."""

    rows: Floats
    columns: Floats

    @classmethod
    def between(cls, coarse: SplineLattice, fine: SplineLattice) -> "Resampling":
        def along(axis: int) -> Floats:
            places = fine.corner[axis] + fine.step * np.arange(-RIM, fine.shape[axis] + RIM)
            values = make_interp_spline(coarse.axis(axis), np.eye(coarse.shape[axis]), 5)(places)
            return spline_filter1d(values, fine.degree, axis=0)[RIM:-RIM]

        return cls(along(0), along(1))

    def times(self, layers: Any) -> Any:
        return self.rows @ layers @ self.columns.T

    def transposed(self, layers: Any) -> Any:
        return self.rows.T @ (layers @ self.columns)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Convolution:
    """From one level's unknowns to the layers of a `Reading`.

    The meridians converge, so the kernel changes a little with the node's latitude. Each node is therefore shared
    out among a few bands, whose kernels are exact on their own parallel (Forsberg and Sideris 1993).

    Attributes
    ----------
    spread : (bands × cells, nodes).
    spectrum : (layers, bands, row frequencies, column frequencies) as far as the kernel's degrees reach.
    shape, period : of its own lattice, and of that with the FFT's padding.
    """

    spread: Sparse
    spectrum: Any
    resampling: Resampling | None
    shape: tuple[int, int] = field(metadata={"static": True})
    period: tuple[int, int] = field(metadata={"static": True})

    @classmethod
    def of(
        cls, level: Any, sd: Floats, reading: Reading, seen: Any, tolerance: float, is_finest: bool
    ) -> "Convolution":
        """For unknowns that are the coefficients over their `sd`. `seen` says which layers the level has."""
        lattice = reading.lattice if is_finest else reading.around(len(level.weights), level.nodes)
        angles = reading.graticule.angles(level.nodes)
        # Each two more bands gain a factor of about the parallels' shrinking.
        shrinking = min(np.abs(angles[:, 0]).max() ** 2 / 2, 0.3)
        count = 1 + 2 * int(np.log(min(tolerance, 1)) / np.log(shrinking))
        bands = ChebyshevAxis(0.0, np.abs(angles[:, 0]).max(), count)
        plain = lattice.reader(angles).T
        spread = sparse.vstack([plain * (sd * each) for each in bands.weights(angles[:, 0]).T])
        padding = _reach(level.weights, lattice.step, max(lattice.shape), EDGE_SHARE * tolerance)
        rows, columns = (
            fft.next_fast_len(int(each + min(each, padding)), real=True) for each in lattice.shape
        )
        spectra = [
            _spectra(level, reading.layers, lattice.step, (rows, columns), each) for each in bands.nodes
        ]
        down, across = fft.fftfreq(rows)[:, None], fft.rfftfreq(columns)
        # The B-splines smooth when they spread, and on the finest lattice once more when they are read.
        sharpening = (np.sinc(down) * np.sinc(across)) ** (-(lattice.degree + 1) * (1 + is_finest))
        degrees = 2 * np.pi * np.hypot(down, across) / lattice.step
        is_carried = degrees < len(level.weights) + 2 * np.pi / lattice.step / min(rows, columns) * 3
        spectrum = np.stack(spectra, 1) * sharpening * is_carried * np.reshape(seen, (-1, 1, 1, 1))
        resampling = None if is_finest else Resampling.between(lattice, reading.lattice)
        shape = int(lattice.shape[0]), int(lattice.shape[1])
        return cls(
            Sparse.of(spread), spectrum[..., : is_carried[0].sum()], resampling, shape, (rows, columns)
        )

    def _convolved(self, spectrum: Any, fields: Any) -> Any:
        """(sets, out, rows, columns) from (sets, in, rows, columns) under an (out, in, ...) spectrum."""
        xp, (rows, columns) = fields.__array_namespace__(), self.period
        own = fft if xp is np else xp.fft

        def of_set(field: Any) -> Any:
            waves = own.fft(own.rfft(field, columns)[..., : spectrum.shape[3]], rows, 1)
            waves = sum(spectrum[:, each] * waves[each] for each in range(len(field)))
            return own.irfft(own.ifft(waves, axis=1)[:, : self.shape[0]], columns)[..., : self.shape[1]]

        # One set at a time stays in the processor's cache.
        return np.array([of_set(each) for each in fields]) if xp is np else jax.vmap(of_set)(fields)

    def times(self, unknowns: Any) -> Any:
        spread = turned(self.spread.plain @ unknowns).reshape(unknowns.shape[1], -1, *self.shape)
        layers = self._convolved(self.spectrum, spread)
        return self.resampling.times(layers) if self.resampling else layers

    def transposed(self, layers: Any) -> Any:
        layers = self.resampling.transposed(layers) if self.resampling else layers
        spread = self._convolved(self.spectrum.conj().swapaxes(0, 1), layers)
        return self.spread.transposed @ turned(spread.reshape(len(layers), -1))


def _reach(weights: Floats, step: float, most: int, tolerance: float) -> int:
    """In steps: the distance beyond which a kernel's gravity adds up to less than that share of the whole."""
    distances = np.arange(2 * most) + 0.5
    profile = series_by_chord(
        (weights * np.arange(len(weights)))[:, None], 2 * np.sin(np.minimum(distances * step, 3) / 2)
    )
    beyond = np.cumsum((profile[:, 0] ** 2 * distances)[::-1])
    return int(np.sum(beyond > tolerance**2 * beyond[-1]))


def _spectra(level: Any, layers: list[Layer], step: float, period: tuple[int, int], latitude: float) -> Any:
    """(layers, row frequencies, column frequencies) of the kernel around a node on this parallel."""
    north, east = (step * each * fft.fftfreq(each) for each in period)
    lat, degrees = latitude + north[:, None], np.arange(len(level.weights), dtype=float)
    squares = np.sin(north[:, None] / 2) ** 2 + np.cos(lat) * np.cos(latitude) * np.sin(east / 2) ** 2
    series = []
    for profile, _, factors in layers:
        own = level.weights * factors[: len(degrees)] * profile.factors(degrees) / level.sphere**profile.power
        series.append(resized(legder(own, profile.spin), len(own)))
    chords = 2 * np.sqrt(np.clip(squares, 0, 0.99))
    values = series_by_chord(np.transpose(series), chords.ravel()).T.reshape(-1, *period)
    # The derivatives of cos ψ toward the north, and times i toward the east.
    turn = np.cos(lat) * np.sin(latitude) - np.cos(latitude) * (
        np.sin(lat) * np.cos(east) + 1j * np.sin(east)
    )
    patterns = (
        np.real(each.amplitude * turn**each.profile.spin) if each.profile.spin else 1 for each in layers
    )
    return fft.rfft2([each * own for each, own in zip(values, patterns, strict=True)])
