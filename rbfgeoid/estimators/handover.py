"""Who is believed in the long waves: the global model or the gravity data."""

from dataclasses import dataclass

import numpy as np

from rbfgeoid.earth.reference import MGAL
from rbfgeoid.support.compute import Floats
from regularization import ColumnGroups, System, maximise_evidence

# A global model is believed until the data contradict it: each half mGal of unstated error in a band has to
# make the data e times more likely. Without this, chance alone would restore some of the data's long waves.
DOUBT_STEP = 0.5 * MGAL


@dataclass(frozen=True)
class Component:
    """Consecutive columns whose size the evidence sets. They were built with the standard deviation `sd`."""

    columns: int
    sd: float
    most: float
    is_ggm_error: bool = False


def weigh_components(system: System, components: list[Component], fixed: int, alpha: float) -> Floats:
    """Rescale the system's last columns: the components', then `fixed` more. Returns each one's factor.

    Samples cannot do this, since they alias the short waves into the long ones.
    """
    sds = np.array([part.sd for part in components])
    group = np.repeat([*range(len(components)), -1], [*(part.columns for part in components), fixed])
    evidence = ColumnGroups(*system.marginal(len(group), alpha), alpha, len(system.data), group)
    penalties = np.array([part.is_ggm_error for part in components]) * sds / DOUBT_STEP

    def doubt(logs: Floats) -> tuple[float, Floats]:
        costs = penalties * np.exp(logs / 2)
        return float(costs.sum()), costs / 2

    high = (np.array([part.most for part in components]) / sds) ** 2
    factors = np.sqrt(maximise_evidence([evidence, doubt], np.ones_like(sds), 1e-6 * np.ones_like(sds), high))
    system.scale_last(np.append(factors, 1)[group])
    return factors
