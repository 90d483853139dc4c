"""What a fit had to go on: where its values lie, how good they are, and the spectra that it took."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rbfgeoid.fields.functionals import GRAVITY
from rbfgeoid.model.observations import Observations
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.model.unknowns import design_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.regularization import in_double_precision


@dataclass(frozen=True, eq=False)
class Coverage:
    """
    Attributes
    ----------
    rows : the values that were used, with their noise.
    signal, data_error : potential degree variances of the field that was sought, and of the gravity's own long waves.
    bias : the sd of a survey's bias in SI, by quantity.
    nuisance : (rows, unknowns) how the data's other errors, each of unit variance, enter the values.
    """

    rows: Observations
    signal: Floats
    data_error: Floats
    bias: Floats
    nuisance: sparse.csr_array

    @classmethod
    def of(cls, rows: Observations, model: ResidualModel) -> "Coverage":
        signal = model.short_waves + model.doubted_long_waves
        data_error, columns = model["long_wave_error"].degree_variances, [sparse.csr_array((len(rows), 1))]
        for name, term in model.trends.items():
            if name != "biases" and not term.restored:
                design = design_of(term, rows)
                variances = np.broadcast_to(in_double_precision(term.variances)(), design.shape[1])
                columns.append(design @ sparse.diags_array(np.sqrt(variances)))
        return cls(rows, signal, data_error, np.asarray(model["biases"].sd), sparse.hstack(columns, "csr"))

    def take(self, index: NDArray[np.int_]) -> "Coverage":
        return replace(self, rows=self.rows.take(index), nuisance=self.nuisance[index])

    @property
    def sharpest(self) -> int:
        """The degree below which 99% of the gravity's variance lies."""
        variances = np.cumsum(self.signal * np.arange(len(self.signal)) ** 2)
        return int(np.searchsorted(variances, 0.99 * variances[-1]))

    @property
    def main_gravity(self) -> Observations:
        """The largest survey of gravity, and one of single stations if there is any. It is empty without gravity."""
        rows = self.rows.take(self.rows.holds(*GRAVITY))
        if (rows.track < 0).any():
            rows = rows.take(rows.track < 0)
        return rows.take(rows.survey == np.bincount(rows.survey, minlength=1).argmax())
