"""GCV and the L-curve beside the evidence, in fits by hand whose kernel cannot carry all of the signal."""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np

import rbfgeoid as rg
from experiments.tables import Table, parse_arguments
from experiments.world import CUT, World

TABLE = Table("criteria", ("Criterion",))
# The last degree of the truth and of the kernel, the noise in mGal, and the number of stations.
LOOPS = [
    (500, 330, 1.0, 700),
    (900, 600, 1.0, 1500),
    (1500, 900, 0.3, 2000),
    (900, 800, 1.0, 1500),
    (1500, 1200, 1.0, 2000),
    (700, 500, 3.0, 1000),
    (1500, 700, 1.0, 3000),
    (900, 750, 0.1, 1500),
    (1200, 1000, 0.3, 900),
    (1200, 600, 2.0, 800),
]


def ratios(loop: int, seed: int) -> dict[str, float]:
    """Each criterion's error of ζ, over that of the evidence."""
    degree, last, noise, stations = LOOPS[loop]
    world, n = World(seed, degree, stations), np.arange(last + 1.0)
    data = world.observe(world.scatter(), noise)
    basis = rg.SplineBasis(rg.reuter_nodes(world.region.widened(2), last), (n > CUT) / (n + 1) ** 2)
    design, values, found = basis.design(data), data["reduced"].values.ravel(), {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for name in ("evidence", "gcv", "lcurve"):
            found[name] = rg.tikhonov(design, values, name)
            found[f"{name} alone"] = rg.tikhonov(design, values, found[name].preferred_alpha)
    errors = {name: world.error_mm(basis.field(each.coefficients)) for name, each in found.items()}
    return {name: each / errors["evidence"] for name, each in errors.items()}


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.criteria", description=__doc__)
    arguments = parse_arguments(parser, words, quick="only the first loop")
    found = [ratios(loop, 10 + loop) for loop in range(1 if arguments.quick else len(LOOPS))]
    rows = {
        (f"`{name}`",): {
            "Median": np.median([each[name] for each in found]),
            "Greatest": max(each[name] for each in found),
            "Greatest without the bound": max(each[f"{name} alone"] for each in found),
        }
        for name in ("gcv", "lcurve")
    }
    TABLE.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()
