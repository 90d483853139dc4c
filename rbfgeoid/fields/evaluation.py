"""A field's values and errors as a labelled table."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.reference import ITRF, Reference
from rbfgeoid.fields.airborne import marked_aloft
from rbfgeoid.fields.functionals import USUAL, number_of, unit_of
from rbfgeoid.fields.heights import has_terrain, in_own_reference, own_references
from rbfgeoid.fields.quantities import (
    ERROR_SOURCES,
    LAYERS,
    Places,
    geopotential_number,
    is_ellipsoidal,
    needs_tensor,
    values_of,
)
from rbfgeoid.fields.separation import separation_variance
from rbfgeoid.fields.source import Source
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.points import source_of

# A fit tells nothing this many metres away, and the tables of its kernels would take minutes to reach there.
FARTHEST = 3000e3
MOST_CORRELATED = 10_000


def at_points(
    field: Source,
    points: xr.Dataset,
    heights: str | None,
    relative_to: str | None,
    bouguer: bool,
    on_ground: bool | None,
    more: Sequence[str],
) -> xr.Dataset:
    """See `Field.predict`."""
    if (is_whole := _whole_rows(points)) is not None:
        dim = points["reason"].dims[0]
        whole = at_points(field, points.isel({dim: is_whole}), heights, relative_to, bouguer, on_ground, more)
        points = points.drop_vars(["height"] * ("height_input" in whole and "height_input" not in points))
        added = whole.drop_vars(list(points.variables)).assign_coords({dim: np.flatnonzero(is_whole)})
        added = added.reindex({dim: np.arange(is_whole.size)}).drop_vars([dim])
        return points.assign(added).drop_attrs(deep=False).assign_attrs(whole.attrs)
    base = None if relative_to is None else _index_of(points, relative_to)
    ellipsoidal = is_ellipsoidal(heights or points.attrs.get("heights", "normal"))
    is_orthometric = _is_orthometric(points, ellipsoidal)
    is_rough = _is_placed_roughly(field, points, ellipsoidal)
    points, places = _placed(field, points, ellipsoidal, on_ground)
    # A DEM's heights are normal ones.
    ellipsoidal &= "height" in points or not has_terrain(field)
    names = [*dict.fromkeys([*USUAL, *sorted(more, key=number_of)]), *["bouguer"] * bouguer]
    topography, disturbing = topographic_gravity(field, places, names), field._disturbing(places)
    tensor = field._tensor(places) if needs_tensor(names) else None
    found = in_our_units(disturbing, topography, places, field.reference, names, tensor)
    columns = (
        {} if "height" in points else {"height": (places.ellipsoidal if ellipsoidal else places.normal, "m")}
    )
    columns |= {name: (found[name], layer_unit(name)[0]) for name in names}
    variances = error_variances(field, places, names)
    columns |= {
        f"{name}_sigma": (np.sqrt(own.sum(axis=0)), layer_unit(name)[0]) for name, own in variances.items()
    }
    for source, own in zip(ERROR_SOURCES, variances.get("zeta", ()), strict=False):
        columns[f"zeta_sigma_{source}"] = np.sqrt(own), "m"
    if any(part._part == "ggm" for part in field._parts) and not is_rough:
        number = geopotential_number(disturbing[:, 0], places, field.reference, ellipsoidal)
        columns |= {"potential": (field.reference.w0 - number, "m2/s2"), "geopotential": (number, "m2/s2")}
        if variances:
            of_height = np.sqrt(separation_variance(field, places)) if is_orthometric else 0
            metres = columns["zeta_sigma"][0] if ellipsoidal else of_height
            sigma = metres * field.reference.normal_gravity(places.lat, places.normal)
            columns |= dict.fromkeys(("potential_sigma", "geopotential_sigma"), (sigma, "m2/s2"))
    if base is not None:
        columns["zeta_difference"] = found["zeta"] - found["zeta"][base], "m"
        if (relative := field._variances(places, ["zeta"], base)) is not None:
            columns["zeta_difference_sigma"] = np.sqrt(relative[0].sum(axis=0)), "m"
    labelled = {
        name: (points["lat"].dims, values, {"units": unit}) for name, (values, unit) in columns.items()
    }
    system = own_references(field)[0].tide_system
    own = {"gnss_tide_system": system} if system else {}
    return points.assign(labelled).assign_attrs(
        field._conventions() | own, heights="ellipsoidal" if ellipsoidal else "normal"
    )


def error_covariance(field: Source, points: xr.Dataset, name: str) -> Floats:
    """See `Field.covariance`."""
    number_of(name)
    if (count := points["lat"].size if "lat" in points else 0) > MOST_CORRELATED:
        raise InputError(
            f"{count:,} points are too many for a covariance matrix. Give at most {MOST_CORRELATED:,}."
        )
    if (is_whole := _whole_rows(points)) is not None:
        found = np.full((count, count), np.nan)
        whole = points.isel({points["reason"].dims[0]: is_whole})
        found[np.ix_(is_whole, is_whole)] = error_covariance(field, whole, name)
        return found
    places = _placed(field, points, is_ellipsoidal(points.attrs.get("heights", "normal")), None)[1]
    if (correlations := field._correlations(places, name)) is None:
        raise InputError(
            "This field does not say where its fit had data. Give a fit of an estimator, or a run's model."
        )
    sd = np.sqrt(error_variances(field, places, [name])[name].sum(axis=0))
    return correlations * np.outer(sd, sd)


def _whole_rows(points: xr.Dataset) -> NDArray[np.bool_] | None:
    """Whether each has no `reason`; None if that is true of all."""
    is_whole = points["reason"].to_numpy() == "" if "reason" in points else np.ones(0, bool)
    return None if is_whole.all() else is_whole


def _is_orthometric(points: xr.Dataset, ellipsoidal: bool) -> bool:
    return not ellipsoidal and points.attrs.get("levelled") == "orthometric"


def _is_placed_roughly(field: Source, points: xr.Dataset, ellipsoidal: bool) -> bool:
    """Only the potential needs the normal height. Without a terrain, a fit is refused, and any other field omits it."""
    has_fit = any(part._part == "res" for part in field._parts)
    return _is_orthometric(points, ellipsoidal) and not has_terrain(field) and not has_fit


def _placed(
    field: Source, points: xr.Dataset, ellipsoidal: bool, on_ground: bool | None
) -> tuple[xr.Dataset, Places]:
    """With their heights in the field's own reference."""
    places = _checked_places(field, points, ellipsoidal)
    if "height" in points and not _is_placed_roughly(field, points, ellipsoidal):
        given = points["height"].to_numpy().astype(float)
        used = in_own_reference(field, points, given, ellipsoidal)
        places, points = places.raised(used - given), _as_used(field, points, used, ellipsoidal)
    return points, marked_aloft(field, points, places, on_ground)


