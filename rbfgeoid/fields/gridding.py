"""A field's values and errors as a labelled grid."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
import xarray as xr

from rbfgeoid.earth.interpolation import probed_variance, probes
from rbfgeoid.earth.lattice import Lattice, labelled_grid
from rbfgeoid.earth.refinement import refined
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.evaluation import error_variances, in_our_units, layer_unit, topographic_gravity
from rbfgeoid.fields.quantities import ERROR_SOURCES, LAYERS, Places
from rbfgeoid.fields.sea import near_coast
from rbfgeoid.fields.source import Source
from rbfgeoid.fields.spacing import choose_spacing
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.settings import OneOf, checked

PART_NAMES = {"ggm": "the global model", "rtm": "the residual terrain", "res": "the fitted residual field"}
# Each part of σ is interpolated where that costs less than this share of it. Its draws leave it uncertain by 7%.
SIGMA_TOLERANCE = 0.02


def on_grid(
    field: Source, region: Region, spacing: float | Sequence[float] | None, asked: Sequence[str]
) -> xr.Dataset:
    """See `Field.grid`."""
    names = [check_layer(each) for each in ([asked] if isinstance(asked, str) else asked) if each != "zeta"]
    lat, lon = region.axes(choose_spacing(field, region).steps if spacing is None else spacing)
    has_errors = field._variances(field._on_ground(lat[:1], lon[:1]), ["zeta"]) is not None
    shape, count = (lat.size, lon.size), lat.size * lon.size
    between = probes(Lattice(lat, lon, np.empty(shape))) if has_errors else np.empty((2, 0))
    nodes = np.reshape(np.meshgrid(lat, lon, indexing="ij"), (2, -1))
    places = field._on_ground(*np.hstack([nodes, between]))
    values = _values(field, places, names)
    variances = _variances(field, places[:count], lat, lon, names) if has_errors else {}

    def layer(values: Floats, words: str, of: str = "zeta", **labels: str) -> xr.DataArray:
        on_nodes = values.ravel()[:count].reshape(shape)
        return labelled_grid(lat, lon, on_nodes, units=layer_unit(of)[0], long_name=words, **labels)

    def sigmas(name: str, kind: str, of: str, sources: dict[str, str]) -> dict[str, xr.DataArray]:
        """The whole, the parts of these `sources`, and the part of interpolation."""
        if name not in variances:
            return {}
        lattice = Lattice(lat, lon, values[name][:count].reshape(shape))
        lost = probed_variance(lattice, between[0], between[1], values[name][count:]).ravel()
        found = {"": (variances[name].sum(axis=0) + lost, of)}
        for (source, meaning), own in zip(sources.items(), variances[name], strict=False):
            found[f"_{source}"] = own, f"{of} from {meaning}"
        found["_interpolation"] = lost, f"{of} from interpolating the grid"
        labels = {"kind": "sigma", "base_kind": kind}
        return {
            f"{name}_sigma{ending}": layer(np.sqrt(own), f"standard deviation{words}", name, **labels)
            for ending, (own, words) in found.items()
        }

    layers = {"zeta": layer(values["zeta"], "height anomaly", kind="quasigeoid")}
    for part, meaning in PART_NAMES.items():
        if part in values:
            layers[f"zeta_{part}"] = layer(values[part], f"height anomaly of {meaning}")
    layers |= sigmas("zeta", "quasigeoid", "", ERROR_SOURCES)
    for name in names:
        layers[name] = layer(values[name], LAYERS[name][0], name, kind=name)
        layers |= sigmas(name, name, f" of the {LAYERS[name][0]}", {})
    is_sea = places.normal[:count] == 0
    if is_sea.any() and (sea := field._dynamic_topography(places[:count], lambda: near_coast(field, *nodes))):
        words = "dynamic topography, less any that was taken off"
        value, sd = (np.where(is_sea, each, np.nan) for each in sea)
        layers["dynamic_topography"] = layer(value, words)
        layers["dynamic_topography_sigma"] = layer(sd, "standard deviation of the dynamic topography")
    return xr.Dataset(layers, attrs=field._conventions())


def check_layer(name: str) -> str:
    return checked("quantities", name, Annotated[str, OneOf(LAYERS)])


def _values(field: Source, places: Places, names: Sequence[str]) -> dict[str, Floats]:
    """In our units: the named quantities, ζ, and each part's share of ζ."""
    topography, shares = topographic_gravity(field, places, names), field._shares(places, bool(names))
    gamma = field.reference.normal_gravity(places.lat, places.normal)
    zetas = {part: (values[:, 0] if names else values) / gamma for part, values in shares.items()}
    total = np.sum(list(shares.values()), axis=0)
    found = in_our_units(total, topography, places, field.reference) if names else {}
    return found | zetas | {"zeta": np.sum(list(zetas.values()), axis=0)}


def _variances(
    field: Source, nodes: Places, lat: Floats, lon: Floats, names: Sequence[str]
) -> dict[str, Floats]:
    """(ERROR_SOURCES, nodes) by name. Those of ζ are smooth; the others' dip at every station."""

    def sigmas(index: np.ndarray) -> Floats:
        return np.sqrt(error_variances(field, nodes[index], ["zeta"])["zeta"])

    found = {"zeta": refined(sigmas, lat, lon, SIGMA_TOLERANCE).reshape(len(ERROR_SOURCES), -1) ** 2}
    return found | (error_variances(field, nodes, names) if names else {})
