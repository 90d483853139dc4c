"""Geopotential numbers, and the heights that follow from them."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MGAL, Reference
from rbfgeoid.earth.tides import check_tide_system, crust_shift, zeta_shift
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.points import column, source_of

SYSTEMS = ("geopotential", "dynamic", "normal", "helmert", "orthometric")
# Normal gravity at 45°, and Poincaré and Prey's gradient of mean gravity in rock of 2670 kg/m³.
DYNAMIC_GRAVITY, HELMERT_GRADIENT = 9.806199, 0.0424 * MGAL
# Wirth's standard deviation of mean gravity from mass models: a constant, and a part per metre of height.
MEAN_GRAVITY_SD = (1.5 * MGAL, 1.26e-3 * MGAL)


def mean_normal_gravity(lat: Floats, height: Floats) -> Floats:
    """From the ellipsoid up to a normal height, by Simpson's rule."""
    low, middle, high = (Reference().normal_gravity(lat, share * height) for share in (0, 0.5, 1))
    return (low + 4 * middle + high) / 6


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
    return (crust_shift(lat, *systems) - zeta_shift(lat, *systems)) * Reference().normal_gravity(lat, 0 * lat)


def convert_height_system(
    points: xr.Dataset, source: str, target: str, *, tide_system: str | None = None
) -> xr.Dataset:
    """Add the variable `target` to a copy of the points, from the variable `source`, or else from `height`.

    The systems are "geopotential" (m²/s²), "dynamic", "normal" (needs `lat`), "helmert" (needs `gravity`, mGal) and
    "orthometric" (needs `mean_gravity`, as from `plumb_line`). If the source has a `_sigma`, the target gets one.
    That of mean gravity is `mean_gravity_sigma`, or else Wirth's for a mass model.

    With `tide_system`, the result is taken there from the points' attribute of that name.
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
    """Correct a levelled line, whose points have `gravity` in mGal and their raw levelled `height`.

    The first height is taken to be in the `system`. Adds `geopotential`, the heights under the system's name, and
    their `correction`, which is what the raw heights lack. For a closed loop, the last one is minus its raw misclosure.
    """
    gravity, raw = (column(line, name, "a levelled line") for name in ("gravity", "height"))
    steps = geopotential_differences(gravity[:-1], gravity[1:], np.diff(raw))
    number = to_geopotential(line, system, raw)[0] + np.concatenate([[0], np.cumsum(steps)])
    line = convert_height_system(
        line.assign(geopotential=(line["height"].dims, number, {"units": "m2/s2"})), "geopotential", system
    )
    return line.assign(correction=line[system] - line["height"])
