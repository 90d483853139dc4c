"""What has changed between two runs, in words, tables and maps."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from rbfgeoid.earth.region import region_spanning
from rbfgeoid.report.html import Part, brief
from rbfgeoid.report.maps import MOST_DOTS
from rbfgeoid.report.panels import finish, map_panels
from rbfgeoid.support.errors import listed

MOST_LISTED = 100
_MARKERS = {"only in A": ("o", "black"), "only in B": ("x", "black")}
_MARKERS |= {"rejected only in A": ("^", "#009e73"), "rejected only in B": ("v", "#e69f00")}


def sentences(changes: Mapping[str, Any]) -> list[str]:
    found = [
        f"The {words} differ in {listed(changes[part])}." if changes[part] else f"The {words} are the same."
        for part, words in (
            ("inputs", "input files"),
            ("settings", "settings"),
            ("choices", "fit's own choices"),
        )
    ]
    rows = changes["rows"]
    return [
        *found,
        "Rows of observations: {only_in_a:,} only in A, and {only_in_b:,} only in B. Of those in both, "
        "{rejected_only_in_a:,} rejected only in A, and {rejected_only_in_b:,} only in B.".format(**rows),
    ]


def change_parts(changes: Mapping[str, Any], keys: pd.DataFrame, rows: pd.DataFrame) -> list[Part]:
    def shown(part: str, value: Any) -> str:
        if value is None:
            return "none"
        return (
            f"SHA-256 {value[:12]}…"
            if part == "inputs"
            else brief(value)
            if part == "choices"
            else as_text(value)
        )

    parts: list[Part] = list(sentences(changes))
    if len(keys):
        table = [
            (row.key, row.part, *(shown(str(row.part), each) for each in (row.a, row.b)))
            for row in keys.itertuples()
        ]
        parts.append(pd.DataFrame(table, columns=["What differs", "Among the", "A", "B"]))
    if len(judged := rows[rows["change"].str.startswith("rejected")]):
        parts.append(
            f"These rows were judged differently. Up to {MOST_LISTED} are shown, and rows.csv has all."
        )
        titles = {"id": "Row", "file": "File", "reason_a": "In A", "reason_b": "In B"}
        parts.append(judged[list(titles)][:MOST_LISTED].fillna("used").rename(columns=titles))
    return parts


def as_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def change_maps(found: xr.Dataset, rows: pd.DataFrame | None) -> Figure:
    """The change in σ, and beside it that in ζ under the rows that changed."""
    lat, lon = found["lat"].to_numpy(), found["lon"].to_numpy()
    region = region_spanning(lat, lon)
    lon = lon - lon[0] + region.west
    titles = {"sigma_difference": "σ of A less σ of B"} if "sigma_difference" in found else {}
    titles |= {"difference": "A less B, and the rows that changed"} if rows is not None and len(rows) else {}
    figure, panels = map_panels(len(titles), region, 2)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        values = 1000 * found[name].to_numpy()
        reach = max(np.nanmax(np.abs(values)), 0.1)
        axes.set_facecolor("0.85")
        image = axes.pcolormesh(lon, lat, values, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
        axes.set(xlim=lon[[0, -1]], ylim=lat[[0, -1]])
        finish(axes, image, title, "mm")
    if rows is not None and len(rows):
        for change, own in rows.groupby("change"):
            (marker, colour), dots = _MARKERS[str(change)], own[:: len(own) // MOST_DOTS + 1]
            place, size = (region.unwrap(dots["lon"].to_numpy()), dots["lat"]), np.clip(600 / len(own), 1, 30)
            panels[-1].scatter(
                *place, size, colour, marker=marker, label=f"{change} ({len(own):,})", rasterized=True
            )
        panels[-1].legend(loc="best", fontsize=8)
    return figure
