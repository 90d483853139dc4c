"""The sphere that carries the nodes."""

from dataclasses import dataclass, field

import jax
import numpy as np

from rbfgeoid.earth.reference import Reference, local_axes
from rbfgeoid.fields.quantities import Places
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import latitude_longitude, unit_vectors

# In m. Under data that all lie higher, as in orbit, the sphere goes down to the ellipsoid, where the field is wanted.
HIGHEST_SPHERE = 20e3


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sites:
    """Points seen from the sphere's centre: unit vectors, radii in m, and local east-north-up axes."""

    direction: Floats
    radius: Floats
    axes: Floats

    def __len__(self) -> int:
        return len(self.radius)

    @property
    def xyz(self) -> Floats:
        return self.direction * self.radius[:, None]

    @property
    def horizon(self) -> np.ndarray:
        """North + i east, less its part along the radius."""
        own = self.axes[:, 1] + 1j * self.axes[:, 0]
        return own - np.sum(own * self.direction, axis=1, keepdims=True) * self.direction

    def __getitem__(self, index: np.ndarray | slice) -> "Sites":
        return Sites(self.direction[index], self.radius[index], self.axes[index])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Frame:
    """A sphere that osculates the ellipsoid among the data and passes through their lowest point.

    Shifting the origin keeps a field harmonic, and keeps heights above the sphere small at any latitude.
    """

    centre: Floats
    radius: float
    reference: Reference = field(metadata={"static": True})

    @classmethod
    def under(cls, places: Places, reference: Reference) -> "Frame":
        middle = unit_vectors(places.lat, places.lon).mean(axis=0, keepdims=True)
        lat, lon = latitude_longitude(middle)
        meridian, prime = reference.curvature_radii(lat)
        centre = reference.cartesian(lat, lon, -np.sqrt(meridian * prime))[0]
        if places.ellipsoidal.min() > HIGHEST_SPHERE:
            places = places.raised(-places.ellipsoidal)
        return cls(centre, float(cls(centre, 0.0, reference).sites(places).radius.min()), reference)

    def sites(self, places: Places) -> Sites:
        xyz = self.reference.cartesian(places.lat, places.lon, places.ellipsoidal) - self.centre
        radius = np.linalg.norm(xyz, axis=1)
        return Sites(xyz / radius[:, None], radius, local_axes(places.lat, places.lon))
