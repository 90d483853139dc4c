"""Values that no measurement on Earth can have, and their likely causes."""

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.formats.files import FilePath
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

# The unit, the lowest and highest believable value, and what to do about one beyond them.
LIMITS = {
    "lat": ("deg", -90, 90, "Latitude and longitude may be swapped: name the columns in their order."),
    "lon": ("deg", -360, 360, "Give degrees east."),
    "height": ("m", -11_100, 1e6, "Give metres, or name the unit, as in H [ft]."),
    "gravity": ("mGal", 950_000, 990_000, 'Give mGal. If these are anomalies, set kind = "anomaly".'),
    "anomaly": ("mGal", -900, 1500, "Give mGal, or name the unit, as in dg [µm/s2] or dg [µGal]."),
    "zeta": ("m", -150, 150, "Give a height anomaly in metres, or name the unit, as in zeta [cm]."),
    "sigma": ("", 1e-12, 1e4, "Give a standard deviation above zero, in the unit of the value."),
}
LIMITS |= {"disturbance": LIMITS["anomaly"]}
GRAVITY_UNITS = {"mGal": 1.0, "m/s2": 1e5, "Gal": 1e3, "µm/s2": 0.1, "µGal": 1e-3, "nm/s2": 1e-4}


def limits_of(meaning: str) -> tuple[str, float, float, str]:
    if meaning in LIMITS:
        return LIMITS[meaning]
    functional = FUNCTIONALS[meaning]
    return (
        functional.unit,
        -functional.limit,
        functional.limit,
        f"Give the {functional.title} in {functional.unit}.",
    )


def unit_of_gravity(values: Floats) -> str | None:
    """The unit in which these values would be observed gravity."""
    low, high = np.nanpercentile(values, [25, 75])
    return next(
        (unit for unit, size in GRAVITY_UNITS.items() if low * size > 965e3 and high * size < 985e3), None
    )


def believable(values: Floats, meaning: str, path: FilePath, lines: NDArray[np.int_] | None) -> Floats:
    base, low, high, cure = limits_of(meaning)
    if not (np.fmin.reduce(values, initial=low) < low or np.fmax.reduce(values, initial=high) > high):
        return values
    bad = np.flatnonzero((values < low) | (values > high))
    if 100 * bad.size < np.isfinite(values).sum() or bad.size == 1 < values.size / 5:
        cure = "Mend the row, or empty the cell."
    elif base == "mGal" and (unit := unit_of_gravity(values)):
        cures = ['set kind = "gravity"'] * (meaning != "gravity") + [f"name the column g [{unit}]"] * (
            unit != "mGal"
        )
        cure = (
            f"The values look like observed gravity in {unit}: {', and '.join(cures or ['mend the others'])}."
        )
    elif base == "deg" and abs(values[bad[0]]) > 360:
        cure = "For projected coordinates, name the columns easting and northing, and give crs. "
        cure += "Write degrees, minutes and seconds apart, as in 61:30:15."
    message = (
        f"{meaning} {values[bad[0]]:.10g} is not between {low:,g} and {high:,g} "
        f"({bad.size:,} of {values.size:,} rows are not). {cure}"
    )
    raise bad_file(path, message, None if lines is None else lines[bad[0]])
