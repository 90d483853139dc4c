"""Local geoids from deflections: along a profile, and by collocation with gravity and geoid heights."""

from collections.abc import Callable, Sequence

import numpy as np
import pyproj
import xarray as xr
from scipy.special import ive, kve

from rbfgeoid.earth.reference import ARCSECOND, MEAN_GRAVITY, Reference
from rbfgeoid.fields.field import Field, FieldSum
from rbfgeoid.fields.quantities import UNITS
from rbfgeoid.heights import planar
from rbfgeoid.heights.collocation import Collocation
from rbfgeoid.heights.systems import column
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError

# Wirth's noise of each quantity, in its own unit, for observations that state none.
NOISE = {"zeta": 0.02, "xi": 0.5, "eta": 0.7, "anomaly": 0.5, "disturbance": 0.5}
# Covariances of ζ, ξ, η and gravity over γ, as a 4 × 4 table of arrays, for deflections of unit variance.
Table = list[list[Floats]]


def astrogeodetic_profile(line: xr.Dataset) -> xr.Dataset:
    """Add `geoid`, the rise of the geoid from the first station in m, to stations with `lat`, `lon`, `xi` and `eta`.

    The plumb line's curvature is taken from `correction`, the orthometric one of `levelling_corrections`, if the line
    has it; else from `xi_curvature` and `eta_curvature`; else it is left out.
    """
    lat, lon, xi, eta = (column(line, name, "a profile") for name in ("lat", "lon", "xi", "eta"))
    if "correction" not in line and "xi_curvature" in line:
        xi, eta = xi + line["xi_curvature"].to_numpy(), eta + line["eta_curvature"].to_numpy()
    ahead, back, length = map(
        np.array,
        pyproj.Geod(ellps="GRS80").inv(*(each.tolist() for each in (lon[:-1], lat[:-1], lon[1:], lat[1:]))),
    )
    ahead, back = np.radians(ahead), np.radians(back)
    slopes = (
        xi[:-1] * np.cos(ahead) + eta[:-1] * np.sin(ahead) - xi[1:] * np.cos(back) - eta[1:] * np.sin(back)
    )
    rise = -np.concatenate([[0], np.cumsum(slopes / 2 * ARCSECOND * length)])
    if "correction" in line:
        rise -= line["correction"].to_numpy() - line["correction"].to_numpy()[0]
    return line.assign(geoid=(line["lat"].dims, rise, {"units": "m"}))


def _table(
    nn: Floats, slope: Floats, bend: Floats, ng: Floats, gg: Floats, pull: Floats, dx: Floats, dy: Floats
) -> Table:
    return [
        [nn, -slope * dx, -slope * dy, ng],
        [slope * dx, slope - bend * dx**2, -bend * dx * dy, pull * dx],
        [slope * dy, -bend * dx * dy, slope - bend * dy**2, pull * dy],
        [ng, -pull * dx, -pull * dy, gg],
    ]


def reciprocal_distance(dx: Floats, dy: Floats, heights: Floats, length: float) -> Table:
    """`dx` and `dy` are north and east, of the first point less the second. `heights` is the sum of theirs."""
    u = length + heights
    inverse = 1 / np.sqrt(dx**2 + dy**2 + u**2)
    third, fifth = (length * inverse) ** 3, 3 * length**3 * inverse**5
    return _table(length**3 * inverse, third, fifth, u * third, u**2 * fifth - third, u * fifth, dx, dy)


def markov3(dx: Floats, dy: Floats, _: Floats, length: float) -> Table:
    """Jordan's (1972) third-order Markov model, which knows no heights."""
    q = np.maximum(np.hypot(dx, dy) / length, 1e-6)
    decay, (i0, i1, i2), (k0, k1, k2) = (
        np.exp(-q),
        *([bessel(order, q / 2) for order in range(3)] for bessel in (ive, kve)),
    )
    first = q / 2 * (1 - q**2 / 2) * (i0 * k1 - i1 * k0) + q**2 / 4 * (i0 * k0 + i1 * k1)
    second = i1 * k1 - q**2 / 12 * (3 * i0 * k0 - 2 * i1 * k1 - i2 * k2)
    nn, gg = length**2 * (3 + 3 * q + q**2) * decay, (2 + 2 * q - q**2) * decay
    return _table(nn, (1 + q) * decay, decay / length**2, 2 * length * first, gg, 3 * second / length, dx, dy)


MODELS: dict[str, Callable[[Floats, Floats, Floats, float], Table]] = {
    "reciprocal_distance": reciprocal_distance,
    "markov3": markov3,
}
_ROW = {"zeta": 0, "xi": 1, "eta": 2, "anomaly": 3, "disturbance": 3}
_OFFSETS = {
    "zeta": "m",
    "xi": "arcsec",
    "eta": "arcsec",
    "gravity": "mGal",
    "tilt_north": "arcsec",
    "tilt_east": "arcsec",
}


