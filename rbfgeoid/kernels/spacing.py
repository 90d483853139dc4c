"""How far apart some points lie."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.kernels.spectra import HIGHEST_DEGREE
from rbfgeoid.support.compute import Floats

INDEPENDENT_GRADIENTS = 5


def data_spacing(directions: Floats, kinds: Sequence[str] = ()) -> float:
    """The side, in radians, of the area that a typical point has to itself.

    There is a direction for each value. Where the `kinds` have gradients, a point's components share its area.
    """
    distinct = np.unique(directions.round(8), axis=0)
    gradients = sum(FUNCTIONALS[name].power > 1 for name in kinds)
    components = max(min(gradients, INDEPENDENT_GRADIENTS, len(directions) / len(distinct)), 1)
    neighbours = min(12, len(distinct) - 1)
    if neighbours < 1:
        return np.pi / HIGHEST_DEGREE
    sample = distinct[:: len(distinct) // 5000 + 1]
    reach = KDTree(distinct).query(sample, [neighbours + 1])[0]
    return float(np.median(reach) * np.sqrt(np.pi / neighbours / components))
