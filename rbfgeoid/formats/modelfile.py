"""model.nc: the global model, the terrain and the fit of a run, so that it needs no other file."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.coveragegroup import coverage_group, read_coverage
from rbfgeoid.formats.demtiles import notice_of
from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.fitgroups import fit_groups, read_fit
from rbfgeoid.formats.netcdf import open_netcdf, open_netcdf_tree, write_netcdf
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.solution.fitted import FittedField
from rbfgeoid.support.errors import bad_file
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.terrain.model import ResidualTerrain

FORMAT = "rbfgeoid model"
FORMAT_VERSION = 3


def write_model(
    path: Path,
    ggm: GlobalModel,
    terrain: ResidualTerrain | None,
    masses: Sequence[Masses],
    fit: FittedField,
    records: dict[str, Any],
) -> None:
    """`records` become attributes, as JSON."""
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software": f"rbfgeoid {version('rbfgeoid')}",
    }
    attrs |= ggm._conventions() | {name: json.dumps(value) for name, value in records.items()}
    packed = ggm.coefficients[np.tril_indices(ggm.max_degree + 1)]
    groups = {
        "/": xr.Dataset(attrs=attrs),
        "ggm": xr.Dataset(
            {
                "C": ("term", packed.real),
                "S": ("term", -packed.imag),
                "error_variance": ("degree", ggm.error_variances),
            },
            attrs={"name": ggm.name, "gm": ggm.gm, "radius": ggm.radius},
        ),
        **fit_groups(fit),
    }
    if fit._coverage:
        groups["coverage"] = coverage_group(fit._coverage)
    if terrain is not None:
        groups["/"].attrs |= notice_of([dem.source for dem in terrain._dems])
        settings = {"max_degree": terrain.max_degree, "density": terrain.density, "sea": int(terrain.sea)}
        groups["terrain"] = xr.Dataset(
            attrs=settings | {"dems": len(terrain._dems), "far_zone": int(terrain._has_far_zone)}
        )
        grids = {"reference": terrain._smooth} | {
            f"dem{index}": dem for index, dem in enumerate(terrain._dems)
        }
        groups |= {
            f"terrain/{name}": grid.labelled(units="m").to_dataset(name="height")
            for name, grid in grids.items()
        }
    for index, body in enumerate(masses):
        groups[f"masses{index}"] = xr.Dataset(
            {name: getattr(body, name).labelled() for name in ("top", "bottom", "density")}
        )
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
        The model.nc that `run` wrote. No other file is needed.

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
            return _field(tree)
    except (OSError, RuntimeError, KeyError, AttributeError) as error:
        raise bad_file(
            path, f"the file is damaged or cut short ({error}). Copy it again, or run again."
        ) from None


def _field(tree: xr.DataTree) -> Field:
    reference = Reference(tree.attrs["ellipsoid"], float(tree.attrs["W0"]))
    group = tree["ggm"]
    variances = group["error_variance"].to_numpy()
    coefficients = np.zeros((len(variances),) * 2, complex)
    coefficients[np.tril_indices(len(variances))] = group["C"].to_numpy() - 1j * group["S"].to_numpy()
    name, gm, radius = (group.attrs[key] for key in ("name", "gm", "radius"))
    field: Field = GlobalModel(
        name, gm, radius, coefficients, variances, tree.attrs["tide_system"], reference
    )

    if "terrain" in tree.children:
        attrs = tree["terrain"].attrs
        names = ["reference", *(f"dem{index}" for index in range(attrs["dems"]))]
        smooth, *dems = (tree[f"terrain/{name}"].to_dataset()["height"].load() for name in names)
        settings = int(attrs["max_degree"]), float(attrs["density"]), bool(attrs["sea"])
        terrain = ResidualTerrain._as_stored(dems, *settings, lambda *_: Lattice.of(smooth), reference)
        terrain._has_far_zone = bool(attrs.get("far_zone"))
        field += terrain

    for name in sorted(each for each in tree.children if each.startswith("masses")):
        top, bottom, density = (
            Lattice.of(tree[name].to_dataset()[each]) for each in ("top", "bottom", "density")
        )
        field += Masses(top, bottom, density, max_degree=len(variances) - 1, reference=reference)

    fit = read_fit(tree["fit"], reference)
    if "coverage" in tree.children:
        fit = replace(fit, _coverage=read_coverage(tree.children["coverage"], fit.frame))
    return field + fit


def read_records(path: FilePath, name: str) -> Any:
    """What `write_model` was given under this name, from a file that `read_model` can read."""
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
