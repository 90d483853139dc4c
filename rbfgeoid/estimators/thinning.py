"""Fewer rows for the coarser levels, once the finest is known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rbfgeoid.estimators.basis import LEVEL_RATIO, share_out
from rbfgeoid.estimators.plan import Plan
from rbfgeoid.estimators.prior import HANDOVER_DEGREE
from rbfgeoid.support.compute import Floats

# The rows that are kept for the next level lie this many to a spacing of its nodes.
ROWS_PER_SPACING = 3.5


def coarser_plan(plan: Plan, coarse: Floats, misfit: Floats) -> Plan:
    """The plan of the coarser levels, with one row standing for those of each small square.

    That row gets the local fits' `coarse` value at its own place, plus the square's mean `misfit`. A plain mean would
    smooth the signal.
    """
    data, (_, *coarser) = plan.data, share_out(plan.carried)
    gamma, used = len(plan.carried) // LEVEL_RATIO, np.flatnonzero(data.used)
    carried = np.sum([np.pad(each, (0, gamma - len(each))) for each in coarser], axis=0)
    side = np.pi / max(gamma, HANDOVER_DEGREE) / ROWS_PER_SPACING
    square = data.squares(side)
    weight = 1 / (plan.tuning.noise + plan.lost(plan.omitted))[used]

    def mean(values: Floats) -> Floats:
        return np.bincount(square, weight * values) / np.bincount(square, weight)

    off_centre = sum((axis - mean(axis)[square]) ** 2 for axis in data.plane[used].T)
    central = np.sort(pd.Series(off_centre).groupby(square).idxmin().to_numpy())
    thinned, own = plan.subset(used[central]), square[central]
    value = coarse[used[central]] + mean(misfit[used])[own]
    return replace(
        thinned,
        data=replace(thinned.data, rows=thinned.data.rows.assign(value=value)),
        tuning=replace(thinned.tuning, noise=1 / np.bincount(square, weight)[own]),
        prior=replace(plan.prior, spacing=max(plan.prior.spacing, side)),
        carried=carried,
        omitted=0 * plan.omitted,
        grid="reuter",
        gamma=gamma,
    )
