"""A box of latitude and longitude, which may cross the antimeridian."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.support.settings import Positive, checked

MOST_GRID_NODES = 50_000_000
# In degrees: the least side of a region around some places.
THINNEST = 0.001
ARC_UNITS = "an arc-minute is 0.0166667, and an arc-second 0.000277778"
Steps = Annotated[list[Positive], Field(min_length=1, max_length=2)]


def near_longitude(lon: Floats, centre: Floats | float) -> Floats:
    """The same meridians, within 180° of `centre`."""
    return lon - 360 * np.round((lon - centre) / 360)


@dataclass(frozen=True)
class Region:
    """A box of latitude and longitude.

    Parameters
    ----------
    south : float
        The southern limit, in degrees.
    north : float
        The northern limit, in degrees.
    west : float
        The western limit, in degrees. If it is above `east`, the region crosses the antimeridian.
    east : float
        The eastern limit, in degrees, at most 180° from `west`.

    Examples
    --------
    >>> print(rg.Region(south=45, north=47, west=1.5, east=4.5))
    latitude 45 to 47, longitude 1.5 to 4.5
    """

    south: float
    north: float
    west: float
    east: float

    def __post_init__(self) -> None:
        if not -90 <= self.south < self.north <= 90:
            raise InputError(
                f"south = {self.south} and north = {self.north} make no region. "
                "Give south < north, both between -90 and 90."
            )
        if abs(self.east - self.west) == 360:
            raise InputError(
                f"west = {self.west} and east = {self.east} go right round the pole, and a cap or a belt is not "
                "supported. Compute it in two halves of 180°, each with all the data."
            )
        if not (-360 <= self.west <= 360 and -360 <= self.east <= 360 and 0 < self.width <= 180):
            raise InputError(
                f"west = {self.west} and east = {self.east} span {self.width:g}°. Give between 0° and 180° "
                "of longitude; a west above east means that the region crosses the antimeridian."
            )

    def __str__(self) -> str:
        return f"latitude {self.south:g} to {self.north:g}, longitude {self.west:g} to {self.east:g}"

    @property
    def width(self) -> float:
        return (self.east - self.west) % 360

    @property
    def centre(self) -> tuple[float, float]:
        return (self.south + self.north) / 2, self.west + self.width / 2

    def unwrap(self, lon: Floats) -> Floats:
        """Longitudes that rise from `west` without a jump."""
        return near_longitude(lon, self.centre[1])

    def widened(self, margin: float) -> "Region":
        """By so many degrees of arc on every side, as far as a region can be."""
        widest = np.cos(np.radians(min(max(abs(self.south), abs(self.north)), 85)))
        half = min(self.width / 2 + margin / widest, 89.999)
        west, east = near_longitude(self.centre[1] + np.array([-half, half]), 0).tolist()
        return Region(max(self.south - margin, -90), min(self.north + margin, 90), west, east)

    def distance(self, lat: Floats, lon: Floats) -> Floats:
        """Metres from each point to the region, zero inside it."""
        lon = self.unwrap(lon)
        nearest = np.clip(lat, self.south, self.north), np.clip(lon, self.west, self.west + self.width)
        return MEAN_RADIUS * np.linalg.norm(unit_vectors(lat, lon) - unit_vectors(*nearest), axis=-1)

    def axes(self, spacing: float | Sequence[float]) -> tuple[Floats, Floats]:
        """Grid latitudes and longitudes from the south-west corner, reaching at least the far limits."""
        steps = np.broadcast_to(checked("spacing", np.ravel(spacing).tolist(), Steps), 2)
        sides = np.array([self.north - self.south, self.width])
        if np.any(steps > np.maximum(sides, 1)) or self.south + steps[0] > 90:
            raise InputError(f"spacing = {spacing} is too wide for {self}. Give degrees: {ARC_UNITS}.")
        counts = np.ceil(sides / steps - 1e-3) + 1
        if counts.prod() > MOST_GRID_NODES or counts.min() < 2:
            raise InputError(
                f"spacing = {spacing} gives a grid of {counts[0]:,.0f} × {counts[1]:,.0f} nodes. "
                f"Give degrees that make between 2 × 2 and {MOST_GRID_NODES:,} nodes."
            )
        lat = np.round(self.south + steps[0] * np.arange(counts[0]), 11)
        return lat[lat <= 90], np.round(self.west + steps[1] * np.arange(counts[1]), 11)


def region_spanning(lat: Floats, lon: Floats) -> Region:
    """The box of some places, as far as a region can be that wide or that thin. The longitudes have no jump."""
    south, west = min(float(lat.min()), 90 - THINNEST), float(near_longitude(lon.min(), 0))
    north, width = max(float(lat.max()), south + THINNEST), float(np.clip(np.ptp(lon), THINNEST, 180 - 1e-9))
    return Region(south, min(north, 90), west, west + width)
