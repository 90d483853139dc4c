"""The model of a gravity network, and all that it assumes.

A setup's value is its meter's scale times the station's gravity, plus the meter's zero, plus noise. From one setup
to the next the zero follows its loop's drift, and wanders. A blunder is then a fault of one equation, and so is a tare.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from rbfgeoid.support.compute import Floats

# Each meter's own size of these is estimated, and the prior counts as one observation of it.
PRIOR_SD = {
    "setup": 0.01,  # mGal: the noise of a setup, as the makers state it for the field
    "step": 0.005,  # mGal/√h: how the zero wanders about a straight drift
    "loop": 1 / 24,  # mGal/h: how a loop's drift differs from its meter's mean
}
# mGal/h: a young quartz spring drifts by 1 mGal a day.
DRIFT_SD = 1 / 24
# A scale that was never checked may be so far from 1.
SCALE_SD = 0.003
# mGal: a known station that states no σ is all but held fixed.
LEAST_KNOWN_SD = 0.001
# h: two setups with one time still leave the zero some freedom.
SHORTEST_STEP = 1 / 60


class Equations:
    """The equations of `setups`, and of the `known` stations among them.

    Attributes
    ----------
    rows : for each equation its `kind`, the `item` (setup, loop, meter or station) that it is about, what is
        `observed`, and its variance: a `fixed` one, and a `share` of the variance `component`, if it has one.
    components : the `meter`, the `kind` and the `prior` variance of each.
    places : for each kind of unknown, its places in the solution. Gravity counts from `origin`, and scales from 1.
    """

    def __init__(self, setups: pd.DataFrame, known: pd.DataFrame) -> None:
        self.station, self.ids = pd.factorize(setups["id"])
        self.meter, self.meters = pd.factorize(setups["meter"])
        self.loop, self.origin = setups["loop"].to_numpy(), float(known["g"].median())
        first = setups.index[setups["loop"].diff() != 0].to_numpy()
        later = np.setdiff1d(setups.index, first)
        hours, meters = setups["hours"].diff().to_numpy()[later], np.arange(len(self.meters))
        labels = {"g": self.ids, "zero": setups["id"], "drift": setups["id"][first]}
        labels |= {"mean drift": self.meters, "scale": self.meters}
        self.names = [f"the {kind} at {each}" for kind, own in labels.items() for each in own]
        ends = np.cumsum([len(each) for each in labels.values()])
        self.places = dict(zip(labels, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        g, zero, drift, mean_drift, scale = self.places.values()

        value = setups["value"] - setups.groupby("loop")["value"].transform("median")
        at_known = self.ids.get_indexer(known.index)
        kinds = {
            "setup": (
                [(1, g[self.station]), (1, zero)],
                {"item": setups.index, "observed": value, "fixed": setups["unrest"], "meter": self.meter},
            ),
            "step": (
                [(1, zero[later]), (-1, zero[later - 1]), (-hours, drift[self.loop[later]])],
                {"item": later, "share": np.maximum(hours, SHORTEST_STEP), "meter": self.meter[later]},
            ),
            "loop": (
                [(1, drift), (-1, mean_drift[self.meter[first]])],
                {"item": self.loop[first], "meter": self.meter[first]},
            ),
            "drift": ([(1, mean_drift)], {"item": meters, "fixed": DRIFT_SD**2}),
            "scale": ([(1, scale)], {"item": meters, "fixed": SCALE_SD**2}),
            "known": (
                [(1, g[at_known])],
                {
                    "item": at_known,
                    "observed": known["g"] - self.origin,
                    "fixed": np.fmax(known["sigma"], LEAST_KNOWN_SD) ** 2,
                },
            ),
        }
        self._design = sparse.vstack([self._block(terms) for terms, _ in kinds.values()], format="csr")
        rows = pd.concat([pd.DataFrame(own).assign(kind=kind) for kind, (_, own) in kinds.items()])
        rows = rows.fillna({"observed": 0.0, "fixed": 0.0, "share": 1.0}).reset_index(drop=True)
        groups = rows.groupby(["meter", "kind"])
        self.rows = rows.assign(component=groups.ngroup().fillna(-1).astype(int))
        self.components = groups.size().index.to_frame(index=False)
        self.components["prior"] = self.components["kind"].map(PRIOR_SD) ** 2

    def _block(self, terms: Sequence[tuple[float | Floats, np.ndarray]]) -> sparse.csr_array:
        """Rows that are sums of these factors times the unknowns at these places."""
        count = len(terms[0][1])
        factors = np.concatenate([np.broadcast_to(factor, count) for factor, _ in terms], dtype=float)
        places = np.tile(np.arange(count), len(terms)), np.concatenate([each for _, each in terms])
        return sparse.csr_array((factors, places), (count, len(self.names)))

    def design(self, g: Floats, is_scaled: np.ndarray) -> sparse.csr_array:
        """Linearised at the stations' `g`. The readings in its place would pull the scales toward less noise."""
        at_setups = pd.Series(g[self.station])
        spans = (at_setups - at_setups.groupby(self.loop).transform("median")) * is_scaled[self.meter]
        scales = self._block([(spans.to_numpy(), self.places["scale"][self.meter])])
        scales.resize(self._design.shape)
        return self._design + scales

    def variances(self, components: Floats) -> Floats:
        own = np.append(components, 0)[self.rows["component"]]
        return (self.rows["fixed"] + self.rows["share"] * own).to_numpy()
