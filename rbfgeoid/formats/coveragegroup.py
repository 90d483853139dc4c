"""The group of model.nc that says where the fit had data."""

import numpy as np
import xarray as xr
from scipy import sparse

from rbfgeoid.earth.reference import local_axes
from rbfgeoid.fields.functionals import FUNCTIONALS
from rbfgeoid.kernels.frame import Frame, Sites
from rbfgeoid.model.observations import Observations
from rbfgeoid.solution.coverage import Coverage

_SPECTRA = ("signal", "data_error")


def coverage_group(coverage: Coverage) -> xr.Dataset:
    """Without the values themselves, which may not be the user's to hand on."""
    rows = coverage.rows
    by_row = {name: getattr(rows, name) for name in ("lat", "lon", "normal_gravity", "noise")}
    by_row["track_noise"] = rows.track_noise.sum(axis=1)
    group = {name: ("row", values.astype(np.float32)) for name, values in by_row.items()}
    group |= {name: ("row", getattr(rows, name).astype(np.int32)) for name in ("quantity", "survey", "track")}
    return xr.Dataset(
        {
            **group,
            "xyz": (("row", "axis"), rows.sites.xyz.round(2)),
            "plane": (("row", "level_axis"), rows.plane.astype(np.float32)),
            "nuisance": ("entry", coverage.nuisance.data.astype(np.float32)),
            "nuisance_column": ("entry", coverage.nuisance.indices),
            "nuisance_count": ("row", np.diff(coverage.nuisance.indptr)),
            "bias": ("kind", coverage.bias),
            **{name: ("degree", getattr(coverage, name)) for name in _SPECTRA},
        },
        attrs={"quantities": " ".join(FUNCTIONALS)},
    )


def read_coverage(tree: xr.DataTree, frame: Frame) -> Coverage:
    own = {str(name): each.to_numpy() for name, each in tree.to_dataset().items()}
    own = {name: each.astype(float if each.dtype.kind == "f" else int) for name, each in own.items()}
    radius = np.linalg.norm(own["xyz"], axis=1)
    sites = Sites(own["xyz"] / radius[:, None], radius, local_axes(own["lat"], own["lon"]))
    stored = tree.attrs["quantities"].split()
    names, by_name = np.array(stored)[own["quantity"]], dict(zip(stored, own["bias"], strict=False))
    bias = np.array([by_name.get(name, each.bias * each.size) for name, each in FUNCTIONALS.items()])
    known = {name: own[name] for name in ("normal_gravity", "noise", "survey", "track", "plane")}
    rows = Observations.at(frame, sites, names, track_noise=own["track_noise"][:, None], **known)
    entries = own["nuisance"], own["nuisance_column"], np.append(0, own["nuisance_count"].cumsum())
    nuisance = sparse.csr_array(entries, (len(rows), entries[1].max(initial=0) + 1))
    return Coverage(rows, own["signal"], own["data_error"], bias, nuisance)
