"""What mass models say of the plumb line between a point and the geoid."""

import xarray as xr

from rbfgeoid.earth.reference import ARCSECOND, MGAL, mean_normal_gravity
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.fields.separation import at_both_ends, mean_over_surface
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.points import column
from rbfgeoid.terrain.bodies import Masses


def mean_gravity(gravity: Floats, lat: Floats, height: Floats, of_masses: Floats, normal: Floats) -> Floats:
    """All that is not modelled is taken to be constant along the line. `normal` is normal gravity at its top."""
    return gravity + mean_normal_gravity(lat, height) - normal + of_masses


def plumb_line(masses: Field, points: xr.Dataset) -> xr.Dataset:
    """Find from mass models how the plumb line bends, and how gravity changes, between each point and the geoid.

    Parameters
    ----------
    masses : Field
        `Masses`, or a sum of them, without a `max_degree`.
    points : xarray.Dataset
        With `lat` and `lon` in degrees and `height` in m; and perhaps observed `gravity` in mGal.

    Returns
    -------
    xarray.Dataset
        A copy with `xi_curvature` and `eta_curvature`, the deflection on the geoid less that at the point, in
        arc-seconds. Points with `gravity` also get the `mean_gravity` along the line in mGal, and the `separation`
        N − ζ in m.

    Examples
    --------
    Under a wide plateau 1 km high, mean gravity exceeds that at the surface by about Helmert's 42 mGal.

    >>> axes = {"lat": np.linspace(45, 47, 41), "lon": np.linspace(7, 9, 41)}
    >>> plateau = rg.Masses.terrain(xr.DataArray(np.full((41, 41), 1000.0), axes))
    >>> columns = {"lat": [46.0], "lon": [8.0], "height": [1000.0], "gravity": [980_400.0]}
    >>> point = xr.Dataset({name: ("point", values) for name, values in columns.items()})
    >>> print(f"{rg.plumb_line(plateau, point).mean_gravity[0]:.0f}")
    980443
    """
    lat, lon, height = (column(points, name, "the plumb line") for name in ("lat", "lon", "height"))
    if not all(isinstance(part, Masses) and part.max_degree is None for part in masses._parts):
        raise InputError(
            "The plumb line needs whole masses. Give `Masses`, or a sum of them, without max_degree."
        )
    top, foot = at_both_ends(masses._parts, Places(lat, lon, height, height))
    normal, dims = masses.reference.normal_gravity(lat, height), points["lat"].dims
    east, north = (top - foot)[:, 1:3].T / normal / ARCSECOND
    found = {
        "xi_curvature": (dims, north, {"units": "arcsec"}),
        "eta_curvature": (dims, east, {"units": "arcsec"}),
    }
    if "gravity" in points:
        mean = mean_gravity(
            points["gravity"].to_numpy() * MGAL, lat, height, mean_over_surface(top, foot, height), normal
        )
        found["mean_gravity"] = dims, mean / MGAL, {"units": "mGal"}
        found["separation"] = dims, height * (mean / mean_normal_gravity(lat, height) - 1), {"units": "m"}
    return points.assign(found)
