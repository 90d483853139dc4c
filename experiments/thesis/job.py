"""Remove, fit and restore from the library's parts, so that any of them can be done wrongly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import rbfgeoid as rg
from rbfgeoid.harmonics.model import GlobalModel


@dataclass
class Job:
    """`gamma` is that of the fits in which something else varies. `models` are a satellite's and a combined one."""

    observations: xr.Dataset
    levelling: xr.Dataset
    ggm: GlobalModel
    dem: xr.DataArray
    gamma: int
    gammas: tuple[int, ...]
    models: tuple[GlobalModel, GlobalModel]

    @cached_property
    def terrain(self) -> rg.ResidualTerrain:
        return rg.ResidualTerrain(self.dem, self.ggm.max_degree)

    @property
    def known(self) -> rg.Field:
        return self.ggm + self.terrain

    @cached_property
    def reduced(self) -> xr.Dataset:
        return self.known.remove(self.observations)

    def zeta(self, field: rg.Field) -> NDArray:
        return field._zeta(field._on_ground(self.levelling["lat"].values, self.levelling["lon"].values))

    def sd_mm(self, field: rg.Field) -> float:
        return round(1e3 * float(np.std(self.levelling["zeta"].values - self.zeta(field), ddof=1)), 1)

    def score(self, known: rg.Field | None = None, **settings: object) -> dict[str, object]:
        fit = rg.Splines(**{"gamma": self.gamma} | settings).fit(
            known.remove(self.observations) if known else self.reduced
        )
        found = {key: float(f"{fit.report.choices[key]:.3g}") for key in ("alpha", "cv_rms_mgal")}
        return {
            "sd_mm": self.sd_mm((known or self.known) + fit),
            "nodes": fit.report.choices["nodes"],
            **found,
        }
