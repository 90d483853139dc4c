"""A country's outline, outside which results are void."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from rbfgeoid.earth.lattice import SIGMAS
from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.grids import unit_vectors

Grid = TypeVar("Grid", xr.DataArray, xr.Dataset)
# A node that rounding has moved this many degrees off the outline, a millimetre, is still on it.
ROUNDING = 1e-8
# The outline is sampled so often in a buffer's width, which narrows that by up to 0.13%; but at most every 20 m.
SAMPLES_IN_BUFFER, FINEST_SAMPLE = 10, 20.0


@dataclass(frozen=True, eq=False, repr=False)
class Border:
    """An area on the Earth, with a buffer around it. Get one from `read_border`.

    `area` is in degrees east and north, and may run past ±180°. `buffer` is in km.
    """

    area: shapely.Geometry
    buffer: float = 0.0
    source: str = "border"

    def __repr__(self) -> str:
        return f"Border({self.source}, {self.extent}, buffer of {self.buffer:g} km)"

    @property
    def extent(self) -> str:
        west, south, east, north = self.area.bounds
        return f"latitude {south:.4g} to {north:.4g}, longitude {west:.5g} to {east:.5g}"

    @cached_property
    def _with_rim(self) -> shapely.Geometry:
        shapely.prepare(area := self.area.buffer(ROUNDING, join_style="mitre"))
        return area

    def contains(self, lat: ArrayLike, lon: ArrayLike) -> NDArray[np.bool_]:
        """Tell which points lie in the area, on its outline, or within the buffer.

        Parameters
        ----------
        lat, lon : array_like
            In degrees. They are broadcast against each other.

        Returns
        -------
        numpy.ndarray
            One truth value for each point.

        Examples
        --------
        >>> rg.read_border("demo/synthetic/border.geojson").contains([62.0, 61.4], [6.0, 4.7]).tolist()
        [True, False]
        """
        north, east = np.broadcast_arrays(np.asarray(lat, float), near_longitude(np.asarray(lon, float), 0))
        inside = np.array(
            np.any(
                [shapely.intersects_xy(self._with_rim, east + turn, north) for turn in (-360, 0, 360)], axis=0
            )
        )
        if self.buffer:
            outside = ~inside & np.isfinite(north + east)
            step = np.degrees(max(1000 * self.buffer / SAMPLES_IN_BUFFER, FINEST_SAMPLE) / MEAN_RADIUS)
            samples = shapely.get_coordinates(self.area.boundary.segmentize(step))
            chord = 2 * np.sin(500 * self.buffer / MEAN_RADIUS)
            found = KDTree(unit_vectors(samples[:, 1], samples[:, 0])).query(
                unit_vectors(north[outside], east[outside]), distance_upper_bound=chord
            )
            inside[outside] = np.isfinite(found[0])
        return inside

    def clip(self, grid: Grid) -> Grid:
        """Make a grid void outside the border and its buffer.

        Parameters
        ----------
        grid : xarray.DataArray or xarray.Dataset
            On `lat` and `lon`, in degrees.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            A copy on the same nodes, with NaN outside in every layer and in the coordinate `sigma`.

        Examples
        --------
        >>> border = rg.read_border("demo/synthetic/border.geojson")
        >>> bool(border.clip(rg.read_grid("demo/synthetic/dem.tif"))[0, 0].isnull())
        True
        """
        inside = xr.DataArray(
            self.nodes_inside(grid["lat"].to_numpy(), grid["lon"].to_numpy()), dims=("lat", "lon")
        )
        clipped = grid.where(inside)
        sigmas = {name: grid[name].variable.where(inside.variable) for name in SIGMAS if name in grid.coords}
        return clipped.assign_coords(sigmas)

    def nodes_inside(self, lat: Floats, lon: Floats) -> NDArray[np.bool_]:
        """(lat, lon) for a grid's axes, of which some node has to be inside."""
        if not (inside := self.contains(lat[:, None], lon)).any():
            is_swapped = self.contains(near_longitude(lon, 0), lat[:, None]).any()
            cure = (
                "Its longitude has to come first"
                if is_swapped
                else "Check both, and the file's coordinate system"
            )
            grid = f"latitude {lat[0]:g} to {lat[-1]:g}, longitude {lon[0]:g} to {lon[-1]:g}"
            raise bad_file(
                self.source, f"it lies at {self.extent}, and holds no node of the grid at {grid}. {cure}."
            )
        return inside

    def outlines(self, centre: float) -> list[Floats]:
        """(vertices, 2) longitude and latitude of each ring, within half a turn of the longitude `centre`."""
        rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(self.area)))
        return [ring - [360 * round((ring[:, 0].mean() - centre) / 360), 0] for ring in rings]
