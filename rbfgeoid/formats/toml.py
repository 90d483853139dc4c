"""TOML files, and where a key stands in one."""

import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from rbfgeoid.formats.files import FilePath, read_text
from rbfgeoid.formats.staging import write_text
from rbfgeoid.support.errors import InputError, bad_file

# The keys whose values are paths, in any table.
PATH_KEYS = "project file border errors reference spectrum reuse deflections top bottom density".split()
# TOML reads a line end into "data\nmfa", where Windows' users mean a folder.
_SLASHES = str.maketrans({"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"})


def read_toml(path: FilePath) -> dict[str, Any]:
    """Paths may be written with backslashes, and come back with slashes."""
    return _with_slashes(_parse(path)[0], "")


def _parse(path: FilePath) -> tuple[dict[str, Any], list[str]]:
    """The content, and the lines that gave it."""
    lines, doubled = read_text(path).split("\n"), set()
    while True:
        try:
            return tomllib.loads("\n".join(lines)), lines
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            number = int(place.split(",")[0].removeprefix("line ")) if "line" in place else len(lines)
        if "\\" not in lines[number - 1] or number in doubled:
            raise bad_file(path, f"this is not valid TOML: {cause}. {_cure(cause)}.", number)
        # TOML refuses "C:\Users", and takes "C:\\Users".
        lines[number - 1] = lines[number - 1].replace("\\", "\\\\")
        doubled.add(number)


def _cure(cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "Give each key and [heading] once, and see that no heading is commented out"
    return "Text needs quotes, and each quote and bracket has to be closed"


def _with_slashes(value: Any, key: str) -> Any:
    if isinstance(value, dict):
        return {name: _with_slashes(each, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_with_slashes(each, key) for each in value]
    if not isinstance(value, str) or key.rpartition(".")[2] not in PATH_KEYS:
        return value
    # In "\\server\new", TOML has also made one backslash of the first two.
    is_server = value.startswith("\\") and not value.isprintable()
    return "/" * is_server + value.translate(_SLASHES)


def line_of_key(path: FilePath, key: Sequence[str | int]) -> int | None:
    """The line of a key such as ("observations", 0, "kind"), or failing that of its table.

    tomllib tells no places. So this is the last line that names part of the key, and above which the file lacks it.
    """
    (content, lines), parts = _parse(path), ".".join(map(str, key)).split(".")
    known = set(_dotted_keys(content))
    while parts and ".".join(parts) not in known:
        parts.pop()
    found = None
    for number, line in enumerate(lines, 1):
        if any(part in line for part in parts if not part.isdigit()):
            # A line within a long list has no whole file above it.
            with suppress(tomllib.TOMLDecodeError):
                if ".".join(parts) in _dotted_keys(tomllib.loads("\n".join([*lines[: number - 1], ""]))):
                    break
                found = number
    return found


def _dotted_keys(value: Any, prefix: str = "") -> Iterator[str]:
    inside = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, each in inside:
        yield f"{prefix}{name}"
        yield from _dotted_keys(each, f"{prefix}{name}.")


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML if it can be read so, and otherwise text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: give KEY=VALUE, such as model.regularization=lcurve.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def write_toml(content: dict[str, Any], path: Path, comment: str) -> None:
    write_text(path, "".join(f"# {line}\n" for line in comment.splitlines()) + tomli_w.dumps(content))
