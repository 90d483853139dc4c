"""Run every experiment, and keep what each prints in results/NAME.txt. These are the manual's tables and figures."""

import subprocess
import sys
from pathlib import Path

COMMANDS = {
    "closed_loop": "closed_loop --seeds 0 1",
    "closed_loop_without_noise": "closed_loop --noise 0",
    "self_tuning": "self_tuning",
    "calibration": "self_tuning --loops calibration --seeds 0 1 2 3 4 5",
    "methods": "methods",
    "newmexico": "newmexico --method splines collocation stokes",
    "auvergne": "auvergne --method splines collocation stokes",
    "figures": "figures",
    "heights": "heights",
    "mountain": "mountain",
    "thesis": "thesis",
    "thesis_auvergne": "thesis --auvergne",
    "fuzzing": "fuzzing",
    "benchmark": "benchmark",
}

if __name__ == "__main__":
    Path("results").mkdir(exist_ok=True)
    for name, command in COMMANDS.items():
        print(command, flush=True)
        with Path("results", f"{name}.txt").open("w") as file:
            subprocess.run([sys.executable, "-m", *f"experiments.{command}".split()], stdout=file, check=True)
