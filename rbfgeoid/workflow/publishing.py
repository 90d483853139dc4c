"""Whose a result is. A command replaces its own earlier results, and neither an input nor another command's."""

import json
import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from rbfgeoid.formats.files import checksum, files_in
from rbfgeoid.formats.grids.reading import ending_of
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.results import write_json
from rbfgeoid.formats.staging import check_not_held, check_replaceable, check_writable, staged
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import is_input, note_input, readings

SUMMARY = "summary.json"
BRIEF = (SUMMARY, "report.html")
# A file that only this command writes to its folder.
_FOLDER_MARKS = {
    "run": "model.nc",
    "level": "heights.csv",
    "compare": "difference.nc",
    "budget": "budget.csv",
    "sweep": "sweep.csv",
    "simulate": "truth.csv",
    "validate": "misfits.csv",
    "rank": "rank.csv",
}
# A column that this command writes, and none after it in this list.
_TABLE_MARKS = {
    "ihrf": "dW_tide",
    "hybrid": "left_out",
    "predict": "zeta_sigma",
    "ggm": "disturbance",
    "heights": "H",
}
_TABLE_MARKS |= {"plan": "region_sigma", "gravimeter": "setups"}


def check_ours(folder: Path, names: Sequence[str], inputs: Sequence[Path] = ()) -> None:
    """Refuse a folder in which these files would replace anything but the same command's earlier results."""
    note_input(*inputs)
    check_writable(folder)
    earlier = _listed_files(folder)
    if earlier and (owner := _command_of(earlier)) != _command_of(names):
        raise bad_file(folder, f"it holds the results of {owner}, which would be lost. Choose another --out.")
    for name in names:
        check_replaceable(folder / name)
        if os.path.lexists(folder / name) and not (name in earlier or (name == SUMMARY and earlier)):
            message = f"no {SUMMARY} beside it lists this file as an earlier result. Move it, or choose another --out."
            raise bad_file(folder / name, message)
    for name in earlier:
        if _is_ours_to_remove(folder / name, folder):
            check_not_held(folder / name)


def check_output_file(path: Path, command: str, inputs: Sequence[Path]) -> None:
    """Refuse at once a single file that is an input, or can be told to be another command's result."""
    note_input(*inputs)
    check_writable(path.parent)
    check_replaceable(path)
    if path.is_file() and path.stat().st_size and (owner := _owner(path, command)) != command:
        message = f"{command} did not write it ({owner} may have), and it would be lost."
        raise bad_file(path, f"{message} Remove it, or choose another name.")


@contextmanager
def published(folder: Path, summary: dict[str, Any]) -> Iterator[Path]:
    """A scratch folder whose files become the results, with a summary that lists them.

    Earlier results that nobody has changed go, so that no old format stands beside a new one.
    """
    summary |= {"readings": readings(), "format_version": 3, "software": f"rbfgeoid {version('rbfgeoid')}"}
    outdated: list[Path] = []
    with staged(folder, outdated) as scratch:
        yield scratch
        summary["files"] = {
            path.relative_to(scratch).as_posix(): checksum(path) for path in files_in(scratch)
        }
        write_json(summary, scratch / SUMMARY)
        check_ours(folder, [*summary["files"], SUMMARY])
        for name, digest in _listed_files(folder).items():
            path = folder / name
            if name not in summary["files"] and _is_ours_to_remove(path, folder) and checksum(path) == digest:
                outdated.append(path)


def of_same_run(path: Path, name: str) -> Path | None:
    """The file of this name beside a result, if one summary lists both as they are."""
    listed, both = _listed_files(path.parent), (path, path.parent / name)
    is_whole = (
        all(each.is_file() and listed.get(each.name) == checksum(each) for each in both) if listed else False
    )
    return both[1] if is_whole else None


def points_of_hybrid(grid: Path) -> Path:
    return grid.with_suffix(".points.csv")


def _is_ours_to_remove(listed: Path, folder: Path) -> bool:
    return listed.resolve().is_relative_to(folder.resolve()) and listed.is_file() and not is_input(listed)


def _listed_files(folder: Path) -> dict[str, str]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        return dict(summary["files"]) if summary["software"].startswith("rbfgeoid") else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _command_of(names: Collection[str]) -> str:
    return next((command for command, mark in _FOLDER_MARKS.items() if mark in names), "another command")


def _owner(path: Path, asking: str) -> str:
    """The command that wrote a file, or the one that is asking if nothing shows it."""
    path = path.resolve()
    for folder in path.parents[:2]:
        listed = _listed_files(folder)
        if listed and path.relative_to(folder).as_posix() in (*listed, SUMMARY):
            return _command_of(listed)
    if path.suffix == ".toml":
        return "init"
    if path.suffix == ".html":
        # A page belongs to the table beside it.
        tables = points_of_hybrid(path), path.with_suffix(".csv"), path.with_suffix(".xlsx")
        return next(filter(None, map(_table_owner, tables)), "another program")
    if owner := _table_owner(path):
        return owner
    if ending_of(path) in WRITERS:
        return "hybrid" if points_of_hybrid(path).is_file() else "convert"
    return asking


def _table_owner(path: Path) -> str | None:
    try:
        first = (pd.read_excel if path.suffix.lower() == ".xlsx" else pd.read_csv)(path, nrows=1)
    except (OSError, ValueError, BadZipFile):
        return None
    if "tide_system" not in first:
        return None
    if (first["tide_system"] == "any").any() and "disturbance" in first:
        return "terrain"
    return next((command for command, mark in _TABLE_MARKS.items() if mark in first), None)
