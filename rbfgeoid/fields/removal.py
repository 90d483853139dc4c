"""Observations less a field, step by step."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MGAL, atmospheric_correction, normal_deflection
from rbfgeoid.fields.airborne import marked_aloft
from rbfgeoid.fields.heights import in_own_reference
from rbfgeoid.fields.quantities import QUANTITIES_OF_KIND, UNITS, is_ellipsoidal, quantities
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats


def reduced_observations(field: Source, observations: xr.Dataset) -> xr.Dataset:
    """See `Field.remove`."""
    kind = observations.attrs["kind"]
    heights = observations.attrs.get("heights", "ellipsoidal" if kind == "disturbance" else "normal")
    ellipsoidal = is_ellipsoidal(heights) and "height" in observations
    # Gravity at an ellipsoidal height is a disturbance, and needs no ζ to be reduced.
    names = QUANTITIES_OF_KIND["disturbance" if kind == "gravity" and ellipsoidal else kind]
    unit, size = UNITS[names[0]]
    # What is left after a model in the data's own tide system is the same in every system.
    system = observations.attrs.get("tide_system")
    as_observed = field.in_tide_system(system) if system else field
    located = field._place(observations, ellipsoidal, observed=kind)
    if ellipsoidal:
        located = located.raised(in_own_reference(as_observed, observations, 0 * located.lat, True))
    earlier = observations["reason"].to_numpy() if "reason" in observations else ""
    usable = np.isfinite(located.normal) & (earlier == "")
    places = marked_aloft(field, used := observations.isel(point=usable), located[usable])
    for each in field._parts:
        each._check_stations(used, places)
    observed = np.stack([observations[name if len(names) > 1 else "value"] for name in names], axis=1)
    if kind == "height_anomaly":
        observed = in_own_reference(as_observed, observations, observed[:, 0], True)[:, None]

    def column(values: Floats | float) -> Floats:
        full = np.full(observed.shape, np.nan)
        full[usable] = values
        return full

    reason = np.where(usable | (earlier != ""), earlier, "no height, and off the DEM").astype(object)
    corrects = observations.attrs.get("atmosphere", kind == "gravity")
    height = places.ellipsoidal if ellipsoidal else places.normal
    gamma = field.reference.normal_gravity(places.lat, height)[:, None] / MGAL
    # An observed ξ counts from the ellipsoid's normal, and a field's from the normal plumb line.
    lean = np.outer(normal_deflection(places.lat, places.ellipsoidal) / size, np.array(names) == "xi")
    steps = {
        "observed": observed.astype(float),
        "normal_gravity": column(gamma if kind == "gravity" else lean),
        "atmosphere": column(atmospheric_correction(places.normal)[:, None] / MGAL if corrects else 0.0),
    }
    # The quantities are not quite linear, so each share is the step that its part adds to the total.
    total, before = np.zeros((len(places), 4)), column(0.0)
    for part, values in as_observed._shares(places).items():
        total += values
        found = quantities(total, places, field.reference)
        after = column(np.stack([found[name] for name in names], axis=1) / size)
        steps[part], before = after - before, after
    steps["reduced"] = observed - steps["normal_gravity"] + steps["atmosphere"] - before

    reduced = observations.assign(
        {name: (("point", "quantity"), values, {"units": unit}) for name, values in steps.items()}
    ).assign(
        normal_height=("point", located.normal, {"units": "m"}),
        ellipsoidal_height=("point", located.ellipsoidal, {"units": "m"}),
        reason=("point", reason),
    )
    if (ground := field._ground(places.lat, places.lon)) is not None and (lie := field._lie(places)):
        on_dem = {
            "height": ground,
            "relief": lie.relief,
            "slope_east": lie.slope[0],
            "slope_north": lie.slope[1],
        }
        for name, own in on_dem.items():
            own = column(np.where(np.isnan(ground), np.nan, own)[:, None])[:, 0]
            reduced[f"dem_{name}"] = "point", own, {"units": "1" if "slope" in name else "m"}
    # The estimator has to know what the removed field leaves behind.
    if (errors := field._error_variances()) is not None:
        reduced["ggm_error_variance"] = ("degree", errors)
    identity = field._identity() or {"ggm": "none", "ggm_checksum": "none"}
    return reduced.assign_coords(quantity=list(names)).assign_attrs(field._conventions() | identity)
