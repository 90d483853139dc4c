"""A fit laid open: its parameters, its evidence, the tuning and the solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pprint import pformat
from typing import Any

import jax
import numpy as np

from rbfgeoid.inference.covariance import Covariance, Layout
from rbfgeoid.inference.handover import weigh_long_waves
from rbfgeoid.inference.localising import local_factors
from rbfgeoid.inference.stretches import contradicted
from rbfgeoid.inference.tuning import Evidence
from rbfgeoid.model.archive import Archive
from rbfgeoid.model.model import Parameters
from rbfgeoid.model.residual import ResidualModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.regularization import in_double_precision, is_traced
from rbfgeoid.support.resources import remembered


@dataclass(frozen=True, eq=False, repr=False)
class InverseProblem:
    """An estimator's model of some data, whose parameters are still to be found. `problem` makes one."""

    _archive: Archive
    _model: ResidualModel
    _solve: Callable[[Archive, ResidualModel], FittedField]
    _screens: bool
    # Where an earlier fit is reused: for each parameter, whether it is to be tuned.
    _is_new: Parameters | None

    def __repr__(self) -> str:
        shapes = pformat(jax.tree.map(np.shape, self.parameters))
        return f"InverseProblem of {self._archive.used}, with the parameters:\n{shapes}"

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """The starting values, by the name of their term and then by their own. Any real values are allowed."""
        return self._completed({})

    def _completed(self, given: Parameters) -> dict[str, dict[str, Any]]:
        found = self._model.parameters
        for name, key, each in ((name, *item) for name, own in given.items() for item in own.items()):
            if key not in found.get(name, ()) or np.shape(each) != np.shape(found[name][key]):
                raise InputError(f"{name}.{key} of shape {np.shape(each)} is no parameter of this {self}")
            found[name][key] = each
        return jax.tree.map(lambda own: own.astype(float) if is_traced(own) else np.array(own, float), found)

    @cached_property
    def _evidence(self) -> Evidence:
        rows = self._archive.used
        return Evidence(self._model, rows, Covariance.of(Layout.of(rows), rows, self._model))

    @in_double_precision
    def log_evidence(self, parameters: Parameters) -> Any:
        """The log density of the values in SI units, plus the log prior. It works under `jit`, `grad` and `vmap`.

        It covers all the data. The long waves and the terms enter exactly; in the short waves and the noise, each
        block of 32 values is given its 64 nearest earlier ones.
        Parameters that are not given keep their starting values.
        """
        return self._evidence(self._completed(parameters))

    def tune(
        self, optimiser: Any = None, start: Parameters | None = None, steps: int = 200
    ) -> dict[str, Any]:
        """Search for the parameters with the greatest `log_evidence`, and return the best that were seen.

        Parameters
        ----------
        optimiser : optax.GradientTransformation, optional
            Any of optax's. By default, Newton's steps on the average information.
        start : dict, optional
            Other starting values for some or all of the `parameters`.
        steps : int
            The most that are taken. The search ends sooner when little is left to gain.
        """
        first = self._completed(start or {})
        if self._is_new is not None and not any(map(np.any, jax.tree.leaves(self._is_new))):
            return first
        identity = "tune", self._archive.used, self._model, first, steps, self._is_new
        return remembered(
            lambda: identity,
            lambda: self._evidence.maximise(first, optimiser, steps, self._is_new),
            not optimiser,
        )

    def fit(self, parameters: Parameters) -> FittedField:
        """Solve for the field, with the spectrum, the noise and your own terms as these parameters have them.

        The roughness, each value's own noise, the grid, α and the long-wave errors are then chosen on all the data.
        If the screening finds a stretch that another survey contradicts, the tuning goes on without it.
        """
        found = self._localised(parameters)
        # The solver needs that memory.
        vars(self).pop("_evidence", None)
        return self._solve(*found)

    def _localised(self, parameters: Parameters) -> tuple[Archive, ResidualModel]:
        archive, model = self._archive, self._model.at(self._completed(parameters))
        problem, is_new = self, archive.column("is_new").any()
        if self._screens and is_new:
            identity = "stretches", archive.used, archive.column("keep"), model
            found = remembered(lambda: identity, lambda: contradicted(archive, model))
            found += [""] * (len(archive.rows) - len(found))
            if (is_wrong := archive.column("is_new") & (np.array(found) != "")).any():
                archive = archive.judged(reason=np.where(is_wrong, found, archive.column("reason")))
                problem = replace(self, _archive=archive)
                model = model.at(problem.tune(start=parameters))
        model = model.allowing_for_a_poor_model()
        if is_new:
            archive, model = problem._with_local_factors(model)
        if model.settled.is_weighed:
            return archive, model
        rows = model.noise.applied(archive.used)

        def weighed() -> tuple[Parameters, dict[str, float]]:
            found = weigh_long_waves(problem._evidence.covariance, rows, model)
            return found.parameters, found.wider

        weighted, wider = remembered(lambda: ("handover", rows, model), weighed)
        return archive, model.at(weighted).changed(wider=wider)

    def _with_local_factors(self, model: ResidualModel) -> tuple[Archive, ResidualModel]:
        archive, rows = self._archive, self._archive.used
        has_tails = self._screens & ~archive.column("keep")[: len(rows)]
        factors, roughness = remembered(
            lambda: ("local", rows, has_tails, model),
            lambda: local_factors(self._evidence, model, has_tails),
        )
        factors = np.append(factors, np.ones(len(archive.rows) - len(rows)))
        archive = archive.judged(
            noise=archive.column("noise") * np.where(archive.column("is_new"), factors, 1)
        )
        model = model.allowing_for_mixed_surveys(archive.used)
        return archive, model.changed(roughness=roughness) if self._is_new is None else model
