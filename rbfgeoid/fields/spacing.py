"""How fine a grid has to be, so that interpolating it adds little to the error of ζ."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.interpolation import misses
from rbfgeoid.earth.region import MOST_GRID_NODES, Region
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats

# In degrees of latitude. Each divides 0.1°, so that round limits of a region are nodes.
STEPS = (0.1, 0.05, 0.025, 0.02, 0.0125, 0.01, 0.005, 0.0025, 0.001)
# A coarser step than this is taken only to save a grid of over so many nodes; and none leaves fewer cells across.
USUAL_STEP, MANY_NODES, FEWEST_CELLS = 0.02, 100_000, 10
# The share by which interpolation may raise the error of ζ.
MOST_ADDED = 0.05
# In m. Heights are rounded to the least. Of an error above the greatest, most is long waves, which a fit to levelling
# takes out. The usual one is assumed for a field that states none.
LEAST_ERROR, USUAL_ERROR, GREATEST_ERROR = 0.001, 0.01, 0.02
SAMPLE = 1024


class Spacing(NamedTuple):
    """`steps` of latitude and longitude in degrees; `is_enough` unless no grid that is allowed is fine enough."""

    steps: list[float]
    is_enough: bool


def node_count(region: Region, steps: list[float]) -> float:
    return float(np.prod(np.ceil(np.array([region.north - region.south, region.width]) / steps) + 1))


def spacings(region: Region) -> list[list[float]]:
    """Those that may be chosen, the coarsest first. Their cells are about square on the ground."""
    stretch = int(np.clip(1.05 / np.cos(np.radians(region.centre[0])), 1, 10))
    side = min(region.north - region.south, region.width / stretch)
    pairs = [[step, round(stretch * step, 6)] for step in STEPS]
    for index, pair in enumerate(pairs[:-1]):
        is_fine = pair[0] <= USUAL_STEP or node_count(region, pairs[index + 1]) > MANY_NODES
        if is_fine and FEWEST_CELLS * pair[0] <= side:
            return pairs[index:]
    return pairs[-1:]


def choose_spacing(
    field: Source,
    region: Region,
    most_nodes: float = MOST_GRID_NODES,
    counts: Callable[[Floats, Floats], NDArray[np.bool_]] | None = None,
) -> Spacing:
    """The coarsest that is fine enough, as measured at a sample of the places where the result `counts`."""
    lat, lon = _sample(region, counts)
    variances = field._variances(field._on_ground(lat, lon), ["zeta"])
    error = np.full(len(lat), USUAL_ERROR**2) if variances is None else variances[0].sum(axis=0)
    error = np.clip(error, LEAST_ERROR**2, GREATEST_ERROR**2)
    coarsest, *finer = spacings(region)
    allowed = [coarsest, *(each for each in finer if node_count(region, each) <= most_nodes)]
    widest = np.inf
    for steps in allowed:
        if steps[0] > widest:
            continue
        axes = region.axes(steps)
        squares = misses(lambda *place: field._zeta(field._on_ground(*place)), axes, lat, lon) ** 2
        # Over the whole region, and place by place; with two standard errors of the sample in hand.
        shares = np.array([squares / error.mean(), squares / error])
        share = np.max(shares.mean(axis=1) + 2 * shares.std(axis=1) / np.sqrt(len(lat)))
        if (excess := share / ((1 + MOST_ADDED) ** 2 - 1)) <= 1:
            return Spacing(steps, True)
        # Even on a smooth surface, the variance falls only with the fourth power of the step.
        widest = steps[0] / excess**0.25
    return Spacing(allowed[-1], False)


def _sample(region: Region, counts: Callable[[Floats, Floats], NDArray[np.bool_]] | None) -> Floats:
    corners = [[region.south], [region.west]], [[region.north], [region.west + region.width]]
    places = np.random.default_rng(1).uniform(*corners, (2, 50 * SAMPLE))
    if counts and (is_in := counts(*places)).any():
        places = places[:, is_in]
    return places[:, :SAMPLE]
