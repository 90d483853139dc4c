"""Latitude and longitude on a globe that is turned so that its equator runs through the data, and lattices on it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from rbfgeoid.earth.reference import local_axes
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import latitude_longitude


@dataclass(frozen=True, eq=False)
class Graticule:
    """It has no pole and no antimeridian near the data. `turn` holds east, north and up in their middle."""

    turn: Floats

    @classmethod
    def through(cls, directions: Floats) -> "Graticule":
        return cls(local_axes(*latitude_longitude(directions.mean(axis=0, keepdims=True)))[0])

    def angles(self, directions: Floats) -> Floats:
        """(points, 2) latitude and longitude, in radians."""
        east, north, up = self.turn @ directions.T
        return np.column_stack([np.arctan2(north, np.hypot(east, up)), np.arctan2(east, up)])

    def axes(self, angles: Floats) -> Floats:
        """(points, 3, 3) its own east, north and up."""
        return local_axes(*np.degrees(angles.T))[..., [1, 2, 0]] @ self.turn

    def turn_of(self, horizon: np.ndarray, angles: Floats) -> np.ndarray:
        """The complex factors by which some points' north + i east is a multiple of its own."""
        axes = self.axes(angles)
        return np.sum(horizon * (axes[:, 1] - 1j * axes[:, 0]), axis=1) / 2


@dataclass(frozen=True, eq=False)
class SplineLattice:
    """B-splines of an odd `degree`, which are centred on the points `corner` + `step` × (row, column)."""

    corner: Floats
    step: float
    shape: tuple[int, int]
    degree: int = 3

    @classmethod
    def around(cls, points: Floats, step: float, degree: int = 3) -> "SplineLattice":
        rows, columns = (np.ptp(points, axis=0) // step).astype(int) + degree + 2
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return cls(middle - step * np.array([rows - 1, columns - 1]) / 2, step, (rows, columns), degree)

    def __len__(self) -> int:
        return int(self.shape[0] * self.shape[1])

    def axis(self, number: int) -> Floats:
        return self.corner[number] + self.step * np.arange(self.shape[number])

    @property
    def points(self) -> Floats:
        return np.stack(np.meshgrid(self.axis(0), self.axis(1), indexing="ij"), axis=-1).reshape(-1, 2)

    def reader(self, points: Floats, slopes: tuple[int, int] = (0, 0)) -> sparse.csr_array:
        """(points, cells) the splines' values, or their derivatives along the two axes. None lie off the lattice."""
        taps, position = self.degree + 1, (points - self.corner) / self.step
        spline = BSpline.basis_element(np.arange(taps + 1) - taps / 2, extrapolate=False)
        near = np.floor(position).astype(np.int32)[..., None] + np.arange(
            1 - taps // 2, 1 + taps // 2, dtype="i4"
        )
        weights = [
            np.nan_to_num(spline(position[:, axis, None] - near[:, axis], order))
            * ((near[:, axis] >= 0) & (near[:, axis] < self.shape[axis]))
            / self.step**order
            for axis, order in enumerate(slopes)
        ]
        rows, columns = (np.clip(near[:, axis], 0, int(self.shape[axis]) - 1) for axis in (0, 1))
        cells = rows[:, :, None] * int(self.shape[1]) + columns[:, None]
        entries = weights[0][:, :, None] * weights[1][:, None]
        starts = np.arange(len(points) + 1, dtype=np.int32) * taps**2
        return sparse.csr_array((entries.ravel(), cells.ravel(), starts), (len(points), len(self)))
