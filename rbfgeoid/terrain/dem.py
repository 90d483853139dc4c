"""A DEM that can tell dry land below sea level from the sea floor."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file


@dataclass(frozen=True, eq=False)
class Dem(Lattice):
    """`dry` marks the cells below zero that no sea covers. A labelled grid has it as a coordinate."""

    dry: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, grid: xr.DataArray) -> "Dem":
        plain, dry = Lattice.of(grid), None
        if grid.attrs.get("heights") == "ellipsoidal":
            message = (
                "its heights are ellipsoidal, and the terrain needs those above the sea. Subtract a geoid"
            )
            raise bad_file(plain.source, f"{message} and drop the attribute heights, or let a project do so.")
        if "dry" in grid.coords:
            dry = Lattice.of(grid["dry"].broadcast_like(grid)).values.astype(bool) & (plain.values < 0)
        return cls(plain.lat, plain.lon, plain.values, plain.source, dry)

    def labelled(self, **attrs: object) -> xr.DataArray:
        grid = super().labelled(**attrs)
        if self.dry is None:
            return grid
        return grid.assign_coords(dry=xr.Variable(grid.dims, self.dry, encoding={"zlib": True}))

    @property
    def is_wet(self) -> NDArray[np.bool_]:
        return self.values < 0 if self.dry is None else (self.values < 0) & ~self.dry

    @property
    def metres(self) -> Floats:
        """The sides of a cell in the middle, to the north and to the east."""
        return MEAN_RADIUS * np.radians(self.steps) * [1, np.cos(np.radians(self.lat.mean()))]

    def nearest(self, lat: Floats, lon: Floats) -> tuple[NDArray, NDArray]:
        """The rows and columns of the cells that points lie in."""
        row, column = (
            np.clip(np.floor(each + 0.5), 0, size - 1).astype(int)
            for each, size in zip(self.position(lat, lon), self.values.shape, strict=True)
        )
        return row, column

    def is_dry_at(self, lat: Floats, lon: Floats) -> NDArray[np.bool_]:
        return np.zeros(lat.shape, bool) if self.dry is None else self.dry[self.nearest(lat, lon)]
