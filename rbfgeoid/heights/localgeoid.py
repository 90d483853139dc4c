"""A local geoid by collocation of deflections, gravity and height anomalies, each in a datum of its own."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import ARCSECOND, MEAN_GRAVITY, MGAL, Reference
from rbfgeoid.fields.field import Field, FieldSum
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.heights import planar
from rbfgeoid.heights.covariances import MODELS
from rbfgeoid.heights.trendsignal import TrendAndSignal
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.points import usable
from rbfgeoid.support.settings import OneOf, Positive, checked

# Wirth's noise of each quantity, in its own unit, for observations that state none.
NOISE = {"zeta": 0.02, "xi": 0.5, "eta": 0.7, "anomaly": 0.5, "disturbance": 0.5}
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
    model: str = "reciprocal-distance",
    known: Field | None = None,
) -> xr.Dataset:
    """Compute a local quasigeoid by planar collocation of deflections, gravity and height anomalies.

    Each kind of data may lie in a datum of its own. ζ is in the datum of the height anomalies; without any, it is
    zero at the first point.

    Parameters
    ----------
    observations : sequence of xarray.Dataset
        Each as `read_observations` gives it. Those without a `sigma` get Wirth's (1990) noise.
    points : xarray.Dataset
        Where ζ is wanted: `lat` and `lon` in degrees, and perhaps a `height` in m.
    length : float
        The characteristic length of the covariance model, in m.
    deflection_sd : float
        The standard deviation of the deflections' signal, in arc-seconds.
    model : str
        The covariance model, "reciprocal-distance" or "markov3".
    known : Field, optional
        Masses or other fields, to remove before the collocation and restore after it.

    Returns
    -------
    xarray.Dataset
        A copy of the points with `zeta` and `zeta_sigma` in m. Its attribute `offsets` holds the offsets that are
        found between the datums, in m, arc-seconds and mGal.

    Examples
    --------
    A deflection of 2″ to the north at three stations makes ζ fall by 9.7 mm in each km northward.

    >>> columns = {"lat": [46.0, 46.01, 46.02], "lon": [8.0, 8.02, 8.0], "height": [0.0] * 3}
    >>> places = xr.Dataset({name: ("point", values) for name, values in columns.items()})
    >>> seen = places.assign(xi=("point", [2.0] * 3), eta=("point", [0.0] * 3)).assign_attrs(kind="deflection")
    >>> found = rg.local_geoid([seen], places, length=3000, deflection_sd=1.5)
    >>> print(f"{found.zeta[2]:.3f} ± {found.zeta_sigma[2]:.3f} m")
    -0.022 ± 0.006 m
    """
    model = checked("model", model, Annotated[str, OneOf(MODELS)])
    length = checked("length", length, Positive)
    deflection_sd = checked("deflection_sd", deflection_sd, Positive)
    known = known or FieldSum((), Reference())
    rows = []
    for data in map(known.remove, observations):
        data = usable(data)
        for name in data["quantity"].to_numpy():
            size = FUNCTIONALS[name].size / (MEAN_GRAVITY if _ROW[name] == 3 else 1)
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
    fit = TrendAndSignal.fit(among + np.diag(noise**2), columns[:, kept], value)
    cross, slopes = (
        covariances(targets[:, None], own)[0, kind, :, index].T,
        trend(targets, np.zeros(len(targets)))[:, kept],
    )
    prior, zeta = covariances(targets, targets)[0, 0], restored["zeta"].to_numpy()
    if not counts[0]:
        prior = prior + prior[0] - 2 * covariances(targets, targets[:1])[0, 0]
        cross, slopes, zeta = cross - cross[0], slopes - slopes[0], zeta - zeta[0]
    sizes = {"m": 1.0, "arcsec": ARCSECOND, "mGal": MGAL / MEAN_GRAVITY}
    offsets = {
        name: float(each / sizes[_OFFSETS[name]])
        for name, each in zip(np.array([*_OFFSETS])[kept].tolist(), fit.parameters, strict=True)
    }
    dims, metres = points["lat"].dims, {"units": "m"}
    return points.assign(
        zeta=(dims, zeta + fit.predict(cross, slopes), metres),
        zeta_sigma=(dims, np.sqrt(fit.variances(cross, slopes, prior)), metres),
    ).assign_attrs(offsets=offsets)
