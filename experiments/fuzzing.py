"""Damage small files at random, and see that each is read or refused with an InputError."""

import argparse
import gzip
import logging
import random
import re
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import rbfgeoid as rg
from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.formats.grids.writing import WRITERS
from rbfgeoid.formats.models import read_degree_variances
from rbfgeoid.workflow.loading import load_project

Reader = Callable[[Path], object]
WORDS = [*b"0 -1 0.0 1e308 -1e308 1e-320 nan inf 9999 1e9 \" ' , ; # = : [ ] ( \\ - lat h N gfct".split()]
WORDS += [
    b"",
    b" ",
    b"\n",
    b"\t",
    b"\0",
    b"\xff",
    b"\r",
    b"9" * 400,
    "°".encode(),
    "٣".encode(),
    "²".encode(),
]
SLOWEST_SECONDS = 5.0
_TABLE = "id,lat,lon,H [ft],anomaly,sigma\n" + "".join(
    f"S{n},{60 + n / 997},{5 + n / 89},{n}.5,{n % 17}.25,1\n" for n in range(230)
)
_MODEL = """earth_gravity_constant 3.986004415E+14
radius 6378136.3
max_degree 2
end_of_head
gfc 2 1 0.0 0.0 1e-9 1e-9
gfc 2 2 2.4e-06 -1.4e-06 1e-9 1e-9
"""
_TIMES = "1e-9 0 20050101.0000 20150101.0060"
_PROJECT = r"""region = {south = 60, north = 61, west = 5, east = 6, spacing = [0.1, 0.2]}
[ggm]
file = ["a\b.gfc"]
epoch = 2010.5
[terrain]
name = "copernicus-90"
[[observations]]
file = 'g.csv'
kind = "gravity"
crs = 32632
"""


def _samples(folder: Path) -> dict[str, tuple[bytes, Reader]]:
    anomalies = partial(rg.read_observations, kind="anomaly")
    texts: dict[str, tuple[str, Reader]] = {
        "long.csv": (_TABLE, anomalies),
        "short.csv": (_TABLE[: _TABLE.index("S4")], rg.read_points),
        "dms.txt": (
            "Title\nlat;lon;h;H\ndeg;deg;m;m\n60°30'1,5\"N;5:10:20 W;140,5;100\nS 1 2;3E;1;\n",
            rg.read_levelling,
        ),
        "bare.dat": ("1 60.5 5.5 10 3.5\n2 60.6 5.4 12 4.5\n", anomalies),
        "utm.csv": ("E N g\n500000 6700000 3\n500100 6700100 4\n", partial(anomalies, crs="EPSG:32632")),
        "static.gfc": (_MODEL + "gfc 2 0 -4.84165D-04 0 1e-9 0\n", rg.read_ggm),
        "timed.gfc": (
            _MODEL
            + f"gfct 2 0 -4.84165e-04 0 {_TIMES}\ntrnd 2 0 1e-11 0 {_TIMES}\nacos 2 0 1e-11 0 {_TIMES} 0.5\n",
            partial(rg.read_ggm, epoch=2010.0),
        ),
        "variances.csv": ("degree,variance\n2,1e-20\n40,1e-18\n", read_degree_variances),
        "utm.gri": ("6200000 6201000 500000 502000 1000 1000\n1 32\n1 2 3\n4 5 6\n", rg.read_grid),
        "project.toml": (_PROJECT, load_project),
    }
    samples = {name: (text.encode(), reader) for name, (text, reader) in texts.items()}
    samples["table.gz"] = gzip.compress(samples["short.csv"][0], mtime=0), anomalies
    samples["heights.bshc"] = (
        np.array([0, 1, -2000, 600, 500, 0, 0, 300], "<f8").tobytes(),
        rg.read_topography,
    )
    grid = labelled_grid(
        np.arange(60.0, 63), np.arange(5.0, 9), np.arange(12.0).reshape(3, 4), tide_system="zero_tide"
    )
    # HDF5 and TIFF are parsed by other libraries.
    for ending in sorted(set(WRITERS) - {"nc", "ggxf", "tif"}):
        rg.write_grid(grid, folder / f"grid.{ending}")
        samples[f"grid.{ending}"] = (folder / f"grid.{ending}").read_bytes(), rg.read_grid
    with zipfile.ZipFile(folder / "grid.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("grid.isg"), samples["grid.isg"][0])
    (folder / "short.csv").write_bytes(samples["short.csv"][0])
    rg.write_points(rg.read_points(folder / "short.csv"), folder / "book.xlsx")
    return samples | {
        name: ((folder / name).read_bytes(), reader)
        for name, reader in (("grid.zip", rg.read_grid), ("book.xlsx", rg.read_points))
    }


def _damaged(data: bytes, dice: random.Random) -> bytes:
    for _ in range(dice.choice([1, 1, 2, 4])):
        pieces = [
            piece for piece in re.split(dice.choice([rb"([\s,;]+)", rb"(?<=\n)", rb"(?s)(.)"]), data) if piece
        ] or [b""]
        at, word = dice.randrange(len(pieces)), dice.choice(WORDS)
        changes = (
            [word],
            [word],
            [word, pieces[at]],
            [],
            [pieces[at]] * 2,
            [dice.randbytes(min(len(pieces[at]), 8))],
        )
        pieces[at : at + 1] = dice.choice(changes)
        data = b"".join(pieces[: at + 1] if dice.random() < 0.1 else pieces)
    return data


def fuzz(folder: Path, rounds: int, seed: int) -> tuple[Counter, dict[str, bytes]]:
    """How often files were read and refused, and an input for each other outcome."""
    dice, outcomes, crashes = random.Random(seed), Counter[str](), {}
    for name, (sound, reader) in _samples(folder).items():
        path = folder / name
        path.write_bytes(sound)
        reader(path)
        for _ in range(rounds):
            path.write_bytes(data := _damaged(sound, dice))
            start = time.process_time()
            try:
                with warnings.catch_warnings(action="ignore"):
                    reader(path)
                outcomes["read"] += 1
            except rg.InputError as error:
                outcomes["refused"] += 1
                if name not in str(error):
                    crashes.setdefault(f"{name} is not named in: {str(error)[:40]}", data)
            except Exception as error:
                ours = [
                    each for each in traceback.extract_tb(error.__traceback__) if "rbfgeoid" in each.filename
                ][-1]
                crashes.setdefault(f"{name}: {type(error).__name__} in {ours.name}, line {ours.lineno}", data)
            outcomes["slow"] += time.process_time() - start > SLOWEST_SECONDS
    return outcomes, crashes


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.fuzzing", description=__doc__)
    parser.add_argument("--rounds", type=int, default=2000, help="for each kind of file")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_const", const=20, dest="rounds", help="20 rounds")
    arguments = parser.parse_args(words)
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        outcomes, crashes = fuzz(Path(folder), arguments.rounds, arguments.seed)
    print(dict(outcomes), f"{len(crashes)} kinds of crash")
    for crash, data in crashes.items():
        print(crash, data[:400], sep="\n    ")
    if crashes:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
