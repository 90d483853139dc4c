"""Geopotential numbers, and the heights that follow from them."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MGAL, Reference, mean_normal_gravity
from rbfgeoid.earth.tides import check_tide_system, levelled_shift
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.points import column, source_of

SYSTEMS = ("geopotential", "dynamic", "normal", "helmert", "orthometric")
# Normal gravity at 45°, and Poincaré and Prey's gradient of mean gravity in rock of 2670 kg/m³.
DYNAMIC_GRAVITY, HELMERT_GRADIENT = 9.806199, 0.0424 * MGAL
# Wirth's standard deviation of mean gravity from mass models: a constant, and a part per metre of height.
MEAN_GRAVITY_SD = (1.5 * MGAL, 1.26e-3 * MGAL)


def _divisor(points: xr.Dataset, system: str, height: Floats) -> Floats:
    """The gravity by which a geopotential number is divided, in m/s²."""
    purpose = f"a {system} height"
    match system:
        case "geopotential":
            return np.ones_like(height)
        case "dynamic":
            return np.full_like(height, DYNAMIC_GRAVITY)
        case "normal":
            return mean_normal_gravity(column(points, "lat", purpose), height)
        case "helmert":
            return column(points, "gravity", purpose) * MGAL + HELMERT_GRADIENT * height
        case "orthometric":
            return column(points, "mean_gravity", purpose) * MGAL
    raise InputError(f"the height system {system!r} is unknown. Use {', '.join(SYSTEMS)}.")


def to_geopotential(points: xr.Dataset, system: str, height: Floats) -> Floats:
    return height * _divisor(points, system, height)


def from_geopotential(points: xr.Dataset, system: str, number: Floats) -> Floats:
    height = number / DYNAMIC_GRAVITY
    # Each pass gains three digits, even at 9 km.
    for _ in range(4):
        height = number / _divisor(points, system, height)
    return height


def geopotential_shift(lat: Floats, source: str, target: str) -> Floats:
    """What to add to a geopotential number, in m²/s², to take it from one tide system to another."""
    systems = check_tide_system(source), check_tide_system(target)
    return levelled_shift(lat, *systems) * Reference().normal_gravity(lat, 0 * lat)


def convert_height_system(
    points: xr.Dataset, source: str, target: str, *, tide_system: str | None = None
) -> xr.Dataset:
    """Convert among geopotential numbers and four kinds of height.

    The systems are "geopotential" in m²/s², and "dynamic", "normal", "helmert" and "orthometric" in m. Normal
    heights need the points' `lat`, Helmert's their `gravity` in mGal, and orthometric ones their `mean_gravity`
    in mGal, as `plumb_line` gives it.

    Parameters
    ----------
    points : xarray.Dataset
        With the given values under the name of their system, or else under `height`.
    source : str
        The system of the given values.
    target : str
        The system that is wanted.
    tide_system : str, optional
        The tide system of the result. The points must then state their own, in an attribute of this name.

    Returns
    -------
    xarray.Dataset
        A copy with a variable named as the target. If the source has a `_sigma`, the target gets one. It includes
        the error of mean gravity, which is `mean_gravity_sigma`, or else Wirth's (1990) for a mass model.

    Examples
    --------
    >>> point = xr.Dataset({"lat": ("point", [62.0]), "height": ("point", [1000.0])})
    >>> print(f"{rg.convert_height_system(point, 'normal', 'dynamic').dynamic[0]:.3f}")
    1001.323
    """
    name = source if source in points else "height"
    given = column(points, name, "the conversion")
    number = to_geopotential(points, source, given)
    if tide_system:
        if "tide_system" not in points.attrs:
            raise bad_file(
                source_of(points),
                "they state no tide system. Set their attribute tide_system.",
            )
        number = number + geopotential_shift(
            column(points, "lat", "a tide system"), points.attrs["tide_system"], tide_system
        )
        points = points.assign_attrs(tide_system=tide_system)
    found, dims = from_geopotential(points, target, number), points[name].dims
    units = {"units": "m2/s2" if target == "geopotential" else "m"}
    points = points.assign({target: (dims, found, units)})
    if f"{name}_sigma" not in points:
        return points
    variance = (points[f"{name}_sigma"].to_numpy() * _divisor(points, source, given)) ** 2
    if "orthometric" in {source} ^ {target}:
        height = number / DYNAMIC_GRAVITY
        sd = np.hypot(MEAN_GRAVITY_SD[0], MEAN_GRAVITY_SD[1] * height)
        variance += (
            height
            * (points["mean_gravity_sigma"].to_numpy() * MGAL if "mean_gravity_sigma" in points else sd)
        ) ** 2
    return points.assign(
        {f"{target}_sigma": (dims, np.sqrt(variance) / _divisor(points, target, found), units)}
    )


def geopotential_differences(gravity: Floats, other_gravity: Floats, rise: Floats) -> Floats:
    """Of sections, from gravity in mGal at their two ends and their levelled rise."""
    return (gravity + other_gravity) / 2 * MGAL * rise


def levelling_corrections(line: xr.Dataset, system: str) -> xr.Dataset:
    """Correct the raw heights along a levelled line, for the level surfaces not being parallel.

    Parameters
    ----------
    line : xarray.Dataset
        The benchmarks in their order, with `gravity` in mGal and the raw levelled `height` in m, and with what
        `convert_height_system` needs for the system.
    system : str
        The kind of height that is wanted. The first height is taken to be of this kind already.

    Returns
    -------
    xarray.Dataset
        A copy with the `geopotential` numbers in m²/s², the heights in m under the system's name, and the
        `correction` that the raw heights lack. For a closed loop, the last correction is minus its raw misclosure.

    Examples
    --------
    >>> line = xr.Dataset({"height": ("point", [400.0, 1400.0]), "gravity": ("point", [980_560.0, 980_340.0])})
    >>> print(f"{rg.levelling_corrections(line, 'helmert').correction[1]:.3f}")
    0.124
    """
    gravity, raw = (column(line, name, "a levelled line") for name in ("gravity", "height"))
    steps = geopotential_differences(gravity[:-1], gravity[1:], np.diff(raw))
    number = to_geopotential(line, system, raw)[0] + np.concatenate([[0], np.cumsum(steps)])
    line = convert_height_system(
        line.assign(geopotential=(line["height"].dims, number, {"units": "m2/s2"})), "geopotential", system
    )
    return line.assign(correction=line[system] - line["height"])
