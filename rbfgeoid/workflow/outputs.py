"""The files of a run, and whose they are."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rbfgeoid.formats.files import checksum, files_in, read_text
from rbfgeoid.formats.grids.writing import written_names
from rbfgeoid.formats.results import write_json
from rbfgeoid.formats.staging import check_output_file, check_writable, staged
from rbfgeoid.report.page import FIGURE_NAMES
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.workflow.loading import Project

SUMMARY = "summary.json"
BRIEF = (SUMMARY, "report.html")
TABLES = ("model.nc", "observations.csv", "validation.csv", SUMMARY, "report.html")


def grid_names(project: Project) -> dict[str, str]:
    """The files of grids, and the layer that each holds. netCDF has all layers in one."""
    formats = dict.fromkeys(["nc", "tif", *project.settings.output.formats])
    geoids = {f"geoid.{each}": "geoid" for each in formats if each != "nc" and project.settings.has_geoid}
    return {f"quasigeoid.{each}": "zeta" for each in formats} | geoids


def check_outputs(project: Project, folder: Path) -> None:
    """Refuse at once a folder in which the results would replace an input, or any file of another's."""
    check_writable(folder)
    names = [*TABLES, *(each for name in grid_names(project) for each in written_names(name))]
    names += [f"figures/{name}.{each}" for name in FIGURE_NAMES for each in project.settings.output.figures]
    targets = {(folder / name).resolve() for name in names}
    for key, name in project.files():
        path = project.resolve(name).resolve()
        if path in targets:
            raise project.error(key, f"the results would overwrite the input {name}. Choose another --out.")
        if folder.resolve().is_relative_to(path):
            raise project.error(
                key, f"the results would lie among the tiles in {name}. Choose another --out."
            )
    check_ours(folder, names)


def check_ours(folder: Path, names: list[str], inputs: Sequence[Path] = ()) -> None:
    earlier = _earlier_files(folder)
    for name in names:
        check_output_file(folder / name, inputs)
        if os.path.lexists(folder / name) and not (name in earlier or (name == SUMMARY and earlier)):
            message = f"no {SUMMARY} beside it lists this file as an earlier result. Move it, or choose another --out."
            raise bad_file(folder / name, message)


@contextmanager
def published(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """A scratch folder whose files become the results, with a summary that lists them.

    Earlier results that nobody has changed go, so that no old format stands beside a new one.
    """
    summary |= {"format_version": 1, "software": f"rbfgeoid {version('rbfgeoid')}"}
    outdated: list[Path] = []
    with staged(folder, outdated) as scratch:
        yield scratch
        summary["files"] = {
            path.relative_to(scratch).as_posix(): checksum(path) for path in files_in(scratch)
        }
        write_json(summary, scratch / SUMMARY)
        check_ours(folder, [*summary["files"], SUMMARY])
        for name, digest in _earlier_files(folder).items():
            is_left = name not in summary["files"] and (folder / name).resolve().is_relative_to(
                folder.resolve()
            )
            if is_left and (folder / name).is_file() and checksum(folder / name) == digest:
                outdated.append(folder / name)


def _earlier_files(folder: Path) -> dict[str, str]:
    try:
        summary = json.loads(read_text(folder / SUMMARY))
        return dict(summary["files"]) if summary["software"].startswith("rbfgeoid") else {}
    except (InputError, ValueError, KeyError, TypeError, AttributeError):
        return {}
