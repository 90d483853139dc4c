"""A trial's row of a sweep, with the score that a run would have at GNSS/levelling."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.fields.quantities import Places
from rbfgeoid.inference.solving import Trial
from rbfgeoid.report.alpha import why_alpha
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import log
from rbfgeoid.workflow.gridspacing import grid_spacing
from rbfgeoid.workflow.inputs import Inputs
from rbfgeoid.workflow.loading import Project
from rbfgeoid.workflow.validation import validate

Row = dict[str, Any]


@dataclass(frozen=True)
class Scoring:
    """The grid of a run, at just the `nodes` around the GNSS/levelling points, which are those `wanted`."""

    inputs: Inputs
    grid: Lattice
    wanted: np.ndarray
    nodes: Places
    shares: dict[str, np.ndarray]

    @classmethod
    def of(cls, project: Project, inputs: Inputs) -> "Scoring":
        spacing = project.coarsest_spacing
        if inputs.levelling is not None:
            # One grid for all trials: that which the known field asks for, unless the project gives one.
            spacing = grid_spacing(project, inputs.known, project.border())[0]
        lat, lon = project.settings.region.box.axes(spacing)
        grid, wanted = Lattice(lat, lon, np.empty((len(lat), len(lon)))), np.zeros((len(lat), len(lon)), bool)
        if inputs.levelling is None:
            return cls(inputs, grid, wanted, Places(*np.empty((4, 0))), {})
        positions = np.nan_to_num(
            grid.position(*(inputs.levelling[name].to_numpy() for name in ("lat", "lon")))
        )
        row, column = np.clip(positions.T, 0, np.array(wanted.shape) - 2).astype(int).T
        wanted[row + np.array([[0], [0], [1], [1]]), column + np.array([[0], [1], [0], [1]])] = True
        nodes = inputs.known._on_ground(
            *(axis[index] for axis, index in zip((lat, lon), np.nonzero(wanted), strict=True))
        )
        scoring = cls(inputs, grid, wanted, nodes, inputs.known._shares(nodes, gradient=False))
        # Points that miss the grid are to show before any fit.
        scoring._sd(0 * nodes.lat, 0.0)
        return scoring

    def row(self, trial: Trial) -> Row:
        if why := why_alpha(trial.choices):
            log.warning(why)
        row: Row = {"status": "ok"} | {
            key: trial.choices[key] for key in ("alpha", "nodes", "gcv", "cv_rms_mgal")
        }
        if self.inputs.levelling is None:
            return row
        return row | {"validation_sd_m": self._sd(trial.potential, trial.excess)}

    def _sd(self, fitted: Floats, excess: float) -> float | None:
        assert self.inputs.levelling is not None
        known, zeta = self.inputs.known, np.full(self.wanted.shape, np.nan)
        potential = sum(self.shares.values()) + fitted + excess * self.shares.get("rtm", 0)
        zeta[self.wanted] = potential / known.reference.normal_gravity(self.nodes.lat, self.nodes.normal)
        return validate(
            replace(self.grid, values=zeta).labelled(**known._conventions()), self.inputs.levelling
        ).sd_m
