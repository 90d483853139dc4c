"""Speth's three checks of how densely gravity has to be known along a levelled line."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.heights.levelling import GravityAt
from rbfgeoid.heights.systems import geopotential_differences
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.points import column

MOST_PAIRED, BINS = 1500, 50
REFINED_KM = (3.0, 5.0)


def _numbers(gravity: Floats, height: Floats) -> Floats:
    return np.concatenate(
        [[0], np.cumsum(geopotential_differences(gravity[:-1], gravity[1:], np.diff(height)))]
    )


def gravity_spacing_errors(line: xr.Dataset, gravity: GravityAt | None = None) -> xr.Dataset:
    """What other spacings of gravity change in the height difference along a line, in m.

    The line has `gravity` in mGal, raw levelled `height`, and `distance` in km, as `Levelling.line` does.
    Each row has a `check`, a `spacing` in km, a `mean` change and its `sd`:

    - "coarsened": of the whole line, with every second, fourth, ... benchmark;
    - "one step": of all pairs of benchmarks that far apart, with none between them;
    - "refined": of the whole line, with long sections split. This needs `gravity`, and `lat` and `lon`.
    """
    values, height, distance = (column(line, name, "the check") for name in ("gravity", "height", "distance"))
    numbers, rows = _numbers(values, height), []
    for step in 2 ** np.arange(1, int(np.ceil(np.log2(max(len(height) - 1, 2)))) + 1):
        kept = np.union1d(np.arange(0, len(height), step), [len(height) - 1])
        rows.append(
            (
                "coarsened",
                np.diff(distance[kept]).mean(),
                _numbers(values[kept], height[kept])[-1] - numbers[-1],
                np.nan,
            )
        )

    stride = len(height) // MOST_PAIRED + 1
    first, last = (stride * each for each in np.triu_indices(len(height[::stride]), 1))
    change = (
        geopotential_differences(values[first], values[last], height[last] - height[first])
        - numbers[last]
        + numbers[first]
    )
    pairs = pd.DataFrame({"km": distance[last] - distance[first], "change": change})
    for _, own in pairs.groupby(pd.cut(pairs["km"], BINS), observed=True):
        rows.append(("one step", own["km"].mean(), own["change"].mean(), own["change"].std()))

    for longest in REFINED_KM if gravity else ():
        cuts = [np.linspace(a, b, int(np.ceil((b - a) / longest)) + 1)[1:-1] for a, b in pairwise(distance)]
        if gravity and (added := np.concatenate(cuts)).size:
            known = {
                "lat": column(line, "lat", "the check"),
                "lon": np.unwrap(column(line, "lon", "the check"), period=360),
                "height": height,
            }
            between = xr.Dataset(
                {name: ("point", np.interp(added, distance, each)) for name, each in known.items()}
            )
            order = np.argsort(np.concatenate([distance, added]), kind="stable")
            refined = _numbers(
                np.concatenate([values, gravity(between)])[order],
                np.concatenate([height, between["height"]])[order],
            )
            rows.append(("refined", longest, refined[-1] - numbers[-1], np.nan))
    table = pd.DataFrame(rows, columns=["check", "spacing", "mean", "sd"]).rename_axis("row")
    table[["mean", "sd"]] /= MEAN_GRAVITY
    return xr.Dataset.from_dataframe(table)
