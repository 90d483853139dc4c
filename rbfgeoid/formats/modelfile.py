"""model.nc: the global model, the terrain and the fit of a run, so that it needs no other file."""

import json
from contextlib import suppress
from dataclasses import asdict, replace
from functools import reduce
from importlib.metadata import version
from operator import add
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.earth.region import Region, near_longitude, region_spanning
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.functionals import BUILT_IN, FUNCTIONALS, Functional, add_functional
from rbfgeoid.formats.coveragegroup import coverage_group, read_coverage
from rbfgeoid.formats.demtiles import notice_of
from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.fitgroups import fit_groups, read_fit
from rbfgeoid.formats.netcdf import open_netcdf, open_netcdf_tree, write_netcdf
from rbfgeoid.formats.staging import staged
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.grids import latitude_longitude
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.terrain.model import ResidualTerrain

FORMAT = "rbfgeoid model"
FORMAT_VERSION = 3


def write_model(field: Field, path: FilePath) -> None:
    """Store a fitted field, for `read_model` and for the commands that take a model.nc.

    The file holds arrays and no code. A restored term of your own is stored as its design matrix on a lattice, which
    reaches 0.3° beyond the data and serves for ζ, gravity and the deflections.

    Parameters
    ----------
    field : Field
        A fit, as a rule added to the global model and the terrain that were removed. It may be one made by hand.
    path : str or Path
        The file, which is written whole or not at all.

    Examples
    --------
    >>> ggm = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> ship = ggm.remove(rg.read_observations("demo/synthetic/ship.csv", "anomaly").isel(point=slice(0, None, 9)))
    >>> rg.write_model(ggm + rg.Splines(gamma=500).fit(ship), "ship.nc")
    """
    if not (fits := [part for part in getattr(field, "_parts", ()) if isinstance(part, FittedField)]):
        raise InputError(
            "This is no field with a fit in it. Give a fit, added to the field that was removed."
        )
    fit = fits[-1]
    lat, lon = latitude_longitude(
        fit._coverage.rows.sites.direction if fit._coverage else fit.levels[0][0].nodes
    )
    records = {
        "settings": {"region": asdict(region_spanning(lat, near_longitude(lon, lon[0])))},
        "choices": fit._report.choices if fit._report else {},
        "checksums": {},
    }
    with staged(Path(path).parent) as scratch:
        store_model(field, scratch / Path(path).name, records)


def _ggm_group(ggm: GlobalModel) -> xr.Dataset:
    packed = ggm.coefficients[np.tril_indices(ggm.max_degree + 1)]
    columns = {"C": ("term", packed.real), "S": ("term", -packed.imag)}
    return xr.Dataset(
        columns | {"error_variance": ("degree", ggm.error_variances)},
        attrs={"name": ggm.name, "gm": ggm.gm, "radius": ggm.radius},
    )


def _terrain_groups(terrain: ResidualTerrain) -> dict[str, xr.Dataset]:
    settings = {"max_degree": terrain.max_degree, "density": terrain.density, "sea": int(terrain.sea)}
    settings |= {"dems": len(terrain._dems), "far_zone": int(terrain._has_far_zone)}
    grids = {"reference": terrain._smooth} | {f"dem{index}": dem for index, dem in enumerate(terrain._dems)}
    return {"terrain": xr.Dataset(attrs=settings)} | {
        f"terrain/{name}": grid.labelled(units="m").to_dataset(name="height") for name, grid in grids.items()
    }


def store_model(field: Field, path: Path, records: dict[str, Any]) -> None:
    """`records` become attributes, as JSON."""
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software": f"rbfgeoid {version('rbfgeoid')}",
    }
    attrs |= field._conventions() | {name: json.dumps(value) for name, value in records.items()}
    groups, fits = {"/": xr.Dataset(attrs=attrs)}, []
    for number, part in enumerate(field._parts):
        if isinstance(part, GlobalModel) and "ggm" not in groups:
            groups["ggm"] = _ggm_group(part)
        elif isinstance(part, ResidualTerrain) and "terrain" not in groups:
            groups["/"].attrs |= notice_of([dem.source for dem in part._dems])
            groups |= _terrain_groups(part)
        elif isinstance(part, Masses):
            layers = {name: getattr(part, name).labelled() for name in ("top", "bottom", "density")}
            own = {"max_degree": part.max_degree or 0, "is_ground": int(part.is_ground)}
            groups[f"masses{number:03}"] = xr.Dataset(layers, attrs=own)
        elif isinstance(part, FittedField):
            fits.append(part)
        else:
            raise InputError(
                f"{part} cannot be stored. A model holds one global model, one terrain, masses and fits."
            )
    *earlier, last = fits
    for number, each in enumerate(earlier):
        groups |= fit_groups(each, f"earlier_fit{number:03}")
    groups |= fit_groups(last)
    if last._coverage:
        groups["coverage"] = coverage_group(last._coverage)
        added = {
            name: asdict(FUNCTIONALS[name]) for name in last._coverage.rows.kinds if name not in BUILT_IN
        }
        groups["/"].attrs |= {"functionals": json.dumps(added)} if added else {}
    for dataset in groups.values():
        for variable in dataset.data_vars.values():
            # Deflating carries a checksum, so damage is found when the file is read.
            # Random draws do not pack, and get a checksum alone.
            variable.encoding = (
                {"fletcher32": True}
                if "draw" in variable.dims
                else {"zlib": True, "complevel": 1, "shuffle": True}
            )
    write_netcdf(xr.DataTree.from_dict(groups), path)


