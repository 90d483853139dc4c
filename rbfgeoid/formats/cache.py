"""Finished steps on disk, under the digest of their inputs and of this program."""

import os
import pickle
import shutil
import threading
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import platformdirs

from rbfgeoid.formats.files import files_in
from rbfgeoid.formats.staging import scratch_folder
from rbfgeoid.support.errors import log
from rbfgeoid.support.machine import source_digest

USUAL_BYTES = 10e9
_MEMBER = "step.pickle"
# One thread's trimming would take away what another is writing.
_writing = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("RBFGEOID_CACHE") or platformdirs.user_cache_dir("rbfgeoid"))


def work_folder() -> Path:
    """Downloads lie beside it, and are never cleared."""
    return cache_folder() / "work"


def sweep_folder(out: Path) -> Path:
    """Where a sweep into `out` keeps its steps until it ends, if its project has turned the cache off."""
    return work_folder() / "sweeps" / sha256(os.fsencode(out.resolve())).hexdigest()[:16]


def cached_bytes() -> int:
    return sum(path.stat().st_size for path in files_in(work_folder()))


def clear_cache() -> int:
    """Remove the compiled code, the parsed models and the finished steps from the cache. Downloads stay.

    Returns
    -------
    int
        The bytes that were freed.

    Examples
    --------
    >>> freed = rg.clear_cache()
    >>> rg.clear_cache()
    0
    """
    size = cached_bytes()
    for name in ("steps", "compiled", "sweeps"):
        shutil.rmtree(work_folder() / name, ignore_errors=True)
    return size - cached_bytes()


def keep_compiled_code() -> None:
    """For a whole process, and before it imports JAX: so only the commands do it."""
    with suppress(OSError):
        (folder := work_folder() / "compiled").mkdir(0o700, parents=True, exist_ok=True)
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@cache
def _program_digest() -> str:
    """Any change to the code or to a numerical library starts afresh."""
    return " ".join([source_digest(), *map(version, ("numpy", "scipy", "jax", "pandas", "xarray"))])


class StepCache:
    """An entry is a pickle, in a ZIP file for its checksum. The entries used longest ago make room for new ones.

    Pickles can run code, as the compiled code beside them does. So they lie only in the user's own cache.
    """

    def __init__(self, most_bytes: float = USUAL_BYTES, folder: Path | None = None) -> None:
        self.folder, self.most_bytes = (folder or work_folder()) / "steps", most_bytes
        self._held = self._trim()

    def key(self, parts: object) -> str:
        import joblib

        return joblib.hash((_program_digest(), parts), "sha1")

    def get(self, key: str) -> Any | None:
        try:
            with ZipFile(self.folder / key) as archive:
                if archive.testzip():
                    return None
                with archive.open(_MEMBER) as file:
                    found = pickle.load(file)
            (self.folder / key).touch()
        # Damage can make the reader of ZIP raise nearly anything.
        except Exception:
            return None
        return found

    def put(self, key: str, value: object) -> None:
        with _writing:
            self._put(key, value)

    def _put(self, key: str, value: object) -> None:
        if not self.most_bytes:
            return
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            with scratch_folder(self.folder) as scratch:
                path = Path(scratch, key)
                with ZipFile(path, "w") as archive, archive.open(_MEMBER, "w", force_zip64=True) as file:
                    pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
                if (size := path.stat().st_size) <= self.most_bytes / 2:
                    path.replace(self.folder / key)
                    self._held += size
        except OSError as error:
            log.warning("Nothing is cached, since %s cannot be written (%s).", self.folder, error.strerror)
            self.most_bytes = 0
        if self._held > self.most_bytes > 0:
            self._held = self._trim()

    def _trim(self) -> float:
        held = 0.0
        with suppress(OSError):
            entries = [
                (path.stat(), path)
                for path in files_in(self.folder.parent)
                if path.relative_to(self.folder.parent).parts[0] in ("steps", "compiled")
            ]
            for status, path in sorted(entries, key=lambda each: -each[0].st_mtime):
                if held + status.st_size > self.most_bytes:
                    path.unlink(missing_ok=True)
                else:
                    held += status.st_size
        return held
