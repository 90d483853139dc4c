"""The covariance matrix C of all the values, in a form that can be factorised however many they are.

C = V + B P Bᵀ. V holds the short waves and the noise, and each block of values is taken to depend on its earlier
neighbours alone. B holds the `Columns`. The evidence rests on this form, and conjugate gradients are steered by it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.inference import conditionals
from rbfgeoid.inference.columns import Columns, LongWaves, Marginal
from rbfgeoid.inference.conditionals import Block, ShortWaves, Tracks
from rbfgeoid.inference.neighbours import OWN, blocks_of
from rbfgeoid.inference.stacks import DeviceStack, Stack, by_block
from rbfgeoid.kernels.bands import BandTable, Values
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.roughness import medium_part
from rbfgeoid.model.terms.spectra import Spectrum
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.support.compute import Floats, Outcome, in_threads, narrow, slices, track
from rbfgeoid.support.regularization import devices, in_double_precision, linearise

# Each block is given so many earlier values.
GIVEN = 64
# Blocks are worked on in stacks of one of two sizes, and bands are padded, so that few shapes are compiled.
SMALL_STACK, LARGE_STACK, BANDS_STEP = 16, 32, 4
STACKS_AT_ONCE, MANY_BLOCKS = 32, 256
DEVICE_STACK, AT_ONCE_ON_DEVICE = 512, 4


class Layout(NamedTuple):
    """All that no model changes. The `spread` of a value is the variance of its data set's values."""

    values: Values
    blocks: Indices
    long_waves: LongWaves
    spread: Floats

    @classmethod
    def of(cls, rows: Observations, given: int = GIVEN) -> "Layout":
        values = rows.for_tables()
        spread = pd.Series(rows.value).groupby(rows.group).transform("var").fillna(0).to_numpy()
        return cls(values, blocks_of(rows, given), LongWaves.under(values), spread)

    @property
    def least_noise(self) -> Floats:
        """It covers the errors of the table, which could else make a block's matrix indefinite."""
        return self.values.table_error * self.spread

    @property
    def is_large(self) -> bool:
        """Whether it pays to compile the work on its blocks for a CPU."""
        return len(self.blocks) >= MANY_BLOCKS

    def stacks(self) -> list[Indices]:
        return _stacked(self.blocks, LARGE_STACK if self.is_large else SMALL_STACK)


def _stacked(blocks: Indices, size: int) -> list[Indices]:
    padded = np.pad(blocks, [(0, -len(blocks) % size), (0, 0)], constant_values=-1)
    return [padded[part] for part in slices(len(padded), size)]


def variances_of(model: ResidualModel) -> dict[str, Floats]:
    """The variances of each term's bands, or groups of columns. C is linear in them."""
    return {
        name: np.atleast_1d(in_double_precision(term.weights)()) * 1.0 for name, term in model.terms.items()
    }


def spans_of(arrays: dict[str, Any]) -> dict[str, slice]:
    """Where each of some named arrays, or trees of them, lies once all are flattened in turn."""
    sizes = (sum(map(np.size, jax.tree.leaves(each))) for each in arrays.values())
    return {
        name: slice(*each) for name, each in zip(arrays, pairwise(accumulate(sizes, initial=0)), strict=True)
    }


@dataclass(frozen=True, eq=False)
class Covariance:
    """Its tables serve every model that differs from the first in its parameters and its roughness.

    Attributes
    ----------
    bands : which of the model's variances each band of the `table` has; −1 in the padding.
    """

    layout: Layout
    table: BandTable
    bands: Indices
    medium: Floats
    columns: Columns

    @classmethod
    def of(cls, layout: Layout, rows: Observations, model: ResidualModel) -> "Covariance":
        spans, share = spans_of(variances_of(model)), layout.long_waves.share(len(model.degrees))
        long, short = np.zeros((2, max(each.stop for each in spans.values()), len(share)))
        is_gravity_only = np.zeros(len(long), bool)
        for name, term in model.terms.items():
            if isinstance(term, Spectrum):
                # The terms of the handover lie on the lattice alone, so that they can be weighed there.
                own = 1.0 if name in model.handover else share
                long[spans[name]], short[spans[name]] = term.bands * own, term.bands * (1 - own)
                is_gravity_only[spans[name]] = term.seen_by == GRAVITY
        bands = np.flatnonzero(short.any(axis=1))
        bands = np.pad(bands, (0, -len(bands) % BANDS_STEP if len(bands) else BANDS_STEP), constant_values=-1)
        short = short[bands] * (bands >= 0)[:, None]
        table = layout.long_waves.table(long, is_gravity_only, model.sphere)
        columns = _columns(layout.long_waves, table, rows, model)
        waves = BandTable.among(layout.values, short, model.sphere)
        return cls(layout, waves, bands, medium_part(short), columns)

    def factorised(
        self, rows: Observations, model: ResidualModel, stacks: list[Indices] | None = None
    ) -> "Factors":
        """For rows that have their noise. With only some of the `stacks`, it is the density of their own values."""
        columns = self.columns
        if columns.moving:
            columns = _columns(columns.long_waves, columns.table, rows, model)
        variances = np.concatenate(list(variances_of(model).values()))
        table = self.table
        if self.layout.is_large or devices.is_used():
            table = devices.put_on_first(table)
        waves = ShortWaves(table, np.append(variances, 0)[self.bands], self.medium)
        roughness = model.roughness.both(rows.sites.direction)
        tracks = Tracks(rows.track, rows.along_noise, rows.track_noise) if rows.track_noise.any() else None
        every = Block(self.layout.values, rows.noise + self.layout.least_noise, roughness, tracks)
        return Factors(stacks or self.layout.stacks(), waves, every, rows.value, columns, variances)


