"""Make every figure and table of the manual. Each experiment writes those that are its own into docs/.

What it prints is kept as results/NAME.txt. An experiment whose file is there is passed over, so a stopped run goes
on. Remove the file to run it again.
"""

import argparse
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

# In an order in which each finds the results that it needs.
COMMANDS = {
    "closed_loop": "closed_loop --loops norway high",
    "methods": "methods --loops noisy",
    "dense": "methods --loops dense --seeds 0",
    "variants": "methods --loops variants --seeds 0",
    "choices": "self_tuning --loops plain coarse handover valleys clustered --seeds 0 1",
    "data": "self_tuning --loops blunders surveys deflections airborne --seeds 0 1",
    "kernels": "self_tuning --loops kernels --seeds 0",
    "calibration": "self_tuning --loops calibration --seeds 0 1 2 3 4 5",
    "budget": "methods --loops budget --seeds 0 1 2 3 4 5",
    "criteria": "criteria",
    "archives": "archives",
    "africa": "africa",
    "agreement": "agreement",
    "observables": "observables",
    "currents": "currents",
    "lines": "lines",
    "planning": "planning",
    "newmexico": "real_data newmexico",
    "auvergne": "real_data auvergne",
    "products": "products",
    "heights": "heights",
    "hybrids": "hybrids",
    "mountain": "mountain",
    "thesis": "thesis",
    "thesis_auvergne": "thesis --auvergne",
    "figures": "figures",
    "gallery": "gallery",
    "fuzzing": "fuzzing",
    "benchmark": "benchmark",
    "accelerator": "benchmark.accelerator",
}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    parser.add_argument(
        "--quick", action="store_true", help="small versions, in quick/results and not in docs"
    )
    arguments = parser.parse_args(words)
    # Small results must never be taken for the real ones.
    folder = Path("quick" if arguments.quick else ".").resolve()
    (folder / "results").mkdir(parents=True, exist_ok=True)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTHONUTF8": "1"}
    for name in arguments.only:
        if (path := folder / "results" / f"{name}.txt").exists():
            print(f"{name}: {path} is there already")
            continue
        line = ["-m", *f"experiments.{COMMANDS[name]}".split(), *["--quick"] * arguments.quick]
        print(f"{name}: python {' '.join(line)}", flush=True)
        with (unfinished := path.with_suffix(".unfinished")).open("wb") as file:
            subprocess.run([sys.executable, *line], stdout=file, cwd=folder, env=environment, check=True)
        unfinished.replace(path)


if __name__ == "__main__":
    main()
