"""Models of masses as fields: the terrain as a whole, lakes, the Moho, and bodies of another density."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import ROCK_DENSITY, Reference
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.terrain.sheet import Sheet, in_blocks
from rbfgeoid.terrain.smoothing import mosaic, reference_surface

Surface = xr.DataArray | float


@dataclass(frozen=True, eq=False, repr=False)
class Masses(Field):
    """The field of the masses between two surfaces. Get one from `between`, `terrain`, `lake` or `moho`.

    With a `max_degree` it lacks the long waves that a global model of that degree holds, and can be removed and
    restored beside one. Without, it is whole, as `plumb_line` needs it.

    Examples
    --------
    A wide layer of rock 100 m thick attracts as a Bouguer plate does, with 0.112 mGal for each metre.

    >>> axes = {"lat": np.linspace(45, 47, 41), "lon": np.linspace(7, 9, 41)}
    >>> layer = rg.Masses.terrain(xr.DataArray(np.full((41, 41), 100.0), axes))
    >>> point = xr.Dataset({"lat": ("point", [46.0]), "lon": ("point", [8.0]), "height": ("point", [100.0])})
    >>> print(f"{layer.predict(point).disturbance[0]:.0f} mGal")
    11 mGal
    """

    top: Lattice
    bottom: Lattice
    density: Lattice
    is_ground: bool = False
    max_degree: int | None = None
    reference: Reference = field(default_factory=Reference)
    _part = "rtm"

    @classmethod
    def between(
        cls,
        top: Surface,
        bottom: Surface,
        density: Surface,
        *,
        max_degree: int | None = None,
        reference: Reference | None = None,
    ) -> "Masses":
        """Make a body from its two surfaces and its density.

        Each of the three is a number or a grid on `lat` and `lon`, and the finest grid gives the cells. There is no
        mass where any grid is void or ends, and a negative one where `top` lies below `bottom`.

        Parameters
        ----------
        top : float or xarray.DataArray
            The height of the upper surface, in m.
        bottom : float or xarray.DataArray
            The height of the lower surface, in m.
        density : float or xarray.DataArray
            The density, or its contrast to the surrounding rock, in kg/m³.
        max_degree : int, optional
            The waves up to this degree are taken out.
        reference : Reference, optional
            The ellipsoid and W0.

        Returns
        -------
        Masses
            The body's field.

        Examples
        --------
        A basin of light sediments, 2 km deep:

        >>> floor = xr.DataArray(np.full((3, 3), -2000.0), {"lat": [45.9, 46.0, 46.1], "lon": [7.9, 8.0, 8.1]})
        >>> basin = rg.Masses.between(top=0.0, bottom=floor, density=-300.0)
        """
        given = [
            Lattice.of(each) if isinstance(each, xr.DataArray) else each for each in (top, bottom, density)
        ]
        if not (grids := [each for each in given if isinstance(each, Lattice)]):
            raise InputError("Masses need an extent. Give top, bottom or density as a grid.")
        cells = min(grids, key=lambda each: np.prod(each.steps))
        upper, lower, rho = (_on(cells, each) for each in given)
        if (void := np.isnan(upper + lower + rho)).all() or np.nanmax(np.abs(rho)) > 6000:
            raise bad_file(
                cells.source, "its grids share no cell, or the density is not in kg/m³. Check them."
            )
        level = np.nanmean(lower)
        values = (
            np.where(void, level, upper),
            np.where(void, level, lower),
            np.where(void, np.nanmean(rho), rho),
        )
        upper_grid, lower_grid, rho_grid = (replace(cells, values=each) for each in values)
        return cls(upper_grid, lower_grid, rho_grid, False, max_degree, reference or Reference())

    @classmethod
    def terrain(
        cls, dem: xr.DataArray, density: Surface = ROCK_DENSITY, *, reference: Reference | None = None
    ) -> "Masses":
        """Make the body of all rock above sea level.

        The cells nearest to a station follow its height, as in `ResidualTerrain`.

        Parameters
        ----------
        dem : xarray.DataArray
            Heights in m on `lat` and `lon`.
        density : float or xarray.DataArray
            That of the rock, in kg/m³.
        reference : Reference, optional
            The ellipsoid and W0.

        Returns
        -------
        Masses
            The whole terrain's field, as `plumb_line` needs it.

        Examples
        --------
        >>> rock = rg.Masses.terrain(rg.read_grid("demo/synthetic/dem.tif"), density=2750.0)
        """
        return replace(
            cls.between(dem.copy(data=np.maximum(dem.to_numpy(), 0)), 0.0, density, reference=reference),
            is_ground=True,
        )

    @classmethod
    def lake(
        cls,
        level: Surface,
        bed: xr.DataArray,
        rock: float = ROCK_DENSITY,
        *,
        max_degree: int | None = None,
        reference: Reference | None = None,
    ) -> "Masses":
        """Make a lake: water in place of the rock that a DEM of the lake's surface stands for.

        Parameters
        ----------
        level : float or xarray.DataArray
            The height of the water's surface, in m.
        bed : xarray.DataArray
            The height of the bed in m. Where it is void, or above the level, there is no lake.
        rock : float
            The density that the terrain is given, in kg/m³.
        max_degree : int, optional
            The waves up to this degree are taken out.
        reference : Reference, optional
            The ellipsoid and W0.

        Returns
        -------
        Masses
            The field of the mass that is lacking.

        Examples
        --------
        >>> bed = xr.DataArray(np.full((3, 3), 220.0), {"lat": [46.4, 46.42, 46.44], "lon": [6.5, 6.55, 6.6]})
        >>> lake = rg.Masses.lake(level=372.0, bed=bed)
        """
        whole = cls.between(level, bed, 1000 - rock, max_degree=max_degree, reference=reference)
        return replace(
            whole, top=replace(whole.top, values=np.maximum(whole.top.values, whole.bottom.values))
        )

    @classmethod
    def moho(
        cls,
        depth: xr.DataArray,
        usual_depth: float = 34_000.0,
        contrast: float = 400.0,
        *,
        max_degree: int | None = None,
        reference: Reference | None = None,
    ) -> "Masses":
        """Make the relief of the Moho: mantle above its usual depth, and crust below it.

        Parameters
        ----------
        depth : xarray.DataArray
            The Moho's depth in m, positive downward.
        usual_depth : float
            The depth at which there is no anomaly, in m.
        contrast : float
            The mantle's density less the crust's, in kg/m³.
        max_degree : int, optional
            The waves up to this degree are taken out.
        reference : Reference, optional
            The ellipsoid and W0.

        Returns
        -------
        Masses
            The relief's field.

        Examples
        --------
        >>> depth = xr.DataArray(np.full((3, 3), 50e3), {"lat": [46.0, 46.5, 47.0], "lon": [8.0, 9.0, 10.0]})
        >>> root = rg.Masses.moho(depth, usual_depth=34e3, contrast=400.0)
        """
        return cls.between(
            # `read_grid` has turned depths that are declared as such into heights already.
            depth if depth.attrs.get("negated") else depth.copy(data=-depth.to_numpy()),
            -usual_depth,
            contrast,
            max_degree=max_degree,
            reference=reference,
        )

    def __repr__(self) -> str:
        return f"Masses({self.top.source}, {'whole' if self.max_degree is None else f'above degree {self.max_degree}'})"

    @cached_property
    def _sheets(self) -> list[Sheet]:
        sheets = [Sheet(self.top, self.bottom, np.ones(1), self.reference, self.density.values)]
        if self.max_degree is not None:
            # The long waves are taken away by a thin layer at the masses' depth, but under every station.
            load = self.density.values * (self.top.values - self.bottom.values)
            smooth = reference_surface(
                mosaic([replace(self.top, values=load)], self.max_degree), self.max_degree
            )
            middle = np.average((self.top.values + self.bottom.values) / 2, weights=np.abs(load) + 1e-9)
            density = np.abs(smooth.values).max() / 100 + 1e-9
            level = min(middle, -60.0)
            upper, lower = (
                replace(smooth, values=(level + side * smooth.values / density / 2).astype(np.float32))
                for side in (1, -1)
            )
            sheets.append(Sheet(upper, lower, np.array([-density]), self.reference))
        return sheets

    def _ground(self, lat: Floats, lon: Floats) -> Floats | None:
        if not self.is_ground:
            return None
        return np.where(
            self.top.covers(lat, lon, rim=1.0), np.maximum(self.top.bilinear(lat, lon), 0), np.nan
        )

    def _disturbing(self, places: Places) -> Floats:
        return self._attraction(places, self.is_ground)

    def _whole_masses(self, excess: float) -> list["Masses"]:
        return [replace(self, max_degree=None)]

    def _inside(self, places: Places) -> Floats:
        return self._attraction(places, False)

    def _attraction(self, places: Places, bends: bool) -> Floats:
        sheets = self._sheets

        def attract(block: Places) -> Floats:
            # At sea there is no ground to bend, and no point lies under it.
            own = block.anchor or block
            on_ground = bends & self.top.covers(own.lat, own.lon) & (own.normal >= 0)
            on_ground &= self.top.bilinear(own.lat, own.lon) > 0
            return np.sum(
                [sheet.attraction(block, on_ground & (sheet is sheets[0])) for sheet in sheets], axis=0
            )

        return in_blocks(attract, places)


def _on(cells: Lattice, surface: Lattice | float) -> np.ndarray:
    if not isinstance(surface, Lattice):
        return np.full(cells.values.shape, surface, np.float32)
    if surface is cells:
        return cells.values.astype(np.float32)
    lat, lon = cells.lat[:, None], cells.lon
    return np.where(surface.covers(lat, lon), surface.bilinear(lat, lon), np.nan).astype(np.float32)
