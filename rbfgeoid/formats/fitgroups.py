"""A fitted field as groups of netCDF, and back."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.fields.quantities import ERROR_SOURCES, OMISSION
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.model.roughness import FactorMap, Roughness
from rbfgeoid.model.tabulated import TabulatedTerm
from rbfgeoid.model.unknowns import TermLevel
from rbfgeoid.solution.dem import DemErrors
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.ground import GroundGravity
from rbfgeoid.solution.integral import Integral
from rbfgeoid.solution.patchwork import Patch, Patchwork, Tiling
from rbfgeoid.solution.record import Record
from rbfgeoid.solution.sea import SeaTerm
from rbfgeoid.solution.uncertainty import LevelErrors, Uncertainty
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import latitude_longitude, unit_vectors

# A representer's quantity is stored as its place among these, unless its level names others.
_QUANTITIES = "anomaly disturbance eta xi zeta"


def fit_groups(fit: FittedField, root: str = "fit") -> dict[str, xr.Dataset]:
    attrs = {
        "centre": fit.frame.centre,
        "radius": fit.frame.radius,
        "levels": len(fit.levels),
        "terrain_excess": fit._terrain_excess,
    }
    groups, errors = {"": xr.Dataset(attrs=attrs)}, fit.uncertainty
    for index, (level, values) in enumerate(fit.levels):
        groups[f"/level{index}"] = _level_group(level, values, errors.levels[index] if errors else None)
        if isinstance(level, TermLevel):
            groups[f"/level{index}/term"] = _arrays_group(_tabulated(level, fit))
    if errors:
        groups[""]["omitted_variance"] = "any_degree", errors.omitted
    for name, own in vars(errors.roughness).items() if errors else ():
        variables = {
            "centre": (("tile", "axis3"), own.centres),
            "radius": ("tile", own.radii),
            "log": ("tile", own.logs),
        }
        groups[f"/{name}_roughness"] = xr.Dataset(variables)
    groups |= {f"/sea{index}": _arrays_group(each) for index, each in enumerate(fit._sea)}
    if fit._record:
        groups["/record"] = _record_group(fit._record)
    if fit._ground_gravity:
        groups["/ground"] = _arrays_group(fit._ground_gravity)
    if fit._dem_errors:
        groups["/dem_errors"] = _arrays_group(fit._dem_errors)
    if integral := fit.integral:
        maps = {
            "potential": integral.potential.labelled(),
            "downward": replace(integral.potential, values=integral.downward).labelled(),
            "error_variance": (("map", "source", "lat", "lon"), integral.errors),
            "error_spectrum": (("source", "degree"), integral.error_spectra),
        }
        groups["/integral"] = xr.Dataset(
            maps, attrs={"sphere": integral.sphere, "sharpest": integral.sharpest}
        )
    return {root + name: group for name, group in groups.items()}


def _arrays_group(held: Any) -> xr.Dataset:
    """Of a dataclass whose fields are arrays and numbers."""
    arrays = {name: own for name, own in vars(held).items() if np.ndim(own)}
    variables = {name: ([f"{name}{axis}" for axis in range(own.ndim)], own) for name, own in arrays.items()}
    return xr.Dataset(variables, attrs={name: own for name, own in vars(held).items() if name not in arrays})


def _arrays(group: xr.DataTree | xr.DataArray) -> dict[str, Any]:
    arrays = {name: own.to_numpy() for name, own in group.data_vars.items()}
    return {str(name): own for name, own in (arrays | group.attrs).items()}


def _tabulated(level: TermLevel, fit: FittedField) -> TabulatedTerm:
    if isinstance(level.term, TabulatedTerm):
        return level.term
    assert fit._coverage is not None
    return TabulatedTerm.of(level.term, level.nodes.astype(int), fit._coverage.rows)


def _record_group(record: Record) -> xr.Dataset:
    codes, reasons = pd.factorize(record.rows["reason"])
    columns = {str(name): ("row", own.to_numpy()) for name, own in record.rows.assign(reason=codes).items()}
    return xr.Dataset(
        columns, attrs={"reasons": json.dumps(list(reasons)), "facts": json.dumps(record.facts)}
    )


def _record(group: xr.Dataset) -> Record:
    rows = group.to_dataframe()
    rows["reason"] = np.array(json.loads(group.attrs["reasons"]), object)[rows["reason"]]
    return Record(rows, json.loads(group.attrs["facts"]))


def _roughness(group: xr.DataTree | xr.DataArray) -> Roughness:
    """A file of format version 1 has none."""
    found = {
        name.removesuffix("_roughness"): own for name, own in group.children.items() if "roughness" in name
    }
    names = "centre", "radius", "log"
    return Roughness(
        **{name: FactorMap(*(own[each].to_numpy() for each in names)) for name, own in found.items()}
    )


def _level_group(level: Level, coefficients: Floats, errors: LevelErrors | None) -> xr.Dataset:
    """A term's unknowns have no places, and splines by hand no errors."""
    lat, lon = (0 * coefficients,) * 2 if isinstance(level, TermLevel) else latitude_longitude(level.nodes)
    errors = errors or LevelErrors(
        np.empty((len(lat), len(ERROR_SOURCES), 0), np.float32), 0 * lat, 0.0, OMISSION
    )
    attrs: dict[str, Any] = {"source": errors.source}
    variables = {
        "lat": ("node", lat),
        "lon": ("node", lon),
        "area": ("node", errors.areas),
        "error": (("node", "source", "draw"), errors.draws),
        "count": ("part", [len(level.nodes)]),
        "weight": ("degree", level.weights),
        "unfitted": ("part", [errors.unfitted]),
        "coefficient": ("node", coefficients),
    }
    if isinstance(level, Representers):
        attrs["quantities"] = " ".join(names := np.unique(level.quantity))
        variables |= {
            "site_radius": ("node", level.sites.radius),
            "site_axes": (("node", "local", "xyz"), level.sites.axes),
            "quantity": ("node", np.searchsorted(names, level.quantity)),
            "scale": ("node", level.scale),
        }
    return xr.Dataset(variables, attrs=attrs)


