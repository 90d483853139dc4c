"""model.nc: the global model, the terrain and the splines of a run, so that it needs no other file."""

import json
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from grids import latitude_longitude, unit_vectors
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import Reference
from rbfgeoid.estimators.fitted import SplineField
from rbfgeoid.estimators.patchwork import Patch, Patchwork
from rbfgeoid.estimators.uncertainty import LevelErrors, Uncertainty
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.files import FilePath, read_start
from rbfgeoid.formats.staging import write_netcdf
from rbfgeoid.harmonics.model import GlobalModel
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.kernels.level import Level
from rbfgeoid.kernels.tiling import Tiling
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file
from rbfgeoid.terrain.bodies import Masses
from rbfgeoid.terrain.model import ResidualTerrain

FORMAT = "rbfgeoid model"
FORMAT_VERSION = 1


def write_model(
    path: Path,
    ggm: GlobalModel,
    terrain: ResidualTerrain | None,
    masses: Sequence[Masses],
    fit: SplineField,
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
        "splines": xr.Dataset(
            {"omitted_variance": ("any_degree", fit.uncertainty.omitted)},
            attrs={
                "centre": fit.frame.centre,
                "radius": fit.frame.radius,
                "levels": len(fit.levels),
                "patchworks": len(fit.patchworks),
                "terrain_excess": fit._terrain_excess,
            },
        ),
    }
    for index, ((level, values), errors) in enumerate(zip(fit.levels, fit.uncertainty.levels, strict=True)):
        groups[f"splines/level{index}"] = _level_group([level], [errors]).assign(coefficient=("node", values))
    for index, patchwork in enumerate(fit.patchworks):
        groups |= _patchwork_groups(f"splines/patchwork{index}", patchwork)
    if terrain is not None:
        settings = {"max_degree": terrain.max_degree, "density": terrain.density, "sea": int(terrain.sea)}
        groups["terrain"] = xr.Dataset(attrs=settings | {"dems": len(terrain._dems)})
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


def _level_group(levels: Sequence[Level], errors: Sequence[LevelErrors]) -> xr.Dataset:
    """One level, or the same level of several patches, one after another."""
    lat, lon = latitude_longitude(np.concatenate([level.nodes for level in levels]))
    variables = {
        "lat": ("node", lat),
        "lon": ("node", lon),
        "area": ("node", np.concatenate([each.areas for each in errors])),
        "error": (("node", "source", "draw"), np.concatenate([each.draws for each in errors])),
        "count": ("part", [len(level.nodes) for level in levels]),
        "weight": ("degree", levels[0].weights),
        "variance": (("part", "error_degree"), [each.variances for each in errors]),
    }
    return xr.Dataset(variables, attrs={"source": errors[0].source})


def _patchwork_groups(name: str, patchwork: Patchwork) -> dict[str, xr.Dataset]:
    patches, tiling = list(patchwork.patches.values()), patchwork.tiling
    variables = {
        "cell": (("patch", "axis"), np.reshape(list(patchwork.patches), (-1, 2))),
        "level_variance": ("level_degree", patchwork.variances),
    }
    groups = {name: xr.Dataset(variables, attrs=vars(tiling) | {"axes": tiling.axes.ravel()})}
    for index in range(len(patches[0].levels) if patches else 0):
        levels, errors = (
            [each.levels[index] for each in patches],
            [each.uncertainty.levels[index] for each in patches],
        )
        groups[f"{name}/level{index}"] = _level_group(levels, errors)
    if patches:
        groups[f"{name}/level0"]["coefficient"] = (
            "node",
            np.concatenate([each.coefficients for each in patches]),
        )
    return groups


def read_model(path: FilePath) -> Field:
    """The whole field of a run, from its model.nc."""
    not_a_model = bad_file(path, "this is not a fitted model. Give the model.nc that `rbfgeoid run` wrote.")
    if read_start(path, 4) != b"\x89HDF":
        raise not_a_model
    try:
        with xr.open_datatree(Path(path).absolute(), engine="netcdf4") as tree:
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
        field += ResidualTerrain(
            dems,
            int(attrs["max_degree"]),
            density=float(attrs["density"]),
            sea=bool(attrs["sea"]),
            topography=lambda *_: Lattice.of(smooth),
            reference=reference,
        )

    for name in sorted(each for each in tree.children if each.startswith("masses")):
        top, bottom, density = (
            Lattice.of(tree[name].to_dataset()[each]) for each in ("top", "bottom", "density")
        )
        field += Masses(top, bottom, density, max_degree=len(variances) - 1, reference=reference)

    attrs = tree["splines"].attrs
    frame = Frame(attrs["centre"], float(attrs["radius"]), reference)
    levels, values, errors = zip(
        *(
            next(_level_parts(tree[f"splines/level{index}"], frame.radius))
            for index in range(attrs["levels"])
        ),
        strict=True,
    )
    uncertainty = Uncertainty(errors, tree["splines"]["omitted_variance"].to_numpy())
    patchworks = tuple(
        _patchwork(tree[f"splines/patchwork{index}"], frame.radius) for index in range(attrs["patchworks"])
    )
    return field + SplineField(
        frame,
        tuple(zip(levels, values, strict=True)),
        reference,
        uncertainty,
        float(attrs["terrain_excess"]),
        patchworks,
    )


def _level_parts(
    group: xr.DataTree | xr.DataArray, sphere: float
) -> Iterator[tuple[Level, Floats, LevelErrors]]:
    own = {str(key): value.to_numpy() for key, value in group.data_vars.items()}
    for (start, stop), variances in zip(
        pairwise([0, *np.cumsum(own["count"])]), own["variance"], strict=True
    ):
        level = Level(unit_vectors(own["lat"][start:stop], own["lon"][start:stop]), own["weight"], sphere)
        errors = LevelErrors(
            own["error"][start:stop], own["area"][start:stop], variances, int(group.attrs["source"])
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
        patches[i, j] = Patch(levels, values[0], Uncertainty(errors, np.zeros(1)))
    return Patchwork(tiling, patches, group["level_variance"].to_numpy(), sphere)
