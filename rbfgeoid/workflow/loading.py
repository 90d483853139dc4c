"""Reading a project file, with overrides, into checked settings."""

import difflib
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar, get_args

import numpy as np
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.frames import frame_shift
from rbfgeoid.earth.heights import HeightReference
from rbfgeoid.earth.reference import ITRF
from rbfgeoid.estimators.estimator import NAMED_SPECTRA
from rbfgeoid.fields.spacing import spacings
from rbfgeoid.formats.borders import read_border
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.formats.crs import split_epoch
from rbfgeoid.formats.demtiles import fetch_tiles
from rbfgeoid.formats.downloads import fetch_model
from rbfgeoid.formats.files import FilePath, checksum, path_from
from rbfgeoid.formats.grids.labels import NAMES, to_write, unfitted
from rbfgeoid.formats.toml import line_of_key, read_toml
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.ledger import note_input
from rbfgeoid.support.resources import using
from rbfgeoid.support.settings import complaint
from rbfgeoid.workflow.project import Settings

Key = Sequence[str | int]
Keys = TypeVar("Keys", bound=BaseModel)


@dataclass(frozen=True)
class Project:
    path: Path
    settings: Settings

    def resolve(self, name: str) -> Path:
        # A project written on Windows is to work anywhere.
        name = name.replace("\\", "/")
        return self.path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)

    def named_models(self) -> list[Path]:
        """The files that `ggm.name` stands for, fetched unless they are in the cache."""
        with self.blame("ggm", "name"):
            return [fetch_model(name) for name in self.settings.ggm.name]

    def labels(self) -> dict[str, Any]:
        """What the grids' headers are given, once it is found true."""
        output, reference = self.settings.output, self.settings.reference
        labels: dict[str, Any] = output.model_dump(include={*NAMES}, exclude_none=True)
        lat, lon = self.settings.region.box.centre
        if output.horizontal_crs:
            with self.blame("output", "horizontal_crs"):
                labels |= to_write({"horizontal_crs": output.horizontal_crs}, lat, lon)
                epoch = split_epoch(output.horizontal_crs)[1]
                if (
                    frame_shift(ITRF, labels["horizontal_crs"], np.array([lat]), np.array([lon]), epoch)
                    is not None
                ):
                    labels["epoch"] = epoch
        if datum := output.vertical_datum:
            with self.blame("output", "vertical_datum"):
                if "w0" not in reference.model_fields_set:
                    raise unfitted(datum)
                if HeightReference.of_datum(datum).kind == "orthometric" and not self.settings.has_geoid:
                    raise InputError(
                        f"{datum} has orthometric heights, and so needs the geoid. Set geoid = true."
                    )
            labels["datum_W0"] = reference.w0
        return labels

    @property
    def coarsest_spacing(self) -> list[float]:
        """The one that is given, or else the widest that a run may choose."""
        return self.settings.region.spacing or spacings(self.settings.region.box)[0]

    def border(self) -> Border | None:
        region = self.settings.region
        if region.border is None:
            return None
        self.check_files(("region",))
        with self.blame("region", "border"):
            border = read_border(self.resolve(region.border), buffer=region.buffer, layer=region.border_layer)
            border.nodes_inside(*region.box.axes(self.coarsest_spacing))
        return border

    def named_dems(self) -> dict[str, list[Path]]:
        """Likewise the tiles of the DEMs in `terrain.name`."""
        section = self.settings.terrain
        with self.blame("terrain", "name"):
            return fetch_tiles(section.name if section else [], self.settings.region.box)

    def resources(self, scheduler: str | None = None, fallback: Path | None = None) -> AbstractContextManager:
        """If the cache is turned off, finished steps go to the `fallback` folder, or nowhere."""
        compute = self.settings.compute
        return using(
            compute.memory and compute.memory * 1e9,
            StepCache(compute.cache * 1e9)
            if compute.cache
            else StepCache(folder=fallback)
            if fallback
            else None,
            scheduler,
        )

    def checksums(self) -> dict[str, str]:
        paths = {name: self.resolve(name) for _, name in self.files()}
        paths |= {path.name: path for path in chain(self.named_models(), *self.named_dems().values())}
        return {name: checksum(path) for name, path in paths.items()}

    def files(self) -> list[tuple[Key, str]]:
        """Every input file that the project names, with its key."""
        settings = self.settings
        named: list[tuple[Key, str | None]] = [(("ggm", "file"), name) for name in settings.ggm.file]
        named.append((("region", "border"), settings.region.border))
        named.append((("ggm", "errors"), settings.ggm.errors))
        if settings.terrain:
            named += [(("terrain", "file"), name) for name in settings.terrain.file]
            named.append((("terrain", "reference"), settings.terrain.reference))
        named += [
            (("observations", index, key), getattr(each, key))
            for index, each in enumerate(settings.observations)
            for key in ("file", "dynamic_topography")
        ]
        named += [
            (("masses", index, key), name)
            for index, each in enumerate(settings.masses)
            for key, name in each.model_dump(exclude={"crs"}).items()
            if isinstance(name, str)
        ]
        if settings.model.spectrum not in NAMED_SPECTRA:
            named.append((("model", "spectrum"), settings.model.spectrum))
        named.append((("model", "reuse"), settings.model.reuse))
        if settings.validation:
            named.append((("validation", "file"), settings.validation.file))
            named.append((("validation", "deflections"), settings.validation.deflections))
        return [(key, name) for key, name in named if name is not None]

    def check_files(self, tables: Collection[object] | None = None) -> None:
        """That those of these tables, or of all, are there."""
        for key, name in self.files():
            if (tables is None or key[0] in tables) and not os.path.lexists(self.resolve(name)):
                named = f" Or give one of {', '.join(NAMED_SPECTRA)}." * (key[-1] == "spectrum")
                raise self.error(
                    key, f"there is no file {self.resolve(name)}. Paths start at the project file.{named}"
                )

    def content_for(self, folder: Path) -> dict[str, Any]:
        """The keys that are set, with paths that work from a project file in another folder."""
        content = self.settings.model_dump(exclude_unset=True, exclude_none=True)
        for (*tables, last), name in self.files():
            table: Any = content
            for each in tables:
                table = table[each]
            path = path_from(folder, self.resolve(name))
            if isinstance(table[last], list):
                table[last][table[last].index(name)] = path
            else:
                table[last] = path
        return content

    def error(self, key: Key, message: str) -> InputError:
        return _key_error(self.path, key, message)

    @contextmanager
    def blame(self, *key: str | int) -> Iterator[None]:
        """Add this key and its line to an error that names no file of the project's."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None


def load_project(path: FilePath, overrides: Mapping[str, Any] | None = None) -> Project:
    content = read_toml(path)
    for key, value in (overrides or {}).items():
        _override(path, content, key, value)
    project = Project(Path(path), validated(Settings, path, content, overrides or ()))
    project.labels()
    if "bouguer" in project.settings.output.grids and not project.settings.terrain:
        raise project.error(
            ("output", "grids"), "a Bouguer anomaly needs the terrain. Add [terrain] with a DEM."
        )
    # Also those that this command has no use for.
    note_input(*(project.resolve(name) for _, name in project.files()))
    return project


def validated(
    keys: type[Keys], path: FilePath, content: dict[str, Any], overridden: Collection[str] = ()
) -> Keys:
    """A TOML file's content as these keys take it, or an error with the line."""
    try:
        return keys.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one; the misspelling is the cause.
        where, message = _explain(
            keys, min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        )
        dotted = ".".join(map(str, where))
        if any(f"{key}.".startswith(f"{dotted}.") or dotted.startswith(f"{key}.") for key in overridden):
            raise bad_file(path, f"{dotted}, as overridden: {message}") from None
        raise _key_error(path, where, message) from None


