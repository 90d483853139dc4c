"""Time rbfgeoid beside its peers, on the same input and in one run, and check that the answers agree."""

import argparse
import tempfile
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from joblib import cpu_count

from experiments.tables import Table, parse_arguments
from rbfgeoid.support.compute import operations_per_second
from rbfgeoid.support.machine import usable_memory

PARTS = (
    "small",
    "thesis",
    "ggm",
    "terrain",
    "restoring",
    "country",
    "solvers",
    "sources",
    "stokes",
    "sweeps",
    "design_matrix",
    "reading",
    "levelling",
    "gravimeter",
    "hybrid",
)
# These are timed beside another program, or another way to the same numbers.
COMPARED = ("ggm", "terrain", "restoring", "design_matrix", "sources", "stokes", "reading")
JOBS, PEERS = (Table(name, ("Part", "What is run")) for name in ("jobs", "peers"))
MACHINES = Table("machines", ("Part",))


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--folder", type=Path, help="keeps the synthetic inputs, to use them again")
    arguments = parse_arguments(parser, words, quick="small jobs, whose times mean little")
    machine = {
        "Cores": cpu_count(),
        "Memory, GB": round(usable_memory() / 1e9),
        "BLAS `syrk`, Gflop/s": round(operations_per_second() / 1e9),
    }
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.folder or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for part in arguments.parts:
            print(f"\n{part}", flush=True)
            rows = {}
            for job, result in import_module(f"experiments.benchmark.{part}").measure(
                folder, arguments.quick
            ):
                print(f"  {job}: {result}", flush=True)
                rows[f"`{part}`", job] = {"Result": result}
            (PEERS if part in COMPARED else JOBS).publish(rows, arguments.docs)
            MACHINES.publish({(f"`{part}`",): machine}, arguments.docs)


if __name__ == "__main__":
    main()
