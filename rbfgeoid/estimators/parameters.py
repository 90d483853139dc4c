"""Unknowns that are no splines: biases, drifts, and the density of the terrain."""

import numpy as np
from scipy import sparse

from rbfgeoid.earth.reference import ARCSECOND, MGAL
from rbfgeoid.estimators.residuals import Residuals
from rbfgeoid.support.compute import Floats

# The sd of a constant that is as good as free.
FREE_BIAS = {
    "anomaly": 30 * MGAL,
    "disturbance": 30 * MGAL,
    "zeta": 3.0,
    "xi": 6 * ARCSECOND,
    "eta": 6 * ARCSECOND,
}
# The sd of a track's offset, and of its drift from middle to end, as a share of that.
DRIFT_SHARE = 0.1
# The sd of the terrain's density, as a share of that assumed. Were it fixed, residuals that follow the height
# would be explained by huge long waves, which weaken with height too.
DENSITY_SD = 0.1


def parameter_columns(residuals: Residuals) -> sparse.csr_array:
    """(rows, parameters) for unknowns of unit variance. The last is the terrain's excess density."""
    rows = residuals.rows
    free = rows["quantity"].map(FREE_BIAS).to_numpy(float)

    def one_each(labels: np.ndarray, values: Floats) -> sparse.csr_array:
        index = np.flatnonzero(labels >= 0)
        distinct, column = np.unique(labels[index], return_inverse=True)
        return sparse.csr_array((values[index], (index, column)), (len(rows), len(distinct)))

    line = np.where(rows["drift"], rows["track"], -1)
    along = rows["along"].groupby(line)
    position = (
        2 * (rows["along"] - along.transform("min")) / (along.transform("max") - along.transform("min") + 1)
        - 1
    )
    columns = [
        one_each(residuals.column("survey"), free),
        one_each(line, DRIFT_SHARE * free),
        one_each(line, DRIFT_SHARE * free * position.to_numpy()),
        sparse.csr_array(DENSITY_SD * residuals.column("rtm")[:, None]),
    ]
    return sparse.hstack(columns, format="csr")
