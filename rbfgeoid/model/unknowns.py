"""A term's unknowns as a solver takes them: independent, and of unit variance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.fields.functionals import FUNCTIONALS, Profile
from rbfgeoid.fields.quantities import NOISE, OMISSION
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.kernels.held import combined, scattered
from rbfgeoid.kernels.level import Design, Level, disturbing_by_quantities
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.model.observations import Indices, Observations
from rbfgeoid.model.terms.term import Term
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.regularization import Held, in_double_precision


@dataclass(frozen=True, eq=False)
class _SparseDesign:
    """A design matrix that is held whole, with the methods of a level's `Design`."""

    matrix: sparse.csr_array

    def rows(self, index: Indices) -> Floats:
        return self.matrix[index].toarray()

    def held(self, index: Indices) -> Held:
        return scattered(self.matrix[index])

    def times(self, coefficients: Floats, span: slice = slice(None)) -> Floats:
        return self.matrix[span] @ coefficients


@dataclass(frozen=True, eq=False)
class _FilteredDesign:
    """A level's `Design` at the points along each value's filter, and the (values, points) `smoothing` in front."""

    smoothing: sparse.csr_array
    points: Design

    def rows(self, index: Indices) -> Floats:
        own = self.smoothing[index]
        return own[:, own.indices] @ self.points.rows(own.indices)

    def matrix(self, index: Indices) -> Floats:
        return np.concatenate(
            in_threads(lambda part: self.rows(index[part]), slices(len(index), ROWS_PER_CALL))
        )

    def held(self, index: Indices) -> Held:
        own = self.smoothing[index]
        return combined(own[:, own.indices], self.points.held(own.indices))

    def times(self, coefficients: Floats) -> Floats:
        return self.smoothing @ self.points.times(coefficients)


@dataclass(frozen=True, eq=False)
class TermLevel(Level):
    """A term that has its own design matrix, dressed as a level. Its `nodes` are the columns that are kept."""

    term: Term
    frame: Frame

    def sparse_design(self, rows: Observations) -> _SparseDesign:
        return _SparseDesign(design_of(self.term, rows)[:, self.nodes])

    def design(self, sites: Sites, quantity: NDArray[np.str_], normal_gravity: Floats) -> Any:
        return self.sparse_design(Observations.at(self.frame, sites, quantity, normal_gravity=normal_gravity))

    def disturbing(self, coefficients: Floats, sites: Sites, label: str | None = None) -> Floats:
        return disturbing_by_quantities(self, coefficients, sites)


def design_of(term: Term, rows: Observations) -> sparse.csr_array:
    matrix = in_double_precision(term.design)(rows)
    if np.ndim(matrix) != 2 or matrix.shape[0] != len(rows) or not np.isfinite(matrix.sum()):
        raise InputError(
            f"{type(term).__name__}.design gives shape {np.shape(matrix)} for {len(rows)} values. "
            "Give finite numbers, in one row for each value and one column for each unknown."
        )
    return sparse.csr_array(matrix, dtype=float)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """
    Attributes
    ----------
    variances : (nodes,) prior variances of the level's coefficients. Those of splines are their nodes' areas,
        times the `roughness` there.
    source : under which their error counts. NOISE is for what is not restored.
    seen_by : the only quantities that see them, if not all do.
    mixing : (nodes, unknowns) the coefficients that the unknowns stand for, where they are fewer: orthonormal
        combinations that the data can see, times the sd.
    """

    level: Level
    variances: Floats
    source: int = OMISSION
    seen_by: tuple[str, ...] = ()
    mixing: Floats | None = None
    roughness: Floats | float = 1.0

    @classmethod
    def of(cls, term: Term, rows: Observations) -> "Unknowns":
        """An error that none of these rows has is left out."""
        matrix = design_of(term, rows)
        kept: Any = np.flatnonzero(abs(matrix).sum(axis=0) + term.restored)
        variances = np.broadcast_to(in_double_precision(term.variances)(), matrix.shape[1])[kept]
        level = TermLevel(kept, np.zeros(1), rows.frame.radius, term, rows.frame)
        return cls(level, variances, OMISSION if term.restored else NOISE)

    def __len__(self) -> int:
        return len(self.variances) if self.mixing is None else self.mixing.shape[1]

    def design(self, rows: Observations) -> Any:
        if isinstance(self.level, TermLevel):
            return self.level.sparse_design(rows)
        points, smoothing = rows.unfiltered()
        names = np.where(points.holds(*self.seen_by), points.names, "") if self.seen_by else points.names
        design = self.level.design(points.sites, names, points.normal_gravity)
        return design if smoothing is None else _FilteredDesign(smoothing, design)

    def is_seen_in(self, profile: Profile) -> bool:
        return not self.seen_by or any(profile in FUNCTIONALS[name].parts for name in self.seen_by)

    def to_columns(self, rows: Floats, out: Floats | None = None) -> Floats:
        """From (rows, nodes) of the level's design matrix."""
        if self.mixing is None:
            return np.multiply(rows, np.sqrt(self.variances), out=out)
        return np.matmul(rows, self.mixing, out=out)

    def to_held_columns(self, rows: Held) -> Held:
        """The same on the devices. It may change the rows."""
        if self.mixing is not None:
            return rows.times(self.mixing)
        rows.scale(np.ones(len(rows)), np.sqrt(self.variances))
        return rows

    def coefficients(self, unknowns: Floats) -> Floats:
        """From (unknowns,) or (unknowns, draws)."""
        return (np.sqrt(self.variances) * unknowns.T).T if self.mixing is None else self.mixing @ unknowns

    @property
    def has_unseen(self) -> bool:
        """Whether a part of its prior has no unknowns, and is to be drawn. Representers work that out exactly."""
        return self.mixing is not None and not isinstance(self.level, Representers)

    def unseen(self, white: Floats) -> Floats:
        """The coefficients of that part, from (nodes, draws) numbers of unit variance."""
        assert self.mixing is not None
        sd = np.sqrt(self.variances)[:, None]
        return sd * white - self.mixing @ (self.mixing.T @ (white / sd))