def local_geoid(
    observations: Sequence[xr.Dataset],
    points: xr.Dataset,
    *,
    length: float,
    deflection_sd: float,
    model: str = "reciprocal_distance",
    known: Field | None = None,
) -> xr.Dataset:
    """Add `zeta` and `zeta_sigma` to points, by planar collocation of deflections, gravity and height anomalies.

    Each kind may lie in a datum of its own; the attribute `offsets` holds what is found. ζ is in the datum of the
    height anomalies, or without any it is zero at the first point.

    Parameters
    ----------
    length, deflection_sd : of the covariance `model`, "reciprocal_distance" or "markov3", in m and arc-seconds.
    known : masses or other fields, to remove before and restore after.
    """
    if model not in MODELS or not (length > 0 and deflection_sd > 0):
        raise InputError(
            f"Give a length and a deflection_sd above zero, and one of the models {', '.join(MODELS)}."
        )
    known = known or FieldSum((), Reference())
    rows = []
    for data in map(known.remove, observations):
        data = data.isel(point=data["reason"].to_numpy() == "")
        for name in data["quantity"].to_numpy():
            size = UNITS[name][1] / (MEAN_GRAVITY if _ROW[name] == 3 else 1)
            noise = data["sigma"] if "sigma" in data else NOISE[name]
            rows.append(
                np.broadcast_arrays(
                    data["lat"],
                    data["lon"],
                    data["normal_height"],
                    _ROW[name],
                    size * data["reduced"].sel(quantity=name),
                    size * noise,
                )
            )
    lat, lon, height, kind, value, noise = np.hstack(rows)
    to_map, restored = planar.map_of(lat, lon), known.predict(points)
    own = np.column_stack([1000 * to_map(lat, lon), height - height.min()])
    above = points["height"].to_numpy() - height.min() if "height" in points else 0 * points["lat"].to_numpy()
    targets = np.column_stack(
        [1000 * to_map(points["lat"].to_numpy(), points["lon"].to_numpy()), np.maximum(above, -length / 3)]
    )

    def covariances(first: Floats, second: Floats) -> Floats:
        east, north = first[..., 0] - second[..., 0], first[..., 1] - second[..., 1]
        return (deflection_sd * ARCSECOND) ** 2 * np.array(
            MODELS[model](north, east, first[..., 2] + second[..., 2], length)
        )

    def trend(places: Floats, kind: Floats) -> Floats:
        """The slope of ζ is the deflections' offset plus a tilt between the two datums."""
        slopes = -places[:, 1::-1] * (kind == 0)[:, None]
        return np.column_stack([kind == 0, slopes + (kind[:, None] == [1, 2]), kind == 3, slopes])

    columns, kind, index = trend(own, kind), kind.astype(int), np.arange(len(kind))
    # An offset needs data of its kind; a tilt needs deflections, and three height anomalies.
    counts = np.bincount(kind, minlength=4)
    kept = np.array(
        [
            counts[0] > 0,
            *[counts[1] > 0 or counts[0] > 2] * 2,
            counts[3] > 0,
            *[counts[1] > 0 and counts[0] > 2] * 2,
        ]
    )
    among = covariances(own[:, None], own)[kind[:, None], kind, index[:, None], index]
    fit = Collocation.fit(among + np.diag(noise**2), columns[:, kept], value)
    cross, slopes = (
        covariances(targets[:, None], own)[0, kind, :, index].T,
        trend(targets, np.zeros(len(targets)))[:, kept],
    )
    prior, zeta = covariances(targets, targets)[0, 0], restored["zeta"].to_numpy()
    if not counts[0]:
        prior = prior + prior[0] - 2 * covariances(targets, targets[:1])[0, 0]
        cross, slopes, zeta = cross - cross[0], slopes - slopes[0], zeta - zeta[0]
    sizes = {"m": 1.0, "arcsec": ARCSECOND, "mGal": UNITS["anomaly"][1] / MEAN_GRAVITY}
    offsets = {
        name: float(each / sizes[_OFFSETS[name]])
        for name, each in zip(np.array([*_OFFSETS])[kept].tolist(), fit.parameters, strict=True)
    }
    dims, metres = points["lat"].dims, {"units": "m"}
    return points.assign(
        zeta=(dims, zeta + fit.predict(cross, slopes), metres),
        zeta_sigma=(dims, np.sqrt(fit.variances(cross, slopes, prior)), metres),
    ).assign_attrs(offsets=offsets)
