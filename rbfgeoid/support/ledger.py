"""What a command has read and how, so that it can say so, and never writes over an input."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path


@dataclass
class _Ledger:
    show: Callable[[str], object] | None
    files: set[Path] = field(default_factory=set)
    readings: dict[str, str] = field(default_factory=dict)


_current: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def ledger(show: Callable[[str], object] | None = None) -> Iterator[None]:
    """One command, as a block or a decorator. Within another, it is part of that one.

    `show` is given a line for each file, which says how it was read.
    """
    token = _current.set(_current.get() or _Ledger(show))
    try:
        yield
    finally:
        _current.reset(token)


def note_input(*paths: str | PathLike[str]) -> None:
    if book := _current.get():
        book.files.update(Path(path).absolute() for path in paths)


def note_reading(path: str | PathLike[str], reading: str) -> str:
    if (book := _current.get()) and book.readings.get(str(path)) != reading:
        book.readings[str(path)] = reading
        if book.show:
            book.show(f"Read {path}: {reading}")
    return reading


def note_heights(path: str, remarks: Sequence[str]) -> None:
    """What was assumed of a file's heights, and what was converted. Each is said once."""
    if (book := _current.get()) and path in book.readings:
        earlier = book.readings.get(key := f"Heights of {path}", "").split("; ")
        if new := [each for each in dict.fromkeys(remarks) if each not in earlier]:
            book.readings[key] = "; ".join(filter(None, [*earlier, *new]))
            if book.show:
                book.show(f"{key}: {'; '.join(new)}")


def readings() -> dict[str, str]:
    """How each file has been read so far."""
    return dict(book.readings) if (book := _current.get()) else {}


def is_input(path: Path) -> bool:
    """Whether this command has read the file, under any name."""
    book = _current.get()
    return bool(book and path.exists() and any(each.exists() and path.samefile(each) for each in book.files))
