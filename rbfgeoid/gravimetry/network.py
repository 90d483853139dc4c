"""The adjustment of a gravity network, which finds its own weights and its own faults."""

from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from rbfgeoid.gravimetry.equations import Equations
from rbfgeoid.gravimetry.faults import Fault, find_faults
from rbfgeoid.heights.adjustment import Adjustment
from rbfgeoid.heights.graph import Graph
from rbfgeoid.support.errors import log

# A scale is estimated if the network gives it better than this, which is about what a maker's calibration does.
CALIBRATION_SD = 5e-4
# Of simulated noise. A small network needs many draws, and can afford them.
FEWEST_DRAWS, DRAWN_VALUES = 8, 200_000
MOST_STEPS = 40
# In the logarithm of a variance: the step at which it has settled, and the longest that is taken.
SETTLED, LONGEST_STEP = 0.1, 2.0
FAULT_OF = {"setup": "blunder", "step": "tare", "known": "known value"}


@dataclass(frozen=True)
class Network:
    """An adjusted network, in mGal and hours.

    Attributes
    ----------
    stations : by id, `g`, `sigma`, the number of `setups`, and for a known station its `residual`.
    setups : those given, with the `zero` of the meter, which starts each loop at 0, and the `residual`.
    loops : the `drift` and `drift_sigma` of each.
    meters : by name, the `scale` that readings are multiplied by, its `scale_sigma`, which is NaN if it is held at 1,
        and the standard deviations `setup` and `step`.
    faults : one row for each place at which the `fault` of that number may lie: its `kind`, the `item` (a setup or a
        station), its `size` and its `chance`.
    """

    stations: pd.DataFrame
    setups: pd.DataFrame
    loops: pd.DataFrame
    meters: pd.DataFrame
    faults: pd.DataFrame


def adjust_gravity(setups: pd.DataFrame, known: pd.DataFrame) -> Network:
    """`setups` come from `average_setups`. `known` has the `g` and `sigma` of some of their stations, by id."""
    model = Equations(setups, known)
    _check_tied(model, setups, known)
    state, is_tested = _State(model), model.rows["kind"].isin(FAULT_OF).to_numpy()
    faults: list[Fault] = []
    is_tuned = False
    # Each round takes a fault away, but for the first and the last.
    while True:
        found, are_all = find_faults(state.fit, is_tested, model.rows["component"].to_numpy())
        if is_tuned and not found:
            return _network(state, setups, faults)
        faults += [replace(each, sizes=each.sizes * state.sigma[each.rows]) for each in found]
        for fault in faults[len(faults) - len(found) :]:
            # A fault with one place is left out. Else each place gets the variance that it may bring.
            state.doubt[fault.rows] += fault.chances * fault.sizes**2 if len(fault.rows) > 1 else np.inf
        state.adjust()
        # A fault that is still in would pass for noise.
        if is_tuned := are_all:
            state.tune()


