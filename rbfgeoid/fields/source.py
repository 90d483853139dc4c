"""What a field has to know, in arrays and SI units, and how it places points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import Reference, local_axes
from rbfgeoid.fields.quantities import Places
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.points import source_of

# Of nine heights.
RANGE_OVER_SD = 3


class Lie(NamedTuple):
    """How points lie in a DEM, in m. Off the DEM, all is zero but the `cell`.

    Attributes
    ----------
    off_ground : the height above it.
    standing : one for a point that stands on land, and zero for one in the air or on a ship.
    relief : the range of the heights in the nine cells around the point.
    slope : (2, points) to the east and the north.
    cell : the side of a square that is as large as a cell.
    """

    off_ground: Floats
    standing: Floats
    relief: Floats
    slope: Floats
    cell: Floats

    @property
    def relief_sd(self) -> Floats:
        return self.relief / RANGE_OVER_SD


class Source(ABC):
    """The inside of a `Field`, which adds the labelled tables and grids."""

    reference: Reference
    # "ggm", "rtm" or "res": the name of this field's share in grids and tables.
    _part: str
    # A fit may find the terrain denser than was assumed. In a sum it then adds this share of the terrain.
    _terrain_excess = 0.0
    # In m: the step over which its gradient is differenced. That of masses is so small as to stay above the ground.
    _step = 0.01
    # A fit's `DemErrors`, which in a sum correct the terrain and add to σ.
    _dem_errors: Any = None

    @abstractmethod
    def in_tide_system(self, system: str) -> "Source": ...

    @abstractmethod
    def _disturbing(self, places: Places) -> Floats:
        """(points, 4) disturbing potential and its gradient east, north and up, in SI."""

    def _potential(self, places: Places) -> Floats:
        """The first column of that, which some fields find at a fraction of the cost."""
        return self._disturbing(places)[:, 0]

    def _tensor(self, places: Places) -> Floats:
        """(points, 3, 3) second derivatives of the potential, east, north and up, in SI."""
        # The ground is a jump in them, and a point on it is to be above.
        axes, lift, columns = local_axes(places.lat, places.lon), min(self._step, Source._step), []
        for way in self._step * np.eye(3):
            ends = [places.moved(east, north, up + lift, self.reference) for east, north, up in (way, -way)]
            ahead, behind = (
                np.einsum(
                    "pi,pij->pj",
                    self._disturbing(replace(each, anchor=places))[:, 1:],
                    local_axes(each.lat, each.lon),
                )
                for each in ends
            )
            columns.append(np.einsum("pij,pj->pi", axes, ahead - behind) / (2 * self._step))
        return ((found := np.stack(columns, axis=1)) + found.mT) / 2

    def _tensors(self, places: Places) -> dict[str, Floats]:
        """By part, as `_shares`."""
        return self._by_part(lambda part: part._tensor(places))

    def _correlations(self, places: Places, name: str) -> Floats | None:
        """(points, points) among the errors of a quantity; None for a field without a fit."""
        return None

    def _dynamic_topography(
        self, places: Places, coast: Callable[[], Floats]
    ) -> tuple[Floats, Floats] | None:
        """With its sd; None for a field without a fit to sea surface heights."""
        return None

    def _separation(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        """Enough of ζ to place a point: a metre of error moves gravity by about 0.005 mGal."""
        return np.zeros_like(lat)

    def _ground(self, lat: Floats, lon: Floats) -> Floats | None:
        """Normal height of the land or sea surface, NaN off the DEM; None for a field without terrain."""
        return None

    def _lie(self, places: Places) -> Lie | None:
        return None

    def _check_stations(self, observations: xr.Dataset, places: Places) -> None:  # noqa: B027
        """Refuse observations that contradict what the field assumes of the ground."""

    def _topographic_gravity(self, places: Places) -> Floats | None:
        """The downward attraction of all rock above sea level and of the sea's lack of it; None without a DEM."""
        return None

    def _whole_masses(self, excess: float) -> Sequence["Source"]:
        """The field's masses with their long waves, and with a terrain that is denser by the share `excess`."""
        return ()

    def _inside(self, places: Places) -> Floats:
        """The true field at points that may lie in the masses."""
        return self._disturbing(places)

    def _distance(self, places: Places) -> Floats:
        """Metres from what a fit is made of; zero for a field that holds everywhere."""
        return np.zeros(len(places))

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats | None:
        """(quantities, ERROR_SOURCES, points) error variances in SI, of the differences from point `base` if given."""
        return None

    def _error_variances(self) -> Floats | None:
        """Error degree variances of T/(GM/a) up to the last degree that the field carries."""
        return None

    def _identity(self) -> dict[str, str]:
        """What tells one global model from another."""
        return {}

    def _conventions(self) -> dict[str, str | float]:
        return {"ellipsoid": self.reference.ellipsoid, "W0": self.reference.w0}

    @property
    def _parts(self) -> tuple[Any, ...]:
        return (self,)

    def _by_part(self, values: Callable[["Source"], Floats]) -> dict[str, Floats]:
        shares: dict[str, Floats] = {}
        for part in self._parts:
            shares[part._part] = shares.get(part._part, 0) + values(part)
        for part in self._parts:
            shares[part._part] += part._terrain_excess * shares.get("rtm", 0)
        return shares

    def _shares(self, places: Places, gradient: bool = True) -> dict[str, Floats]:
        shares = self._by_part(lambda part: part._disturbing(places) if gradient else part._potential(places))
        if (errors := self._dem_errors) and (lie := self._lie(places)):
            shares["res"] += errors.disturbing(lie)[:, slice(None) if gradient else 0]
        return shares

    def _zeta(self, places: Places) -> Floats:
        return self._potential(places) / self.reference.normal_gravity(places.lat, places.normal)

    def _on_ground(self, lat: Floats, lon: Floats) -> Places:
        ground = self._ground(lat, lon)
        return self._locate(lat, lon, 0 * lat if ground is None else np.nan_to_num(ground), ellipsoidal=False)

    def _place(self, points: xr.Dataset, ellipsoidal: bool, observed: str | None = None) -> Places:
        source = source_of(points)
        if "lat" not in points or "lon" not in points or points["lat"].dims != points["lon"].dims:
            raise bad_file(source, "give lat and lon along one and the same dimension.")
        lat, lon = (points[name].to_numpy().astype(float) for name in ("lat", "lon"))
        height = points["height"].to_numpy().astype(float) if "height" in points else np.zeros_like(lat)
        is_placed = (np.abs(lat) <= 90) & np.isfinite(lon) & np.isfinite(height)
        if not is_placed.all():
            if (
                "reason" not in points
                or not is_placed.any()
                or np.any(points["reason"].to_numpy()[~is_placed] == "")
            ):
                raise bad_file(
                    source, "some positions are not numbers, or lie beyond a pole. Mend or drop them."
                )
            placed = self._place(points.isel({points["lat"].dims[0]: is_placed}), ellipsoidal, observed)
            heights = np.full((2, len(lat)), np.nan)
            heights[:, is_placed] = placed.ellipsoidal, placed.normal
            return Places(lat, lon, *heights)
        if "height" in points:
            return self._locate(lat, lon, height, ellipsoidal)
        if (ground := self._ground(lat, lon)) is not None:
            return self._locate(lat, lon, ground, ellipsoidal=False)
        if observed == "gravity":
            raise bad_file(source, "observed gravity needs heights. Add a height column, or a terrain model.")
        if observed:
            log.warning("%s has no heights and there is no terrain model: taken to lie at sea level.", source)
        return self._locate(lat, lon, height, ellipsoidal)

    def _locate(self, lat: Floats, lon: Floats, height: Floats, ellipsoidal: bool) -> Places:
        """Solve h = H* + ζ. One step is enough, since ζ changes by 1e-4 of a change in height."""
        zeta = self._separation(lat, lon, np.nan_to_num(height))
        if ellipsoidal:
            return Places(lat, lon, height, height - zeta)
        return Places(lat, lon, height + zeta, height)
