"""Opening files in any usual encoding or archive, within limits."""

import bz2
import codecs
import gzip
import hashlib
import json
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import note_input

FilePath = str | os.PathLike[str]

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
# A model to degree 5540 is 1.3 GB of text.
MOST_BYTES = 8 * 2**30
# Real data pack up to about 30 to 1. Only small files, such as a tile of open sea, do much better.
MOST_PACKING, ANY_PACKING_BYTES = 200, 2**27
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    GZIP: gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
PACKED_ENDING = re.compile(r"\.(gz|xz|bz2|zip)$")
# In a member's name, D: would lead to another drive, and a name such as CON.tif to a device.
_NOT_ON_WINDOWS = re.compile(
    r'(?i)[\x00-\x1f<>:"|?*]|^(?=(con|prn|aux|nul|com\d|lpt\d|conin\$|conout\$) *(\.|$))'
)
codecs.register_error(
    "rbfgeoid-cp1252",
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[union-attr]
)
_ARCHIVE_FAULTS = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    UnicodeError,
)


def read_start(path: FilePath, size: int = -1) -> bytes:
    """Every reader begins here, which is how the ledger knows the inputs."""
    note_input(path)
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise bad_file(path, "no such file. Check the name and the folder.") from None
    except OSError as error:
        raise bad_file(path, f"cannot be read ({error.strerror}). Give a readable file.") from None


def check_unpacked_size(path: FilePath, size: int, packed: int) -> None:
    if size > MOST_BYTES:
        raise bad_file(path, f"it holds over {MOST_BYTES / 2**30:.0f} GiB, the limit. Cut it to your region.")
    if size > max(ANY_PACKING_BYTES, MOST_PACKING * packed):
        message = (
            f"it unpacks to over {MOST_PACKING} times its size, the limit. If it is sound, unpack it first."
        )
        raise bad_file(path, message)


def _members(path: FilePath) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The name and the chunks of each file in an archive."""

    def chunks(member: IO[bytes]) -> Iterator[bytes]:
        while chunk := member.read(2**24):
            yield chunk
            check_unpacked_size(path, member.tell(), file.tell())

    with Path(path).open("rb") as file:
        for mark, opened in _STREAMS.items():
            if read_start(path, len(mark)) == mark:
                yield PACKED_ENDING.sub("", Path(path).name), chunks(opened(file))
                return
        with zipfile.ZipFile(file) as archive:
            check_unpacked_size(
                path, sum(each.file_size for each in archive.infolist()), Path(path).stat().st_size
            )
            for each in archive.infolist():
                name = _NOT_ON_WINDOWS.sub("_", PurePosixPath(each.filename.replace("\\", "/")).name)
                # macOS adds hidden files to every archive.
                if name and not each.is_dir() and not name.startswith("."):
                    yield name, chunks(archive.open(each))


@contextmanager
def archive_faults(path: FilePath) -> Iterator[None]:
    try:
        yield
    except _ARCHIVE_FAULTS as error:
        raise bad_file(path, f"the archive is damaged or cut short ({error}). Fetch it again.") from None


def is_packed(path: FilePath) -> bool:
    return read_start(path, 5).startswith((*_STREAMS, ZIP))


def read_bytes(path: FilePath) -> bytes:
    """The content of a plain or packed file, or of a zip archive's only file."""
    if not is_packed(path):
        size = Path(path).stat().st_size
        check_unpacked_size(path, size, size)
        return read_start(path)
    with archive_faults(path):
        members = {name: b"".join(chunks) for name, chunks in _members(path)}
    if len(members) != 1:
        raise bad_file(path, f"an archive of {len(members)} files. Unpack it, and name the one to read.")
    return members.popitem()[1]


@contextmanager
def unpacked(path: FilePath) -> Iterator[Path]:
    """A scratch folder with an archive's files, without their folders."""
    with TemporaryDirectory(prefix="rbfgeoid-") as folder:
        with archive_faults(path):
            for name, chunks in _members(path):
                if Path(folder, name).exists():
                    raise bad_file(path, f"it holds two files named {name}. Unpack it.")
                with Path(folder, name).open("wb") as file:
                    file.writelines(chunks)
        yield Path(folder)


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, told apart as for JSON. A byte that is none of these is taken for Windows-1252."""
    return data.decode(json.detect_encoding(data), "rbfgeoid-cp1252")


def read_text(path: FilePath) -> str:
    """Text with "\\n" line ends."""
    text = decode(read_bytes(path))
    if "\0" in text:
        raise bad_file(
            path,
            "this is no text, and its format is not known. Unpack it, or save it as UTF-8 text or as xlsx.",
        )
    if not text or text.isspace():
        raise bad_file(path, "the file is empty.")
    if "\r" in text:
        # A file that has been through Windows twice has two returns to a line.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")


def path_from(folder: Path, path: FilePath) -> str:
    """As a project file in that folder names it: relative, unless it lies on another of Windows' drives."""
    whole = Path(path).resolve()
    with suppress(ValueError):
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    return whole.as_posix()


def files_in(folder: Path) -> list[Path]:
    return sorted(each for each in folder.rglob("*") if each.is_file() and not each.name.startswith("."))


def checksum(path: FilePath) -> str:
    """The SHA-256 of a file; for a folder, that of its files' digests in the order of their names."""
    if Path(path).is_dir():
        return hashlib.sha256("".join(map(checksum, files_in(Path(path)))).encode()).hexdigest()
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
