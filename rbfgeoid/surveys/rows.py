"""Reduced data sets as one table with a scalar in SI to each row, and results by row back in the data sets' terms."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rbfgeoid.fields.filters import SD_PER_KM
from rbfgeoid.fields.functionals import FUNCTIONALS, unit_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.points import source_of

FEWEST_OBSERVATIONS = 10
# What data sets have to share, to be stacked; with its words, and the attribute that a message shows.
_SHARED = {
    "ggm_checksum": ("global models", "ggm"),
    "W0": ("values of W0", "W0"),
    "ellipsoid": ("ellipsoids", "ellipsoid"),
}


def stack(datasets: Sequence[xr.Dataset]) -> pd.DataFrame:
    """`dataset`, `point`, `component` and `id` say where a row came from. `noise` is its relative variance."""
    if not datasets or any("reduced" not in dataset for dataset in datasets):
        raise InputError("A fit takes reduced observations. Pass them through a field's remove() first.")
    names = ", ".join(map(source_of, datasets))
    for key, (label, shown) in _SHARED.items():
        if len({data.attrs[key] for data in datasets if key in data.attrs}) > 1:
            found = " and ".join(str(data.attrs.get(shown)) for data in datasets)
            raise InputError(
                f"{names} were reduced with different {label}: {found}. Remove one field from all."
            )
    rows = pd.concat([_rows(index, data) for index, data in enumerate(datasets)], ignore_index=True)
    if len(rows) < FEWEST_OBSERVATIONS:
        raise InputError(f"{names}: only {len(rows)} usable values. Give at least {FEWEST_OBSERVATIONS}.")
    rows["group"] = _groups(rows)
    # Rows that name no survey make one in each data set.
    unnamed = rows["dataset"].where(rows["survey_name"] == "", -1)
    rows["survey"] = rows.groupby(["group", "survey_name", unnamed]).ngroup()
    stated = (rows["sigma"] ** 2).groupby(rows["survey"]).transform("mean")
    return rows.assign(noise=(rows["sigma"] ** 2 / stated).fillna(1), sigma=rows["sigma"].fillna(0))


def _groups(rows: pd.DataFrame) -> NDArray[np.int_]:
    """Number each quantity of each data set. Sets that name the same survey count as one."""
    own, name = (rows.groupby([each, "quantity"], sort=False).ngroup() for each in ("dataset", "survey_name"))
    holds = sparse.csr_array(((rows["survey_name"] != "").to_numpy(float), (own, name)))
    return connected_components((holds @ holds.T) > 0)[1].astype(int)[own]


def files_of(datasets: Sequence[xr.Dataset], rows: pd.DataFrame) -> str:
    sources = (datasets[each].attrs.get("source", "") for each in np.unique(rows["dataset"]))
    return ", ".join(PurePath(each).name for each in sources if each)


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Tracks in their own order, and all other rows by their place: a file's order then changes no sample."""
    scattered = rows[["lat", "lon", "value"]].where(rows["track"] < 0, 0).to_numpy().T
    return rows.iloc[np.lexsort([*scattered[::-1], rows["track"], rows["survey"]])].reset_index(drop=True)


def _rows(index: int, data: xr.Dataset) -> pd.DataFrame:
    usable = np.flatnonzero(
        (data["reason"].to_numpy() == "") & np.isfinite(data["reduced"].to_numpy()).all(axis=1)
    )
    data = data.isel(point=usable)
    shared = {name: data[name].to_numpy() for name in ("lat", "lon", "ellipsoidal_height", "normal_height")}
    absent = {
        "id": usable + 1,
        "survey": "",
        "track": "",
        "keep": False,
        "heading": 0.0,
        "coast": 0.0,
    } | dict.fromkeys(("dem_height", "dem_relief", "dem_slope_east", "dem_slope_north"), np.nan)
    shared |= {
        name: data[name].to_numpy() if name in data else np.full(len(usable), fill)
        for name, fill in absent.items()
    }
    shared |= {f"{name}_name": shared.pop(name).astype(str) for name in ("survey", "track")}
    shared["id"] = shared["id"].astype(str)
    tables = []
    for component, quantity in enumerate(data["quantity"].to_numpy()):
        size = FUNCTIONALS[quantity].size
        own = {
            "reason": "",
            "drift": bool(data.attrs.get("drift", False)),
            "smear": SD_PER_KM * data.attrs.get("filter_length", 0.0),
            "dataset": index,
            "point": usable,
            "component": component,
            "quantity": str(quantity),
            "is_new": True,
            "observed": data["observed" if "observed" in data else "reduced"].to_numpy()[:, component],
            "value": data["reduced"].to_numpy()[:, component] * size,
            "terrain": data["rtm"].to_numpy()[:, component] * size if "rtm" in data else 0.0,
            "sigma": data["sigma"].to_numpy() * size if "sigma" in data else np.nan,
        }
        tables.append(pd.DataFrame(own | shared))
    return pd.concat(tables)


def unstack(datasets: Sequence[xr.Dataset], rows: pd.DataFrame, **columns: Floats) -> list[xr.Dataset]:
    """The data sets with these values of the rows added, in their own units; NaN for a point not used."""
    unstacked = []
    for index, data in enumerate(datasets):
        own = rows["dataset"].to_numpy() == index
        unit, size = unit_of(str(data["quantity"].to_numpy()[0]))
        for name, values in columns.items():
            full = np.full(data["reduced"].shape, np.nan)
            full[rows["point"].to_numpy()[own], rows["component"].to_numpy()[own]] = values[own] / size
            data = data.assign({name: (data["reduced"].dims, full, {"units": unit})})
        reason = data["reason"].to_numpy().copy()
        reason[rows["point"].to_numpy()[own]] = rows["reason"].to_numpy()[own]
        unstacked.append(data.assign(reason=("point", reason)))
    return unstacked


def by_survey(datasets: Sequence[xr.Dataset], rows: pd.DataFrame, **columns: Floats) -> pd.DataFrame:
    """The mean of these values of the used rows in each survey, in its own unit."""
    surveys = []
    for _, own in rows[rows["reason"] == ""].reset_index(drop=True).groupby("survey"):
        first = own.iloc[0]
        unit, size = unit_of(first["quantity"])
        labels = {
            "file": files_of(datasets, own),
            "survey": first["survey_name"],
            "quantity": first["quantity"],
            "unit": unit,
        }
        means = {name: round(values[own.index].mean() / size, 4) for name, values in columns.items()}
        surveys.append(labels | {"n": len(own)} | means)
    return pd.DataFrame(surveys)
