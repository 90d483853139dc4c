"""The table of a sweep, and its files."""

from itertools import combinations, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.formats.netcdf import write_netcdf
from rbfgeoid.formats.results import write_table
from rbfgeoid.formats.toml import write_toml
from rbfgeoid.report.html import Part, write_brief
from rbfgeoid.report.studies import heat_maps
from rbfgeoid.workflow.loading import Project
from rbfgeoid.workflow.publishing import BRIEF, published
from rbfgeoid.workflow.sweeps.plan import SweepFile, label

FILES = ("sweep.csv", "sweep.nc", "best.toml", *BRIEF)
UNITS = {
    "alpha": "1",
    "nodes": "1",
    "gcv": "mGal2",
    "cv_rms_mgal": "mGal",
    "validation_sd_m": "m",
    "seconds": "s",
}
MOST_CELLS, MOST_HEAT_MAPS = 1_000_000, 6
SPENT = (
    "The best setting is the one that predicts held-out gravity best. GNSS/levelling is only shown: "
    "if you choose by it, you spend it, and it no longer tells how good the result is."
)


def sweep_table(plan: SweepFile, rows: list[dict[str, Any]]) -> pd.DataFrame:
    values = pd.DataFrame([plan.values(each) for each in plan.settings], dtype=object)
    values = values.map(lambda each: each if type(each) in (int, float) else label(each))
    found = (
        pd.DataFrame(rows).reindex(columns=["status", *UNITS, "cause"]).astype(dict.fromkeys(UNITS, float))
    )
    found["cause"] = [row.get("cause", "") for row in rows]
    return pd.concat([values.infer_objects(), found.astype({"nodes": "Int64"})], axis=1)


def best_row(table: pd.DataFrame) -> int | None:
    scores = table["cv_rms_mgal"].dropna()
    return int(scores.idxmin()) if len(scores) else None


def write_sweep(plan: SweepFile, table: pd.DataFrame, folder: Path, warnings: list[str]) -> None:
    best = best_row(table)
    chosen = (
        None if best is None else {key: label(each) for key, each in plan.values(plan.settings[best]).items()}
    )
    parts: list[Part] = ["No setting has a cross-validation of gravity, so none is named the best."]
    with published(folder, {"settings": len(table), "best": chosen, "warnings": warnings}) as scratch:
        write_table(table, scratch / "sweep.csv", {})
        write_netcdf(_cube(plan, table), scratch / "sweep.nc")
        if best is not None and chosen and isinstance(project := plan.settings[best].project, Project):
            named = ", ".join(f"{key} = {value}" for key, value in chosen.items())
            write_toml(
                project.content_for(folder), scratch / "best.toml", f"The best by cross-validation: {named}"
            )
            parts = [
                f"The best of {len(table)} settings is {named}, which best.toml holds.",
                *_figures(plan, table, best),
            ]
        write_brief(
            scratch,
            f"Sweep of {plan.base.path.name}",
            [*parts, table.astype({"nodes": float})],
            [SPENT, *warnings],
        )


def _cube(plan: SweepFile, table: pd.DataFrame) -> xr.Dataset:
    """With a dimension for each key; or along `setting`, for a sample from too many combinations."""
    axes = {
        key: np.array(
            values if all(type(each) in (int, float) for each in values) else list(map(label, values))
        )
        for key, values in plan.vary.items()
    }
    places, shape = (
        tuple(np.transpose([each.places for each in plan.settings])),
        [len(each) for each in axes.values()],
    )
    dims: tuple[str, ...] = tuple(axes)
    coords: dict[str, Any] = dict(axes)
    if np.prod(shape, dtype=float) > MOST_CELLS:
        coords = {key: ("setting", axis[own]) for (key, axis), own in zip(axes.items(), places, strict=True)}
        dims, places, shape = ("setting",), (np.arange(len(table)),), [len(table)]
    cube = xr.Dataset(coords=coords, attrs={"format_version": 1})
    for name in ("status", *UNITS, "cause"):
        values = np.full(shape, np.nan) if name in UNITS else np.full(shape, "", object)
        values[places] = table[name].astype(values.dtype)
        cube[name] = dims, values, {"units": UNITS[name]} if name in UNITS else {}
    return cube


def _figures(plan: SweepFile, table: pd.DataFrame, best: int) -> list[Part]:
    labels = (
        pd.DataFrame([plan.values(each) for each in plan.settings], dtype=object)
        .map(label)
        .assign(**{"": ""})
    )
    order = {key: list(map(label, values)) for key, values in plan.vary.items()} | {"": [""]}
    varied = [key for key, values in plan.vary.items() if len(values) > 1] or list(plan.vary)
    scores = {"Cross-validation of gravity, mGal": table["cv_rms_mgal"]}
    if table["validation_sd_m"].notna().any():
        scores["GNSS/levelling, cm: not for choosing"] = 100 * table["validation_sd_m"]
    parts: list[Part] = ["Each cell shows the best setting among those that share its two values."] * (
        len(varied) > 2
    )
    for number, pair in enumerate(
        islice(combinations(varied, 2), MOST_HEAT_MAPS) if len(varied) > 1 else [("", *varied)], 1
    ):
        keys = list(pair)
        shown = labels.loc[table["cv_rms_mgal"].dropna().sort_values(kind="stable").index].drop_duplicates(
            keys
        )
        panels = {
            title: shown.assign(score=score)
            .pivot(index=keys[0], columns=keys[1], values="score")
            .reindex(index=order[keys[0]], columns=order[keys[1]])
            for title, score in scores.items()
        }
        parts.append((f"heat_map_{number}", heat_maps(panels, labels.loc[best, keys].tolist())))
    return parts
