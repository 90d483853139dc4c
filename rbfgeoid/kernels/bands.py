"""The covariances of several spectra among values of any quantities, from one table by distance."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.polynomial.legendre import legder
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.table import AXIS_OF, longest_chord, series_by_chord
from rbfgeoid.support.compute import Floats

# In short waves, an anomaly and a disturbance are the same. So there are three kinds of value.
GRAVITY_KIND, ZETA_KIND, SLOPE_KIND = range(3)
KIND_OF = {
    "anomaly": GRAVITY_KIND,
    "disturbance": GRAVITY_KIND,
    "zeta": ZETA_KIND,
    "xi": SLOPE_KIND,
    "eta": SLOPE_KIND,
}
# The samples are even in the root of the distance. A linear look-up then errs by this share of the variance.
SAMPLES, TABLE_ERROR = 65_536, 1e-6
_UNCHECKED = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Values(NamedTuple):
    """Where values lie, and their kind. `axis` is that along which a deflection counts, and else zero."""

    direction: Floats
    radius: Floats
    kind: NDArray[np.int32]
    axis: Floats

    @classmethod
    def at(cls, sites: Sites, names: NDArray[np.str_]) -> "Values":
        kind, axis = np.zeros(len(sites), np.int32), np.zeros((len(sites), 3))
        for name, number in KIND_OF.items():
            kind[own := names == name] = number
            if name in AXIS_OF:
                axis[own] = -sites[own].level_axis(AXIS_OF[name])
        return cls(sites.direction, sites.radius, kind, axis)


def kind_factors(kind: int, count: int, radius: float) -> Floats:
    """What turns each degree of the potential into gravity, into ζ, or into the derivative that makes a slope."""
    gravity, zeta = np.arange(-1.0, count - 1) / radius, np.full(count, 1 / MEAN_GRAVITY)
    return (gravity, zeta, zeta / radius)[kind]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BandTable:
    """Each spectrum is continued to the `middle` radius exactly, and from there by its `mean_degree`.

    Attributes
    ----------
    table : (pairs × SAMPLES, bands) for each pair of kinds, whose first sample lies at `starts[kind, kind]`.
    across : (SAMPLES, bands) the second function that two deflections need; None where there are none.
    """

    table: Floats
    starts: NDArray[np.int32]
    across: Floats | None
    reach: float
    middle: float
    mean_degree: Floats

    @classmethod
    def among(cls, values: Values, spectra: Floats, sphere: float) -> "BandTable":
        """For (bands, degrees) potential degree variances on the sphere."""
        spectra = spectra[:, : np.flatnonzero(spectra.any(axis=0)).max(initial=4) + 1]
        degrees, middle = np.arange(spectra.shape[1]), float(np.median(values.radius))
        spectra = spectra * (sphere / middle) ** (2 * degrees + 2)
        reach = longest_chord(values.direction, values.direction) + 1e-9
        chords, kinds = reach * (np.arange(SAMPLES) / (SAMPLES - 2)) ** 2, np.unique(values.kind).tolist()

        def series(first: int, second: int, derivatives: int) -> Floats:
            factors = np.prod([kind_factors(each, len(degrees), middle) for each in (first, second)], axis=0)
            own = legder((spectra * factors).T, derivatives).astype(float)
            return np.pad(own, [(0, derivatives), (0, 0)])

        pairs, starts = (
            [each for each in product(kinds, kinds) if each[0] <= each[1]],
            np.zeros((3, 3), np.int32),
        )
        for number, pair in enumerate(pairs):
            starts[pair] = starts[pair[::-1]] = number * SAMPLES
        every = [series(*pair, pair.count(SLOPE_KIND)) for pair in pairs]
        every += [series(SLOPE_KIND, SLOPE_KIND, 1)] * (SLOPE_KIND in kinds)
        tables = np.split(series_by_chord(np.hstack(every), chords), len(every), axis=1)
        gravity = spectra * degrees**2
        mean_degree = gravity @ degrees / np.maximum(gravity.sum(axis=1), 1e-300)
        across = tables[-1].copy() if SLOPE_KIND in kinds else None
        return cls(
            np.ascontiguousarray(np.vstack(tables[: len(pairs)])), starts, across, reach, middle, mean_degree
        )

    def __call__(self, values: Values, roughness: Any) -> Any:
        """(values, values, bands), with (values, bands) factors on the variances. In NumPy or in JAX."""
        xp = values.radius.__array_namespace__()
        squares = sum((each - each[:, None]) ** 2 for each in values.direction.T)
        position = xp.sqrt(xp.sqrt(squares) / self.reach) * (SAMPLES - 2)
        index = position.astype(np.int32)
        sd = xp.sqrt(roughness) * (self.middle / values.radius[:, None]) ** (self.mean_degree + 2)
        share = position - index
        if xp is not np:
            # XLA would otherwise work these out anew for each band and each pair.
            index, share, sd = jax.lax.optimization_barrier((index, share, sd))
        bands = _looked_up(self.table, index + self.starts[values.kind[:, None], values.kind], share)
        if self.across is not None:
            # Each slope turns cos ψ toward the other point.
            turned = xp.where(values.kind[:, None] == SLOPE_KIND, values.axis @ values.direction.T, 1)
            bands *= (turned * turned.T)[..., None]
            bands += _looked_up(self.across, index, share) * (values.axis @ values.axis.T)[..., None]
        bands *= sd
        bands *= sd[:, None]
        return bands


def _looked_up(table: Any, index: Any, share: Any) -> Any:
    """The rows of a table that lie this `share` of a step beyond an `index`."""
    if isinstance(table, np.ndarray):
        weights, rows = np.stack([1 - share, share], -1).ravel(), np.stack([index, index + 1], -1).ravel()
        starts = np.arange(0, len(rows) + 1, 2, dtype=np.int32)
        reader = sparse.csr_array((weights, rows, starts), (index.size, len(table)))
        return (reader @ table).reshape(*index.shape, -1)
    below, above = (table.at[each].get(**_UNCHECKED) for each in (index, index + 1))
    return below + share[..., None] * (above - below)
