"""The attraction of one DEM's residual masses: prisms nearby, and a pyramid of rough cells beyond."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS, G, Reference
from rbfgeoid.fields.quantities import Places
from rbfgeoid.support.compute import Floats, in_threads, pad_rows, slices
from rbfgeoid.support.regularization import devices
from rbfgeoid.terrain.farzone import FarZone, series_holds
from rbfgeoid.terrain.pyramid import build_pyramid, coarsen, mean_factors, surfaces
from rbfgeoid.terrain.sums import ON_DEVICES, ON_HOST, cell_frames

# No cell is used nearer than this many of its own sides, except as a prism.
CLEARANCE = 2
POINTS_PER_BLOCK = 256


class Sheet:
    """The masses between the level-topped cells of one DEM and the reference surface."""

    def __init__(
        self,
        top: Lattice,
        smooth: Lattice,
        densities: Floats,
        reference: Reference,
        factors: NDArray | None = None,
        dry: NDArray | None = None,
        has_far_zone: bool = False,
    ) -> None:
        """`densities` are those of the layers that `surfaces` describes. `factors` scale them cell by cell."""
        self.top, self.smooth, self.densities = top, smooth, densities
        self.sea, self.signed = len(densities) > 1, G * np.outer(densities, [1, -1]).ravel()
        self.reference = reference
        sides = np.array(top.steps) * [1, max(np.cos(np.radians(top.lat.mean())), 0.1)]
        self.clearance = np.round(CLEARANCE * sides.max() / sides).astype(int)
        self.dry = np.broadcast_to(False, top.values.shape) if dry is None else dry
        self.coarser = build_pyramid(
            top.values, smooth.values, self.sea, self.dry, tuple(4 * self.clearance + 2)
        )
        self.factors = (
            None if factors is None else mean_factors(factors, top.values - smooth.values, len(self.coarser))
        )
        self.far_zone = self._far_zone() if has_far_zone else None

    def _far_zone(self) -> tuple[int, FarZone] | None:
        """At the finest level that suits it, if levels above that are left to be saved."""
        for level, moments in enumerate(self.coarser[:-1], 1):
            cells = Lattice(*self._centres(level, *map(np.arange, moments.shape[:2])), moments)
            if moments.size and series_holds(cells, self.signed, self.clearance):
                return level, FarZone(cells, self.signed, self.clearance, partial(self._frames, level))
        return None

    def _frames(self, level: int, lat: Floats, lon: Floats, places: Places) -> tuple[Floats, ...]:
        return cell_frames(*self._geometry(level, lat, lon, places))

    def attraction(self, places: Places, bends: NDArray[np.bool_], gradient: bool = True) -> Floats:
        """(points, 4 or 1) potential and gradient. Where `bends`, the nearest cells follow the point's height."""
        components = 4 if gradient else 1
        if self.far_zone is None or places.anchor:
            return self._by_level(places, bends, None, components).sum(axis=0)
        level, far = self.far_zone
        cell = np.floor(np.column_stack(self.top.position(places.lat, places.lon)) + 0.5).astype(int) >> level
        is_served = far.serves(places, cell)
        sums = self._by_level(places, bends, level if is_served.all() and not gradient else None, components)
        total = sums.sum(axis=0)
        total[is_served, 0] = sums[: level + 1, is_served, 0].sum(axis=0)
        total[is_served, 0] += far.potential(places[is_served], cell[is_served])
        return total

    def _by_level(
        self, places: Places, bends: NDArray[np.bool_], levels: int | None, components: int
    ) -> Floats:
        """(1 + levels, points, components) from the prisms, and from so many of the pyramid's levels, or all."""
        sum_prisms, sum_rough = ON_DEVICES if devices.is_used() else ON_HOST
        anchor = places.anchor or places
        position = np.column_stack(self.top.position(anchor.lat, anchor.lon))
        cell = np.floor(position + 0.5).astype(int)

        rows, columns = _window(cell - self.clearance, 2 * self.clearance + 1)
        heights, exists = self._heights(rows, columns)
        # A cell follows fully if the point touches it, and not at all from half a cell away.
        nearness = [
            np.clip(2 - 2 * np.abs(index - position[:, axis, None]), 0, 1)
            for axis, index in enumerate((rows, columns))
        ]
        weight = nearness[0][:, :, None] * nearness[1][:, None, :] * bends[:, None, None]
        dry = self.dry[_inside(rows, columns, self.dry.shape)[0]]
        is_dry = dry[:, self.clearance[0], self.clearance[1]]
        heights = self._bend(heights.astype(float), weight, anchor, dry)
        geometry = self._geometry(0, *self._centres(0, rows, columns), places)
        sums = [
            sum_prisms(geometry, self._scaled(0, rows, columns, exists), heights, self.signed, components)
        ]

        for level in range(levels or len(self.coarser) + 1):
            # Each window is whole cells of the next level, which leaves just those out.
            is_last = level == len(self.coarser)
            corner = np.zeros_like(cell) if is_last else 2 * (cell // 2 - self.clearance)
            rows, columns = _window(corner, 4 * self.clearance + 2)
            moments, exists = self._cells(level, rows, columns)
            # A difference over a small step needs double precision.
            moments = moments.astype(float) if places.anchor else moments
            near_rows = np.abs(rows - cell[:, :1]) <= self.clearance[0]
            near_columns = np.abs(columns - cell[:, 1:]) <= self.clearance[1]
            used = exists & ~(near_rows[:, :, None] & near_columns[:, None, :])
            geometry = self._geometry(level, *self._centres(level, rows, columns), places)
            sums.append(
                sum_rough(
                    geometry, self._scaled(level, rows, columns, used), moments, self.signed, components
                )
            )
            cell = cell // 2
        # The device is waited for once, after all levels have been handed to it.
        found = np.array(jax.device_get(sums), float)
        found[0] += bends[:, None] * self._harmonic_correction(places, is_dry)[:, :components]
        return found

    def _scaled(self, level: int, rows: NDArray, columns: NDArray, used: NDArray) -> NDArray:
        if self.factors is None:
            return used
        return used * self.factors[level][_inside(rows, columns, self.factors[level].shape)[0]].astype(float)

    def _heights(self, rows: NDArray, columns: NDArray, axis: int = -1) -> tuple[NDArray, NDArray]:
        """The `surfaces` of the DEM's own cells, and whether those exist."""
        index, exists = _inside(rows, columns, self.top.values.shape)
        top, smooth, dry = (each[index] for each in (self.top.values, self.smooth.values, self.dry))
        return surfaces(top, smooth, self.sea, dry, axis), exists

    def _cells(self, level: int, rows: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        """(points, rows, columns, 4, surfaces) moments, and whether the cells exist."""
        if not level:
            heights, exists = self._heights(rows, columns)
            found = np.zeros((*exists.shape, 4, len(self.signed)), np.float32)
            found[:, :, :, 0] = heights
            return found, exists
        held = self.coarser[level - 1]
        (i, j), exists = _inside(rows, columns, held.shape)
        if not held.size:
            return self._merged(rows, columns), exists
        return held.reshape(-1, *held.shape[2:]).take(i * held.shape[1] + j, axis=0), exists

    def _merged(self, rows: NDArray, columns: NDArray) -> NDArray:
        """Cells of the first level, where the pyramid does not hold it."""
        halves = _window(
            2 * np.column_stack([rows[:, 0], columns[:, 0]]), 2 * np.array([rows.shape[1], columns.shape[1]])
        )
        heights, exists = self._heights(*halves, axis=0)
        # Beyond the edge there is no mass.
        heights[::2] = np.where(exists, heights[::2], heights[1::2])
        merged = coarsen(heights.reshape(1, len(heights), -1, heights.shape[-1]))
        return np.moveaxis(merged.reshape(*merged.shape[:2], *rows.shape, -1), (0, 1), (3, 4))

    def _centres(self, level: int, rows: NDArray, columns: NDArray) -> tuple[Floats, Floats]:
        lat, lon = (
            axis[0] + ((index + 0.5) * 2**level - 0.5) * step
            for axis, index, step in zip(
                (self.top.lat, self.top.lon), (rows, columns), self.top.steps, strict=True
            )
        )
        return lat, lon

    def _geometry(self, level: int, lat: Floats, lon: Floats, places: Places) -> tuple[Floats, ...]:
        meridian, prime = self.reference.curvature_radii(lat)
        own_prime = self.reference.curvature_radii(places.lat)[1]
        phi, own_phi, turn = np.radians(lat), np.radians(places.lat), np.radians(lon - places.lon[:, None])
        parallel, (lat_step, lon_step) = prime * np.cos(phi), np.radians(self.top.steps) * 2**level
        axial = prime * np.sin(phi) - (own_prime * np.sin(own_phi))[:, None]
        axial *= 1 - self.reference.level.first_eccentricity**2
        return (
            np.array([parallel, axial, parallel * lon_step, meridian * lat_step]),
            np.array([np.sin(turn), np.cos(turn)]),
            np.array([np.sin(own_phi), np.cos(own_phi), own_prime * np.cos(own_phi), places.normal]),
        )

    def _bend(self, heights: Floats, weight: Floats, places: Places, dry: NDArray) -> Floats:
        """No point lies inside rock, and a station on the ground does not hover over its cell.

        Under a point in the air, the cells are those that a point on the DEM's own surface would have.
        """
        top, smooth = heights[..., 0], heights[..., 1]
        own = places.normal[:, None, None]
        grounded = self._grounded(top, places, dry)[:, None, None]
        foot = places.normal
        if places.is_aloft is not None:
            foot = np.where(
                places.is_aloft, np.minimum(foot, self.top.bilinear(places.lat, places.lon)), foot
            )
        bent = top + weight * grounded * (foot[:, None, None] - top)
        top = np.where(top > own, np.minimum(bent, top + weight * (own - top)), bent)
        # Steps in the reference surface would show in the harmonic correction.
        under_point = self.smooth.bilinear(places.lat, places.lon)[:, None, None]
        smooth = smooth + weight * np.where(under_point > own, 1, grounded) * (under_point - smooth)
        return surfaces(top, smooth, self.sea, dry)

    def _grounded(self, top: Floats, places: Places, dry: NDArray) -> Floats:
        """One for a point that may stand on land, as the local relief goes; zero for a ship, or far above."""
        i, j = self.clearance
        ground = self.top.bilinear(places.lat, places.lon)
        around = top[:, i - 1 : i + 2, j - 1 : j + 2]
        ashore = np.ones_like(ground)
        if self.sea:
            is_wet = (ground < 0) & ~dry[:, i, j]
            ashore = np.where(is_wet, np.clip(places.normal / 10 - 1, 0, 1), 1)
            ground = np.where(is_wet, 0, ground)
            around = np.where(dry[:, i - 1 : i + 2, j - 1 : j + 2], around, np.maximum(around, 0))
        return ashore * standing_share(places.normal - ground, np.ptp(around, axis=(1, 2)))

    def _harmonic_correction(self, places: Places, is_dry: NDArray) -> Floats:
        """Continue the reference masses' outer field down to a point inside them.

        Under a plate, at depth d, the true potential falls short of that continuation by 2πGρd².
        """
        lat, lon = places.lat, places.lon
        under_point = self.smooth.bilinear(lat, lon)
        step = min(self.smooth.steps) / 2
        metres = 2 * np.radians(step) * MEAN_RADIUS
        east = self.smooth.bilinear(lat, lon + step) - self.smooth.bilinear(lat, lon - step)
        north = self.smooth.bilinear(lat + step, lon) - self.smooth.bilinear(lat - step, lon)
        slope = np.column_stack([east / np.cos(np.radians(lat)), north]) / metres
        layers = surfaces(places.normal, under_point, self.sea, is_dry)
        depth = np.maximum(layers[:, 1::2] - layers[:, ::2], 0)
        pull = 4 * np.pi * G * depth @ self.densities
        return np.column_stack([-2 * np.pi * G * depth**2 @ self.densities, -pull[:, None] * slope, pull])


def standing_share(off_ground: Floats, relief: Floats) -> Floats:
    """One as far above a DEM as a hill could hide in a relief of this range, and zero from twice that height."""
    return np.clip(2 - off_ground / np.minimum(5 + relief / 2, 250), 0, 1)


def in_blocks(attract: Callable[[Places], Floats], places: Places, columns: int = 4) -> Floats:
    """(points, columns) from blocks of one size, so that one compilation serves."""

    def padded(rows: slice) -> Floats:
        return attract(places[pad_rows(np.arange(rows.start, rows.stop), POINTS_PER_BLOCK)])[
            : rows.stop - rows.start
        ]

    return np.concatenate(
        [np.empty((0, columns)), *in_threads(padded, slices(len(places), POINTS_PER_BLOCK))]
    )


def _inside(
    rows: NDArray, columns: NDArray, shape: tuple[int, ...]
) -> tuple[tuple[NDArray, NDArray], NDArray]:
    """The index of the nearest cells that a grid of this shape has, and whether they are the ones asked for."""
    i, j = np.clip(rows, 0, shape[0] - 1), np.clip(columns, 0, shape[1] - 1)
    return (i[:, :, None], j[:, None, :]), (i == rows)[:, :, None] & (j == columns)[:, None, :]


def _window(corner: NDArray, shape: NDArray) -> tuple[NDArray, NDArray]:
    return corner[:, :1] + np.arange(shape[0]), corner[:, 1:] + np.arange(shape[1])
