"""MGD77T's ship gravity: its quality codes, and the older formulas behind its free-air anomalies."""

import numpy as np
import pandas as pd
import xarray as xr

from rbfgeoid.earth.reference import MGAL, Reference
from rbfgeoid.formats.tables import dialects
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.support.compute import Floats
from rbfgeoid.surveys.slips import CONVINCING, scatter

# Bad, and suspected by the contributor or by the data centre.
BAD_CODES = (4, 5, 6)
# In mGal. The format rounds to 0.1, and the formulas of 1967 and 1980 lie 0.85 apart.
AGREEMENT = 0.3


def is_mgd77t(table: NamedTable) -> bool:
    return dialects.is_mgd77t(table.titles)


def has_gravity_throughout(table: NamedTable) -> bool:
    """Whether GRA_OBS is about as complete as FREEAIR. Many cruises leave it empty."""
    gravity, anomaly = (np.isfinite(_column(table, title)).sum() for title in ("GRA_OBS", "FREEAIR"))
    return bool(gravity >= 0.95 * anomaly)


def flagged(table: NamedTable) -> dict[int, str]:
    """The reasons against the rows whose position or gravity has a bad quality code."""
    reasons = {}
    for title in ("NAV_QUALCO", "GRA_QUALCO"):
        codes = _column(table, title)
        for row in np.flatnonzero(np.isin(codes, BAD_CODES)).tolist():
            reasons[row] = f"flagged: {title} {codes[row]:g} on line {table.table.lines[row]}"
        if (place := _place(table, title)) is not None:
            table.used[place] = "quality code"
    return reasons


def corrections(table: NamedTable, name: str, points: xr.Dataset) -> Floats:
    """What to add to the column `name`, in mGal. GRA_OBS − FREEAIR is a cruise's normal gravity, which shows
    the formula behind FREEAIR, and whether GRA_OBS lacks the Eötvös correction that it should have."""
    lat, eotvos = points["lat"].to_numpy(), np.nan_to_num(_column(table, "EOTVOS"))
    ours = Reference().normal_gravity(np.nan_to_num(lat), np.zeros(len(lat))) / MGAL
    theirs = _column(table, "GRA_OBS") - _column(table, "FREEAIR") - ours
    found, cruises = np.zeros(len(lat)), pd.Series(points.get("survey", np.zeros(len(lat))))
    for rows in cruises.groupby(cruises).indices.values():
        if not np.isfinite(theirs[rows]).any():
            continue
        lacking = eotvos[rows] * (scatter(theirs[rows] + eotvos[rows]) < CONVINCING * scatter(theirs[rows]))
        if name == "gravity":
            found[rows] = lacking
            continue
        for formula in (_gravity_1930, _gravity_1967):
            excess = formula(np.radians(lat[rows])) - ours[rows]
            if abs(np.nanmedian(theirs[rows] + lacking - excess)) < AGREEMENT:
                found[rows] = excess
    if found.any():
        remark = " with EOTVOS added" if name == "gravity" else " taken from an older formula to GRS80"
        table.used[table.columns[name].place] += remark
    return found


def _place(table: NamedTable, title: str) -> int | None:
    return next((place for place, each in enumerate(table.titles) if each.upper() == title), None)


def _column(table: NamedTable, title: str) -> Floats:
    place = _place(table, title)
    return np.full(len(table.table.lines), np.nan) if place is None else table.table.loose_numbers(place)


def _gravity_1930(lat: Floats) -> Floats:
    return 978_049 * (1 + 0.0052884 * np.sin(lat) ** 2 - 0.0000059 * np.sin(2 * lat) ** 2)


def _gravity_1967(lat: Floats) -> Floats:
    return 978_031.846 * (1 + 0.005278895 * np.sin(lat) ** 2 + 0.000023462 * np.sin(lat) ** 4)
