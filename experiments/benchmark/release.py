"""Cold runs beside those of the first release, which is taken from the repository's history."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from experiments.benchmark.timing import CHECKOUT, Run, cold
from experiments.real_data import written_project

RELEASE = "7d24252"


@cache
def _unpacked(folder: Path) -> Path:
    subprocess.run(["git", "archive", "--output", folder / "release.zip", RELEASE], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    return folder / "release"


def released(folder: Path, *words: object) -> Run:
    return cold(*words, source=_unpacked(folder.resolve()))


def beside(then: Run, now: Run) -> str:
    return f"{then}; this release takes {now.seconds / then.seconds:.2f} of that time"


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    jobs = {
        "New Mexico, ITU_GGC16": ("run", written_project("newmexico", "ITU_GGC16", folder / "itu", quick))
    }
    if not quick:
        jobs["The demo"] = ("demo",)
    for name, words in jobs.items():
        then, now = released(folder, *words), cold(*words)
        yield name, str(now)
        yield f"{name}, by the first release", beside(then, now)
