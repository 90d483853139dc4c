"""A campaign's files as one table of readings and one of stations."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rbfgeoid.earth.region import near_longitude
from rbfgeoid.formats.files import FilePath, decode, read_start, read_text
from rbfgeoid.formats.gravimeters.meters import meter_of, read_meter_file
from rbfgeoid.formats.gravimeters.tables import (
    HEIGHT_LABELS,
    PLACE,
    calibrated,
    names_readings,
    read_reading_table,
)
from rbfgeoid.formats.tables.table import SAMPLE_BYTES
from rbfgeoid.formats.tables.workbook import is_workbook
from rbfgeoid.support.errors import InputError, bad_file, listed, log
from rbfgeoid.support.words import as_seen

UNNAMED = "meter"
# In degrees of latitude, or as far along a parallel: no two fixes of one station lie farther apart.
ONE_PLACE = 0.02
_OPTIONAL = ["reading", "dial", "sensor_height", "pressure", "correction", "gradient", "listed_tide"]


def refuse_field_file(path: FilePath) -> None:
    """For a command that takes stations."""
    if meter_of(start := decode(read_start(path, SAMPLE_BYTES))) or names_readings(start):
        command = f"rbfgeoid gravimeter {Path(path).name} --known KNOWN.csv --out stations.csv"
        raise bad_file(
            path, f"these are a gravimeter's readings, and not yet gravity. Make stations of them: {command}"
        )


def gather_readings(
    files: Sequence[FilePath],
    calibration: FilePath | None,
    clock_offset: float | Mapping[str, float],
    crs: str | None,
) -> pd.DataFrame:
    """Each with its `time` in UTC and its `reading` in mGal. One that stands in several files counts once."""
    rows = pd.concat([_read(path, crs) for path in files], ignore_index=True)
    rows = rows.assign(**{name: np.nan for name in _OPTIONAL if name not in rows})
    if (has_dial := rows["dial"].notna()).any() != bool(calibration):
        if calibration:
            raise bad_file(calibration, "no readings need it. Title a column of counter units dial.")
        raise bad_file(
            rows["file"][has_dial].iloc[0], "its dial needs the meter's table. Give --calibration."
        )
    if calibration:
        rows.loc[has_dial, "reading"] = calibrated(rows[has_dial], calibration)
    meters = rows["meter"].unique()
    offsets = clock_offset if isinstance(clock_offset, Mapping) else dict.fromkeys(meters, clock_offset)
    if set(offsets) - set(meters) or not all(abs(each) <= 24 for each in offsets.values()):
        raise InputError(
            f"--clock-offset takes up to 24 hours, for all meters or for one of {listed(meters)}."
        )
    rows["time"] = rows["clock"] - pd.to_timedelta(rows["meter"].map(offsets).fillna(0), "h")
    # A Scintrex exports its whole memory each time.
    if (again := rows.duplicated(["meter", "time", "id", "reading"])).any():
        first = rows[again].iloc[0]
        log.warning(
            "%s, line %d: it and %d more readings came before, and count once.",
            *first[["file", "line"]],
            again.sum() - 1,
        )
    return rows[~again].reset_index(drop=True)


def _read(path: FilePath, crs: str | None) -> pd.DataFrame:
    if not is_workbook(path) and (kind := meter_of(read_text(path)[:SAMPLE_BYTES])):
        rows = read_meter_file(path, kind).assign(loop="", is_from_meter=True)
        rows["id"] = rows["id"].map(as_seen)
    else:
        rows = read_reading_table(path, crs).assign(is_from_meter=False)
    # Two files may each have a loop 1, and their meters may differ unless they are named.
    series = (f"{path}\n" + rows["loop"]).where((rows["loop"] != "") | (rows["meter"] == ""), "")
    return rows.assign(file=str(path), series=series, meter=rows["meter"].replace("", UNNAMED))


def with_line_numbers(readings: pd.DataFrame, ids: pd.Series) -> pd.DataFrame:
    """A Scintrex's station 12 of line 3 is called 3/12, if a table of stations calls it so."""
    if "profile" not in readings:
        return readings
    joined = readings["profile"].fillna("") + "/" + readings["id"]
    return readings.assign(id=joined.where(joined.isin(ids), readings["id"]))


def locate(readings: pd.DataFrame, given: pd.DataFrame | None, known: pd.DataFrame) -> pd.DataFrame:
    """By id, each station's position, height and gradient, and the labels of the heights.

    They come from the `given` table, else from tables of readings, else from the `known` one, else from the meter.
    """
    ids = pd.Index(readings["id"].unique(), name="id")
    typed, logged = readings[~readings["is_from_meter"]], _logged(readings[readings["is_from_meter"]])
    _check_one_place(typed)
    sources = [
        each.assign(rank=rank) for rank, each in enumerate((given, typed, known, logged)) if each is not None
    ]
    rows = pd.concat(sources, ignore_index=True).reindex(
        columns=["id", "rank", *PLACE, "gradient", *HEIGHT_LABELS]
    )
    rows = rows[rows["id"].isin(ids)]
    # One column cannot hold two kinds of height.
    labels = rows.loc[rows["height"].notna(), HEIGHT_LABELS].head(1).dropna(axis=1).to_dict("list")
    labels = {name: own[0] for name, own in labels.items() if own}
    is_alike = (rows["height_kind"] == "ellipsoidal") == (labels.get("height_kind") == "ellipsoidal")
    rows["height"] = rows["height"].where(is_alike)
    rows["own_height"] = rows["height"].where(rows["rank"] < 3)
    # A median of longitudes on both sides of 180° would lie half a world away.
    how = {"lat": "first", "lon": "first", "height": "median", "own_height": "first", "gradient": "first"}
    stations = rows.groupby(["id", "rank"]).agg(how).groupby("id").first().reindex(ids)
    _check_one_place(logged[~logged["id"].isin(rows["id"][(rows["rank"] < 3) & rows["lat"].notna()])])
    if (lacking := stations[PLACE].isna().any(axis=1)).any():
        message = (
            "The stations %s lack a position, or a height of the others' kind, so run will not use them."
        )
        log.warning(f"{message} Give them in --stations.", listed(ids[lacking]))
    if (rough := stations["height"].notna() & stations["own_height"].isna()).any():
        message = "The heights of %s are those in the meter's file, and each metre of error makes 0.3 mGal."
        log.warning(f"{message} Give surveyed ones in --stations.", listed(ids[rough]))
    return stations.drop(columns="own_height").assign(**labels)


def _logged(readings: pd.DataFrame) -> pd.DataFrame:
    """A value that a file has for all its stations is a setting of the meter. It is good for the tide alone."""
    rows, files = readings.copy(), readings.groupby("file")
    is_one = files[PLACE].transform("nunique").eq(1).mul(files["id"].transform("nunique") > 2, axis=0)
    rows.loc[is_one["lat"] & is_one["lon"], ["lat", "lon"]] = np.nan
    rows.loc[is_one["height"], "height"] = np.nan
    return rows


def _check_one_place(rows: pd.DataFrame) -> None:
    first = rows.groupby("id")[["lat", "lon", "file", "line"]].transform("first")
    east = near_longitude(rows["lon"] - first["lon"], 0) * np.cos(np.radians(rows["lat"]))
    if (far := np.hypot(rows["lat"] - first["lat"], east) > ONE_PLACE).any():
        row = rows[far].iloc[0]
        message = f"{row['id']} lies over 2 km from where it was first read. Mend the position, or give it its own id."
        raise bad_file(row["file"], message, row["line"])
