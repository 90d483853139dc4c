"""Everything that a project names, read and checked before any long computation."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr

from rbfgeoid.earth.heights import HeightReference, convert_height
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.estimators.estimator import NAMED_SPECTRA, Estimator
from rbfgeoid.fields.field import Field, FieldSum
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.grids.labels import references_of
from rbfgeoid.formats.modelfile import read_model
from rbfgeoid.formats.models import load_ggm, read_degree_variances, read_topography
from rbfgeoid.formats.tables.points import read_levelling, read_observations
from rbfgeoid.harmonics.join import join_models
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.points import source_of
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.terrain.model import ResidualTerrain
from rbfgeoid.workflow.basins import above_sea_level, check_basins
from rbfgeoid.workflow.dems import read_dems, warn_if_narrow, warn_if_near_data
from rbfgeoid.workflow.geoid import read_masses
from rbfgeoid.workflow.loading import Project, load_project
from rbfgeoid.workflow.placing import check_near_region, warn_of_strays
from rbfgeoid.workflow.plausibility import check_against_field
from rbfgeoid.workflow.validation import levelled_as

# Observations farther than this from the region, in m, tell less of it than the global model does.
REACH = 400e3


@dataclass(frozen=True)
class Inputs:
    observations: list[xr.Dataset]
    levelling: xr.Dataset | None
    ggm: GlobalModel
    dems: list[Lattice]
    terrain: ResidualTerrain | None
    masses: list[Masses]
    estimator: Estimator
    deflections: xr.Dataset | None = None

    @property
    def known(self) -> Field:
        return FieldSum(tuple(filter(None, (self.ggm, self.terrain, *self.masses))), self.ggm.reference)

    def reduced(self) -> list[xr.Dataset]:
        """The observations less the known field, once they are found plausible beside it."""
        found = [self.known.remove(each) for each in self.observations]
        for each in found:
            check_against_field(self.known, each, self.estimator.screen, self.dems)
        return found


def read_inputs(project: Project) -> Inputs:
    """Read the quick files first, so that their faults show at once."""
    settings = project.settings
    if not settings.observations:
        raise project.error(["observations"], "there are none. Add an [[observations]] with file and kind.")
    if settings.has_geoid and not settings.terrain:
        key = ("output", "geoid") if settings.output.geoid else ("validation", "heights")
        raise project.error(key, "a geoid needs the terrain. Add [terrain] with a DEM.")
    project.check_files()
    observations = [_read_observations(project, index) for index in range(len(settings.observations))]
    # One set may lie beside the region, but not all of them.
    nearest = min(observations, key=lambda each: np.nanmin(_distance(project, each)))
    check_near_region(nearest, settings.region.box, 10e3)
    levelling = deflections = None
    if validation := settings.validation:
        levelling = _read_levelling(project)
        check_near_region(levelling, settings.region.box, 0.0)
        if validation.deflections:
            path, columns = project.resolve(validation.deflections), validation.deflection_columns
            deflections = read_observations(path, "deflection", columns=columns, crs=validation.crs)
            check_near_region(deflections, settings.region.box, 0.0)
    read_ggm = cache(lambda: _read_ggm(project))
    if dems := read_dems(project, read_ggm):
        warn_if_near_data(dems, observations)
    estimator = read_estimator(project)
    ggm = read_ggm()
    terrain = _terrain(project, dems, ggm, observations) if dems else None
    return Inputs(
        observations,
        levelling,
        ggm,
        list(terrain._dems) if terrain else [],
        terrain,
        read_masses(project, ggm.max_degree),
        estimator,
        deflections,
    )


def _read_levelling(project: Project) -> xr.Dataset:
    section = project.settings.validation
    assert section is not None
    options = section.model_dump(exclude={"file", "heights", "deflections", "deflection_columns"})
    datum = project.settings.output.vertical_datum
    points = read_levelling(project.resolve(section.file), vertical_datum=datum, **options)
    if levelled_as(points, section.stated_heights).kind == "orthometric" and not project.settings.terrain:
        message = (
            "its heights are orthometric, and the geoid for them needs the terrain. Add [terrain] with a DEM."
        )
        raise bad_file(source_of(points), message)
    # A frame that cannot be converted is to show before the fit.
    own = references_of({"kind": "quasigeoid"} | project.labels())[0]
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    gnss = HeightReference.gnss(points.attrs)
    convert_height(0 * lat, lat, lon, gnss, replace(own, tide_system=gnss.tide_system), source_of(points))
    return points


def with_stated_heights(project: Project) -> Project:
    """A table of orthometric heights asks for the geoid, just as the key `validation.heights` does."""
    if (section := project.settings.validation) is None:
        return project
    project.check_files(("validation",))
    if levelled_as(_read_levelling(project), section.stated_heights).kind != "orthometric":
        return project
    validation = section.model_copy(update={"heights": "orthometric"})
    return replace(project, settings=project.settings.model_copy(update={"validation": validation}))


def read_estimator(project: Project, method: str | None = None) -> Estimator:
    model = project.settings.model
    if model.unused_keys and not method:
        log.warning("method = %r has no use for model.%s.", model.method, ", model.".join(model.unused_keys))
    is_named = model.spectrum in NAMED_SPECTRA
    spectrum = model.spectrum if is_named else read_degree_variances(project.resolve(model.spectrum))
    reuse = model.reuse and read_model(project.resolve(model.reuse))
    with project.blame("model", "reuse"):
        return model.estimator(spectrum, project.settings.compute.precision, method, reuse)


def read_terrain(project: FilePath) -> ResidualTerrain:
    """Make the residual terrain model that a project file describes.

    Parameters
    ----------
    project : str or pathlib.Path
        A project file with [ggm] and [terrain].

    Returns
    -------
    ResidualTerrain
        A field.

    Examples
    --------
    >>> rg.read_terrain("demo/project.toml").max_degree
    200
    """
    job = load_project(project)
    if job.settings.terrain is None:
        raise job.error(["terrain"], "there is no such table. Add [terrain] with a DEM as its file.")
    job.check_files(("ggm", "terrain"))
    ggm = _read_ggm(job)
    dems = read_dems(job, lambda: ggm)
    if not job.settings.terrain.reference:
        warn_if_narrow(dems[-1], job.settings.region.box, ggm.max_degree)
    # Only below sea level do the stations have a say in the terrain.
    sets = range(len(job.settings.observations) * any((dem.values < 0).any() for dem in dems))
    return _terrain(job, dems, ggm, [_read_observations(job, index) for index in sets])


def _read_observations(project: Project, index: int) -> xr.Dataset:
    section = project.settings.observations[index]
    path = project.resolve(section.file)
    options = section.model_dump(exclude={"file"})
    options["dynamic_topography"] = section.dynamic_topography and project.resolve(section.dynamic_topography)
    observations = read_observations(path, **options)
    if section.kind == "gravity" and "height" not in observations and project.settings.terrain is None:
        raise bad_file(
            path, "observed gravity needs heights. Add a height column, or [terrain] to the project."
        )
    check_near_region(observations, project.settings.region.box, REACH / 2)
    distance = _distance(project, observations)
    warn_of_strays(observations.isel(point=distance > REACH), project.settings.region.box)
    reason = np.where(distance > REACH, f"over {REACH / 1000:.0f} km from the region", observations["reason"])
    return observations.assign(reason=("point", reason.astype(object)))


def _distance(project: Project, points: xr.Dataset) -> np.ndarray:
    return project.settings.region.box.distance(points["lat"].to_numpy(), points["lon"].to_numpy())


def _read_ggm(project: Project) -> GlobalModel:
    section, reference = project.settings.ggm, project.settings.reference
    errors = project.resolve(section.errors) if section.errors else None
    options = None, errors, section.epoch, reference.tide_system, reference.system
    models = [load_ggm(project.resolve(name), *options) for name in section.file]
    # Whoever names a model wants the static field that it is known for.
    models += [load_ggm(path, *options, warns_of_time=False) for path in project.named_models()]
    model, *higher = sorted(models, key=lambda each: each.max_degree) if section.name else models
    if higher:
        with project.blame("ggm", "join"):
            model = join_models(model, higher[0], section.join)
    with project.blame("ggm", "max_degree"):
        return model.truncated(section.max_degree or model.max_degree)


def _terrain(
    project: Project, dems: list[Lattice], ggm: GlobalModel, observations: list[xr.Dataset]
) -> ResidualTerrain:
    section = project.settings.terrain
    assert section is not None
    terrain = ResidualTerrain(
        [dem.labelled() for dem in dems],
        ggm.max_degree,
        density=section.density,
        sea=True if section.sea is None else section.sea,
        stations=above_sea_level(observations, ggm),
        topography=read_topography(project.resolve(section.reference)) if section.reference else None,
        reference=ggm.reference,
    )
    if section.sea is None:
        check_basins(project, terrain)
    return terrain