def _columns(long_waves: LongWaves, table: Floats, rows: Observations, model: ResidualModel) -> Columns:
    spans, numbers = spans_of(variances_of(model)), spans_of(dict(sorted(model.parameters.items())))
    parts, owners, terms, moving = [long_waves.reader], [], {}, []

    def added(matrix: Any, owner: Any) -> Indices:
        parts.append(narrow(matrix))
        owners.append(np.broadcast_to(owner, matrix.shape[1]))
        end = sum(each.shape[1] for each in parts)
        return np.arange(end - matrix.shape[1], end)

    for name, term in model.trends.items():
        design = design_of(term, rows)
        derivatives = _design_derivatives(term, rows)
        seen = np.flatnonzero(sum(abs(each).sum(axis=0) for each in (design, *derivatives)))
        own = added(design[:, seen], spans[name].start + term.owners(design.shape[1])[seen])
        terms[name] = seen, own
        for number, each in enumerate(derivatives):
            moving.append((numbers[name].start + number, own, added(each[:, seen], -1)))
    return Columns(sparse.hstack(parts, "csr"), long_waves, table, np.concatenate(owners), terms, moving)


def _design_derivatives(term: Any, rows: Observations) -> list[sparse.csr_array]:
    """By each of the term's parameters; or none, if those only change its variances."""
    if not (start := jax.tree.map(lambda each: np.asarray(each, float), term.parameters)):
        return []
    some, moved = (
        rows.take(slice(None, None, len(rows) // 20_000 + 1)),
        jax.tree.map(lambda each: each + 0.1, start),
    )
    if not (design_of(term.changed(**moved), some) - design_of(term, some)).count_nonzero():
        return []
    found = in_double_precision(linearise)(lambda own: term.changed(**own).design(rows), start)[1]
    return [sparse.csr_array(each) for each in np.moveaxis(np.asarray(found), -1, 0)]


@dataclass(frozen=True, eq=False)
class Factors:
    """C at one set of variances. `every` holds all the values as if they were one block."""

    stacks: list[Indices]
    waves: ShortWaves
    every: Block
    values: Floats
    columns: Columns
    variances: Floats

    def _for_device(self) -> list[Indices]:
        """The same blocks, in stacks that take about a tenth of its memory."""
        blocks = np.vstack(self.stacks)
        width, most = blocks.shape[1], min(len(self.values) / OWN * 2, DEVICE_STACK)
        fitting = (
            devices.memory()
            / 10
            / (16 * width * (self.columns.matrix.shape[1] + width * len(self.waves.medium)))
        )
        return _stacked(blocks, 2 ** int(np.log2(max(min(fitting, most), SMALL_STACK))))

    def each_stack(self, work: Callable[[Any], Outcome], label: str) -> Iterator[Outcome]:
        """On all cores or on a device, with few outcomes held at a time."""
        is_on_device = devices.is_used()
        stacks = self._for_device() if is_on_device else self.stacks

        def on(index: Indices) -> Outcome:
            blocks = jax.tree.map(lambda each: each[index], self.every)._replace(is_value=index >= 0)
            own = index, blocks, self.values[index] * blocks.is_value
            return work(
                DeviceStack(*own, self.columns)
                if is_on_device
                else Stack(*own, by_block(self.columns.matrix, index))
            )

        parts = slices(len(stacks), AT_ONCE_ON_DEVICE if is_on_device else STACKS_AT_ONCE)
        for part in track(parts, label, len(parts)):
            yield from in_threads(on, stacks[part])

    def whitened(self, kept: NDArray | None = None) -> tuple[Floats, float]:
        """The Gram matrix of the whitened columns and values, and ln det V. `kept` takes the blocks' whitenings."""

        def of(stack: Stack) -> tuple[Any, Any, Floats]:
            whitening = conditionals.whitenings(self.waves, stack.blocks)
            return *stack.gram(whitening), whitening

        gram: Any = np.zeros((self.columns.matrix.shape[1] + 1,) * 2)
        log_determinant, start = 0.0, 0
        for seen, own, whitening in self.each_stack(of, "Neighbours"):
            if seen is None:
                gram = in_double_precision(jnp.add)(gram, own)
            else:
                gram[np.ix_(seen, seen)] += own
            log_determinant -= 2 * np.log(whitening[:, range(OWN), range(-OWN, 0)]).sum()
            if kept is not None:
                kept[start : start + len(whitening)] = whitening[: len(kept) - start]
            start += len(whitening)
        return np.asarray(gram), log_determinant

    def term_unknowns(self) -> dict[str, tuple[Indices, Floats]]:
        """For each term with a design: the columns that any value sees, and their most likely unknowns."""
        mean = Marginal(self.columns, self.whitened()[0], self.variances).mean
        return {name: (seen, mean[own]) for name, (seen, own) in self.columns.terms.items()}

    @property
    def count(self) -> int:
        return sum(int(np.sum(each[:, -OWN:] >= 0)) for each in self.stacks)
