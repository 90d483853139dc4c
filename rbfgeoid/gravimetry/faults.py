"""Baarda's data snooping, for many faults in one pass, and for faults that fit several equations equally well."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from rbfgeoid.gravimetry.setups import MAD_TO_SD
from rbfgeoid.heights.adjustment import CRITICAL, LEAST_REDUNDANCY, Adjustment
from rbfgeoid.support.compute import Floats

# The share of sound networks in which something is called a fault.
FALSE_ALARMS = 0.05
# An equation is a rival of the worst if their tests are so correlated, and it has these odds of holding the fault.
RIVAL_CORRELATION, RIVAL_ODDS = 0.5, 0.05
# Noise up to so many times the assumed one is noise, and not a host of faults.
MOST_NOISE = 10
# Greater faults may change a test by this share without hiding where its own fault lies.
SLIGHT = 0.1


@dataclass(frozen=True)
class Fault:
    """The `rows` of which one is wrong, the chance of each, and the fault's size there, in that row's sigmas."""

    rows: NDArray[np.int_]
    chances: Floats
    sizes: Floats


def find_faults(
    fit: Adjustment, is_tested: NDArray[np.bool_], component: NDArray[np.int_]
) -> tuple[list[Fault], bool]:
    """The faults that stand clear of each other, and whether they are all.

    One that a greater fault disturbs is left for the next adjustment. Rows of one `component` share a noise whose size
    is still in doubt; those of component −1 state theirs.
    """
    is_tested = is_tested & (fit.redundancy > LEAST_REDUNDANCY)
    per_residual = is_tested / np.sqrt(np.maximum(fit.redundancy, LEAST_REDUNDANCY))
    limit = max(CRITICAL, stats.norm.isf(FALSE_ALARMS / 2 / max(is_tested.sum(), 1)))
    tests, disturbance = fit.residuals * per_residual, np.zeros(len(is_tested))
    faults, are_all = [], True
    while abs(tests[worst := np.abs(tests).argmax()]) > limit:
        correlation = fit.unexplained(np.eye(1, len(tests), worst)[0]) * per_residual[worst] * per_residual
        echo = correlation * tests[worst]
        peers = (tests - echo)[is_tested & (component == component[worst])]
        noise = MAD_TO_SD * np.median(np.abs(peers)) if component[worst] >= 0 else 1
        noise = np.clip(noise, 1, MOST_NOISE)
        # The noise's excess is a rough figure, so it counts twice. A lesser fault shows once the noise is tuned.
        if abs(tests[worst]) < limit * (2 * noise - 1):
            break
        if disturbance[worst] < max(noise, SLIGHT * abs(tests[worst])):
            rows = np.flatnonzero(np.abs(correlation) > RIVAL_CORRELATION)
            odds = np.exp((tests[rows] ** 2 - tests[worst] ** 2) / (2 * noise**2))
            rows, odds = rows[odds > RIVAL_ODDS], odds[odds > RIVAL_ODDS]
            faults.append(Fault(rows, odds / odds.sum(), -tests[rows] * per_residual[rows]))
        else:
            are_all = False
        tests, disturbance = tests - echo, disturbance + np.abs(echo)
    return faults, are_all
