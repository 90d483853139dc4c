"""The observation equations of a fit, made a few rows at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.estimators.basis import Block
from rbfgeoid.estimators.prior import DENSITY_SD, FREE_BIAS
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.kernels.table import ROWS_PER_CALL
from rbfgeoid.support.compute import Floats, map_blocks, slices, track
from regularization import System

# BLAS wants many rows at once; the kernel look-up wants few.
ROWS_PER_UPDATE = 2048


@dataclass(frozen=True)
class Equations:
    """The columns are those of the blocks, then one bias for each survey, then the terrain's excess density."""

    residuals: Residuals
    blocks: list[Block]

    @property
    def bias_scale(self) -> Floats:
        return self.residuals.rows.groupby("survey")["quantity"].first().map(FREE_BIAS).to_numpy(float)

    @property
    def parameters(self) -> int:
        return len(self.bias_scale) + 1

    def system(self, weights: Floats) -> System:
        """`weights` multiply the rows."""
        survey, bias_scale = self.residuals.column("survey"), self.bias_scale
        ends = np.cumsum([0, *(block.columns for block in self.blocks)])

        def update(index: NDArray[np.int_]) -> Floats:
            rows = np.zeros((len(index), ends[-1] + len(bias_scale) + 1))

            def fill(part: slice) -> None:
                for block, start, stop in zip(self.blocks, ends, ends[1:], strict=False):
                    np.multiply(
                        block.rows(index[part]), weights[index[part], None], out=rows[part, start:stop]
                    )

            map_blocks(fill, slices(len(index), ROWS_PER_CALL))
            rows[np.arange(len(index)), ends[-1] + survey[index]] = bias_scale[survey[index]] * weights[index]
            rows[:, -1] = DENSITY_SD * self.residuals.column("rtm")[index] * weights[index]
            return rows

        def updates() -> Iterator[Floats]:
            parts = slices(len(survey), ROWS_PER_UPDATE)
            for part in track(parts, "Normal equations", len(parts)):
                yield update(np.arange(part.start, part.stop))

        return System(updates(), self.residuals.column("value") * weights, ends[-1] + len(bias_scale) + 1)

    def split(self, x: Floats) -> tuple[list[Floats], Floats, float]:
        """The coefficients of each block's level, the biases, and the terrain's excess as a share of itself."""
        *parts, biases = np.split(x[:-1], np.cumsum([block.columns for block in self.blocks]))
        coefficients = [block.coefficients(part) for block, part in zip(self.blocks, parts, strict=True)]
        return coefficients, biases * self.bias_scale, float(x[-1] * DENSITY_SD)

    def predicted(self, coefficients: list[Floats]) -> Floats:
        """(blocks, rows) what each block makes of each observation."""

        def predict(part: slice) -> list[Floats]:
            index = np.arange(part.start, part.stop)
            return [
                block.design.rows(index) @ each for block, each in zip(self.blocks, coefficients, strict=True)
            ]

        return np.hstack(map_blocks(predict, slices(len(self.residuals), ROWS_PER_CALL), "Residuals"))
