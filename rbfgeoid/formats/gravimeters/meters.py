"""The files that the Scintrex CG-5 and CG-6 and the ZLS Burris write.

Each reader gives the `reading` in mGal with the meter's tide taken out again, and that tide as `listed_tide`, with the
`listed_lat` and `listed_lon` that it was computed for. The meter's corrections for tilt, temperature and drift stay.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rbfgeoid.formats.files import FilePath, read_text
from rbfgeoid.formats.gravimeters.times import parse_times
from rbfgeoid.formats.numbers import is_number, to_angle, to_number
from rbfgeoid.formats.tables.limits import believable
from rbfgeoid.formats.tables.table import Table
from rbfgeoid.support.errors import bad_file
from rbfgeoid.support.ledger import note_reading

# In m: the CG-5's height is measured to its top, and the CG-6's to its base.
CG5_SENSOR, CG6_SENSOR = -0.211, 0.066
# In degrees: coordinates that were typed into a CG-6 so far from its GPS fix belong to an earlier place.
STALE = 0.01
_CG5 = "first second ALT GRAV SD TILTX TILTY TEMP TIDE DUR REJ TIME DEC.TIME TERRAIN DATE".split()
_CG6 = "Station Date Time CorrGrav Line TideCorr InstrHeight LatUser LonUser ElevUser".split()
_BURRIS = (
    "station meter date time gravity dial feedback tide level temp beam height elevation lat lon".split()
)
_BURRIS_ROW = re.compile(
    r"(?m)^[^#\n]{1,80}?[ \t,]\w+[ \t,]+\d{4}/\d\d/\d\d[\s,]+\d\d?:\d\d:\d\d([ \t,]+-?[\d.]+){11}"
)
_NOTE = re.compile(r"(.*?)((?:\s+-?\d+(?:[.,]\d+)?){0,2})")


def meter_of(start: str) -> str | None:
    """The kind of meter whose files begin with this text, if there is one."""
    if found := re.search(r"(?m)^\s*/\s*(CG-[56])\b", start):
        return found[1]
    # Another table may have as many numbers, but it has other titles above them.
    above = start[: row.start()] if (row := _BURRIS_ROW.search(start)) else "none"
    return "Burris" if row and ("feedback" in above.lower() or not re.search(r"(?m)^[^#\n]", above)) else None


def read_meter_file(path: FilePath, kind: str) -> pd.DataFrame:
    lines = list(enumerate(read_text(path).split("\n"), 1))
    marked = sum(line.lstrip().startswith("#") for _, line in lines)
    kept = [(number, line.strip()) for number, line in lines if line.strip()[:1] not in ("", "#")]
    readings = {"CG-5": _cg5, "CG-6": _cg6, "Burris": _burris}[kind](path, kept)
    for name in ("lat", "lon"):
        believable(readings[name].to_numpy(), name, path, readings["line"].to_numpy())
    remark = f"; {marked:,} lines that start with # are left out" * bool(marked)
    note_reading(
        path, f"{len(readings):,} readings of a {kind} at {readings['id'].nunique():,} stations{remark}"
    )
    return readings


def _table(path: FilePath, titles: Sequence[str], rows: Sequence[tuple[int, list[str]]]) -> Table:
    if not rows:
        raise bad_file(path, "it holds no readings. Export them again, or leave this file out.")
    for number, cells in rows:
        if len(cells) != len(titles):
            message = f"the reading should have {len(titles)} fields, not {len(cells)}."
            raise bad_file(path, f"{message} Mend it, or start it with # to leave it out.", number)
    cells_by_title = np.array([cells for _, cells in rows], object).T
    return Table(path, list(titles), None, np.array([number for number, _ in rows]), list(cells_by_title))


def _numbers(table: Table, *titles: str) -> Iterator[np.ndarray]:
    return (table.complete((table.header or []).index(title), title) for title in titles)


def _texts(table: Table, *titles: str) -> Iterator[np.ndarray]:
    return (table.text((table.header or []).index(title)) for title in titles)


def _cg5(path: FilePath, lines: Sequence[tuple[int, str]]) -> pd.DataFrame:
    """One layout has a line and a station in front. The other has a position, and a note names the station."""
    rows, states, state, pressures = [], [], {"Note": "", "titles": ""}, {}
    for (number, line), (_, following) in zip(lines, [*lines[1:], (0, "/")], strict=True):
        key, _, value = (each.strip() for each in line.lstrip("/").partition(":"))
        if line.startswith("/-"):
            state = state | {"titles": line}
        elif key == "Note" and following.startswith("/") and 500 < to_number(value) < 1100:
            # A bare number after a station's readings is its air pressure.
            pressures[state.get("note line")] = to_number(value)
        elif line.startswith("/"):
            state = state | {key: value} | ({"note line": str(number)} if key == "Note" else {})
        elif not line.startswith("Line"):
            rows.append((number, line.split()))
            states.append(state)
    table = _table(path, _CG5, rows)
    needed = ["Instrument S/N", "Tide Correction", "GMT DIFF.", "LAT", "LONG"]
    head = pd.DataFrame(states).reindex(columns=[*needed, "Terrain Corr.", "Note", "note line", "titles"])
    if lacking := [key for key in needed if head[key].isna().any()]:
        raise bad_file(path, f"its header lacks {lacking[0]!r}. Give the file whole, as the meter wrote it.")
    first, second, height, gravity, tide, terrain = _numbers(table, *_CG5[:4], "TIDE", "TERRAIN")
    # Some files leave the titles out.
    has_place = head["titles"].str.contains("LAT") | ((head["titles"] == "") & (head["Note"] != ""))
    notes = head["Note"].str.extract(f"^{_NOTE.pattern}$")
    if (nameless := has_place & (notes[0] == "")).any():
        message = "no note names this station. Put a line such as '/ Note: A12' above its readings."
        raise bad_file(path, message, table.lines[nameless][0])
    lat, lon = (
        np.where(has_place, own, table.parsed(head[key].to_numpy(object), key, to_angle))
        for own, key in ((first, "LAT"), (second, "LONG"))
    )
    date, time = _texts(table, "DATE", "TIME")
    behind = pd.to_timedelta(table.parsed(head["GMT DIFF."].to_numpy(object), "GMT DIFF.", to_number), "h")
    has_tide, has_terrain = (head[key] == "YES" for key in ("Tide Correction", "Terrain Corr."))
    to_top = notes[1].map(lambda heights: to_number((heights.split() or [""])[-1]) / 100)
    return pd.DataFrame(
        {
            "line": table.lines,
            "id": notes[0].where(has_place, [f"{each:.12g}" for each in second]),
            "profile": np.where(has_place, "", [f"{each:.12g}" for each in first]),
            "meter": head["Instrument S/N"],
            "clock": parse_times(table, date + " " + time) + behind,
            "reading": gravity - tide * has_tide - terrain * has_terrain,
            "sensor_height": (to_top + CG5_SENSOR).where(has_place),
            "pressure": head["note line"].map(pressures).where(has_place),
            "listed_tide": np.where(has_tide, tide, np.nan),
        }
    ).assign(lat=lat, lon=lon, height=height, listed_lat=lat, listed_lon=lon)


def _cg6(path: FilePath, lines: Sequence[tuple[int, str]]) -> pd.DataFrame:
    rows, serials, serial, titles = [], [], "CG-6", [""]
    for number, line in lines:
        # A name may hold blanks, unless an editor has turned the tabs into blanks.
        cells = [cell.strip() for cell in line.lstrip("/").split("\t" if "\t" in line else None)]
        if not line.startswith("/"):
            rows.append((number, cells))
            serials.append(serial)
        elif "Serial Number" in line:
            serial = cells[-1].lstrip("0")
        elif cells[:1] == ["Station"]:
            titles = cells
    switches = next((title for title in titles if re.match(r"Corrections\[.*tide", title)), "Corrections")
    if lacking := [title for title in (*_CG6, switches) if title not in titles]:
        raise bad_file(path, f"no column is named {lacking[0]}. Give the .dat file as the meter wrote it.")
    table = _table(path, titles, rows)
    station, date, time, profile, flags = _texts(table, "Station", "Date", "Time", "Line", switches)
    gravity, tide, above, *typed = _numbers(table, "CorrGrav", *_CG6[5:])
    names = switches.removeprefix("Corrections").strip("[]").split("-")
    has_tide = np.array([each.zfill(len(names))[names.index("tide")] == "1" for each in flags])
    fix = [
        table.loose_numbers(titles.index(title)) if title in titles else np.nan * tide
        for title in ("LatGPS", "LonGPS", "ElevGPS")
    ]
    is_stale = (np.hypot(typed[0] - fix[0], typed[1] - fix[1]) > STALE) & (np.hypot(fix[0], fix[1]) > 0)
    lat, lon, height = np.where(is_stale, fix, typed)
    return pd.DataFrame(
        {
            "line": table.lines,
            "id": station,
            "profile": profile,
            "meter": serials,
            "clock": parse_times(table, date + " " + time),
            "reading": gravity - tide * has_tide,
            "sensor_height": above + CG6_SENSOR,
            "listed_tide": np.where(has_tide, tide, np.nan),
        }
    ).assign(lat=lat, lon=lon, height=height, listed_lat=typed[0], listed_lon=typed[1])


def _burris(path: FilePath, lines: Sequence[tuple[int, str]]) -> pd.DataFrame:
    """The operator's name after the station's may be empty, and further fields may follow the longitude."""
    rows: list[tuple[int, list[str]]] = []
    for number, line in lines:
        cells = [
            cell.strip() for cell in (re.split("[,\t]", line) if re.search("[,\t]", line) else line.split())
        ]
        if rows or any(map(is_number, cells)):
            date = 2 if re.fullmatch(r"\d{4}/\d\d/\d\d", "".join(cells[2:3])) else 3
            rows.append((number, [cells[0], *cells[date - 1 :]][: len(_BURRIS)]))
    table = _table(path, _BURRIS, rows)
    station, meter, day, time = _texts(table, *_BURRIS[:4])
    gravity, tide, above, height, lat, lon = _numbers(table, "gravity", "tide", *_BURRIS[-4:])
    return pd.DataFrame(
        {
            "line": table.lines,
            "id": station,
            "meter": meter,
            "clock": parse_times(table, day + " " + time),
            "reading": gravity - tide,
            "sensor_height": above,
            "listed_tide": tide,
        }
    ).assign(lat=lat, lon=lon, height=height, listed_lat=lat, listed_lon=lon)
