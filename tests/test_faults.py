"""Damaged files, bombs, full disks and interruptions."""

import gzip
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rbfgeoid as rg
from experiments import fuzzing
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats import files
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.staging import staged


def test_damaged_files_are_read_or_cleanly_refused(tmp_path):
    outcomes, crashes = fuzzing.fuzz(tmp_path, rounds=25, seed=0)
    assert crashes == {}
    assert min(outcomes["read"], outcomes["refused"]) > 50


def test_an_archive_bomb_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "ANY_PACKING_BYTES", 2**20)
    (tmp_path / "bomb.gz").write_bytes(gzip.compress(b"0" * 2**24) * 2000)
    for read in (rg.read_points, rg.read_grid, rg.read_ggm):
        with pytest.raises(rg.InputError, match=r"bomb\.gz: it unpacks to over 200 times"):
            read(tmp_path / "bomb.gz")


@pytest.mark.parametrize("ending", WRITERS)
def test_a_full_disk_leaves_the_earlier_grid(tmp_path, ending):
    resource = pytest.importorskip("resource")
    path, axis = tmp_path / f"q.{ending}", np.linspace(0, 1, 101)
    path.write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(rg.InputError, match="cannot write here"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
        try:
            rg.write_grid(labelled_grid(axis, axis, np.random.default_rng(0).random((101, 101))), path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {path.name: "earlier"}


def test_ctrl_c_among_the_moves_waits_for_the_last(tmp_path, monkeypatch, request):
    # A process that was started in the background ignores Ctrl-C.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (move(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt), staged(tmp_path) as scratch:
        for name in "abc":
            (scratch / name).write_text("new")
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == dict.fromkeys("abc", "new")


def test_a_kill_leaves_the_earlier_file_and_its_scratch_is_cleared_later(tmp_path):
    (tmp_path / "a").write_text("earlier")
    code = (
        "import os, sys, pathlib; from rbfgeoid.formats.staging import staged\n"
        "with staged(pathlib.Path(sys.argv[1])) as scratch: (scratch / 'a').write_text('half'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == 9
    assert (tmp_path / "a").read_text() == "earlier"
    (left,) = tmp_path.glob(".*")
    os.utime(left, (0, 0))
    with staged(tmp_path):
        pass
    assert not left.exists()
