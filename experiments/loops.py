"""The command of a module of closed loops."""

import argparse
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from experiments.world import World
from rbfgeoid.formats.cache import StepCache
from rbfgeoid.support.resources import using

Figures = Iterator[dict[str, object]]
Loop = Callable[[World], Figures]


def run_loops(
    module: str,
    description: str | None,
    loops: dict[str, Loop],
    pooled: Sequence[str],
    words: Sequence[str] | None,
) -> None:
    """The figures of the `pooled` ones are also given as an rms over the seeds."""
    parser = argparse.ArgumentParser(prog=f"python -m experiments.{module}", description=description)
    parser.add_argument("--loops", nargs="+", choices=loops, default=list(loops))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="each picks a region too")
    parser.add_argument("--quick", action="store_true", help="700 stations, and a truth to degree 500")
    arguments = parser.parse_args(words)
    for name in arguments.loops:
        results = []
        for seed in arguments.seeds:
            with using(None, StepCache(), None):
                for figures in loops[name](World.quick(seed) if arguments.quick else World(seed)):
                    print(name, seed, figures, flush=True)
                    results.append(figures)
        if name in pooled:
            rms = {
                key: np.sqrt(np.mean(np.square([each[key] for each in results]), axis=0))
                for key in results[0]
            }
            print(name, "pooled", {key: value.round(2).tolist() for key, value in rms.items()})
