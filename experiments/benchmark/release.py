"""Cold runs beside those of the first release, which is taken from the repository's history."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.benchmark.country import country
from experiments.benchmark.timing import CHECKOUT, Run, finished
from experiments.real_data import written_project
from experiments.twin import twin

RELEASE = "7d24252"


def _unpacked(folder: Path) -> Path:
    subprocess.run(["git", "archive", "--output", folder / "release.zip", RELEASE], cwd=CHECKOUT, check=True)
    shutil.unpack_archive(folder / "release.zip", folder / "release")
    return folder / "release"


def _cold(source: Path, *words: object) -> Run:
    with TemporaryDirectory() as cache:
        return finished(cache, *words, source=source)


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    release = _unpacked(folder.resolve())
    jobs = {
        "New Mexico, ITU_GGC16": ("run", written_project("newmexico", "ITU_GGC16", folder / "itu", quick))
    }
    if not quick:
        jobs["The demo"] = ("demo",)
        jobs["The thesis's job"] = "run", twin(folder)
        jobs["100,000 stations"] = "run", country(folder, 100_000, 0.1**0.5)
    for name, words in jobs.items():
        then, now = (_cold(source, *words) for source in (release, CHECKOUT))
        found = (
            f"{now.seconds / then.seconds:.2f} times as long: {now.seconds:.0f} s against {then.seconds:.0f}"
        )
        found += f"; {now.gigabytes:.1f} GB against {then.gigabytes:.1f}"
        if now.summary["validation"]:
            errors = (1e3 * each.summary["validation"]["sd_m"] for each in (now, then))
            found += "; ζ to {:.1f} mm against {:.1f}".format(*errors)
        yield name, found
