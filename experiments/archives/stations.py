"""Where an archive's stations lie, and which survey made each: real patterns, with roads and a gap added."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from experiments.data import fetch

KM_PER_DEGREE = 111.2
SIDE_KM, SURVEYS, ROADS = 300.0, 8, 3
# The middles of four well-surveyed squares of the African archive, and that of New Mexico's.
WINDOWS = [(-25.6, 27.6), (33.3, -106.5), (-24.2, 29.6), (-25.9, 30.3), (33.3, -106.5), (-22.3, 17.2)]
# Those of four squares in the Colombian Andes.
ANDES = [(5.0, -74.8), (6.5, -74.3), (3.6, -75.8), (8.6, -74.2)]


@cache
def _real_places(is_south: bool) -> NDArray:
    if is_south:
        return pd.read_csv(fetch("africa/gravity.csv"))[["lat", "lon"]].to_numpy()
    return np.loadtxt(fetch("newmexico/nmfa"))[:, 1:3]


def _on_plane(places: NDArray, middle: tuple[float, float]) -> NDArray:
    north, east = ((places - middle) * KM_PER_DEGREE).T
    return np.column_stack([east * np.cos(np.radians(middle[0])), north])


@dataclass(frozen=True)
class Stations:
    """`plane` is (stations, 2) km east and north of the `middle`. The last `ROADS` surveys each made one road too."""

    middle: tuple[float, float]
    plane: NDArray
    survey: NDArray
    road: NDArray

    @classmethod
    def drawn(cls, seed: int, count: int) -> "Stations":
        random, middle = np.random.default_rng([seed, 0]), WINDOWS[seed % len(WINDOWS)]
        plane = _on_plane(_real_places(middle[0] < 0), middle)
        gap = random.uniform(-80, 80, 2)
        plane = plane[(np.abs(plane).max(axis=1) < SIDE_KM / 2) & (np.hypot(*(plane - gap).T) > 20)]
        plane = random.permutation(plane)[: count * 5 // 6]
        # Each survey has a home, and reaches into those of its neighbours.
        homes = random.permutation(plane)[:SURVEYS]
        distances = np.linalg.norm(plane[:, None] - homes, axis=2)
        survey = np.argmin(distances + random.gumbel(0, 25, distances.shape), axis=1)
        along = np.linspace(-60, 60, count // 6 // ROADS)[:, None]
        roads = []
        middles, angles = random.uniform(-70, 70, (ROADS, 2)), random.uniform(0, np.pi, ROADS)
        # The first two roads cross in their middles.
        middles[1], angles[1] = middles[0], angles[0] + random.uniform(1, 2)
        for crossing, angle in zip(middles, angles, strict=True):
            ahead, across = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            roads.append(crossing + along * ahead + 4 * np.sin(along / 15) * across)
        road = np.append(np.full(len(plane), -1), np.repeat(np.arange(ROADS), len(along)))
        survey = np.append(survey, SURVEYS - 1 - road[len(plane) :])
        return cls(middle, np.vstack([plane, *roads]), survey, road)

    @classmethod
    def in_colombia(cls, seed: int, count: int) -> "Stations":
        """Along the real roads, with wide gaps between them, and in their real surveys."""
        table, middle = pd.read_csv(fetch("colombia/gravity.csv")), ANDES[seed % len(ANDES)]
        plane = _on_plane(table[["lat", "lon"]].to_numpy(), middle)
        inside = np.flatnonzero(np.abs(plane).max(axis=1) < SIDE_KM / 2)
        own = np.random.default_rng([seed, 0]).permutation(inside)[:count]
        return cls(middle, plane[own], pd.factorize(table["survey"][own])[0] % SURVEYS, np.full(len(own), -1))

    def geographic(self, plane: NDArray) -> tuple[NDArray, NDArray]:
        lat, lon = self.middle
        return lat + plane[:, 1] / KM_PER_DEGREE, lon + plane[:, 0] / KM_PER_DEGREE / np.cos(np.radians(lat))


def square_grid(half_side: float, step: float) -> NDArray:
    """(points, 2) in km."""
    axis = np.arange(-half_side, half_side + step / 2, step)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
