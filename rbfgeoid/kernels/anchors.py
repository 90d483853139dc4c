"""A lattice around many sites, from which a field of low degree is interpolated to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.reference import local_axes
from rbfgeoid.kernels.frame import Sites
from rbfgeoid.support.chebyshev import ChebyshevAxis
from rbfgeoid.support.compute import Floats, in_threads, slices
from rbfgeoid.support.grids import latitude_longitude

# The relative error in the last degree, where a kernel has little left.
TOLERANCE = 1e-5
# A look-up takes as long as so many of BLAS's multiplications, and a site's weight as long as so many.
LOOK_UP_COST, WEIGHT_COST = 300, 30
# Below so many look-ups, planning would take longer than they do.
FEWEST_LOOK_UPS = 500_000
SITES_PER_BLOCK = 512


@dataclass(frozen=True)
class Anchors:
    """Chebyshev nodes in latitude, longitude and log radius, on a globe whose equator runs through the sites.

    Attributes
    ----------
    turn : (3, 3) east, north and up in the middle of the sites.
    position : (3, sites) along the `axes`.
    """

    turn: Floats
    axes: tuple[ChebyshevAxis, ...]
    position: Floats

    @classmethod
    def around(cls, sites: Sites, degree: int) -> "Anchors":
        turn = local_axes(*latitude_longitude(sites.direction.mean(axis=0, keepdims=True)))[0]
        east, north, up = turn @ sites.direction.T
        position = np.array(
            [np.arctan2(north, np.hypot(east, up)), np.arctan2(east, up), np.log(sites.radius)]
        )
        axes = (
            ChebyshevAxis.spanning(own, degree + 2, TOLERANCE, waves=waves)
            for own, waves in zip(position, (True, True, False), strict=True)
        )
        return cls(turn, tuple(axes), position)

    @classmethod
    def if_quicker(cls, sites: Sites, degree: int, nodes: int, columns: int) -> "Anchors | None":
        """Than the look-ups at the sites themselves, and their product with so many `columns` of coefficients."""
        if len(sites) * nodes < FEWEST_LOOK_UPS:
            return None
        own, row = cls.around(sites, degree), nodes * (LOOK_UP_COST + columns)
        interpolation = len(own) * (columns + WEIGHT_COST / (1 if columns > 1 else own.axes[0].count))
        return own if len(own) * row + len(sites) * interpolation < 0.8 * len(sites) * row else None

    def __len__(self) -> int:
        return int(np.prod([each.count for each in self.axes]))

    @property
    def sites(self) -> Sites:
        """They have no axes of their own, and so serve no deflections."""
        lat, lon, log_radius = np.reshape(
            np.meshgrid(*(each.nodes for each in self.axes), indexing="ij"), (3, -1)
        )
        direction = np.column_stack([np.cos(lat) * np.sin(lon), np.sin(lat), np.cos(lat) * np.cos(lon)])
        return Sites(direction @ self.turn, np.exp(log_radius), np.full((len(lat), 3, 3), np.nan))

    def interpolated(self, values: NDArray, factors: Floats) -> NDArray:
        """(sites, ...) from (anchors, ...) values, in the precision of those, and times each site's factor."""
        flat, rows = values.reshape(len(self), -1), self.axes[0].count
        found = np.empty((len(factors), flat.shape[1]), values.dtype)

        def fill(part: slice) -> None:
            by_lat, by_lon, by_radius = (
                axis.weights(own[part]).astype(values.dtype, copy=False)
                for axis, own in zip(self.axes, self.position, strict=True)
            )
            by_lat *= factors[part, None]
            across = _products(by_lon, by_radius)
            # The weights of all anchors are worth forming only for several columns.
            if flat.shape[1] > 1:
                np.matmul(_products(by_lat, across), flat, out=found[part])
            else:
                found[part, 0] = np.vecdot(by_lat, across @ flat.reshape(rows, -1).T)

        in_threads(fill, slices(len(found), SITES_PER_BLOCK))
        return found.reshape(-1, *values.shape[1:])


def _products(first: NDArray, second: NDArray) -> NDArray:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
