"""Writing whole or not at all."""

import os
import shutil
import signal
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from rbfgeoid.formats.files import files_in
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.ledger import is_input

_SCRATCH = ".rbfgeoid-scratch-"
_ABANDONED_AFTER_SECONDS = 86_400


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """Not tempfile's, which on Windows shuts colleagues out of its files, and hangs where it may not write."""
    scratch = parent / f"{_SCRATCH}{token_hex(4)}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path, cure: str = "Choose another.") -> Path:
    """The folder itself or, if it is still to be made, its nearest parent."""
    folders = (folder.absolute(), *folder.absolute().parents)
    nearest = next((path for path in folders if os.path.lexists(path)), folders[-1])
    try:
        # Only trying tells: on Windows, os.access knows nothing of rights.
        with scratch_folder(nearest):
            return nearest
    except OSError as error:
        cause = f"{nearest} is not a writable folder ({error.strerror})"
        raise bad_file(folder, f"cannot write here, since {cause}. {cure}") from None


def check_replaceable(path: Path) -> None:
    if path.is_dir() or is_input(path):
        raise bad_file(path, "this is a folder or an input. Give the result another name.")
    if path.is_file():
        check_not_held(path)


def check_not_held(path: Path) -> None:
    """Windows will not delete a read-only file, nor rename an open one, even to its own name."""
    if os.name == "nt" and not os.access(path, os.W_OK):
        raise bad_file(path, "it is marked read-only. Clear that mark, or choose another --out.")
    try:
        path.rename(path)
    except PermissionError:
        raise _held(path) from None


def _held(path: Path) -> InputError:
    return bad_file(
        path,
        "it is open in another program, or you may not replace it. Nothing was changed. "
        "Close it and run again, or choose another --out.",
    )


@contextmanager
def staged(folder: Path, outdated: Sequence[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends well. `outdated` files go then."""
    nearest = check_writable(folder)
    _remove_abandoned(nearest)
    try:
        with scratch_folder(nearest) as scratch:
            yield scratch
            moves = {path: folder / path.relative_to(scratch) for path in files_in(scratch)}
            for path, target in moves.items():
                check_replaceable(target)
                # A full disk may show only now.
                with path.open("ab") as file:
                    os.fsync(file.fileno())
                target.parent.mkdir(parents=True, exist_ok=True)
            earlier = [path for path in (*outdated, *moves.values()) if os.path.lexists(path)]
            with _uninterrupted():
                _exchange(earlier, moves, nearest)
    except OSError as error:
        raise bad_file(folder, f"cannot write here ({error}). Make room, or choose another folder.") from None


def _exchange(earlier: Sequence[Path], moves: Mapping[Path, Path], parent: Path) -> None:
    """All earlier files go aside before any new one comes, and if a move fails, those before it are undone.

    The folder aside is no scratch: if the power fails, or the undoing, it keeps the earlier results in plain sight.
    """
    aside = parent / f"earlier-results-{token_hex(4)}"
    aside.mkdir()
    to_aside = {path: aside / f"{index}-{path.name}" for index, path in enumerate(earlier)}
    with ExitStack() as undoing:
        undoing.callback(aside.rmdir)
        for source, target in (*to_aside.items(), *moves.items()):
            try:
                source.replace(target)
            except PermissionError:
                raise _held(moves.get(source, source)) from None
            undoing.callback(target.replace, source)
        undoing.pop_all()
    shutil.rmtree(aside, ignore_errors=True)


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
