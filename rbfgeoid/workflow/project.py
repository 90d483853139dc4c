"""The keys of a project file."""

import re
from dataclasses import fields
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    create_model,
    model_validator,
)

from rbfgeoid.earth.reference import ROCK_DENSITY, Ellipsoid, Reference, RockDensity, SeaLevelPotential
from rbfgeoid.earth.region import ARC_UNITS, Region
from rbfgeoid.earth.tides import TideSystem
from rbfgeoid.estimators.collocation import Collocation
from rbfgeoid.estimators.estimator import NAMED_SPECTRA, Estimator
from rbfgeoid.estimators.regularised import Precision
from rbfgeoid.estimators.splines import Splines
from rbfgeoid.estimators.stokes import Stokes
from rbfgeoid.fields.functionals import Kind
from rbfgeoid.fields.quantities import LAYERS
from rbfgeoid.fields.spacing import spacings
from rbfgeoid.formats.borders import Buffer
from rbfgeoid.formats.cache import USUAL_BYTES
from rbfgeoid.formats.crs import parse_crs
from rbfgeoid.formats.demtiles import MARGINS
from rbfgeoid.formats.downloads import MODELS
from rbfgeoid.formats.grids.labels import check_name, check_vertical_datum
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.tables.points import FilterLength
from rbfgeoid.formats.tables.sea import SeaEllipsoid
from rbfgeoid.kernels.spectra import HIGHEST_DEGREE
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import Between, Cure, OneOf
from rbfgeoid.support.words import spelt


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


def _as_names(value: object) -> object:
    return [] if value is None else _as_list(value)


def _epsg_text(value: object) -> object:
    return f"EPSG:{value}" if isinstance(value, int) else value


def _crs_text(value: object) -> object:
    text = _epsg_text(value)
    if isinstance(text, str):
        parse_crs(text)
    return text


def _long_format_name(value: object) -> object:
    return {"geotiff": "tif", "netcdf": "nc", "gravsoft": "gri"}.get(str(value).lower(), value)


def _gigabytes(value: object) -> object:
    if isinstance(value, bool):
        return value * USUAL_BYTES / 1e9
    if isinstance(value, str):
        if not (match := re.fullmatch(r"(\d+\.?\d*) ?([KMGT])(i?)B?", value.strip(), re.IGNORECASE)):
            raise ValueError(f'{value!r} is no size. Give gigabytes, or text such as "500 MB".')
        return float(match[1]) * (1024 if match[3] else 1000) ** ("KMGT".index(match[2].upper()) + 1) / 1e9
    return value


Size = Annotated[float, BeforeValidator(_gigabytes), Field(ge=0)]
Files = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]
Crs = Annotated[str | None, BeforeValidator(_crs_text)]
# No quasigeoid is of use on so wide a grid, so a greater number is in another unit.
Step = Annotated[float, Field(gt=0, lt=1), Cure(f"Give degrees above 0 and below 1: {ARC_UNITS}")]
Height = Annotated[float, Between(-1e6, 1e4, "m")]
GridFormat = Annotated[str, OneOf(WRITERS), BeforeValidator(_long_format_name)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, protected_namespaces=()
    )


class RegionSection(Section):
    south: float
    north: float
    west: float
    east: float
    spacing: Annotated[list[Step], BeforeValidator(_as_list), Field(min_length=1, max_length=2)] | None = None
    border: str | None = None
    buffer: Buffer = 0.0
    border_layer: str | None = None

    @property
    def box(self) -> Region:
        return Region(self.south, self.north, self.west, self.east)

    @model_validator(mode="after")
    def _makes_a_grid(self) -> "RegionSection":
        self.box.axes(self.spacing or spacings(self.box)[0])
        if self.border is None and (self.buffer or self.border_layer):
            raise ValueError(
                f"{'buffer' if self.buffer else 'border_layer'} needs a border. Name its file in border."
            )
        return self


class ReferenceSection(Section):
    ellipsoid: Ellipsoid = Reference.ellipsoid
    w0: SeaLevelPotential = Reference.w0
    tide_system: TideSystem | None = None

    @property
    def system(self) -> Reference:
        return Reference(self.ellipsoid, self.w0)


class GgmSection(Section):
    file: Files = []
    name: Annotated[list[Annotated[str, OneOf(MODELS)]], BeforeValidator(_as_names)] = []
    epoch: Annotated[float, Between(1900, 2200, "a decimal year")] | date | None = None
    max_degree: Annotated[int, Between(2, HIGHEST_DEGREE)] | None = None
    join: int | list[int] | Literal["errors"] | None = None
    errors: str | None = None

    @model_validator(mode="after")
    def _joins_two(self) -> "GgmSection":
        count = len(self.file) + len(self.name)
        if not 1 <= count <= 2:
            raise ValueError("file or name has to give one model, or two that are joined.")
        if self.join is not None and count < 2:
            raise ValueError("join needs two models. List both in file or name, or leave join out.")
        return self


class TerrainSection(Section):
    file: Files = []
    name: Annotated[list[Annotated[str, OneOf(MARGINS)]], BeforeValidator(_as_names)] = []
    crs: Crs = None
    unit: Annotated[str, OneOf(("m", "ft", "usft", "dm", "cm"))] = "m"
    sea: Annotated[bool | Literal["proven"] | None, Cure('Give true, false or "proven"')] = None
    density: RockDensity = ROCK_DENSITY
    reference: str | None = None

    @model_validator(mode="after")
    def _names_a_dem(self) -> "TerrainSection":
        if not (self.file or self.name):
            raise ValueError("file or name is required. Add one.")
        return self


