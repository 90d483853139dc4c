"""Hybrid surfaces of 5,000 and 50,000 benchmarks, from files to files; and the patches beside the dense method."""

from collections.abc import Iterator
from pathlib import Path

import rbfgeoid as rg
from experiments.benchmark import timing
from experiments.hybrids import Country, dense_and_patches, rms


def measure(folder: Path, quick: bool) -> Iterator[tuple[str, str]]:
    times = []
    for count in (30, 520) if quick else (5000, 50_000):
        # The benchmarks lie 9 km apart, and the nodes 5 km.
        side = 9 * count**0.5
        draw = Country(count, side, "rough", blunders=0.005, nodes=round(side / 5)).drawn(0)
        files = [folder / name for name in ("gravimetric.tif", "levelled.csv", "hybrid.tif")]
        rg.write_grid(draw.grid, files[0])
        draw.points.to_dataframe().to_csv(files[1], index=False)
        seconds, gigabytes = timing.command(str(folder), "hybrid", *files[:2], "--out", files[2])
        times.append(seconds)
        error, sigma = draw.errors(rg.read_grid(files[2]))
        yield (
            f"{count:,} benchmarks, with blunders",
            f"{seconds:.0f} s, {gigabytes:.1f} GB; within {1e3 * rms(error):.0f} mm, {rms(error / sigma):.2f} times σ",
        )
    yield "The larger over the smaller", f"{times[1] / times[0]:.1f} times as long"

    count = 100 if quick else 1000
    draw = Country(count, 9 * count**0.5).drawn(0)
    ((dense, sigma), slow), ((patches, _), fast) = map(timing.timed, dense_and_patches(draw))
    yield (
        f"{count:,} benchmarks, the dense method over the patches",
        f"{slow / fast:.0f} times as long; apart by {rms((patches - dense) / sigma):.2f} times σ",
    )
