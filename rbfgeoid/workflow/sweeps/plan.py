"""A sweep file, read into the projects that it stands for."""

import json
import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PositiveInt

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.toml import line_of_key, read_toml
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.settings import Cure
from rbfgeoid.workflow.loading import Project, load_project, validated
from rbfgeoid.workflow.project import Section

MOST_SETTINGS = 10_000


class _Keys(Section):
    project: str
    vary: Annotated[
        dict[str, Any], Field(min_length=1), Cure('Add lines such as "model.gamma" = [2000, 4000]')
    ]
    samples: Annotated[PositiveInt, Cure("Give a whole number from 1")] | None = None
    seed: int = 0


@dataclass(frozen=True)
class Setting:
    """The place of each key's value in its list; and the project, or why those values do not go together."""

    places: tuple[int, ...]
    project: Project | InputError


@dataclass(frozen=True)
class SweepFile:
    base: Project
    vary: dict[str, list[Any]]
    settings: list[Setting]

    def values(self, setting: Setting) -> dict[str, Any]:
        return _chosen(self.vary, setting.places)


def label(value: Any) -> str:
    """A value as it stands in tables."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def load_sweep(path: FilePath) -> SweepFile:
    """Any key or value that can never work is refused here."""
    content = validated(_Keys, path, read_toml(path))
    project = Path(path).parent / content.project.replace("\\", "/")
    base, vary = load_project(project), dict(_dotted(content.vary))

    def refuse(key: str, message: str) -> InputError:
        return bad_file(path, f"{key}: {message}", line_of_key(path, ("vary", key)))

    for key, values in vary.items():
        if not isinstance(values, list) or not values or len(set(map(label, values))) < len(values):
            raise refuse(key, "give a list of different values, in square brackets.")
    settings = [
        Setting(each, _loaded(project, _chosen(vary, each))) for each in _combinations(path, content, vary)
    ]
    sound = {
        pair for each in settings if isinstance(each.project, Project) for pair in enumerate(each.places)
    }
    if not sound:
        # A file that the project itself lacks is no fault of any value.
        base.check_files({key[0] for key, _ in base.files()} - {key.partition(".")[0] for key in vary})
    for number, (key, values) in enumerate(vary.items()):
        for place, value in enumerate(values):
            if (number, place) not in sound and isinstance(
                error := _loaded(project, {key: value}), InputError
            ):
                raise refuse(key, f"{label(value)} cannot be used. {error}")
    if not sound:
        raise bad_file(path, f"no combination of these values can be used. {settings[0].project}")
    return SweepFile(base, vary, settings)


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A key without quotes is read by TOML as tables."""
    for key, value in table.items():
        yield from (
            _dotted(value, f"{prefix}{key}.")
            if isinstance(value, dict) and value
            else [(prefix + key, value)]
        )


def _chosen(vary: Mapping[str, list[Any]], places: tuple[int, ...]) -> dict[str, Any]:
    return {key: values[place] for (key, values), place in zip(vary.items(), places, strict=True)}


def _loaded(project: Path, overrides: dict[str, Any]) -> Project | InputError:
    try:
        (loaded := load_project(project, overrides)).check_files()
    except InputError as error:
        return error
    return loaded


def _combinations(path: FilePath, content: _Keys, vary: Mapping[str, list[Any]]) -> list[tuple[int, ...]]:
    sizes = [len(each) for each in vary.values()]
    total = math.prod(sizes)
    count = content.samples or total
    if min(count, total) > MOST_SETTINGS or total > 2**62:
        raise bad_file(
            path, f"it makes {total:,} settings. Give fewer, or samples = {MOST_SETTINGS} or less."
        )
    numbers = sorted(random.Random(content.seed).sample(range(total), min(count, total)))
    return [
        tuple(number // math.prod(sizes[at + 1 :]) % size for at, size in enumerate(sizes))
        for number in numbers
    ]
