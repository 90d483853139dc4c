"""The summable field behind the global model, the terrain and a fit."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import labelled_grid
from rbfgeoid.earth.reference import MGAL, Reference, atmospheric_correction
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.quantities import (
    ERROR_SOURCES,
    QUANTITIES_OF_KIND,
    UNITS,
    Places,
    is_ellipsoidal,
    quantities,
)
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, log

PART_NAMES = {"ggm": "the global model", "rtm": "the residual terrain", "res": "the fitted residual field"}


class Field(ABC):
    """A disturbing gravity field. Fields add with `+`."""

    reference: Reference
    # Key of PART_NAMES: the name of this field's share in grids and tables.
    _part: str
    # A fit may find the terrain denser than was assumed. In a sum it then adds this share of the terrain.
    _terrain_excess = 0.0

    @abstractmethod
    def _disturbing(self, places: Places) -> Floats:
        """(points, 4) disturbing potential and its gradient east, north and up, in SI."""

    def _potential(self, places: Places) -> Floats:
        """The first column of that, which some fields find at a fraction of the cost."""
        return self._disturbing(places)[:, 0]

    def _separation(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        """Enough of ζ to place a point: a metre of error moves gravity by about 0.005 mGal."""
        return np.zeros_like(lat)

    def _ground(self, lat: Floats, lon: Floats) -> Floats | None:
        """Normal height of the land or sea surface, NaN off the DEM; None for a field without terrain."""
        return None

    def _relief(self, lat: Floats, lon: Floats) -> Floats | None:
        """The range of the surface's heights in the DEM's cells around each point."""
        return None

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats | None:
        """(quantities, ERROR_SOURCES, points) error variances in SI, of the differences from point `base` if given."""
        return None

    def _error_variances(self) -> Floats | None:
        """Error degree variances of T/(GM/a) up to the last degree that the field carries."""
        return None

    def _conventions(self) -> dict[str, str | float]:
        return {"ellipsoid": self.reference.ellipsoid, "W0": self.reference.w0}

    @property
    def _parts(self) -> tuple["Field", ...]:
        return (self,)

    def in_tide_system(self, system: str) -> "Field":
        """The same field in the "tide_free", "zero_tide" or "mean_tide" system. Only a global model changes."""
        return self

    def __add__(self, other: "Field") -> "Field":
        if not isinstance(other, Field):
            return NotImplemented
        if other.reference != self.reference:
            raise InputError(f"Cannot add fields on {self.reference} and {other.reference}. Give both one.")
        return FieldSum(self._parts + other._parts, self.reference)

    def predict(
        self, points: xr.Dataset, *, heights: str | None = None, relative_to: str | None = None
    ) -> xr.Dataset:
        """Add zeta (m), anomaly and disturbance (mGal), xi and eta (arc-seconds) to a copy of the points.

        Parameters
        ----------
        points : `lat`, `lon` and perhaps `height`, along one dimension. Without `height` they lie on the
            terrain, or at zero normal height if the field has none. Those with a `reason` get NaN.
        heights : "normal" or "ellipsoidal"; by default as `read_points` found, or else normal.
        relative_to : the `id` of one of the points. Adds `zeta_difference`, which is ζ less ζ there.

        A field that holds a fit also adds standard deviations: `zeta_sigma` and so on, and ζ's by source.
        """
        if "reason" in points and not (is_whole := points["reason"].to_numpy() == "").all():
            dim = points["reason"].dims[0]
            whole = self.predict(points.isel({dim: is_whole}), heights=heights, relative_to=relative_to)
            added = whole.drop_vars(list(points.variables)).assign_coords({dim: np.flatnonzero(is_whole)})
            added = added.reindex({dim: np.arange(is_whole.size)}).drop_vars([dim])
            return points.assign(added).assign_attrs(whole.attrs)
        base = None if relative_to is None else _index_of(points, relative_to)
        places = self._place(points, is_ellipsoidal(heights or points.attrs.get("heights", "normal")))
        off_terrain = np.flatnonzero(np.isnan(places.normal))
        if off_terrain.size:
            raise bad_file(
                points.attrs.get("source", "points"),
                f"{off_terrain.size} points have no height and lie off the DEM. Give them a height column.",
                int(points["line"][off_terrain[0]]) if "line" in points else None,
            )
        found = quantities(self._disturbing(places), places, self.reference)
        dims = points["lat"].dims
        columns = {name: (dims, found[name] / size, {"units": unit}) for name, (unit, size) in UNITS.items()}
        if (variances := self._variances(places, list(UNITS))) is not None:
            for (name, (unit, size)), own in zip(UNITS.items(), variances, strict=True):
                columns[f"{name}_sigma"] = dims, np.sqrt(own.sum(axis=0)) / size, {"units": unit}
            for source, own in zip(ERROR_SOURCES, variances[0], strict=True):
                columns[f"zeta_sigma_{source}"] = dims, np.sqrt(own), {"units": "m"}
        if base is not None:
            columns["zeta_difference"] = dims, found["zeta"] - found["zeta"][base], {"units": "m"}
            if (variances := self._variances(places, ["zeta"], base)) is not None:
                columns["zeta_difference_sigma"] = dims, np.sqrt(variances[0].sum(axis=0)), {"units": "m"}
        return points.assign(columns).assign_attrs(self._conventions())

    def grid(self, region: Region, spacing: float | Sequence[float]) -> xr.Dataset:
        """The height anomaly `zeta` in m on the terrain, with each part's share as `zeta_ggm` and so on."""
        lat, lon = region.axes(spacing)
        node_lat, node_lon = (axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij"))
        places = self._on_ground(node_lat, node_lon)
        gamma = self.reference.normal_gravity(node_lat, places.normal)
        shares = {part: values / gamma for part, values in self._shares(places, gradient=False).items()}

        def layer(values: Floats, name: str) -> xr.DataArray:
            return labelled_grid(lat, lon, values.reshape(lat.size, lon.size), units="m", long_name=name)

        layers = {"zeta": layer(np.sum(list(shares.values()), axis=0), "height anomaly")}
        for part, share in shares.items():
            layers[f"zeta_{part}"] = layer(share, f"height anomaly of {PART_NAMES[part]}")
        if (variances := self._variances(places, ["zeta"])) is not None:
            layers["zeta_sigma"] = layer(np.sqrt(variances[0].sum(axis=0)), "standard deviation")
            for (source, meaning), own in zip(ERROR_SOURCES.items(), variances[0], strict=True):
                layers[f"zeta_sigma_{source}"] = layer(np.sqrt(own), f"standard deviation from {meaning}")
        return xr.Dataset(layers, attrs=self._conventions())

    def remove(self, observations: xr.Dataset) -> xr.Dataset:
        """Subtract this field from observations, as `read_observations` gives them.

        The copy that is returned gains, on (point, quantity) and in the observations' unit: `observed`,
        `normal_gravity` and `atmosphere`, one share for each part of the field (`ggm`, `rtm`), and
        `reduced` = observed − normal_gravity + atmosphere − the shares. Rows that cannot be reduced
        hold NaN and have a `reason`.
        """
        kind = observations.attrs["kind"]
        heights = observations.attrs.get("heights", "ellipsoidal" if kind == "disturbance" else "normal")
        ellipsoidal = is_ellipsoidal(heights) and "height" in observations
        # Gravity at an ellipsoidal height is a disturbance, and needs no ζ to be reduced.
        names = QUANTITIES_OF_KIND["disturbance" if kind == "gravity" and ellipsoidal else kind]
        unit, size = UNITS[names[0]]
        located = self._place(observations, ellipsoidal, observed=kind)
        earlier = observations["reason"].to_numpy() if "reason" in observations else ""
        usable = np.isfinite(located.normal) & (earlier == "")
        places = located[usable]
        observed = np.stack([observations[name if len(names) > 1 else "value"] for name in names], axis=1)

        def column(values: Floats | float) -> Floats:
            full = np.full(observed.shape, np.nan)
            full[usable] = values
            return full

        reason = np.where(usable | (earlier != ""), earlier, "no height, and off the DEM").astype(object)
        corrects = observations.attrs.get("atmosphere", kind == "gravity")
        height = places.ellipsoidal if ellipsoidal else places.normal
        gamma = self.reference.normal_gravity(places.lat, height)[:, None] / MGAL
        steps = {
            "observed": observed.astype(float),
            "normal_gravity": column(gamma if kind == "gravity" else 0.0),
            "atmosphere": column(atmospheric_correction(places.normal)[:, None] / MGAL if corrects else 0.0),
        }
        # The quantities are not quite linear, so each share is the step that its part adds to the total.
        total, before = np.zeros((len(places), 4)), column(0.0)
        # What is left after a model in the data's own tide system is the same in every system.
        system = observations.attrs.get("tide_system")
        for part, values in (self.in_tide_system(system) if system else self)._shares(places).items():
            total += values
            found = quantities(total, places, self.reference)
            after = column(np.stack([found[name] for name in names], axis=1) / size)
            steps[part], before = after - before, after
        steps["reduced"] = observed - steps["normal_gravity"] + steps["atmosphere"] - before

        reduced = observations.assign(
            {name: (("point", "quantity"), values, {"units": unit}) for name, values in steps.items()}
        ).assign(
            normal_height=("point", located.normal, {"units": "m"}),
            ellipsoidal_height=("point", located.ellipsoidal, {"units": "m"}),
            reason=("point", reason),
        )
        for name, look_up in (("dem_height", self._ground), ("dem_relief", self._relief)):
            if (on_dem := look_up(places.lat, places.lon)) is not None:
                reduced[name] = "point", column(on_dem[:, None])[:, 0], {"units": "m"}
        # The estimator has to know what the removed field leaves behind.
        if (errors := self._error_variances()) is not None:
            reduced["ggm_error_variance"] = ("degree", errors)
        return reduced.assign_coords(quantity=list(names)).assign_attrs(self._conventions())

    def _shares(self, places: Places, gradient: bool = True) -> dict[str, Floats]:
        shares: dict[str, Floats] = {}
        for part in self._parts:
            shares[part._part] = shares.get(part._part, 0) + (
                part._disturbing if gradient else part._potential
            )(places)
        for part in self._parts:
            shares[part._part] += part._terrain_excess * shares.get("rtm", 0)
        return shares

    def _on_ground(self, lat: Floats, lon: Floats) -> Places:
        ground = self._ground(lat, lon)
        return self._locate(lat, lon, 0 * lat if ground is None else np.nan_to_num(ground), ellipsoidal=False)

    def _place(self, points: xr.Dataset, ellipsoidal: bool, observed: str | None = None) -> Places:
        source = points.attrs.get("source", "points")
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


def _index_of(points: xr.Dataset, id: str) -> int:
    matches = (
        np.flatnonzero(points["id"].to_numpy().astype(str) == id) if "id" in points else np.empty(0, int)
    )
    if len(matches) != 1:
        source = points.attrs.get("source", "points")
        raise bad_file(source, f"{len(matches)} points have the id {id!r}. Name one point to count from.")
    return int(matches[0])


def _first_known(answers: Iterable[Floats | None]) -> Floats | None:
    return next((answer for answer in answers if answer is not None), None)


@dataclass(frozen=True, eq=False)
class FieldSum(Field):
    terms: tuple[Field, ...]
    reference: Reference

    @property
    def _parts(self) -> tuple[Field, ...]:
        return self.terms

    def in_tide_system(self, system: str) -> Field:
        return FieldSum(tuple(term.in_tide_system(system) for term in self.terms), self.reference)

    def _disturbing(self, places: Places) -> Floats:
        return sum(self._shares(places).values(), np.zeros((len(places), 4)))

    def _potential(self, places: Places) -> Floats:
        return sum(self._shares(places, gradient=False).values(), np.zeros(len(places)))

    def _separation(self, lat: Floats, lon: Floats, height: Floats) -> Floats:
        return sum((term._separation(lat, lon, height) for term in self.terms), np.zeros_like(lat))

    def _ground(self, lat: Floats, lon: Floats) -> Floats | None:
        return _first_known(term._ground(lat, lon) for term in self.terms)

    def _relief(self, lat: Floats, lon: Floats) -> Floats | None:
        return _first_known(term._relief(lat, lon) for term in self.terms)

    def _variances(self, places: Places, names: Sequence[str], base: int | None = None) -> Floats | None:
        # The last fit saw what all the others left.
        return _first_known(term._variances(places, names, base) for term in reversed(self.terms))

    def _error_variances(self) -> Floats | None:
        return _first_known(term._error_variances() for term in self.terms)

    def _conventions(self) -> dict[str, str | float]:
        return super()._conventions() | {
            key: value for term in self.terms for key, value in term._conventions().items()
        }
