"""From GNSS coordinates to a national system."""

from dataclasses import dataclass
from typing import Annotated

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.spatial.distance import cdist

from rbfgeoid.earth.reference import ARCSECOND, Reference, local_axes
from rbfgeoid.heights.adjustment import Misfits, adjust_nonlinear
from rbfgeoid.heights.graph import look_up
from rbfgeoid.heights.trendsignal import TrendAndSignal
from rbfgeoid.support.compute import Floats, in_threads
from rbfgeoid.support.errors import InputError, listed
from rbfgeoid.support.points import column
from rbfgeoid.support.settings import OneOf, checked

_SCALES = {
    3: [],
    6: [],
    7: ["scale"],
    8: ["scale_horizontal", "scale_up"],
    9: ["scale_east", "scale_north", "scale_up"],
}


@dataclass(frozen=True)
class Transformation:
    """X = matrix @ x + translation, between Earth-centred coordinates, as `fit_transformation` returns it.

    Attributes
    ----------
    matrix : numpy.ndarray
        (3, 3) rotation and scale.
    translation : numpy.ndarray
        (3,) shift in m, at the Earth's centre.
    parameters : dict
        `x`, `y` and `z` in m, at the control points' centroid; `rx`, `ry` and `rz` in arc-seconds, which turn the
        frame; and the scales in ppm. The twelve-parameter form has `m11` to `m33`, less the identity, in ppm.
    sigmas : dict
        The standard deviations of the parameters, in the same units.
    residuals : xarray.Dataset
        The target less the transformed source at each control point, as `east`, `north` and `up` in m.
    """

    matrix: Floats
    translation: Floats
    parameters: dict[str, float]
    sigmas: dict[str, float]
    residuals: xr.Dataset

    def apply(self, points: xr.Dataset) -> xr.Dataset:
        """Transform points into the target's frame.

        Parameters
        ----------
        points : xarray.Dataset
            With Earth-centred `x`, `y` and `z` in m.

        Returns
        -------
        xarray.Dataset
            A copy with the transformed `x`, `y` and `z`. `fit_transformation` has an example.
        """
        moved = _xyz(points) @ self.matrix.T + self.translation
        return points.assign(
            {
                name: (points["x"].dims, each, {"units": "m"})
                for name, each in zip("xyz", moved.T, strict=True)
            }
        )


def rotation(angles: Array) -> Array:
    """R₃R₂R₁, which turns the frame."""
    (cx, cy, cz), (sx, sy, sz) = jnp.cos(angles), jnp.sin(angles)
    about_x, about_y = (
        jnp.array([[1, 0, 0], [0, cx, sx], [0, -sx, cx]]),
        jnp.array([[cy, 0, -sy], [0, 1, 0], [sy, 0, cy]]),
    )
    return jnp.array([[cz, sz, 0], [-sz, cz, 0], [0, 0, 1]]) @ about_y @ about_x


def _xyz(points: xr.Dataset) -> Floats:
    return np.column_stack([column(points, name, "a transformation") for name in "xyz"])


def _ellipsoidal(points: xr.Dataset) -> Floats:
    return Reference().level.cartesian_to_geodetic(tuple(_xyz(points).T))[2]


def horizon_at(xyz: Floats) -> Floats:
    """(points, 3, 3) east, north and up at Earth-centred positions."""
    lon, lat, _ = Reference().level.cartesian_to_geodetic(tuple(xyz.T))
    return local_axes(lat, lon)


def _common(source: xr.Dataset, target: xr.Dataset, fewest: int) -> tuple[xr.Dataset, xr.Dataset]:
    ids = pd.Index(source["id"].to_numpy().astype(str)).intersection(
        target["id"].to_numpy().astype(str), sort=False
    )
    if len(ids) < fewest:
        raise InputError(
            f"The transformation needs {fewest} control points, and both sets share {listed(ids) or 'none'}. Add some."
        )
    return source.isel(point=look_up(source, ids, target)), target.isel(point=look_up(target, ids, source))