def read_fit(group: xr.DataTree | xr.DataArray, reference: Reference) -> FittedField:
    attrs = group.attrs
    frame = Frame(attrs["centre"], float(attrs["radius"]), reference)
    parts = [next(_level_parts(group[f"level{index}"], frame.radius)) for index in range(attrs["levels"])]
    for index, (level, *rest) in enumerate(parts):
        if own := group[f"level{index}"].children.get("term"):
            term = TabulatedTerm(**_arrays(own))
            columns: Any = np.arange(len(level.nodes))
            parts[index] = (
                TermLevel(columns, level.weights, frame.radius, term, frame),
                *rest,
            )  # type: ignore[assignment]
    uncertainty = None
    if "omitted_variance" in group:
        omitted = group["omitted_variance"].to_numpy()
        uncertainty = Uncertainty(tuple(errors for *_, errors in parts), omitted, _roughness(group))
    return FittedField(
        frame,
        tuple((level, values) for level, values, _ in parts),
        reference,
        uncertainty,
        float(attrs["terrain_excess"]),
        tuple(
            _patchwork(group[f"patchwork{index}"], frame.radius)
            for index in range(attrs.get("patchworks", 0))
        ),
        _integral(group["integral"].to_dataset()) if "integral" in group.children else None,
        _sea=tuple(SeaTerm(**_arrays(own)) for name, own in group.children.items() if name.startswith("sea")),
        _record=_record(group["record"].to_dataset()) if "record" in group.children else None,
        _ground_gravity=_ground(group["ground"]) if "ground" in group.children else None,
        _dem_errors=DemErrors(**_arrays(group["dem_errors"])) if "dem_errors" in group.children else None,
    )


def _ground(group: xr.DataTree | xr.DataArray) -> GroundGravity:
    """Format version 2 has no errors in it."""
    found = _arrays(group)
    return GroundGravity(**{"scatter": 0 * found["band"], "slope_sd": 0.0} | found)


def _integral(group: xr.Dataset) -> Integral:
    downward, errors, spectra = (
        group[name].to_numpy() for name in ("downward", "error_variance", "error_spectrum")
    )
    sphere, sharpest = (float(group.attrs[name]) for name in ("sphere", "sharpest"))
    return Integral(Lattice.of(group["potential"]), downward, sphere, sharpest, errors, spectra)


def _level_parts(
    group: xr.DataTree | xr.DataArray, sphere: float
) -> Iterator[tuple[Level, Floats, LevelErrors]]:
    own = {str(key): value.to_numpy() for key, value in group.data_vars.items()}
    for (start, stop), unfitted in zip(
        pairwise([0, *np.cumsum(own["count"])]), own["unfitted"].tolist(), strict=True
    ):
        level = Level(unit_vectors(own["lat"][start:stop], own["lon"][start:stop]), own["weight"], sphere)
        if "quantity" in own:
            sites = Sites(level.nodes, own["site_radius"][start:stop], own["site_axes"][start:stop])
            quantity = np.array(group.attrs.get("quantities", _QUANTITIES).split())[
                own["quantity"][start:stop]
            ]
            level = Representers(
                level.nodes, level.weights, sphere, sites, quantity, own["scale"][start:stop]
            )
        errors = LevelErrors(
            own["error"][start:stop], own["area"][start:stop], unfitted, int(group.attrs["source"])
        )
        yield level, own.get("coefficient", np.empty(0))[start:stop], errors


def _patchwork(group: xr.DataTree | xr.DataArray, sphere: float) -> Patchwork:
    attrs = group.attrs
    tiling = Tiling(
        attrs["axes"].reshape(3, 3), attrs["corner"], attrs["sides"], attrs["counts"], attrs["blend"]
    )
    by_level = [_level_parts(group[f"level{index}"], sphere) for index in range(len(group.children))]
    patches = {}
    for (i, j), *parts in zip(group["cell"].to_numpy().tolist(), *by_level, strict=True):
        levels, values, errors = zip(*parts, strict=True)
        patches[i, j] = Patch(levels, values[0], Uncertainty(errors))
    return Patchwork(tiling, patches, group["level_variance"].to_numpy(), sphere)
