"""Closed loops in which altimetry under an unknown dynamic topography is added to gravity that is good by itself."""

import argparse
import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky

import rbfgeoid as rg
from experiments.observables import (
    PASSES,
    TOPOGRAPHY,
    TRUTHS,
    Truth,
    design,
    lines,
    markov,
    reduced,
    score,
    survey,
    tested_places,
)
from experiments.tables import Table, parse_arguments

TABLE = Table("currents", ("Truth", "Dynamic topography"))
ALONE = "Gravity alone"


def _markov(length: float, km: NDArray, random: np.random.Generator) -> NDArray:
    return cholesky(markov(km, length) + 1e-9 * np.eye(len(km)), lower=True) @ random.normal(size=len(km))


def _across(km: NDArray, random: np.random.Generator) -> NDArray:
    azimuth = random.uniform(0, 2 * np.pi)
    return km @ [np.cos(azimuth), np.sin(azimuth)]


# None of them has the covariance that the fit assumes.
SHAPES: dict[str, Callable[[NDArray, np.random.Generator], NDArray]] = {
    "A slope": _across,
    "A current, 30 km wide": lambda km, random: np.tanh(_across(km, random) / 15),
    **{f"Random, over {length} km": partial(_markov, length) for length in (200, 50, 15)},
}


def scored(truth: Truth, seed: int, shapes: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The sd of the error of ζ in mm, and the rms of error over σ: of the gravity alone, and then under each shape."""
    stations, sea = survey(truth, "stations"), survey(truth, "calm sea")
    wanted, random = design(truth, tested_places(), "zeta"), np.random.default_rng(seed)
    sources = random.normal(size=wanted.shape[1])
    gravity, heights = reduced(stations, stations.observed(sources, random)), sea.observed(sources, random)
    scores = {ALONE: score(rg.Splines(), [gravity], true := wanted @ sources)}
    for name in shapes:
        shape = SHAPES[name](lines(*PASSES)[0], random)
        altimetry = reduced(sea, heights + TOPOGRAPHY * (shape - shape.mean()) / shape.std())
        scores[name] = score(rg.Splines(), [gravity, altimetry], true)
    return scores


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.currents", description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(16)))
    arguments = parse_arguments(parser, words, quick="one draw of the first shape")
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    some = slice(1 if arguments.quick else None)
    for label, truth in list(TRUTHS.items())[some]:
        draws = [scored(truth, seed, list(SHAPES)[some]) for seed in arguments.seeds[some]]
        rows = {}
        for name in draws[0]:
            mm, ratio = np.sqrt(np.mean(np.square([each[name] for each in draws]), axis=0))
            worst = max(each[name][0] / each[ALONE][0] for each in draws)
            rows[label, name] = {
                "Fit, mm": float(mm),
                "Error over σ": f"{ratio:.2f}",
                "Worst draw, over gravity alone": f"{worst:.2f}" * (name != ALONE),
            }
        TABLE.publish(rows, arguments.docs)


if __name__ == "__main__":
    main()
