"""Reduced observations of every kind, as typed arrays with one scalar to a row."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array
from scipy import sparse

from rbfgeoid.fields.filters import along_filter
from rbfgeoid.fields.functionals import FUNCTIONALS, number_of
from rbfgeoid.kernels.bands import Values
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.kernels.variances import variance_at
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.grids import square_numbers
from rbfgeoid.support.parametrised import Parametrised, static

Indices = NDArray[np.int_]
# A gradiometer's noise is correlated over a second or two, and a gravimeter's over minutes.
SHORTER_FOR_GRADIENTS = 16


def keys_of(names: Any) -> Indices:
    """Numbers that stand for these texts, so that JAX can compare them."""
    return hash_array(np.array([str(each) for each in names], object)).view(np.int64)


class Observations(Parametrised):
    """What a `Term` or a `Noise` is given: arrays with one entry for each value, in SI units.

    Attributes
    ----------
    value, terrain : ndarray
        The reduced value, and the share that was removed for the terrain: m/s² for gravity, m for ζ,
        radians for a deflection and 1/s² for a gradient. `unit` is the size in SI of the value's usual unit.
    lat, lon, height : ndarray
        The place, in degrees, and its normal height in m. `xyz` is Earth-centred, in m, and `axes`
        (values, 3, 3) are east, north and up in that frame.
    normal_gravity : ndarray
        In m/s².
    group, survey, track : ndarray of int
        Numbers from 0: of each quantity of each data set; of each survey in those; of each track, or −1.
        Data sets that name the same survey count as one. `on_track` and `in_survey` go by the files' names.
    along, progress : ndarray
        How far along its track a value lies: in m, and from −1 to 1.
    relative_variance : ndarray
        Of the noise within a survey, from the stated sigmas and the screening. It is one by default.
    sigma : ndarray
        The stated sigma, or zero.
    off_ground, relief : ndarray
        For gravity on land, in m: the height above the DEM, and the sd of the DEM's heights around the station.
        Without a DEM, the nearest stations stand in for one.
    """

    value: Floats
    terrain: Floats
    quantity: Indices
    unit: Floats
    sites: Sites
    height: Floats
    normal_gravity: Floats
    # Metres east and north, on the horizon of the most central row.
    plane: Floats
    group: Indices
    survey: Indices
    track: Indices
    along: Floats
    progress: Floats
    drifts: NDArray[np.bool_]
    survey_key: Indices
    track_key: Indices
    # The sd of the filter along the track, in m, and the track's azimuth in radians.
    smear: Floats
    heading: Floats
    # For the sea surface: one at the coast, and zero on the open sea.
    coast: Floats
    relative_variance: Floats
    sigma: Floats
    off_ground: Floats
    relief: Floats
    # For gravity on a DEM: the height above the stations around it, and the rms of their `off_ground`, in m.
    rise: Floats
    dem_error: Floats
    # What a tuned `Noise` gives: the variance of the white noise, and (rows, lengths) of that along the track.
    noise: Floats
    track_noise: Floats
    frame: Frame
    kinds: tuple[str, ...] = static(())

    @classmethod
    def at(cls, frame: Frame, sites: Sites, names: NDArray[np.str_], **known: Any) -> "Observations":
        """Of the quantities with these names. What is not `known` is zero."""
        kinds, inverse = np.unique(names, return_inverse=True)
        quantity = np.array([number_of(each) for each in kinds], int)[inverse]
        blank: dict[str, Any] = {each.name: np.zeros(len(sites), int) for each in fields(cls)}
        blank |= {
            "quantity": quantity,
            "unit": np.array([each.size for each in FUNCTIONALS.values()])[quantity],
        }
        blank |= known | {"frame": frame, "sites": sites, "kinds": tuple(kinds.tolist())}
        return cls(**blank)

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        return f"Observations({len(self):,} values of {', '.join(self.kinds)})"

    def take(self, index: Any) -> "Observations":
        """Some of the rows."""
        own = {each.name: getattr(self, each.name)[index] for each in fields(self)[:-2]}
        kinds = sorted(list(FUNCTIONALS)[each] for each in np.unique(own["quantity"]))
        return self.changed(**own, kinds=tuple(kinds))

    def holds(self, *names: str) -> Any:
        """Whether each value is of one of these quantities, such as "anomaly", "zeta", "xi", "dd" or "sea_surface"."""
        return sum(self.quantity == number_of(name) for name in names) > 0

    def on_track(self, *names: str) -> Any:
        """Whether each value lies on one of the tracks that its file gives these names."""
        return self._is_named("track", names)

    def in_survey(self, *names: str) -> Any:
        """Likewise for surveys."""
        return self._is_named("survey", names)

    def _is_named(self, label: str, names: Sequence[str]) -> Any:
        return sum(getattr(self, f"{label}_key") == key for key in keys_of(names)) > 0

    def unfiltered(self) -> tuple["Observations", sparse.csr_array | None]:
        """The points that the values' filters smooth, and the (values, points) matrix of that, if any has a filter."""
        if not self.smear.any():
            return self, None
        value, ahead, smoothing = along_filter(self.smear, self.heading)
        points, sites = self.take(value), self.sites[value]
        direction = sites.direction + (sites.horizon * ahead.conj()[:, None]).real / sites.radius[:, None]
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return points.changed(sites=Sites(direction, sites.radius, sites.axes)), smoothing

    def for_tables(self) -> Values:
        """What a table of covariances needs of them."""
        return Values.at(self.sites, self.names, self.smear, self.heading)

    @property
    def lat(self) -> Floats:
        up, xp = self.sites.axes[:, 2], self.value.__array_namespace__()
        return xp.atan2(up[:, 2], xp.hypot(up[:, 0], up[:, 1])) * (180 / np.pi)

    @property
    def lon(self) -> Floats:
        east = self.sites.axes[:, 0]
        return self.value.__array_namespace__().atan2(-east[:, 0], east[:, 1]) * (180 / np.pi)

    @property
    def xyz(self) -> Floats:
        return self.sites.xyz + self.frame.centre

    @property
    def axes(self) -> Floats:
        return self.sites.axes

    @property
    def names(self) -> NDArray[np.str_]:
        return np.array(list(FUNCTIONALS))[self.quantity]

    @property
    def commonest(self) -> str:
        return max(self.kinds, key=lambda name: self.holds(name).sum())

    @property
    def along_noise(self) -> Floats:
        """`along`, on the scale of the lengths of the noise along tracks."""
        gradients = [name for name, each in FUNCTIONALS.items() if each.power > 1]
        return self.along * (1 + (SHORTER_FOR_GRADIENTS - 1) * self.holds(*gradients))

    @property
    def total_noise(self) -> Floats:
        return self.noise + self.track_noise.sum(axis=1)

    def squares(self, side: float, *labels: Indices) -> Indices:
        """Number the rows alike that share a square of so many radians, and these labels."""
        return square_numbers(self.plane, side * self.frame.radius, *labels)

    def variances_of(self, spectrum: Floats) -> Floats:
        """Each row's variance under these potential degree variances."""
        found = np.zeros(len(self))
        for name in self.kinds:
            own = self.holds(name)
            found[own] = variance_at(spectrum, name, self.frame.radius, self.sites.radius[own])
        return found


class AllObservations(Observations):
    """Those of a whole fit, among which each name that a term asks for has to be."""

    def _is_named(self, label: str, names: Sequence[str]) -> Any:
        for name, key in zip(names, keys_of(names), strict=True):
            if key not in getattr(self, f"{label}_key"):
                raise InputError(f"No value has the {label} {name!r}. Give a name from the column `{label}`.")
        return Observations._is_named(self, label, names)