class _State:
    """The latest `fit`, for the variance `components` and the variance that `doubt` adds to each equation."""

    def __init__(self, model: Equations) -> None:
        self.model, self.doubt = model, np.zeros(len(model.rows))
        self.components = model.components["prior"].to_numpy()
        self.is_scaled, self._g = np.ones(len(model.meters), bool), np.zeros(len(model.ids))
        self._order: np.ndarray | None = None
        # The scales need a first value of each station. They then join all of them, and so are eliminated last.
        self.adjust()
        self._order = self.fit.order[
            np.argsort(np.isin(self.fit.order, model.places["scale"]), kind="stable")
        ]
        self.adjust()
        self._hold_undetermined_scales()

    def adjust(self) -> None:
        model = self.model
        self.design = model.design(self._g, self.is_scaled)
        self.sigma = np.sqrt(model.variances(self.components) + self.doubt)
        weighted = sparse.csr_array(sparse.diags_array(1 / self.sigma) @ self.design)
        self.fit = Adjustment(
            weighted, model.rows["observed"].to_numpy() / self.sigma, model.names, self._order
        )
        self._g = self.fit.x[model.places["g"]]

    def _hold_undetermined_scales(self) -> None:
        """Holding one meter at 1 may determine the others, so the busiest is held first."""
        scales, count = self.model.places["scale"], len(self.fit.x)
        covariance = np.array([self.fit.solve(np.eye(1, count, place)[0])[scales] for place in scales])
        for meter in np.argsort(-np.bincount(self.model.meter), kind="stable"):
            if covariance[meter, meter] > CALIBRATION_SD**2:
                self.is_scaled[meter] = False
                covariance -= np.outer(covariance[meter], covariance[meter]) / covariance[meter, meter]
        if not self.is_scaled.all():
            self.adjust()

    def tune(self) -> None:
        """Newton's steps in the logarithms of the components, on the average information of the restricted likelihood.

        A component is right when its squared residuals sum to what they do for simulated noise.
        """
        rows = self.model.rows
        is_plain = (self.doubt == 0) & (rows["fixed"] == 0).to_numpy()
        members = (rows["component"].to_numpy() == np.arange(len(self.components))[:, None]) & is_plain
        draws = max(FEWEST_DRAWS, DRAWN_VALUES // len(rows))
        noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), draws))
        for _ in range(MOST_STEPS):
            own, prior = (
                members * self.fit.residuals,
                self.model.components["prior"].to_numpy() / self.components,
            )
            expected = members @ np.mean(self.fit.unexplained(noise) ** 2, axis=1)
            information = own @ self.fit.unexplained(own.T) + np.diag(prior)
            step = np.linalg.solve(information, own @ self.fit.residuals - expected + prior - 1)
            if np.abs(step).max() < SETTLED:
                return
            self.components = self.components * np.exp(np.clip(step, -LONGEST_STEP, LONGEST_STEP))
            self.adjust()
        log.warning("The weights did not settle in %d steps, so the sigmas are in doubt.", MOST_STEPS)


def _check_tied(model: Equations, setups: pd.DataFrame, known: pd.DataFrame) -> None:
    later = model.rows.loc[model.rows["kind"] == "step", "item"].to_numpy()
    source = ", ".join(setups["file"].unique()[:3]) + ", …" * (setups["file"].nunique() > 3)
    graph = Graph(model.ids.to_numpy(str), model.station[later - 1], model.station[later], source)
    cure = "Measure a tie to the other stations, give one of these in --known, or leave their readings out."
    graph.check_tied(model.ids.isin(known.index), cure)


def _network(state: _State, setups: pd.DataFrame, found: list[Fault]) -> Network:
    model, fit = state.model, state.fit
    x, sd = (
        {kind: each[at] for kind, at in model.places.items()} for each in (fit.x, np.sqrt(fit.cofactors))
    )
    misfit = (model.rows["observed"] - state.design @ fit.x).set_axis(
        pd.MultiIndex.from_frame(model.rows[["kind", "item"]])
    )
    stations = pd.DataFrame(
        {"g": model.origin + x["g"], "sigma": sd["g"], "setups": np.bincount(model.station)}
    )
    zero = x["zero"] - pd.Series(x["zero"]).groupby(model.loop).transform("first")
    noise = model.components.assign(sd=np.sqrt(state.components)).pivot(
        index="meter", columns="kind", values="sd"
    )
    meters = noise.reindex(columns=["setup", "step"]).set_axis(model.meters)
    places = [
        (number, *each) for number, own in enumerate(found, 1) for each in zip(*astuple(own), strict=True)
    ]
    faults = pd.DataFrame(places, columns=["fault", "row", "chance", "size"]).astype({"row": int})
    faults = faults.join(model.rows[["kind", "item"]], on="row")
    # A fault that is left out shows whole in its misfit, clear of the others.
    faults["size"] = np.where(faults["chance"] == 1, misfit.to_numpy()[faults["row"]], faults["size"])
    # A jump upward leaves the step that was assumed too small.
    faults.loc[faults["kind"] == "step", "size"] *= -1
    return Network(
        stations.assign(residual=misfit["known"]).set_axis(model.ids),
        setups.assign(zero=zero, residual=misfit["setup"]),
        pd.DataFrame({"drift": x["drift"], "drift_sigma": sd["drift"]}),
        meters.assign(scale=1 / (1 + x["scale"]), scale_sigma=np.where(state.is_scaled, sd["scale"], np.nan)),
        faults.assign(kind=faults["kind"].map(FAULT_OF)),
    )
