"""The observation equations as maps that are applied and never stored, for conjugate gradients."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from rbfgeoid.fields.functionals import Profile, parts_of
from rbfgeoid.inference.deflation import Deflation
from rbfgeoid.inference.steering import Steering
from rbfgeoid.kernels.convolution import Accuracy, Convolution, Reading, Resampling, Sparse, turned
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.level import Design as LevelDesign
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.unknowns import TermLevel, Unknowns
from rbfgeoid.support.compute import Floats, in_threads, narrow, resized, slices
from rbfgeoid.surveys.tracks import track_columns

# The lattice may miss a level's field by a share of the noise, or of so many mGal if that is less.
MOST_NOISE = 0.3
# That share, and the degree of the B-splines: for the data, where cubic ones leave ζ 0.5 mm off; and for the draws.
FINE, ROUGH = (0.1, 5), (1.0, 3)
# The finest lattice's steps to a half-wave, for values whose noise is at least so much of their signal; and else.
NOISY, STEPS_IF_NOISY, STEPS_IF_EXACT = 0.002, 1.6, 2.0
# Longer waves reach around the globe, and have too few nodes to be worth an FFT.
LEAST_CONVOLVED = 150
ROWS_AT_ONCE = 60_000


class Tabulated(NamedTuple):
    """Levels with few unknowns, as the (layers, rows, columns, unknowns) values that they make on a coarse lattice."""

    values: Floats
    resampling: Resampling

    @classmethod
    def of(cls, levels: list[Unknowns], reading: Reading) -> "Tabulated":
        lattice = reading.around(max(len(each.level.weights) for each in levels))
        axes = reading.graticule.axes(lattice.points)
        sites, index = (
            Sites(axes[:, 2], np.full(len(axes), levels[0].level.sphere), axes),
            np.arange(len(axes)),
        )

        def layer(own: Unknowns, profile: Profile, amplitude: complex, factors: Floats) -> Floats:
            parts = {profile: np.full(len(index), amplitude)} if own.is_seen_in(profile) else {}
            return own.to_columns(LevelDesign(own.level.filtered(factors), sites, parts).matrix(index))

        values = np.array([np.hstack([layer(own, *each) for own in levels]) for each in reading.layers])
        return cls(
            values.reshape(len(values), *lattice.shape, -1), Resampling.between(lattice, reading.lattice)
        )

    def times(self, unknowns: Any) -> Any:
        found = self.values.reshape(-1, len(unknowns)) @ unknowns
        return self.resampling.times(found.T.reshape(-1, *self.values.shape[:3]))

    def transposed(self, layers: Any) -> Any:
        flat = self.resampling.transposed(layers).reshape(len(layers), -1)
        return (flat @ self.values.reshape(flat.shape[1], -1)).T


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Design:
    """A, with each row in units of its white noise, and unknowns of unit variance.

    The unknowns are those of the `levels` in turn, which end at `ends`; then the terms'; then the noise along tracks.
    The `reader` takes the layers of the lattice, of this `shape`, followed by those last two.
    `order` says where each unknown stands in the `Equations`, in which the noise along tracks has none.
    """

    levels: list[Convolution | Tabulated]
    reader: Sparse
    order: Indices
    ends: tuple[int, ...] = field(metadata={"static": True})
    shape: tuple[int, ...] = field(metadata={"static": True})

    def ordered(self, values: Any, along_tracks: float = 0) -> Any:
        """From the order of the `Equations` along the last axis."""
        widths = [(0, 0)] * (values.ndim - 1) + [(0, len(self) - len(self.order))]
        return np.pad(values[..., self.order], widths, constant_values=along_tracks)

    def __len__(self) -> int:
        return self.ends[-1] + self.reader.plain.shape[1] - int(np.prod(self.shape))

    def times(self, unknowns: Any) -> Any:
        xp = unknowns.__array_namespace__()
        *splines, others = xp.split(unknowns, self.ends)
        layers: Any = sum(level.times(own) for level, own in zip(self.levels, splines, strict=True))
        return self.reader.plain @ xp.concatenate([turned(layers.reshape(len(layers), -1)), others])

    def transposed(self, values: Any) -> Any:
        xp = values.__array_namespace__()
        layers, others = xp.split(self.reader.transposed @ values, [int(np.prod(self.shape))])
        layers = turned(layers).reshape(-1, *self.shape)
        return xp.concatenate([*(level.transposed(layers) for level in self.levels), others])


@dataclass(frozen=True)
class Lattices:
    """All of a `Design` that its rows do not change. `terms` are the unknowns that have a matrix of their own."""

    reading: Reading
    levels: list[Convolution | Tabulated]
    terms: list[Unknowns]
    order: Indices
    ends: tuple[int, ...]

    @classmethod
    def of(
        cls, rows: Observations, unknowns: dict[str, Unknowns], care: tuple[float, int] = FINE
    ) -> "Lattices":
        """As fine as the noise of these rows needs them."""
        missed, degree = care
        terms = [name for name, each in unknowns.items() if isinstance(each.level, TermLevel)]
        splines = {name: each for name, each in unknowns.items() if name not in terms}
        first = max(splines, key=lambda name: len(splines[name].level.weights))
        convolved = [name for name, each in splines.items() if _is_convolved(each)]
        tabulated = [name for name in splines if name not in convolved]
        sample = rows.take(slice(None, None, len(rows) // 2000 + 1))
        noise = np.minimum(sample.noise, (MOST_NOISE * sample.unit) ** 2)

        def noise_share(variances: Floats) -> float:
            return float(np.mean(sample.variances_of(variances) / noise) + 1e-9) ** -0.5

        count = max(len(each.level.weights) for each in splines.values())
        whole = np.sum([resized(each.level.variances, count) for each in splines.values()], axis=0)
        share, finest = noise_share(whole), splines[first].level
        accuracy = Accuracy(
            missed * share,
            STEPS_IF_NOISY if share > NOISY else STEPS_IF_EXACT,
            degree if share > NOISY else FINE[1],
        )
        points = rows.unfiltered()[0]
        reading = Reading.of(
            points.sites, parts_of(points.names, points.normal_gravity), finest, whole, accuracy
        )

        def convolution(name: str) -> Convolution:
            own, tolerance = splines[name], missed * noise_share(splines[name].level.variances)
            seen = [own.is_seen_in(each.profile) for each in reading.layers]
            return Convolution.of(own.level, np.sqrt(own.variances), reading, seen, tolerance, name == first)

        levels: list[Convolution | Tabulated] = [*in_threads(convolution, convolved)]
        counts = [len(splines[name]) for name in convolved]
        if tabulated:
            levels.append(Tabulated.of([splines[name] for name in tabulated], reading))
            counts.append(sum(len(splines[name]) for name in tabulated))
        starts = dict(zip(unknowns, accumulate(map(len, unknowns.values()), initial=0), strict=False))
        order = np.hstack(
            [starts[name] + np.arange(len(unknowns[name])) for name in convolved + tabulated + terms]
        )
        return cls(
            reading, levels, [unknowns[name] for name in terms], order, tuple(np.cumsum(counts).tolist())
        )

    def design(self, rows: Observations) -> Design:
        """For rows that have their noise, and lie about where those of the lattices did."""
        reading, sd = self.reading, np.sqrt(rows.noise)
        points, smoothing = rows.unfiltered()
        parts = parts_of(points.names, points.normal_gravity)
        waves = reading.matrix(
            points.sites, {name: own / np.sqrt(points.noise) for name, own in parts.items()}
        )
        columns = [each.design(rows).matrix * np.sqrt(each.variances) for each in self.terms]
        columns.append(track_columns(rows.track_noise, rows.track, rows.along_noise))
        others = sparse.diags_array(1 / sd) @ sparse.hstack(columns, "csr")
        reader = sparse.hstack(
            [waves if smoothing is None else narrow(smoothing @ waves), narrow(others)], "csr"
        )
        shape = len(reading.layers), *map(int, reading.lattice.shape)
        return Design(self.levels, Sparse.of(reader), self.order, self.ends, shape)

    def predicted(self, unknowns: Floats, rows: Observations) -> Floats:
        """What unknowns in the order of the `Equations` make of any number of rows."""

        def of(part: slice) -> Floats:
            design = self.design(rows.take(part))
            return design.times(design.ordered(unknowns)[:, None])[:, 0]

        return np.concatenate(in_threads(of, slices(len(rows), ROWS_AT_ONCE))) * np.sqrt(rows.noise)


def _is_convolved(unknowns: Unknowns) -> bool:
    return unknowns.mixing is None and len(unknowns.level.weights) > LEAST_CONVOLVED


class System(NamedTuple):
    """What `regularization.conjugate_gradients` takes. `probes` gives ζ in m."""

    design: Design
    steering: Steering
    probes: Floats
    deflation: Deflation | None = None

    def steered(self, values: Any) -> Any:
        return self.steering(values) + (self.deflation(values) if self.deflation else 0)

    def times(self, unknowns: Any) -> Any:
        return self.design.times(unknowns)

    def transposed(self, values: Any) -> Any:
        return self.design.transposed(values)

    def watched(self, unknowns: Any) -> Any:
        return self.probes @ unknowns
