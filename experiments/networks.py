"""Simulated levelling networks."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def levelling(side: int, steps: int, random: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset, NDArray]:
    """Sections, benchmarks and true geopotential numbers, on side × side junctions with lines of so many sections.

    Gravity is 9.8 m/s² on each level surface, so that the truth is known exactly. The noise is 1 mm in 1 km.
    """
    size = (side - 1) * steps + 1
    row, column = np.nonzero((np.arange(size)[:, None] % steps == 0) | (np.arange(size) % steps == 0))
    number = np.full((size + 1, size + 1), -1)
    number[row, column] = np.arange(len(row))
    start, end = (
        np.tile(np.arange(len(row)), 2),
        np.concatenate([number[row + 1, column], number[row, column + 1]]),
    )
    start, end = start[end >= 0], end[end >= 0]
    height = 500 + 400 * np.sin(row / 7) * np.cos(column / 11)
    length = random.uniform(0.5, 2, len(start))
    rise = height[end] - height[start] + random.normal(0, 0.001 * np.sqrt(length))
    ids = np.char.add("B", np.arange(len(row)).astype(str))
    sections = {"from": ids[start], "to": ids[end], "rise": rise, "length": length}
    benchmarks = {
        "id": ids,
        "lat": 35.26 + 1e-5 * row,
        "lon": 0.7 + 1e-5 * column,
        "gravity": 0 * height + 980_000,
        "height": np.where(row + column == 0, height, np.nan),
    }
    return (
        xr.Dataset({name: ("section", values) for name, values in sections.items()}),
        xr.Dataset({name: ("point", values) for name, values in benchmarks.items()}),
        9.8 * (height - height[0]),
    )
