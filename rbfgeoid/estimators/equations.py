"""The observation equations of a fit, made a few rows at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.estimators.basis import Block
from rbfgeoid.estimators.parameters import parameter_columns
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.support.compute import Floats, map_blocks, slices, track
from regularization import System

# BLAS wants many rows at once; the kernel look-up wants few.
ROWS_PER_UPDATE = 2048


@dataclass(frozen=True)
class Equations:
    """The columns are those of the blocks, then the parameters. `weights` (used rows, all rows) whitens."""

    residuals: Residuals
    blocks: list[Block]
    weights: sparse.csr_array

    @cached_property
    def parameters(self) -> sparse.csr_array:
        return parameter_columns(self.residuals)

    @cached_property
    def _ends(self) -> NDArray[np.int_]:
        return np.cumsum([0, *(block.columns for block in self.blocks), self.parameters.shape[1]])

    def system(self, draws: int = 0) -> System:
        parts = slices(self.weights.shape[0], ROWS_PER_UPDATE)
        updates = (self.combine(self.weights[part]) for part in track(parts, "Normal equations", len(parts)))
        return System(updates, self.weights @ self.residuals.column("value"), self._ends[-1], draws)

    def combine(self, factors: sparse.csr_array) -> Floats:
        """factors @ A, from just the rows of A that it touches."""
        touched = np.unique(factors.indices)
        parts = [touched[part] for part in slices(len(touched), 2 * ROWS_PER_UPDATE)]
        total = factors[:, parts[0]] @ self._rows(parts[0])
        for index in parts[1:]:
            total += factors[:, index] @ self._rows(index)
        return total

    def _rows(self, index: NDArray[np.int_]) -> Floats:
        ends = self._ends
        rows = np.empty((len(index), ends[-1]))

        def fill(part: slice) -> None:
            for block, start, stop in zip(self.blocks, ends, ends[1:], strict=False):
                rows[part, start:stop] = block.rows(index[part])

        map_blocks(fill, slices(len(index), ROWS_PER_CALL))
        rows[:, ends[-2] :] = self.parameters[index].toarray()
        return rows

    def split(self, x: Floats) -> list[Floats]:
        """The unknowns of each block, and last the parameters."""
        return np.split(x, self._ends[1:-1])

    def coefficients(self, x: Floats) -> list[Floats]:
        """Those of each block's level."""
        return [block.coefficients(each) for block, each in zip(self.blocks, self.split(x), strict=False)]

    def predicted(self, x: Floats) -> Floats:
        """(blocks + 1, rows) what each block, and last the parameters, make of each observation."""
        pairs = list(zip(self.blocks, self.coefficients(x), strict=True))

        def predict(part: slice) -> list[Floats]:
            index = np.arange(part.start, part.stop)
            return [
                *(block.design.rows(index) @ each for block, each in pairs),
                self.parameters[part] @ self.split(x)[-1],
            ]

        return np.hstack(map_blocks(predict, slices(len(self.residuals), ROWS_PER_CALL), "Residuals"))
