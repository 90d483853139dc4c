"""Writing whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rbfgeoid.formats.files import files_in
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import is_input

_SCRATCH = ".rbfgeoid-scratch-"
_ABANDONED_AFTER_SECONDS = 86_400


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")


def check_writable(folder: Path) -> Path:
    """The folder itself or, if it is still to be made, its nearest parent."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise bad_file(
            folder, f"cannot write here, since {nearest} is not a writable folder. Choose another."
        )
    return nearest


def check_replaceable(path: Path) -> None:
    if path.is_dir() or is_input(path):
        raise bad_file(path, "this is a folder or an input. Give the result another name.")


@contextmanager
def staged(folder: Path, outdated: Sequence[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends well. `outdated` files go then."""
    nearest = check_writable(folder)
    _remove_abandoned(nearest)
    try:
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=nearest, ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            yield scratch
            moves = {path: folder / path.relative_to(scratch) for path in files_in(scratch)}
            for path, target in moves.items():
                check_replaceable(target)
                # A full disk may show only now.
                with path.open("ab") as file:
                    os.fsync(file.fileno())
                target.parent.mkdir(parents=True, exist_ok=True)
            with _uninterrupted():
                for path in outdated:
                    path.unlink(missing_ok=True)
                for path, target in moves.items():
                    path.replace(target)
    except OSError as error:
        raise bad_file(folder, f"cannot write here ({error}). Make room, or choose another folder.") from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a polite kill until the block has ended."""
    is_main = threading.current_thread() is threading.main_thread()
    caught: list[int] = []
    earlier = {
        each: signal.signal(each, lambda number, _: caught.append(number))
        for each in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(each) is not None
    }
    try:
        yield
    finally:
        for each, handler in earlier.items():
            signal.signal(each, handler)
        for number in caught:
            signal.raise_signal(number)


def _remove_abandoned(folder: Path) -> None:
    """A killed run cannot clear away its own scratch folder."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(scratch)
