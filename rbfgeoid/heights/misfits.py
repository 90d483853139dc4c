"""The statistics of misfits to GNSS/levelling, as they are published."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, stdtrit

from rbfgeoid.earth.reference import ELLIPSOIDS, MEAN_RADIUS
from rbfgeoid.earth.region import near_longitude
from rbfgeoid.support.compute import Floats

_SHIFT = ("1", "cos φ cos λ", "cos φ sin λ", "sin φ")
# The terms of each fit, by their number.
FITS = {
    1: ("1",),
    3: ("1", "north", "east"),
    4: _SHIFT,
    5: (*_SHIFT, "sin² φ"),
    7: (*_SHIFT, "cos φ sin φ cos λ / W", "cos φ sin φ sin λ / W", "sin² φ / W"),
}
CONFIDENCE = 0.95
# A sound point is called suspect in one data set of so many, and at most this share of all points ever is.
FALSE_ALARMS, MOST_SUSPECT = 20, 0.2
# So many blunders of one size can hide each other, and still be found.
MOST_HIDDEN = 5


def statistics(values: Floats, unit: str = "m", parameters: int = 1) -> dict[str, Any]:
    """The sd is over n − 1. Its interval allows for the fitted `parameters`, and is for independent errors."""
    freedom, squares = len(values) - parameters, float(np.sum((values - values.mean()) ** 2))
    tails = (1 + CONFIDENCE * np.array([1, -1])) / 2
    found = {
        "mean": float(values.mean()),
        "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
        "rms": float(np.sqrt(np.mean(values**2))),
        "min": float(values.min()),
        "max": float(values.max()),
        "sd_interval": np.sqrt(squares / chdtri(freedom, 1 - np.array(tails))).tolist()
        if freedom > 0
        else None,
    }
    return {f"{name}_{unit}": value for name, value in found.items()}


def design(lat: Floats, lon: Floats, count: int) -> Floats:
    """North and east are in units of 1,000 km from the points' middle, so that their parameters are in mm/km."""
    phi, lam = np.radians(lat), np.radians(near_longitude(lon, lon[0]))
    sine, x, y = np.sin(phi), np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam)
    w = np.sqrt(1 - ELLIPSOIDS["GRS80"].first_eccentricity ** 2 * sine**2)
    north, east = MEAN_RADIUS / 1e6 * np.array([phi - phi.mean(), (lam - lam.mean()) * np.cos(phi.mean())])
    columns = {1: [], 3: [north, east], 4: [x, y, sine], 5: [x, y, sine, sine**2]}
    columns[7] = [x, y, sine, x * sine / w, y * sine / w, sine**2 / w]
    return np.column_stack([np.ones(len(lat)), *columns[count]])


def fit(lat: Floats, lon: Floats, values: Floats, count: int) -> dict[str, Any] | None:
    """The statistics of what least squares leaves; None if the points cannot tell the terms apart."""
    left, sizes, right = np.linalg.svd(design(lat, lon, count), full_matrices=False)
    if len(values) <= count or sizes[-1] < 1e-14 * sizes[0]:
        return None
    residuals, redundancy = values - left @ (values @ left), 1 - np.sum(left**2, axis=1)
    inverse, variance = right.T / sizes, residuals @ residuals / (len(values) - count)
    held_out = float(np.sqrt(np.mean((residuals / redundancy) ** 2))) if redundancy.min() > 1e-9 else None
    return statistics(residuals, parameters=count) | {
        "leave_one_out_rms_m": held_out,
        "terms": list(FITS[count]),
        "parameters": (inverse @ (values @ left)).tolist(),
        "parameter_sigmas": np.sqrt(variance * np.sum(inverse**2, axis=1)).tolist(),
    }


def suspects(lat: Floats, lon: Floats, values: Floats) -> NDArray[np.bool_]:
    """The points that lie too far from the plane of the others. The worst are set aside in turn."""
    plane, rest, found = design(lat, lon, 3), np.arange(len(values)), 0
    aside: list[int] = []
    while len(aside) < min(MOST_SUSPECT * len(values), found + MOST_HIDDEN) and len(rest) > 6:
        left, sizes, _ = np.linalg.svd(plane[rest], full_matrices=False)
        left = left[:, sizes > 1e-9 * sizes[0]]
        residuals, freedom = values[rest] - left @ (values[rest] @ left), len(rest) - left.shape[1] - 1
        shares = residuals**2 / np.maximum(1 - np.sum(left**2, axis=1), 1e-6)
        worst = int(shares.argmax())
        # Heights are written to a tenth of a millimetre at best.
        variance = max((residuals @ residuals - shares[worst]) / freedom, 1e-8)
        aside.append(rest[worst])
        # Each further chance to find a blunder is a chance of a false alarm, so it gets a smaller share.
        level = 0.5 / FALSE_ALARMS / len(rest) / 2 ** (len(aside) - found)
        if shares[worst] > variance * stdtrit(freedom, level) ** 2:
            found = len(aside)
        rest = np.delete(rest, worst)
    return np.isin(np.arange(len(values)), aside[:found])


def against_sigma(values: Floats, sigma: Floats, own: Floats, shared: float) -> dict[str, Any]:
    """Whether the misfits scatter as the grid's `sigma` and the points' `own` say.

    `shared` is the variance that all points have in common, and that goes with their mean.
    """
    variances = np.maximum(sigma**2 - shared, 0) + own**2
    expected, (low, high) = float(np.sqrt(variances.mean())), statistics(values)["sd_interval_m"]
    return {
        "grid_rms_m": float(np.sqrt(np.mean(sigma**2))),
        "points_rms_m": float(np.sqrt(np.mean(own**2))) or None,
        "expected_sd_m": expected,
        "misfits_are": "larger" if expected < low else "smaller" if expected > high else "as expected",
        "unexplained_m": float(np.sqrt(max(values.var(ddof=1) - expected**2, 0))),
        "within_two_sigma": float(np.mean((values - values.mean()) ** 2 <= 4 * variances)),
    }
