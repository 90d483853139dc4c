"""The files of a run, and whose they are."""

import json
import os
from pathlib import Path

from rbfgeoid.formats.files import checksum, read_text
from rbfgeoid.formats.grids.registry import written_names
from rbfgeoid.formats.staging import check_writable
from rbfgeoid.report.page import FIGURE_NAMES
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.workflow.loading import Project

SUMMARY = "summary.json"
TABLES = ("model.nc", "observations.csv", "validation.csv", SUMMARY, "report.html")


def grid_names(project: Project) -> list[str]:
    return [f"quasigeoid.{each}" for each in dict.fromkeys(["nc", "tif", *project.settings.output.formats])]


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


def check_ours(folder: Path, names: list[str]) -> None:
    earlier = _earlier_files(folder)
    for name in names:
        if os.path.lexists(folder / name) and not (name in earlier or (name == SUMMARY and earlier)):
            message = f"no {SUMMARY} beside it lists this file as an earlier result. Move it, or choose another --out."
            raise bad_file(folder / name, message)


def outdated_files(folder: Path) -> list[Path]:
    """Earlier results that nobody has changed. They go, so that no old format stands beside a new one."""
    paths = {folder / name: digest for name, digest in _earlier_files(folder).items()}
    return [
        path
        for path, digest in paths.items()
        if path.resolve().is_relative_to(folder.resolve()) and path.is_file() and checksum(path) == digest
    ]


def _earlier_files(folder: Path) -> dict[str, str]:
    try:
        summary = json.loads(read_text(folder / SUMMARY))
        return dict(summary["files"]) if summary["software"].startswith("rbfgeoid") else {}
    except (InputError, ValueError, KeyError, TypeError, AttributeError):
        return {}
