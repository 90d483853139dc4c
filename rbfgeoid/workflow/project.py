"""The keys of a project file."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rbfgeoid.earth.reference import Reference
from rbfgeoid.earth.region import Region
from rbfgeoid.estimators.splines import NAMED_SPECTRA, Splines
from rbfgeoid.support.compute import Floats


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Files = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class RegionSection(Section):
    south: float
    north: float
    west: float
    east: float
    spacing: Annotated[list[float], BeforeValidator(_as_list), Field(min_length=1, max_length=2)] = [0.02]

    @property
    def box(self) -> Region:
        return Region(self.south, self.north, self.west, self.east)

    @model_validator(mode="after")
    def _makes_a_grid(self) -> "RegionSection":
        self.box.axes(self.spacing)
        return self


class ReferenceSection(Section):
    ellipsoid: str = Reference.ellipsoid
    w0: float = Reference.w0

    @property
    def system(self) -> Reference:
        return Reference(self.ellipsoid, self.w0)

    @model_validator(mode="after")
    def _is_known(self) -> "ReferenceSection":
        _ = self.system
        return self


class GgmSection(Section):
    file: Annotated[Files, Field(max_length=2)]
    max_degree: Annotated[int, Field(ge=2)] | None = None
    join: int | list[int] | Literal["errors"] | None = None
    errors: str | None = None

    @model_validator(mode="after")
    def _joins_two(self) -> "GgmSection":
        if self.join is not None and len(self.file) < 2:
            raise ValueError("join needs two models. List both in file, or leave join out.")
        return self


class TerrainSection(Section):
    file: Files
    sea: bool = True
    density: Annotated[float, Field(gt=1030, lt=6000)] = 2670.0
    reference: str | None = None


class ObservationsSection(Section):
    file: str
    kind: Literal["gravity", "anomaly", "disturbance", "height_anomaly", "deflection"]
    columns: list[str] | None = None
    atmosphere: bool | None = None
    drift: bool = False
    keep: list[str | int] = []
    reject: list[str | int] = []


class ModelSection(Section):
    method: Literal["splines"] = "splines"
    grid: str = Splines.grid
    node_threshold: float = Splines.node_threshold
    kernel: str = Splines.kernel
    gamma: int | None = None
    bandwidth: int | None = None
    regularization: float | str = Splines.regularization
    spectrum: str = "fit"
    long_wave_error: float = Splines.long_wave_error
    screen: bool = Splines.screen

    @model_validator(mode="after")
    def _makes_an_estimator(self) -> "ModelSection":
        self.estimator(self.spectrum if self.spectrum in NAMED_SPECTRA else np.ones(1))
        return self

    def estimator(self, spectrum: str | Floats) -> Splines:
        return Splines(**self.model_dump(exclude={"method", "spectrum"}), spectrum=spectrum)


class ValidationSection(Section):
    file: str
    columns: list[str] | None = None


class Settings(Section):
    title: str | None = None
    region: RegionSection
    reference: ReferenceSection = ReferenceSection()
    ggm: GgmSection
    terrain: TerrainSection | None = None
    observations: list[ObservationsSection] = []
    model: ModelSection = ModelSection()
    validation: ValidationSection | None = None
