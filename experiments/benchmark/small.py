"""Cold runs of two small jobs, in which imports and compilation weigh most."""

from collections.abc import Iterator
from pathlib import Path

from experiments.benchmark.timing import cold
from experiments.real_data import written_project


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    project = written_project("newmexico", "ITU_GGC16", folder / "itu", quick)
    yield "New Mexico, ITU_GGC16", str(cold("run", project))
    if not quick:
        yield "The demo", str(cold("demo"))