def fit_transformation(source: xr.Dataset, target: xr.Dataset, parameters: int = 7) -> Transformation:
    """Fit a transformation between two sets of Earth-centred coordinates, at the points that share an id.

    Parameters
    ----------
    source : xarray.Dataset
        With `id`, and `x`, `y` and `z` in m.
    target : xarray.Dataset
        The same in the other frame.
    parameters : int
        3 for a shift, 6 with rotations, 7 with a scale, 8 with one scale horizontally and one in height, 9 with one
        each along east, north and up at the centroid, and 12 for an affine transformation.

    Returns
    -------
    Transformation
        The parameters, their standard deviations and the residuals.

    Examples
    --------
    >>> columns = {"id": ["A", "B", "C"], "x": [4_400e3, 4_405e3, 4_398e3], "y": [620e3, 622e3, 629e3]}
    >>> columns["z"] = [4_565e3, 4_560e3, 4_566e3]
    >>> source = xr.Dataset({name: ("point", values) for name, values in columns.items()})
    >>> target = source.assign(x=source.x + [674.37, 674.38, 674.39])
    >>> shift = rg.fit_transformation(source, target, parameters=3)
    >>> print(f"{shift.parameters['x']:.2f} m, {shift.apply(source).x[0]:.2f} m")
    674.38 m, 4400674.38 m
    """
    parameters = checked("parameters", parameters, Annotated[int, OneOf((*_SCALES, 12))])
    source, target = _common(source, target, {3: 1, 12: 4}.get(parameters, 3))
    centroid = _xyz(source).mean(axis=0)
    horizon = horizon_at(centroid[None])[0]
    names = (
        [f"m{i}{j}" for i in "123" for j in "123"]
        if parameters == 12
        else ["rx", "ry", "rz"][: parameters - 3] + _SCALES[parameters]
    )
    names = ["x", "y", "z", *names]

    def matrix(own: Array) -> Array:
        if parameters in (3, 12):
            return jnp.eye(3) + (own[3:].reshape(3, 3) * 1e-6 if parameters == 12 else 0)
        scales = (
            1 + 1e-6 * own[6:][np.array({7: [0, 0, 0], 8: [0, 0, 1], 9: [0, 1, 2]}[parameters])]
            if parameters > 6
            else jnp.ones(3)
        )
        return horizon.T * scales @ horizon @ rotation(own[3:6] * ARCSECOND)

    def misfit(own: Array, pair: Array) -> Array:
        return 1000 * (matrix(own) @ pair[:3] + own[:3] - pair[3:])

    pairs = np.hstack([_xyz(source) - centroid, _xyz(target) - centroid])
    equations = Misfits(misfit, np.tile(np.arange(parameters), (len(pairs), 1)), pairs)
    try:
        x, _, last = adjust_nonlinear([equations], np.zeros(parameters), np.ones(parameters, bool), names)
    except InputError as error:
        raise InputError(
            f"The control points {listed(source['id'].to_numpy())} lie on a line or a plane. {error}"
        ) from None
    (found,) = in_threads(lambda own: np.asarray(matrix(jnp.asarray(own))), [x])
    local = np.einsum("pij,pj->ip", horizon_at(_xyz(target)), -last.residuals.reshape(-1, 3) / 1000)
    residuals = target[["id"]].assign(
        {
            name: ("point", each, {"units": "m"})
            for name, each in zip(("east", "north", "up"), local, strict=True)
        }
    )
    sigmas = np.sqrt(last.cofactors * (np.nan if last.variance_factor is None else last.variance_factor))
    values, sds = (dict(zip(names, each.tolist(), strict=True)) for each in (x, sigmas))
    return Transformation(found, centroid + x[:3] - found @ centroid, values, sds, residuals)


def direct_transformation(
    gnss: xr.Dataset,
    control: xr.Dataset,
    *,
    length: float = 12_300.0,
    signal_sd: tuple[float, float] = (0.105, 0.153),
    noise_sd: float = 0.02,
) -> xr.Dataset:
    """Transform GNSS coordinates straight to a local grid and its heights, by collocation at control points.

    The local system's datum, projection and geoid may be unknown. Each coordinate is modelled as a plane plus a
    signal with a Gaussian covariance, which suits areas up to about 10 km wide. The defaults are Wirth's (1990).

    Parameters
    ----------
    gnss : xarray.Dataset
        All points, with `id` and Earth-centred `x`, `y` and `z` in m.
    control : xarray.Dataset
        Three or more of them, with `id` and their local `easting`, `northing` and `height` in m.
    length : float
        The length of the signal's covariance, in m.
    signal_sd : tuple of float
        The signal's standard deviation horizontally and in height, in m.
    noise_sd : float
        The noise of a control point's coordinates, in m.

    Returns
    -------
    xarray.Dataset
        A copy of `gnss` with `easting`, `northing` and `height` in m, each with its `_sigma`.

    Examples
    --------
    At 0° N, 0° E the axis y points east and z north. D lies 300 m east and 400 m north of A.

    >>> columns = {"id": list("ABCD"), "x": [6_378_200.0] * 4, "y": [0, 1000, 0, 300], "z": [0, 0, 1000, 400]}
    >>> gnss = xr.Dataset({name: ("point", values) for name, values in columns.items()})
    >>> known = {"id": list("ABC"), "easting": [5000, 6000, 5000], "northing": [2000, 2000, 3000]}
    >>> known["height"] = [15.0, 15.08, 15.08]
    >>> control = xr.Dataset({name: ("point", values) for name, values in known.items()})
    >>> new = rg.direct_transformation(gnss, control).isel(point=3)
    >>> print(f"{new.easting:.2f}, {new.northing:.2f}, {new.height:.2f}")
    5300.00, 2400.00, 15.02
    """
    shared, control = _common(gnss, control, 3)
    centroid = _xyz(shared).mean(axis=0)
    # Plumb lines diverge, by decimetres over a mountain's height, so the points are first taken down to the ellipsoid.
    feet = (
        _xyz(each) - _ellipsoidal(each)[:, None] * horizon_at(_xyz(each))[:, 2] for each in (shared, gnss)
    )
    known, wanted = ((each - centroid) @ horizon_at(centroid[None])[0, :2].T for each in feet)
    if np.linalg.svd(known - known.mean(axis=0), compute_uv=False)[1] < 1e-4 * np.abs(known).max():
        raise InputError(
            f"The control points {listed(control['id'].to_numpy())} lie on a line. Add one beside it."
        )
    trends = [np.column_stack([np.ones(len(each)), each / length]) for each in (known, wanted)]
    for name, sd in zip(("easting", "northing", "height"), (signal_sd[0], *signal_sd), strict=True):
        among, cross = (sd**2 * np.exp(-((cdist(each, known) / length) ** 2)) for each in (known, wanted))
        observed = column(control, name, "the direct transformation") - (name == "height") * _ellipsoidal(
            shared
        )
        fit = TrendAndSignal.fit(among + noise_sd**2 * np.eye(len(known)), trends[0], observed)
        values = fit.predict(cross, trends[1]) + (name == "height") * _ellipsoidal(gnss)
        sigma = np.sqrt(fit.variances(cross, trends[1], np.full(len(wanted), sd**2)))
        gnss = gnss.assign(
            {name: ("point", values, {"units": "m"}), f"{name}_sigma": ("point", sigma, {"units": "m"})}
        )
    return gnss
