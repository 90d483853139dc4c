"""A fitted field as groups of netCDF, and back."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.representers import Representers
from rbfgeoid.model.roughness import FactorMap, Roughness
from rbfgeoid.solution.dem import DemErrors
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.solution.ground import GroundGravity
from rbfgeoid.solution.integral import Integral
from rbfgeoid.solution.patchwork import Patch, Patchwork, Tiling
from rbfgeoid.solution.record import Record
from rbfgeoid.solution.uncertainty import LevelErrors, Uncertainty
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.grids import latitude_longitude, unit_vectors

# A representer's quantity is stored as its place here.
_QUANTITIES = np.array(["anomaly", "disturbance", "eta", "xi", "zeta"])
_GROUND_COLUMNS = "height", "smooth", "band", "scatter"


def fit_groups(fit: FittedField) -> dict[str, xr.Dataset]:
    attrs = {
        "centre": fit.frame.centre,
        "radius": fit.frame.radius,
        "levels": len(fit.levels),
        "terrain_excess": fit._terrain_excess,
    }
    groups = {"fit": xr.Dataset({"omitted_variance": ("any_degree", fit.uncertainty.omitted)}, attrs=attrs)}
    for index, ((level, values), errors) in enumerate(zip(fit.levels, fit.uncertainty.levels, strict=True)):
        groups[f"fit/level{index}"] = _level_group(level, values, errors)
    for name, own in vars(fit.uncertainty.roughness).items():
        variables = {
            "centre": (("tile", "axis3"), own.centres),
            "radius": ("tile", own.radii),
            "log": ("tile", own.logs),
        }
        groups[f"fit/{name}_roughness"] = xr.Dataset(variables)
    if fit._record:
        groups["fit/record"] = _record_group(fit._record)
    if ground := fit._ground_gravity:
        columns = {name: ("station", getattr(ground, name)) for name in _GROUND_COLUMNS}
        sizes = {"slope": ground.slope, "length": ground.length, "slope_sd": ground.slope_sd}
        groups["fit/ground"] = xr.Dataset({"xyz": (("station", "axis3"), ground.xyz), **columns}, attrs=sizes)
    if fit._dem_errors:
        groups["fit/dem_errors"] = xr.Dataset(attrs=vars(fit._dem_errors))
    if integral := fit.integral:
        maps = {
            "potential": integral.potential.labelled(),
            "downward": replace(integral.potential, values=integral.downward).labelled(),
            "error_variance": (("map", "source", "lat", "lon"), integral.errors),
            "error_spectrum": (("source", "degree"), integral.error_spectra),
        }
        groups["fit/integral"] = xr.Dataset(
            maps, attrs={"sphere": integral.sphere, "sharpest": integral.sharpest}
        )
    return groups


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


def _level_group(level: Level, coefficients: Floats, errors: LevelErrors) -> xr.Dataset:
    lat, lon = latitude_longitude(level.nodes)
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
        variables |= {
            "site_radius": ("node", level.sites.radius),
            "site_axes": (("node", "local", "xyz"), level.sites.axes),
            "quantity": ("node", np.searchsorted(_QUANTITIES, level.quantity)),
            "scale": ("node", level.scale),
        }
    return xr.Dataset(variables, attrs={"source": errors.source})


def read_fit(group: xr.DataTree | xr.DataArray, reference: Reference) -> FittedField:
    attrs = group.attrs
    frame = Frame(attrs["centre"], float(attrs["radius"]), reference)
    parts = [next(_level_parts(group[f"level{index}"], frame.radius)) for index in range(attrs["levels"])]
    return FittedField(
        frame,
        tuple((level, values) for level, values, _ in parts),
        reference,
        Uncertainty(
            tuple(errors for *_, errors in parts), group["omitted_variance"].to_numpy(), _roughness(group)
        ),
        float(attrs["terrain_excess"]),
        tuple(
            _patchwork(group[f"patchwork{index}"], frame.radius)
            for index in range(attrs.get("patchworks", 0))
        ),
        _integral(group["integral"].to_dataset()) if "integral" in group.children else None,
        _record=_record(group["record"].to_dataset()) if "record" in group.children else None,
        _ground_gravity=_ground(group["ground"].to_dataset()) if "ground" in group.children else None,
        _dem_errors=DemErrors(**group["dem_errors"].attrs) if "dem_errors" in group.children else None,
    )


def _ground(group: xr.Dataset) -> GroundGravity:
    """Format version 2 has no errors in it."""
    columns = {"scatter": 0 * group["band"].to_numpy()} | {
        str(name): own.to_numpy() for name, own in group.items()
    }
    return GroundGravity(**columns, **{"slope_sd": 0.0} | group.attrs)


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
            quantity = _QUANTITIES[own["quantity"][start:stop]]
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
