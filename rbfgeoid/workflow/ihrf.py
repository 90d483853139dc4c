"""Potentials in the International Height Reference Frame."""

from dataclasses import replace

import numpy as np
import xarray as xr

from rbfgeoid.earth.heights import GNSS_TIDE_SYSTEM, HeightReference, convert_height
from rbfgeoid.earth.reference import ITRF, Reference
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.points import source_of


def ihrf(field: Field, points: xr.Dataset) -> xr.Dataset:
    """Give the potential and the geopotential number of stations, in the conventions of the IHRF.

    After Sánchez et al. (2021), the potential at the given position is taken to the zero-tide system, and the
    permanent tide's potential on the ellipsoid is added. C counts from the IHRS's W0, whatever the field's own is.

    Parameters
    ----------
    field : Field
        With a global model, as `read_model` gives it. It may be in any tide system.
    points : xarray.Dataset
        From `read_points`, with an ellipsoidal `height` in m. They stand on the ground.

    Returns
    -------
    xarray.Dataset
        A copy with `h` in place of `height`, and these in m²/s². `W_model` is the field's potential at h.
        `dW_frame` takes h to the ITRF, `dW_crust` takes it to the mean crust, `dW_model` takes the global model to
        the zero-tide system, and `dW_tide` goes on to the mean tide. `W` is the sum of all five, and `C` is W0 − W.
        A field that holds a fit adds `C_sigma`, without the error of h.

    Examples
    --------
    >>> station = xr.Dataset({"lat": ("point", [62.0]), "lon": ("point", [6.0]), "height": ("point", [310.0])})
    >>> found = rg.ihrf(rg.read_ggm("demo/synthetic/satellite.gfc"), station)
    >>> print(f"{found.dW_crust[0]:.2f}, {found.dW_model[0]:.2f}, {found.dW_tide[0]:.2f}")
    0.79, -0.39, -1.29
    """
    source = source_of(points)
    if "height" not in points or points.attrs.get("heights", "ellipsoidal") != "ellipsoidal":
        raise bad_file(
            source, "the IHRF needs each station's ellipsoidal height. Give it in a column named h."
        )
    ggm = next((part for part in field._parts if isinstance(part, GlobalModel)), None)
    if ggm is None or ggm.tide_system == "unknown":
        raise InputError("the IHRF needs a field with a global model whose tide system is known. Give one.")
    lat, lon, h = (points[name].to_numpy().astype(float) for name in ("lat", "lon", "height"))
    given = HeightReference.gnss(points.attrs)
    in_itrf = convert_height(h, lat, lon, given, itrf := replace(given, ellipsoid=None, frame=ITRF), source)
    on_mean_crust = convert_height(in_itrf, lat, lon, itrf, replace(itrf, tide_system="zero_tide"), source)

    as_given = points.drop_attrs(deep=False).assign_attrs(source=source, gnss_tide_system=ggm.tide_system)
    found = field.predict(as_given, heights="ellipsoidal", on_ground=True)
    is_known = np.isfinite(found["potential"].to_numpy())

    def tide(start: str, end: str, height: Floats) -> Floats:
        """Only the term C20 differs."""
        places, shift = Places(lat, lon, height, height)[is_known], np.full(lat.shape, np.nan)
        before, after = (ggm.truncated(2).in_tide_system(each)._potential(places) for each in (start, end))
        shift[is_known] = after - before
        return shift

    gravity = field.reference.normal_gravity(lat, h)
    columns = {
        "W_model": found["potential"].to_numpy(),
        "dW_frame": gravity * (h - in_itrf),
        "dW_crust": gravity * (in_itrf - on_mean_crust),
        "dW_model": tide(ggm.tide_system, "zero_tide", h),
        "dW_tide": tide("zero_tide", "mean_tide", 0 * h),
    }
    columns["W"] = np.sum(list(columns.values()), axis=0)
    columns["C"] = Reference.w0 - columns["W"]
    if "geopotential_sigma" in found:
        columns["C_sigma"] = found["geopotential_sigma"].to_numpy()
    points = points.rename(height="h")
    points = points.rename({name: f"{name}_input" for name in columns if name in points})
    labelled = {name: (points["lat"].dims, values, {"units": "m2/s2"}) for name, values in columns.items()}
    conventions = {"W0": Reference.w0, "tide_system": "mean_tide"}
    return points.assign(labelled).assign_attrs(
        conventions, gnss_tide_system=given.tide_system or GNSS_TIDE_SYSTEM
    )
