"""Opening text in any usual encoding or archive, and writing whole or not at all."""

import codecs
import gzip
import hashlib
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from rbfgeoid.support.errors import bad_file

FilePath = str | os.PathLike[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_start(path: FilePath, size: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise bad_file(path, "no such file. Check the name and the folder.") from None
    except OSError as error:
        raise bad_file(path, f"cannot be read ({error.strerror}). Give a readable file.") from None


def read_bytes(path: FilePath) -> bytes:
    """The content of a plain or gzipped file, or of a zip archive's only file."""
    data = read_start(path)
    try:
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(BytesIO(data)) as archive:
                members = [member for member in archive.infolist() if not member.is_dir()]
                if len(members) != 1:
                    raise bad_file(path, f"an archive of {len(members)} files. Unpack it, or export as CSV.")
                return archive.read(members[0])
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise bad_file(path, f"the archive is damaged or cut short ({error}). Fetch it again.") from None
    return data


def read_text(path: FilePath) -> str:
    """Text with "\\n" line ends."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise bad_file(path, "this is not a text file in a known encoding. Save it as UTF-8 text.")
    if not text or text.isspace():
        raise bad_file(path, "the file is empty.")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text).rstrip("\x1a")


def checksum(path: FilePath) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8")


def check_writable(folder: Path) -> Path:
    """The folder itself or, if it is still to be made, its nearest parent."""
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise bad_file(
            folder, f"cannot write here, since {nearest} is not a writable folder. Choose another."
        )
    return nearest


def check_output_file(path: Path, inputs: Sequence[Path]) -> None:
    check_writable(path.parent)
    if path.is_dir() or path.resolve() in [each.resolve() for each in inputs]:
        raise bad_file(path, "this is a folder or an input. Give --out the name of another file.")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends well."""
    nearest = check_writable(folder)
    scratch = Path(tempfile.mkdtemp(prefix=".rbfgeoid-", dir=nearest))
    try:
        yield scratch
        moves = [(path, folder / path.relative_to(scratch)) for path in scratch.rglob("*") if path.is_file()]
        for _, target in moves:
            if target.is_dir():
                raise bad_file(target, "a folder stands where this file is to go. Choose another name.")
            target.parent.mkdir(parents=True, exist_ok=True)
        for path, target in moves:
            path.replace(target)
    except OSError as error:
        raise bad_file(folder, f"cannot write here ({error}). Choose another folder.") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
