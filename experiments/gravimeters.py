"""Simulated campaigns of relative gravimeters, with known stations, drift, tares and blunders."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbfgeoid.earth.bodytide import tide_correction

NEW_A_LOOP, MINUTES_A_SETUP = 5, 25


@dataclass(frozen=True)
class Campaign:
    """`readings` and `known` are the command's tables. `faults` has the kind and the first row of each."""

    readings: pd.DataFrame
    known: pd.DataFrame
    truth: pd.Series
    faults: pd.DataFrame


def campaign(
    loops: int,
    rng: np.random.Generator,
    *,
    rounds: int = 3,
    repeats: int = 1,
    noise: float = 0.005,
    bend: float = 0.0,
    tails: float | None = None,
    scales: tuple[float, ...] = (1.0004, 0.9997),
    blunders: int = 0,
    tares: int = 0,
) -> Campaign:
    """A loop a day for each meter: so many `rounds` from a base to five new stations and one of the loop before.

    Each setup has `repeats` readings, and `noise` in mGal, from Student's t if its degrees are given as `tails`.
    The drift is straight, but for a wave of half a day that is `bend` mGal high.
    """
    bases = loops // 10 + 3
    count = bases + loops * NEW_A_LOOP
    ids = np.array([f"B{at}" if at < bases else f"S{at - bases}" for at in range(count)])
    lat, lon, height = rng.uniform(61, 63, count), rng.uniform(5, 8, count), rng.uniform(0, 1000, count)
    height[:3] = 0, 500, 1000
    g = 982_100 + 75 * (lat - 62) - 0.2 * height
    visits = []
    for loop in range(loops):
        base, new = (loop // 10 + loop % 3), bases + loop * NEW_A_LOOP + np.arange(NEW_A_LOOP)
        old = new[0] - NEW_A_LOOP if loop else bases - 1
        visits.append([base, *np.ravel([[*rng.permutation([*new, old]), base] for _ in range(rounds)])])
    station = np.array(visits)
    loop, place = np.indices(station.shape)
    meter, hours = loop % len(scales), place * MINUTES_A_SETUP / 60
    zero = rng.uniform(2000, 5000, (loops, 1)) + rng.normal(0.02, 0.01, (loops, 1)) * hours
    zero += bend * np.sin(2 * np.pi * (hours / 12 + rng.random((loops, 1))))
    errors = (
        rng.standard_t(tails, zero.shape) * np.sqrt(1 - 2 / tails) if tails else rng.normal(size=zero.shape)
    )
    value = (g[station] - 982_100) / np.array(scales)[meter] + zero + noise * errors

    faults = []
    for number, at in enumerate(rng.choice(loops, blunders + tares, replace=False)):
        kind, first = "blunder" if number < blunders else "tare", rng.integers(2, station.shape[1] - 2)
        value[at, first : first + 1 if kind == "blunder" else None] += (
            rng.choice([-1, 1]) * rng.uniform(30, 200) * noise
        )
        faults.append((kind, (at * station.shape[1] + first) * repeats))

    station, loop, meter, hours, value = (
        np.repeat(each.ravel(), repeats) for each in (station, loop, meter, hours, value)
    )
    seconds = 86_400 * (loop // len(scales)) + 3600 * hours + 60 * (np.arange(len(loop)) % repeats)
    time = np.datetime64("2026-06-01T07:00:00") + seconds.round().astype("timedelta64[s]")
    value += rng.normal(0, 0.001, len(value)) - tide_correction(
        lat[station], lon[station], height[station], time
    )
    readings = pd.DataFrame({"id": ids, "lat": lat.round(6), "lon": lon.round(6), "height": height.round(2)})
    readings = readings.iloc[station].assign(
        time=time, reading=value.round(4), meter=[f"M{each}" for each in meter]
    )
    known = pd.DataFrame(
        {"id": ids[:bases], "g": (g[:bases] + rng.normal(0, noise, bases)).round(4), "sigma": noise}
    )
    return Campaign(
        readings.reset_index(drop=True),
        known,
        pd.Series(g, ids),
        pd.DataFrame(faults, columns=["kind", "row"]),
    )
