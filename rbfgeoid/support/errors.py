"""The one exception for bad input."""

import logging
from os import PathLike

log = logging.getLogger("rbfgeoid")


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the line or key, the cause and the cure."""


def bad_file(path: str | PathLike[str], message: str, line: int | None = None) -> InputError:
    place = f"{path}" if line is None else f"{path}, line {line}"
    return InputError(f"{place}: {message}")