class MassesSection(Section):
    top: Height | str
    bottom: Height | str
    density: Annotated[float, Between(-6000, 6000, "kg/m³")] | str
    crs: Crs = None


class PointsSection(Section):
    file: str
    columns: list[str] | None = None
    crs: Crs = None
    tide_system: TideSystem | None = None
    gnss_tide_system: TideSystem | None = None


class ObservationsSection(PointsSection):
    kind: Kind
    heights: Literal["normal", "ellipsoidal"] | None = None
    atmosphere: bool | None = None
    drift: bool = False
    keep: list[str | int] = []
    reject: list[str | int] = []
    filter_length: FilterLength | None = None
    dynamic_topography: str | None = None
    ellipsoid: SeaEllipsoid | None = None


class ValidationSection(PointsSection):
    heights: Literal["normal", "orthometric"] = "normal"
    deflections: str | None = None
    deflection_columns: list[str] | None = None

    @property
    def stated_heights(self) -> str | None:
        return self.heights if "heights" in self.model_fields_set else None


METHODS: dict[str, type[Estimator]] = {"splines": Splines, "stokes": Stokes, "collocation": Collocation}


class _Method(Section):
    method: Annotated[str, OneOf(METHODS)] = "splines"
    # A name, or a file of degree variances.
    spectrum: Annotated[str, AfterValidator(lambda name: spelt(name, NAMED_SPECTRA))] = "fit"
    kernel: str = "spline"
    priors: dict[str, float] = {}
    # The model.nc of an earlier run.
    reuse: str | None = None


# The other keys are the estimators' arguments as they stand, bar those that only Python or [compute] can give.
_Arguments: Any = create_model(
    "_Arguments",
    __base__=_Method,
    **{  # type: ignore[call-overload]
        each.name: (each.type, each.default)
        for kind in METHODS.values()
        for each in fields(kind)
        if each.name not in (*_Method.model_fields, "terms", "noise", "precision")
    },
)


class ModelSection(_Arguments):
    """The arguments of all the estimators. Each takes those that it knows, and checks their values."""

    @model_validator(mode="after")
    def _makes_every_estimator(self) -> "ModelSection":
        for method in METHODS:
            self.estimator(self.spectrum if self.spectrum in NAMED_SPECTRA else np.ones(1), method=method)
        return self

    def estimator(
        self, spectrum: str | Floats, precision: str = "double", method: str | None = None, reuse: Any = None
    ) -> Estimator:
        kind = METHODS[method or self.method]
        given: dict[str, Any] = self.model_dump() | {
            "spectrum": spectrum,
            "precision": precision,
            "reuse": reuse,
        }
        return kind(**{each.name: given[each.name] for each in fields(kind) if each.name in given})

    @property
    def unused_keys(self) -> list[str]:
        return sorted(
            self.model_fields_set - {"method", *(each.name for each in fields(METHODS[self.method]))}
        )


class ComputeSection(Section):
    memory: Annotated[Size, Field(gt=0)] | None = None
    cache: Size = USUAL_BYTES / 1e9
    precision: Precision = "double"


class OutputSection(Section):
    geoid: bool = False
    separation: Annotated[str, OneOf(("complete", "bouguer"))] = "complete"
    formats: Annotated[list[GridFormat], BeforeValidator(_as_list)] = []
    figures: Annotated[list[Literal["png", "pdf", "svg"]], BeforeValidator(_as_list)] = ["png", "pdf"]
    grids: Annotated[list[Annotated[str, OneOf(LAYERS)]], BeforeValidator(_as_list)] = []
    model_name: Annotated[str, AfterValidator(check_name)] | None = None
    horizontal_crs: Crs = None
    vertical_datum: (
        Annotated[str, BeforeValidator(_epsg_text), AfterValidator(check_vertical_datum)] | None
    ) = None


class Settings(Section):
    title: str | None = None
    region: RegionSection
    reference: ReferenceSection = ReferenceSection()
    ggm: GgmSection
    terrain: TerrainSection | None = None
    masses: list[MassesSection] = []
    observations: list[ObservationsSection] = []
    model: ModelSection = ModelSection()
    validation: ValidationSection | None = None
    compute: ComputeSection = ComputeSection()
    output: OutputSection = OutputSection()

    @property
    def is_orthometric(self) -> bool:
        return self.validation is not None and self.validation.heights == "orthometric"

    @property
    def has_geoid(self) -> bool:
        return self.output.geoid or self.is_orthometric

    def used(self) -> dict[str, Any]:
        """All settings but those that have no effect beside the others."""
        model = self.model.model_dump()
        idle = set(model) - {"method", *(each.name for each in fields(METHODS[self.model.method]))}
        if model["method"] == "collocation":
            idle |= {"cap", "stokes_kernel", "kernel_degree"} if model["form"] == "ordinary" else set()
            idle |= (
                {"covariance_length", "covariance_estimator"}
                if model["covariance"] == "fit"
                else {"spectrum"}
            )
        idle |= {"inner_cap"} if model["form"] != "hybrid" else set()
        idle |= {"node_threshold"} if model["grid"] != "data-driven" else set()
        left_out = {
            "model": idle,
            "region": set() if self.region.border else {"buffer"},
            "output": set() if self.has_geoid else {"separation"},
        }
        return self.model_dump(mode="json", exclude=left_out)
