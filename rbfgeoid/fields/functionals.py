"""The registry of what can be observed. Each functional is a sum of derivatives of the disturbing potential T.

Its effect on a kernel, its variance and its value in any field all follow from that sum.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.reference import ARCSECOND, MEAN_RADIUS, MGAL
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.settings import Between, Checked, OneOf, Positive, checked

EOTVOS = 1e-9


class Profile(NamedTuple):
    """What a part of a functional makes of the degree n of T: polynomial(n) (∂north + i ∂east)^spin / r^power.

    The derivatives are by angle. The part is the real part of that, times an amplitude which gives it its azimuth.
    """

    spin: int
    power: int
    polynomial: tuple[float, ...] = (1.0,)

    def factors(self, degrees: Floats) -> Floats:
        return np.polyval(self.polynomial, degrees).astype(float)


# The amplitudes of some values in each profile.
Parts = dict[Profile, NDArray]

# Each derivative toward north, east and down, as spin, polynomial and amplitude. Laplace's equation gives nn and ee.
_DERIVATIVES: dict[str, list[tuple[int, tuple[float, ...], complex]]] = {
    "T": [(0, (1,), 1)],
    "d": [(0, (1, 1), 1)],
    "n": [(1, (1,), 1)],
    "e": [(1, (1,), -1j)],
    "dd": [(0, (1, 3, 2), 1)],
    "nd": [(1, (1, 2), 1)],
    "ed": [(1, (1, 2), -1j)],
    "ne": [(2, (1,), -0.5j)],
    "nn": [(0, (1, 3, 2), -0.5), (2, (1,), 0.5)],
    "ee": [(0, (1, 3, 2), -0.5), (2, (1,), -0.5)],
}
# From north, east and down to a field's east, north and up.
_AXES = {"n": (0, 1, 0), "e": (1, 0, 0), "d": (0, 0, -1)}


def _order(derivative: str) -> int:
    return len(derivative.strip("T"))


@dataclass(frozen=True, kw_only=True)
class Functional(Checked):
    """An observable, as a sum of derivatives of the disturbing potential T. `add_functional` makes it known.

    Parameters
    ----------
    title : str
        Its name in the report.
    derivatives : dict
        The factor on each of "T" itself; its first derivatives "n", "e" and "d" toward north, east and down; and its
        second ones "nn", "ee", "dd", "ne", "nd" and "ed". Each is divided by the Earth's radius r once for every order
        that it has less than the highest. So the gravity anomaly, −∂T/∂r − 2T/r, is `{"d": 1, "T": -2}`.
    unit : str
        That of its values.
    size : float
        One `unit` in SI.
    limit : float
        In its unit: a value beyond ± this is refused as a slip.
    least_blunder : float
        In its unit: the screening rejects no value that is nearer than this to what its neighbours predict.
    bias, track_bias : float
        In its unit: the sd of a survey's bias, and the typical one of a track's. Zero means that there is none.
    over_gravity : bool
        Whether the sum is divided by normal gravity, as for a height anomaly or a deflection.

    Examples
    --------
    >>> rg.Functional(title="curvature", derivatives={"nn": 1, "ee": -1}, unit="E", size=1e-9, limit=5000).power
    2
    """

    title: str
    derivatives: Mapping[Annotated[str, OneOf(_DERIVATIVES)], Annotated[float, Between(-1e30, 1e30)]]
    unit: str
    size: Positive
    limit: Positive
    least_blunder: Annotated[float, Between(0, 1e30)] = 0.0
    bias: Annotated[float, Between(0, 1e30)] = 0.0
    track_bias: Annotated[float, Between(0, 1e30)] = 0.0
    over_gravity: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.parts:
            raise InputError(f"derivatives = {dict(self.derivatives)} add up to zero. Give others.")

    @property
    def _great_error(self) -> float:
        """In its unit: the least blunder, or a share of the limit where none is given."""
        return self.least_blunder or self.limit / 500

    @property
    def power(self) -> int:
        """The highest order among its derivatives."""
        return max(map(_order, self.derivatives), default=0)

    @cached_property
    def parts(self) -> dict[Profile, complex]:
        found: dict[Profile, complex] = {}
        radial = np.zeros(1)
        for name, factor in self.derivatives.items():
            for spin, polynomial, amplitude in _DERIVATIVES[name]:
                if spin:
                    profile = Profile(spin, self.power, polynomial)
                    found[profile] = found.get(profile, 0) + factor * amplitude
                else:
                    radial = np.polyadd(radial, factor * np.real(amplitude) * np.array(polynomial))
        if len(radial := np.trim_zeros(radial, "f")):
            found[Profile(0, self.power, tuple((radial / radial[0]).tolist()))] = radial[0]
        return {profile: amplitude for profile, amplitude in found.items() if amplitude}

    def of(self, disturbing: Floats, tensor: Floats | None, height: Floats, normal_gravity: Floats) -> Floats:
        """In SI, from (points, 4) T and its gradient east, north and up; and its (points, 3, 3) second derivatives."""
        total = np.zeros(len(disturbing))
        for name, factor in self.derivatives.items():
            own: Any = (disturbing[:, 0], disturbing[:, 1:], tensor)[_order(name)]
            for axis in name.strip("T"):
                own = own @ _AXES[axis]
            total += factor * own / (MEAN_RADIUS + height) ** (self.power - _order(name))
        return total / normal_gravity if self.over_gravity else total


def _gradient(name: str, derivatives: Mapping[str, float] | None = None) -> Functional:
    sizes: dict[str, Any] = {"limit": 20_000, "least_blunder": 20, "bias": 100, "track_bias": 5}
    return Functional(
        title=f"gradient {name}", derivatives=derivatives or {name: 1}, unit="E", size=EOTVOS, **sizes
    )


_HEIGHT: dict[str, Any] = {
    "derivatives": {"T": 1},
    "unit": "m",
    "size": 1.0,
    "limit": 150,
    "bias": 3,
    "over_gravity": True,
}
_GRAVITY: dict[str, Any] = {"unit": "mGal", "size": MGAL, "limit": 1500, "least_blunder": 3, "bias": 30}
_DEFLECTION: dict[str, Any] = {
    "unit": "arcsec",
    "size": ARCSECOND,
    "limit": 300,
    "least_blunder": 1.5,
    "bias": 6,
    "over_gravity": True,
}
GRAVITY, TENSOR = ("anomaly", "disturbance"), ("nn", "ee", "dd", "ne", "nd", "ed")
# A value's quantity is numbered by its place here, so entries are only ever added at the end.
FUNCTIONALS: dict[str, Functional] = {
    "zeta": Functional(title="height anomaly", least_blunder=0.05, **_HEIGHT),
    "anomaly": Functional(title="gravity anomaly", derivatives={"d": 1, "T": -2}, **_GRAVITY),
    "disturbance": Functional(title="gravity disturbance", derivatives={"d": 1}, **_GRAVITY),
    "xi": Functional(title="deflection ξ", derivatives={"n": -1}, **_DEFLECTION),
    "eta": Functional(title="deflection η", derivatives={"e": -1}, **_DEFLECTION),
    **{name: _gradient(name) for name in TENSOR},
    "uv": _gradient("uv", {"nn": 0.5, "ee": -0.5}),
    "sea_surface": Functional(title="sea surface height", least_blunder=0.15, track_bias=0.05, **_HEIGHT),
}
BUILT_IN = tuple(FUNCTIONALS)
# What `predict` gives unasked.
USUAL = BUILT_IN[:5]

# What each kind of observation measures. Those of one quantity hold it as `value`, and the others by its name.
QUANTITIES_OF_KIND: dict[str, tuple[str, ...]] = {
    "gravity": ("anomaly",),
    "anomaly": ("anomaly",),
    "disturbance": ("disturbance",),
    "height_anomaly": ("zeta",),
    "deflection": ("xi", "eta"),
    "gradients": (*TENSOR, "uv"),
    "sea_surface": ("sea_surface",),
}
Kind = Annotated[str, OneOf(QUANTITIES_OF_KIND)]
_TAKEN = {
    *BUILT_IN,
    *QUANTITIES_OF_KIND,
    "bouguer",
    "potential",
    "geopotential",
    "id",
    "lat",
    "lon",
    "height",
}


def add_functional(name: str, functional: Functional) -> None:
    """Make an observable known, for the rest of this program's run.

    The name is then a `kind` for `read_observations` and for a project that `run` is given, and one of the
    `quantities` of `predict`. A stored model brings the functionals of its data along.

    Parameters
    ----------
    name : str
        Letters, digits and underscores.
    functional : Functional
        It replaces one that was added under this name before.

    Examples
    --------
    >>> rg.add_functional("pull", rg.Functional(title="pull", derivatives={"n": 1}, unit="mGal", size=1e-5, limit=900))
    """
    if not isinstance(functional, Functional) or not str(name).isidentifier() or name in _TAKEN:
        raise InputError(
            f"{name!r} cannot be added. Give a new name of letters and underscores, and a Functional."
        )
    FUNCTIONALS[name], QUANTITIES_OF_KIND[name] = functional, (name,)


def number_of(name: str) -> int:
    if name not in FUNCTIONALS:
        raise InputError(f"There is no quantity {name!r}. Give one of {', '.join(FUNCTIONALS)}.")
    return list(FUNCTIONALS).index(name)


def quantities_in(observations: xr.Dataset) -> tuple[str, ...]:
    """Those that a data set holds. Of the gradients it may have any."""
    names = QUANTITIES_OF_KIND[checked("kind", observations.attrs.get("kind"), Kind)]
    if observations.attrs["kind"] == "gradients" and not (
        names := tuple(filter(observations.__contains__, names))
    ):
        raise InputError(f"These gradients have no component. Give any of {', '.join(TENSOR)} and uv.")
    return names


def unit_of(name: str) -> tuple[str, float]:
    """With its size in SI."""
    return FUNCTIONALS[name].unit, FUNCTIONALS[name].size


def parts_of(names: NDArray[np.str_], normal_gravity: Floats) -> Parts:
    """Of values with these names. One whose name is "" has none."""
    found: Parts = {}
    for name, functional in FUNCTIONALS.items():
        if (own := names == name).any():
            scale = own / normal_gravity if functional.over_gravity else own * 1.0
            for profile, amplitude in functional.parts.items():
                found[profile] = found.get(profile, 0) + amplitude * scale
    return found


def divisors_of(names: NDArray[np.str_], normal_gravity: Floats) -> Floats:
    return np.where(
        np.isin(names, [name for name, each in FUNCTIONALS.items() if each.over_gravity]), normal_gravity, 1
    )