def _override(path: FilePath, content: dict[str, Any], key: str, value: Any) -> None:
    *tables, last = key.split(".")
    place: Any = content
    try:
        for name in tables:
            place = place[int(name)] if isinstance(place, list) else place.setdefault(name, {})
        place[last] = value
    except (ValueError, IndexError, TypeError, AttributeError):
        message = (
            f"{key} cannot be set. Give a key such as model.gamma, or observations.0.kind for the first set."
        )
        raise bad_file(path, message) from None


def _key_error(path: FilePath, key: Key, message: str) -> InputError:
    return bad_file(path, f"{'.'.join(map(str, key))}: {message}", line_of_key(path, key))


def _explain(section: type[BaseModel] | None, fault: ErrorDetails) -> tuple[Key, str]:
    where: list[str | int] = []
    known: list[str] = []
    for name in fault["loc"]:
        if section is None:
            break
        where.append(name)
        if isinstance(name, str):
            known = list(section.model_fields)
            annotation = section.model_fields[name].annotation if name in known else None
            options = [each for each in (annotation, *get_args(annotation)) if isinstance(each, type)]
            section = next((each for each in options if issubclass(each, BaseModel)), None)
    if fault["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(where[-1]).lower(), known, 1)
        return where, "unknown key. " + (f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}.")
    if fault["type"] == "missing":
        return where, "this is required. Add it."
    if fault["type"] == "value_error":
        message = complaint(fault)
        culprit = message.partition(" ")[0].partition(".")[0]
        return [*where, culprit] if section and culprit in section.model_fields else where, message
    if where in (["observations"], ["masses"]):
        return where, f"write [[{where[0]}]], in double brackets, above each set."
    return where, complaint(fault)
