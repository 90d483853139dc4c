"""The covariances of several spectra among values of any quantities, from tables by distance.

Parts with the spins m and m′ correlate through Bessel's functions of the orders m + m′ and |m − m′|. On the sphere,
Legendre's functions of those orders stand for them, which is exact where either spin is zero.

A Gaussian filter along a track, of the sd s, multiplies a wave of degree n that runs at the angle θ to the track by
exp(−2x cos²θ) = e⁻ˣ (I₀(x) − 2 I₁(x) cos 2θ + …), with x = (ns/2)². So it weakens a value, and gives it a part of
spin 2. The further terms are left out, and so is that part for a value which has a spin itself.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.scipy.special
import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.fields.functionals import FUNCTIONALS, GRAVITY
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.kernels.table import longest_chord, series_by_chord
from rbfgeoid.support.compute import Floats

# In short waves, only a functional's highest derivatives count. So there are four kinds of value: gravity, and those
# of the orders 0, 1 and 2. Each multiplies the degree n of the potential by ((n + offset)/r)^power.
GRAVITY_KIND, POWERS, OFFSETS = 0, (1, 0, 1, 2), (-1, 0, 0.5, 1.5)
# The samples are even in the root of the distance. A linear look-up then errs by this share of the variance.
SAMPLES, TABLE_ERROR = 65_536, 1e-6
# Two parts with spins err by this share, since Legendre's functions are not quite theirs.
SPIN_ERROR = 1e-4
_UNCHECKED = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Filter(NamedTuple):
    """Its `sd` along the track, in radians, and the `amplitudes` of the part of spin 2 that it gives each value."""

    sd: Floats
    amplitudes: Floats

    @classmethod
    def of(cls, amplitudes: NDArray[np.complex128], sd: Floats, heading: Floats) -> "Filter":
        is_directed = (sd > 0) & ~amplitudes[:, 1:].any(axis=1)
        added = np.outer(is_directed * amplitudes[:, 0] * np.exp(-2j * heading), [0, 0, 1])
        return cls(sd, added[..., None].view(float))


class Values(NamedTuple):
    """Where values lie, and how they follow from the potential.

    Attributes
    ----------
    amplitudes : (values, spins, 2) the real and imaginary ones of their parts, as far as any has one. A TPU has no
        complex numbers in double precision.
    horizon : (values, 3, 2) north and east, where any has a spin or a `filter`.
    """

    direction: Floats
    radius: Floats
    kind: NDArray[np.int32]
    amplitudes: Floats
    horizon: Floats | None
    filter: Filter | None

    @classmethod
    def at(cls, sites: Sites, names: NDArray[np.str_], smear: Any = 0.0, heading: Any = 0.0) -> "Values":
        """A filter has the sd `smear`, in m, along a track with the azimuth `heading`, in radians."""
        kind, amplitudes = np.zeros(len(sites), np.int32), np.zeros((len(sites), 3), complex)
        for name, functional in FUNCTIONALS.items():
            kind[own := names == name] = GRAVITY_KIND if name in GRAVITY else 1 + functional.power
            for profile, amplitude in functional.parts.items():
                if len(profile.polynomial) - 1 + profile.spin == profile.power:
                    amplitudes[own, profile.spin] += amplitude / (
                        MEAN_GRAVITY if functional.over_gravity else 1
                    )
        spins = np.flatnonzero(amplitudes.any(axis=0)).max(initial=0) + 1
        along = Filter.of(amplitudes, smear / sites.radius, heading) if np.any(smear) else None
        horizon = sites.horizon[..., None].view(float) if spins > 1 or along else None
        return cls(
            sites.direction,
            sites.radius,
            kind,
            amplitudes[:, :spins, None].copy().view(float),
            horizon,
            along,
        )

    @property
    def table_error(self) -> Floats:
        has_spin = self.amplitudes[:, 1:].any(axis=(1, 2))
        if self.filter:
            has_spin |= self.filter.sd > 0
        return np.where(has_spin, SPIN_ERROR, TABLE_ERROR)


class _Part(NamedTuple):
    """Of some values: the `amplitudes` of these `spins`, and (values, bands) factors on them."""

    amplitudes: Any
    spins: tuple[int, ...]
    sd: Any


def kind_factors(kind: int, count: int, radius: float) -> Floats:
    return ((np.arange(count) + OFFSETS[kind]) / radius) ** POWERS[kind]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BandTable:
    """Each spectrum is continued to the `middle` radius exactly, and from there by its `mean_degree`.

    Attributes
    ----------
    table : (orders, pairs × SAMPLES, bands) for each pair of kinds, whose first sample lies at `starts[kind, kind]`.
    """

    table: Floats
    starts: NDArray[np.int32]
    reach: float
    middle: float
    mean_degree: Floats
    spins: tuple[int, ...] = field(metadata={"static": True})

    @classmethod
    def among(cls, values: Values, spectra: Floats, sphere: float) -> "BandTable":
        """For (bands, degrees) potential degree variances on the sphere."""
        spectra = spectra[:, : np.flatnonzero(spectra.any(axis=0)).max(initial=8) + 1]
        degrees, middle = np.arange(spectra.shape[1]), float(np.median(values.radius))
        spectra = spectra * (sphere / middle) ** (2 * degrees + 2)
        reach = longest_chord(values.direction, values.direction) + 1e-9
        chords, kinds = reach * (np.arange(SAMPLES) / (SAMPLES - 2)) ** 2, np.unique(values.kind).tolist()
        pairs = [each for each in product(kinds, kinds) if each[0] <= each[1]]
        starts, spins = (
            np.zeros((len(POWERS),) * 2, np.int32),
            np.flatnonzero(values.amplitudes.any(axis=(0, 2))),
        )
        for number, pair in enumerate(pairs):
            starts[pair] = starts[pair[::-1]] = number * SAMPLES
        factors = {each: kind_factors(each, len(degrees), middle) for each in kinds}
        series = np.vstack([spectra * factors[first] * factors[second] for first, second in pairs]).T
        sines = chords * np.sqrt(np.maximum(1 - chords**2 / 4, 0))

        def of_order(order: int) -> Floats:
            norms = np.sqrt(special.poch(np.maximum(degrees - order + 1, 1), 2 * order))
            found = series_by_chord(series / norms[:, None], chords, order) * sines[:, None] ** order
            return np.vstack(np.split(found, len(pairs), axis=1))

        gravity = spectra * degrees**2
        mean_degree = gravity @ degrees / np.maximum(gravity.sum(axis=1), 1e-300)
        highest_spin = 2 if values.filter else spins.max()
        table = np.array([of_order(order) for order in range(2 * highest_spin + 1)])
        return cls(table, starts, reach, middle, mean_degree, tuple(spins.tolist()))

    def __call__(self, values: Values, roughness: Any) -> Any:
        """(values, values, bands), with (values, bands) factors on the variances. In NumPy or in JAX."""
        xp = values.radius.__array_namespace__()
        squares = sum((each - each[:, None]) ** 2 for each in values.direction.T)
        position = xp.sqrt(xp.sqrt(squares) / self.reach) * (SAMPLES - 2)
        index = position.astype(np.int32)
        sd = xp.sqrt(roughness) * (self.middle / values.radius[:, None]) ** (self.mean_degree + 2)
        if values.horizon is None:
            sd = sd * values.amplitudes[:, :, 0]
        share, index = position - index, index + self.starts[values.kind[:, None], values.kind]

        def between(first: _Part, second: _Part) -> Any:
            shares = {0: None} if values.horizon is None else _by_order(values, first, second, squares)
            needs = index, share, first.sd, second.sd, shares
            # XLA would otherwise work these out anew for each band and each pair.
            at, beyond, here, there, shares = needs if xp is np else jax.lax.optimization_barrier(needs)
            bands, *others = (_looked_up(self.table[order], at, beyond, own) for order, own in shares.items())
            for each in others:
                bands += each
            bands *= there
            bands *= here[:, None]
            return bands

        own = _Part(values.amplitudes, self.spins, sd)
        if values.filter is None:
            return between(own, own)
        bessel = special if xp is np else jax.scipy.special
        x = (values.filter.sd[:, None] * self.mean_degree / 2) ** 2
        own = own._replace(sd=sd * bessel.i0e(x))
        added = _Part(values.filter.amplitudes, (2,), 2 * sd * bessel.i1e(x))
        mixed = between(own, added)
        return between(own, own) + mixed + mixed.swapaxes(0, 1) + between(added, added)


def _by_order(values: Values, ones: _Part, others: _Part, squares: Any) -> dict[int, Any]:
    """(values, values) factors on the table of each order, from the azimuths in which two values see each other."""
    xp, is_apart = squares.__array_namespace__(), squares > 1e-22
    assert values.horizon is not None
    north, east = (values.horizon[..., axis] @ values.direction.T for axis in (0, 1))
    length = xp.hypot(north, east) + 1e-300
    cos, sin = xp.where(is_apart, north / length, 1), xp.where(is_apart, east / length, 0)

    def turned(amplitudes: Any, cos: Any, sin: Any, spin: int) -> tuple[Any, Any]:
        real, imaginary = amplitudes[..., spin, 0], amplitudes[..., spin, 1]
        for _ in range(spin):
            real, imaginary = real * cos - imaginary * sin, real * sin + imaginary * cos
        return real, imaginary

    # Two values in one place see each other to the north and to the south.
    here = {spin: turned(ones.amplitudes[:, None], cos, sin, spin) for spin in ones.spins}
    there = {
        spin: turned(others.amplitudes, xp.where(is_apart, cos.T, -1), sin.T, spin) for spin in others.spins
    }
    found: dict[int, Any] = {}
    for first, second in product(here, there):
        real, imaginary = (one * other / 2 for one, other in zip(here[first], there[second], strict=True))
        found[first + second] = found.get(first + second, 0) + real - imaginary
        sign = (-1) ** min(first, second)
        found[abs(first - second)] = found.get(abs(first - second), 0) + sign * (real + imaginary)
    return found


def _looked_up(table: Any, index: Any, share: Any, factor: Any) -> Any:
    """The rows of a table that lie this `share` of a step beyond an `index`, times any `factor`."""
    if isinstance(table, np.ndarray):
        weights = np.stack([1 - share, share], -1) * (1 if factor is None else factor[..., None])
        rows = np.stack([index, index + 1], -1).ravel()
        starts = np.arange(0, len(rows) + 1, 2, dtype=np.int32)
        reader = sparse.csr_array((weights.ravel(), rows, starts), (index.size, len(table)))
        return (reader @ table).reshape(*index.shape, -1)
    below, above = (table.at[each].get(**_UNCHECKED) for each in (index, index + 1))
    found = below + share[..., None] * (above - below)
    return found if factor is None else found * factor[..., None]
