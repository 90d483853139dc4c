"""Values on evenly spaced latitudes and longitudes."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

LAT_ATTRS = {"units": "degrees_north", "standard_name": "latitude"}
LON_ATTRS = {"units": "degrees_east", "standard_name": "longitude"}
# The coordinates in which a grid carries its σ, and the part of that which interpolation among its nodes loses.
SIGMAS = ("sigma", "sigma_interpolation")


def labelled_grid(lat: Floats, lon: Floats, values: NDArray, **attrs: object) -> xr.DataArray:
    coords = {"lat": ("lat", lat, LAT_ATTRS), "lon": ("lon", lon, LON_ATTRS)}
    return xr.DataArray(values, coords=coords, dims=("lat", "lon"), attrs=attrs)


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rising cell centres in degrees, and (lat, lon) values with NaN where none is known."""

    lat: Floats
    lon: Floats
    values: NDArray
    source: str = "grid"

    @classmethod
    def of(cls, grid: xr.DataArray) -> "Lattice":
        source = grid.attrs.get("source", "grid")
        if set(grid.dims) != {"lat", "lon"} or min(grid.shape) < 2:
            raise bad_file(source, f"dimensions are {dict(grid.sizes)}. Give at least 2 × 2 on lat and lon.")
        grid = grid.transpose("lat", "lon")
        axes, values = [], grid.to_numpy()
        for index, name in enumerate(("lat", "lon")):
            axis = np.unwrap(grid[name].to_numpy().astype(float), period=360)
            if axis[0] > axis[-1]:
                axis, values = axis[::-1], np.flip(values, index)
            even = np.linspace(axis[0], axis[-1], axis.size)
            # Coordinates are often stored rounded, or in single precision.
            if not np.abs(axis - even).max() < 0.1 * (even[1] - even[0]):
                raise bad_file(source, f"{name} is not evenly spaced. Resample it to a regular grid.")
            axes.append(even)
        return cls(axes[0], axes[1], values, source)

    def labelled(self, **attrs: object) -> xr.DataArray:
        return labelled_grid(self.lat, self.lon, self.values, source=self.source, **attrs)

    @property
    def steps(self) -> tuple[float, float]:
        lat, lon = (float(axis[-1] - axis[0]) / (axis.size - 1) for axis in (self.lat, self.lon))
        return lat, lon

    @property
    def extent(self) -> str:
        lat, lon = self.lat, self.lon
        return f"latitude {lat[0]:g} to {lat[-1]:g}, longitude {lon[0]:g} to {lon[-1]:g}"

    def position(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Fractional row and column; a cell's centre is a whole number."""
        lon = near_longitude(lon, (self.lon[0] + self.lon[-1]) / 2)
        return (lat - self.lat[0]) / self.steps[0], (lon - self.lon[0]) / self.steps[1]

    def covers(self, lat: Floats, lon: Floats, rim: float = 0.5) -> NDArray[np.bool_]:
        """Whether points lie within `rim` cells of the outermost centres."""
        row, column = self.position(lat, lon)
        middle = (np.array(self.values.shape) - 1) / 2
        reach = middle + rim + 1e-4
        return (np.abs(row - middle[0]) <= reach[0]) & (np.abs(column - middle[1]) <= reach[1])

    def bilinear(self, lat: Floats, lon: Floats) -> Floats:
        """Interpolated values. The edge continues outward, and a void spreads only where it has weight."""
        rows, columns = self.values.shape
        row, column = self.position(lat, lon)
        row, column = np.clip(row, 0, rows - 1), np.clip(column, 0, columns - 1)
        i, j = np.minimum(row.astype(int), rows - 2), np.minimum(column.astype(int), columns - 2)
        total = np.zeros(np.broadcast(row, column).shape)
        for di, row_weight in enumerate((i + 1 - row, row - i)):
            for dj, column_weight in enumerate((j + 1 - column, column - j)):
                weight = row_weight * column_weight
                total += np.where(weight > 1e-9, weight * self.values[i + di, j + dj], 0)
        return total

    def closed(self) -> "Lattice":
        """A grid that goes round the Earth gets its first meridian again at the end."""
        if abs(self.lon.size * self.steps[1] - 360) > self.steps[1] / 2:
            return self
        values = np.column_stack([self.values, self.values[:, 0]])
        return Lattice(self.lat, np.append(self.lon, self.lon[0] + 360), values, self.source)

    def padded_to(self, region: Region) -> "Lattice":
        """With voids added until it covers the region."""
        middle = (self.lon[0] + self.lon[-1]) / 2
        lon = self.lon + region.unwrap(middle) - middle
        limits = (region.south, region.north), (region.west, region.west + region.width)
        widths, axes = [], []
        for axis, (low, high), step in zip((self.lat, lon), limits, self.steps, strict=True):
            before, after = (max(round(gap / step), 0) for gap in (axis[0] - low, high - axis[-1]))
            widths.append((before, after))
            axes.append(axis[0] + step * np.arange(-before, axis.size + after))
        return Lattice(axes[0], axes[1], np.pad(self.values, widths, constant_values=np.nan), self.source)

    def around(self, region: Region, margin: float) -> "Lattice | None":
        """The cells within `margin` degrees of arc of the region, rejoined across a global grid's seam."""
        rows = np.flatnonzero((self.lat >= region.south - margin) & (self.lat <= region.north + margin))
        widest = np.cos(np.radians(min(max(abs(region.south), abs(region.north)), 85)))
        period = round(360 / self.steps[1])
        is_global = self.lon.size >= period
        middle = (self.lon[0] + self.lon[-1]) / 2
        lon = region.unwrap(self.lon[:period]) if is_global else self.lon + region.unwrap(middle) - middle
        columns = np.flatnonzero(np.abs(lon - region.centre[1]) <= region.width / 2 + margin / widest)
        columns = columns[np.argsort(lon[columns])]
        if min(rows.size, columns.size) < 2:
            return None
        return Lattice(self.lat[rows], lon[columns], self.values[np.ix_(rows, columns)], self.source)