def read_model(path: FilePath) -> Field:
    """Read the whole field of a run: its global model, its terrain and its fit.

    Parameters
    ----------
    path : str or Path
        The model.nc that `run` or `write_model` wrote. No other file is needed.

    Returns
    -------
    Field
        It predicts every quantity with its σ, at any points of the region.

    Examples
    --------
    >>> field = rg.read_model(rg.run("demo/project.toml").folder / "model.nc")  # doctest: +SKIP
    >>> field.predict(rg.read_points("demo/synthetic/land.csv"))["zeta"]  # doctest: +SKIP
    """
    not_a_model = bad_file(path, "this is not a fitted model. Give the model.nc that `rbfgeoid run` wrote.")
    if read_start(path, 4) != b"\x89HDF":
        raise not_a_model
    try:
        with open_netcdf_tree(path) as tree:
            if tree.attrs.get("format") != FORMAT:
                raise not_a_model
            if (found := tree.attrs["format_version"]) > FORMAT_VERSION:
                raise bad_file(
                    path, f"its format version {found} is newer than this program. Upgrade rbfgeoid."
                )
            return _field(tree, path)
    except (OSError, RuntimeError, KeyError, AttributeError) as error:
        raise bad_file(
            path, f"the file is damaged or cut short ({error}). Copy it again, or run again."
        ) from None


def _ggm(tree: xr.DataTree, reference: Reference) -> GlobalModel:
    group = tree["ggm"]
    variances = group["error_variance"].to_numpy()
    coefficients = np.zeros((len(variances),) * 2, complex)
    coefficients[np.tril_indices(len(variances))] = group["C"].to_numpy() - 1j * group["S"].to_numpy()
    name, gm, radius = (group.attrs[key] for key in ("name", "gm", "radius"))
    return GlobalModel(name, gm, radius, coefficients, variances, tree.attrs["tide_system"], reference)


def _terrain(tree: xr.DataTree, reference: Reference) -> ResidualTerrain:
    attrs = tree["terrain"].attrs
    names = ["reference", *(f"dem{index}" for index in range(attrs["dems"]))]
    smooth, *dems = (tree[f"terrain/{name}"].to_dataset()["height"].load() for name in names)
    settings = int(attrs["max_degree"]), float(attrs["density"]), bool(attrs["sea"])
    terrain = ResidualTerrain._as_stored(dems, *settings, lambda *_: Lattice.of(smooth), reference)
    terrain._has_far_zone = bool(attrs.get("far_zone"))
    return terrain


def _field(tree: xr.DataTree, path: FilePath) -> Field:
    for name, own in json.loads(tree.attrs.get("functionals", "{}")).items():
        if FUNCTIONALS.get(name, stored := Functional(**own)) != stored:
            raise bad_file(
                path, f"its functional {name} is not the one that this program has added. Rename yours."
            )
        add_functional(name, stored)
    reference = Reference(tree.attrs["ellipsoid"], float(tree.attrs["W0"]))
    parts: list[Any] = [
        read(tree, reference) for name, read in (("ggm", _ggm), ("terrain", _terrain)) if name in tree
    ]
    for name in sorted(each for each in tree.children if each.startswith("masses")):
        group = tree[name].to_dataset()
        top, bottom, density = (Lattice.of(group[each]) for each in ("top", "bottom", "density"))
        # Before format version 3, masses lacked the long waves of the file's global model.
        degree = int(group.attrs["max_degree"] if "max_degree" in group.attrs else parts[0].max_degree)
        parts.append(
            Masses(top, bottom, density, bool(group.attrs.get("is_ground")), degree or None, reference)
        )
    parts += [
        read_fit(tree[name], reference) for name in sorted(tree.children) if name.startswith("earlier_fit")
    ]
    fit = read_fit(tree["fit"], reference)
    if "coverage" in tree.children:
        fit = replace(fit, _coverage=read_coverage(tree.children["coverage"], fit.frame))
    return reduce(add, [*parts, fit])


def read_records(path: FilePath, name: str) -> Any:
    """What `store_model` was given under this name, from a file that `read_model` can read."""
    with open_netcdf(path) as root:
        return json.loads(root.attrs.get(name, "null"))


def read_region(path: FilePath) -> Region:
    region = read_records(path, "settings")["region"]
    return Region(*(region[side] for side in ("south", "north", "west", "east")))


def border_record(border: Border | None) -> dict[str, Any] | None:
    """To 10 m, since a coast may have millions of vertices."""
    return {"wkt": shapely.to_wkt(border.area.simplify(1e-4)), "buffer": border.buffer} if border else None


def stored_border(path: FilePath) -> Border | None:
    record = read_records(path, "border")
    return record and Border(shapely.from_wkt(record["wkt"]), record["buffer"], f"the border in {path}")


def is_model_file(path: Path) -> bool:
    """A damaged file is left to the reader of grids, which says so."""
    if path.is_dir() or read_start(path, 4) != b"\x89HDF":
        return False
    with suppress(OSError, RuntimeError), open_netcdf(path, decode_cf=False) as root:
        return root.attrs.get("format") == FORMAT
    return False
