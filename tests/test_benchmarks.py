"""Small versions of the benchmarks. Their times mean nothing; what they find of the results does."""

import re
import sys

import pytest
from helpers import blank_manual, cli

from experiments.benchmark import __main__ as benchmark
from experiments.benchmark import timing

# For each part, what its table says of an error, and the bound on that.
ERRORS = {
    "small": (r"ζ to (\S+) mm", 100),
    "thesis": (r"ζ to (\S+) mm", 100),
    "ggm": (r"(?:7 spheres|pyshtools).* within (\S+) mGal", 0.01),
    "terrain": (r"apart by (\S+) mGal", 0.5),
    "restoring": (r"σ within (\S+)%", 5),
    "country": (r"ζ to (\S+) mm", 50),
    "solvers": (r"apart by (\S+) mm", 5),
    "sources": (r": (\S+) mGal rms", 15),
    "stokes": (r"NumPy.* apart by (\S+) mm", 5),
    "design_matrix": (r"within (\S+) of the peak", 1e-6),
    # The scores are written to six decimals, and the sweep solves by another factorisation.
    "sweeps": (r"scores within (\S+)%", 0.1),
    "reading": (r"(\S+) numbers misread", 1),
    # The far corner of the largest network has a sigma of 8 mm. The sections rise by tens of metres.
    "levelling": (r"within (\S+) mm of the truth", 30),
    # A setup has 5 µGal of noise, and a fault is 150 or more.
    "gravimeter": (r"g to (\S+) µGal", 10),
    "hybrid": (r"(\S+) times σ", 1.5),
}


@pytest.mark.parametrize("part", benchmark.PARTS)
def test_a_small_benchmark_runs_and_its_answers_agree(part, shared, tmp_path, monkeypatch):
    def in_this_process(_, *words):
        assert cli(*words).exit_code == 0
        return 1.0, 1.0

    monkeypatch.setattr(timing, "command", in_this_process)
    monkeypatch.setattr("rbfgeoid.workflow.run.write_report", lambda *_: None)
    docs = blank_manual(tmp_path / "docs")
    benchmark.main(["--parts", part, "--quick", "--folder", str(tmp_path), "--docs", str(docs)])
    rows = benchmark.JOBS.read(docs) | benchmark.PEERS.read(docs)
    written = "\n".join(f"{job}: {cells['Result']}" for (_, job), cells in rows.items())
    errors = [float(each) for each in re.findall(ERRORS[part][0], written)]
    assert errors and all(each < ERRORS[part][1] for each in errors), written


@pytest.mark.skipif(
    sys.platform == "win32", reason="the benchmarks take the peak memory from POSIX's getrusage"
)
def test_a_command_is_measured_in_a_process_of_its_own(tmp_path):
    # This process holds JAX and the data of other tests; that one only prints its version.
    assert 0.005 < timing.command(str(tmp_path), "--version")[1] < 0.15
