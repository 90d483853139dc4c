"""Observations less a field, step by step."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MGAL, atmospheric_correction, normal_deflection
from rbfgeoid.fields.airborne import marked_aloft
from rbfgeoid.fields.filters import SD_PER_KM, along_filter, headings
from rbfgeoid.fields.functionals import QUANTITIES_OF_KIND, quantities_in, unit_of
from rbfgeoid.fields.heights import in_own_reference
from rbfgeoid.fields.quantities import Places, is_ellipsoidal, needs_tensor, values_of
from rbfgeoid.fields.sea import ellipsoid_step, near_coast
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats


def shares_of(field: Source, places: Places, names: Sequence[str]) -> dict[str, Floats]:
    """(points, quantities) in SI. They are not quite linear, so each is the step that its part adds to the total."""
    tensors = field._tensors(places) if needs_tensor(names) else {}
    disturbing, tensor = np.zeros((len(places), 4)), np.zeros((len(places) * bool(tensors), 3, 3))
    found, before = {}, np.zeros(1)
    for part, values in field._shares(places).items():
        disturbing, tensor = disturbing + values, tensor + tensors.get(part, 0)
        total = values_of(names, disturbing, tensor, places, field.reference)
        after = np.stack([total[name] for name in names], axis=1)
        found[part], before = after - before, after
    return found


def _filtered_shares(
    field: Source, places: Places, names: Sequence[str], length: float, heading: Floats
) -> dict[str, Floats]:
    value, ahead, smoothing = along_filter(np.full(len(places), length * SD_PER_KM), heading)
    points = places[value].moved(ahead.imag, ahead.real, 0, field.reference)
    return {part: smoothing @ own for part, own in shares_of(field, points, names).items()}


def reduced_observations(field: Source, observations: xr.Dataset) -> xr.Dataset:
    """See `Field.remove`."""
    kind = observations.attrs["kind"]
    heights = observations.attrs.get("heights", "ellipsoidal" if kind == "disturbance" else "normal")
    ellipsoidal = is_ellipsoidal(heights) and "height" in observations
    # Gravity at an ellipsoidal height is a disturbance, and needs no ζ to be reduced.
    names = ("disturbance",) if kind == "gravity" and ellipsoidal else quantities_in(observations)
    unit, size = unit_of(names[0])
    if kind == "sea_surface":
        # The sea and its floor both follow the permanent tide.
        own = observations.attrs.get("tide_system", "mean_tide")
        observations = observations.assign(height=0 * observations["lat"]).assign_attrs(heights="normal")
        observations.attrs = {"tide_system": own, "gnss_tide_system": own} | observations.attrs
        ellipsoidal = False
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
    columns = names if len(QUANTITIES_OF_KIND[kind]) > 1 else ["value"]
    observed = np.stack([observations[name] for name in columns], axis=1)
    if kind in ("height_anomaly", "sea_surface"):
        observed = in_own_reference(as_observed, observations, observed[:, 0], True)[:, None]
    if stated := observations.attrs.get("values_ellipsoid"):
        observed = observed + ellipsoid_step(stated, field.reference, located.lat)[:, None]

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
    by_point = _in_terrain(field, places, kind)
    if length := observations.attrs.get("filter_length"):
        by_point["heading"] = (heading := headings(observations)[usable]), "rad"
        shares = _filtered_shares(as_observed, places, names, length, heading)
    else:
        shares = shares_of(as_observed, places, names)
    steps |= {part: column(values / size) for part, values in shares.items()}
    steps["reduced"] = (
        observed - steps["normal_gravity"] + steps["atmosphere"] - sum(steps[each] for each in shares)
    )
    if kind == "sea_surface" and "dynamic_topography" in observations:
        steps["reduced"] -= observations["dynamic_topography"].to_numpy()[:, None]

    reduced = (
        observations.assign(
            {name: (("point", "quantity"), values, {"units": unit}) for name, values in steps.items()}
        )
        .assign(
            {
                name: ("point", column(own[:, None])[:, 0], {"units": of})
                for name, (own, of) in by_point.items()
            },
        )
        .assign(
            normal_height=("point", located.normal, {"units": "m"}),
            ellipsoidal_height=("point", located.ellipsoidal, {"units": "m"}),
            reason=("point", reason),
        )
    )
    # The estimator has to know what the removed field leaves behind.
    if (errors := field._error_variances()) is not None:
        reduced["ggm_error_variance"] = ("degree", errors)
    identity = field._identity() or {"ggm": "none", "ggm_checksum": "none"}
    return reduced.assign_coords(quantity=list(names)).assign_attrs(field._conventions() | identity)


def _in_terrain(field: Source, places: Places, kind: str) -> dict[str, tuple[Floats, str]]:
    """What a fit needs to know of the DEM at each point, with its unit."""
    if (ground := field._ground(places.lat, places.lon)) is None or (lie := field._lie(places)) is None:
        return {}
    found = {"dem_height": (ground, "m"), "dem_relief": (lie.relief + 0 * ground, "m")}
    found |= {
        f"dem_slope_{way}": (own + 0 * ground, "1")
        for way, own in zip(("east", "north"), lie.slope, strict=True)
    }
    return found | (
        {"coast": (near_coast(field, places.lat, places.lon), "1")} if kind == "sea_surface" else {}
    )
