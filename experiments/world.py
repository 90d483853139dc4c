"""A piece of the Earth in which EGM2008 is the truth, for closed loops on the fit alone.

The truth is synthesised by rbfgeoid's own harmonics, which the tests hold to ducc0's; no spline has a part in it.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from numpy.polynomial.legendre import legval
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

import rbfgeoid as rg
from experiments.data import fetch
from rbfgeoid.demo.world import random_coefficients
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.model.priors import Priors

CUT = 250
CORNERS = [(60.5, 2.5), (-63.5, -62.0), (60.5, 177.0), (60.5, -150.0), (-33.0, 20.0), (44.0, 0.0)]


@cache
def global_model(name: str) -> GlobalModel:
    return rg.read_ggm(fetch(f"ggm/{name}.gfc"))


def points(lat: NDArray, lon: NDArray, height: NDArray | float = 0.0) -> xr.Dataset:
    columns = zip(("lat", "lon", "height"), np.broadcast_arrays(lat, lon, height), strict=True)
    return xr.Dataset({name: ("point", values.ravel().astype(float)) for name, values in columns})


@dataclass
class World:
    """3° × 6° of the Earth, from a corner that the seed picks. A lower degree and fewer stations are quicker."""

    seed: int
    degree: int = 2190
    stations: int = 10_000
    corner: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        self.south, self.west = self.corner or CORNERS[self.seed % len(CORNERS)]
        self.truth = global_model("EGM2008").truncated(self.degree)
        # The cut truth is exact, so EGM2008's published errors are not its own.
        self.ggm = replace(self.truth.truncated(CUT), error_variances=np.full(CUT + 1, np.nan))
        inner = self.south + np.linspace(1, 2, 13)[:, None], self.west + np.linspace(1, 5, 25)
        self.inner = self.truth.predict(points(*inner))

    @classmethod
    def quick(cls, seed: int) -> "World":
        return cls(seed, degree=500, stations=700)

    def perturb_ggm(self) -> None:
        """Give it errors of the size that a GOCE model states, and let it state them."""
        variances = global_model("ITU_GGC16").error_variances[: CUT + 1]
        wrong = self.ggm.coefficients + random_coefficients(self.random, variances)
        self.ggm = replace(self.ggm, coefficients=wrong, error_variances=variances)

    def scatter(self, count: int | None = None) -> xr.Dataset:
        lat, lon = self.random.random((2, count or self.stations))
        return points(self.south + 3 * lat, self.west + 6 * lon)

    def observe(self, places: xr.Dataset, noise: NDArray | float = 1.0, kind: str = "anomaly") -> xr.Dataset:
        """Reduced observations, with white noise."""
        true = self.truth.predict(places, heights="ellipsoidal" if kind == "disturbance" else "normal")
        # An observed ξ counts from the ellipsoid's normal, from which the normal plumb line leans.
        height = places.get("height", 0.0) + true["zeta"]
        true["xi"] = true["xi"] + 0.17e-3 * height * np.sin(np.radians(2 * places["lat"]))
        names = {"xi": "xi", "eta": "eta"} if kind == "deflection" else {"value": kind}
        values = {
            to: true[name] + noise * self.random.normal(size=true[name].size) for to, name in names.items()
        }
        return self.ggm.remove(places.assign(values).assign_attrs(kind=kind))

    def long_wave_error(self, places: xr.Dataset, sd: float, is_gaussian: bool = False) -> NDArray:
        """Plane waves of degrees 20 to 150; or with the Gaussian covariance that the product assumes."""
        degree, azimuth, phase = self.random.uniform([20, 0, 0], [150, 2 * np.pi, 2 * np.pi], (40, 3)).T[
            ..., None
        ]
        if is_gaussian:
            degree = Priors.long_wave_degree * np.sqrt(-np.log((degree - 20) / 130))
        north, east = (
            np.radians(places["lat"].values),
            np.radians(places["lon"].values) * np.cos(np.radians(self.south + 1.5)),
        )
        return (
            sd
            * np.cos(degree * (north * np.cos(azimuth) + east * np.sin(azimuth)) + phase).sum(axis=0)
            / 20**0.5
        )

    @property
    def inner_places(self) -> xr.Dataset:
        return self.inner[["lat", "lon", "height"]]

    def error_mm(self, fit: rg.Field) -> float:
        """The sd of ζ's error, one degree inside the data."""
        return self._error_mm(self.zeta(fit))

    def zeta(self, fit: rg.Field) -> NDArray:
        """At the inner places. Not by `predict`, whose sigmas take longer than the values."""
        field = self.ggm + fit
        return field._zeta(field._place(self.inner_places, ellipsoidal=False))

    @property
    def region(self) -> rg.Region:
        west, east = ((self.west + each + 180) % 360 - 180 for each in (1, 5))
        return rg.Region(self.south + 1, self.south + 2, west, east)

    def _error_mm(self, zeta: NDArray) -> float:
        return round(1e3 * float(np.std(zeta - self.inner["zeta"].values)), 2)

    def limit_mm(self, data: xr.Dataset, noise: float = 1.0) -> float:
        """That of dense collocation which is told the noise and the truth's own degree variances."""
        reference, degrees = self.ggm.reference, np.arange(self.degree + 1)
        radius = float(np.sqrt(np.prod(reference.curvature_radii(self.south + 1.5))))
        variances = (
            (np.abs(self.truth.coefficients) ** 2).sum(axis=1)
            * (self.truth.gm / radius) ** 2
            * (degrees > CUT)
        )
        to_mgal, distances = 1e5 * (degrees - 1) / radius, np.linspace(0, 900e3, 9000)
        cosines = 1 - (distances / radius) ** 2 / 2
        stations, inner = (
            reference.cartesian(each["lat"].values, each["lon"].values, each["height"].values)
            for each in (data, self.inner)
        )
        covariance = np.interp(cdist(stations, stations), distances, legval(cosines, variances * to_mgal**2))
        covariance[np.diag_indices(len(stations))] += noise**2
        weights = cho_solve(cho_factor(covariance.T, overwrite_a=True), data["reduced"].values[:, 0])
        potential = (
            np.interp(cdist(inner, stations), distances, legval(cosines, variances * to_mgal)) @ weights
        )
        gamma = reference.normal_gravity(self.inner["lat"].values, self.inner["height"].values)
        return self._error_mm(self.ggm.predict(self.inner_places)["zeta"].values + potential / gamma)


def spoiled(data: xr.Dataset, error: NDArray) -> xr.Dataset:
    return data.assign(reduced=data["reduced"] + error[:, None])
