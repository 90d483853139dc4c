"""A fit laid open: its parameters, its evidence, the tuning and the solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pprint import pformat
from typing import Any

import jax
import numpy as np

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
        return Evidence.of(self._model, self._archive.used)

    @in_double_precision
    def log_evidence(self, parameters: Parameters) -> Any:
        """The log density of the values in SI units, plus the log prior. It works under `jit`, `grad` and `vmap`.

        It is exact for up to 640 values of one quantity. More values are seen in samples, which count as
        independent, and so do different quantities. Parameters that are not given keep their starting values.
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
        return self._solve(*self._localised(parameters))

    def _localised(self, parameters: Parameters) -> tuple[Archive, ResidualModel]:
        archive, model = self._archive, self._model.at(self._completed(parameters))
        if not archive.column("is_new").any():
            return archive, model
        identity = archive.used, archive.column("keep"), model, self._screens
        if self._screens:
            found = remembered(lambda: ("stretches", identity), lambda: contradicted(archive, model))
            found += [""] * (len(archive.rows) - len(found))
            if (is_wrong := archive.column("is_new") & (np.array(found) != "")).any():
                archive = archive.judged(reason=np.where(is_wrong, found, archive.column("reason")))
                model = model.at(replace(self, _archive=archive).tune(start=parameters))
        factors, roughness = remembered(
            lambda: ("local", identity, archive.used), lambda: local_factors(archive, model, self._screens)
        )
        archive = archive.judged(
            noise=archive.column("noise") * np.where(archive.column("is_new"), factors, 1)
        )
        model = model.allowing_for_mixed_surveys(archive.used)
        return archive, model.changed(roughness=roughness) if self._is_new is None else model