def _as_used(field: Source, points: xr.Dataset, height: Floats, ellipsoidal: bool) -> xr.Dataset:
    """With the height in the field's own reference, so that one set of labels is true of the whole result."""
    stated = {key: each for key, each in points.attrs.items() if key not in ("frame", "epoch", "levelled")}
    if not np.array_equal(height, points["height"]):
        points = points.assign(height_input=points["height"], height=points["height"].copy(data=height))
    own = {"frame": ITRF} if ellipsoidal and "frame" in points.attrs else {}
    return points.drop_attrs(deep=False).assign_attrs(stated | own)


def _checked_places(field: Source, points: xr.Dataset, ellipsoidal: bool) -> Places:
    def refuse(rows: NDArray, message: str) -> None:
        if rows.any():
            line = int(points["line"][rows.argmax()]) if "line" in points else None
            raise bad_file(source_of(points), f"{rows.sum()} points {message}", line)

    places = field._place(points, ellipsoidal)
    refuse(np.isnan(places.normal), "have no height and lie off the DEM. Give them a height column.")
    refuse(
        np.sum([part._distance(places) for part in field._parts], axis=0) > FARTHEST,
        f"lie over {FARTHEST / 1000:,.0f} km from the fit. Check the signs of lat and lon.",
    )
    return places


def _quantity(name: str) -> str:
    return LAYERS[name][1] if name in LAYERS else name


def layer_unit(name: str) -> tuple[str, float]:
    return unit_of(_quantity(name))


def topographic_gravity(field: Source, places: Places, names: Sequence[str]) -> Floats | float:
    if "bouguer" not in names:
        return np.nan
    if (attraction := field._topographic_gravity(places)) is None:
        raise InputError(
            "a Bouguer anomaly needs the terrain. Use a field or a model that was made with a DEM."
        )
    return attraction


def in_our_units(
    disturbing: Floats,
    topography: Floats | float,
    places: Places,
    reference: Reference,
    names: Sequence[str] = (),
    tensor: Floats | None = None,
) -> dict[str, Floats]:
    found = values_of(names, disturbing, tensor, places, reference)
    found["bouguer"] = found["anomaly"] - topography
    return {name: values / layer_unit(name)[1] for name, values in found.items()}


def error_variances(field: Source, places: Places, names: Sequence[str]) -> dict[str, Floats]:
    """(ERROR_SOURCES, points) in our units by name; none for a field without a fit."""
    distinct = list(dict.fromkeys(map(_quantity, names)))
    if (found := field._variances(places, distinct)) is None:
        return {}
    return {name: found[distinct.index(_quantity(name))] / layer_unit(name)[1] ** 2 for name in names}


def _index_of(points: xr.Dataset, id: str) -> int:
    matches = (
        np.flatnonzero(points["id"].to_numpy().astype(str) == id) if "id" in points else np.empty(0, int)
    )
    if len(matches) != 1:
        source = source_of(points)
        raise bad_file(source, f"{len(matches)} points have the id {id!r}. Name one point to count from.")
    return int(matches[0])
