"""Which column of a table holds what."""

import re
from collections.abc import Sequence

from rbfgeoid.formats.table import Table
from rbfgeoid.support.errors import bad_file, log

SYNONYMS = {
    "id": "id name station stn point pointid stationid number no nr pid",
    "lat": "lat latitude phi φ",
    "lon": "lon long longitude lng lambda lam λ",
    "height": "height elevation elev altitude alt",
    "h": "hell hellipsoidal ellipsoidalheight ellheight hgnss hgps",
    "H": "h* hnormal normalheight hnorm hlev orthometricheight hortho",
    "value": "value val obs observation",
    "sigma": "sigma sd std stddev stdev error err uncertainty σ",
    "survey": "survey campaign dataset source",
    "track": "track line flight flightline profile",
    "gravity": "gravity g gobs grav observedgravity",
    "anomaly": "anomaly faa fa freeair freeairanomaly gravityanomaly deltag",
    "disturbance": "disturbance gravitydisturbance",
    "dg": "dg",
    "zeta": "zeta ζ heightanomaly quasigeoid geoid geoidheight undulation n",
    "xi": "xi ξ",
    "eta": "eta η",
}
_NAME_OF = {word: name for name, words in SYNONYMS.items() for word in words.split()}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$|[ _](m|deg|degrees|dd|mgal|arcsec)$", re.IGNORECASE)


def column_name(title: str) -> str | None:
    """The name that a header's title stands for. Only h and H differ by case."""
    bare = _UNIT.sub("", title.strip())
    return bare if bare in ("h", "H") else _NAME_OF.get(re.sub(r"[\s_.\-]", "", bare.lower()))


def is_header(cells: list[str]) -> bool:
    return {"lat", "lon"} <= set(map(column_name, cells))


def name_columns(table: Table, columns: Sequence[str] | None, values: Sequence[str]) -> dict[str, int]:
    """Map names to column numbers: by `columns` if given, else by the header, else by the usual order.

    `values` are the names that follow the position and height in a file with no header.
    """
    count = len(table.columns)
    names: list[str | None]
    if columns is not None:
        names = [column_name(title) for title in columns]
        unknown = [title for title, name in zip(columns, names, strict=True) if not name and title != "skip"]
        if unknown:
            raise bad_file(table.path, f"columns names {unknown[0]!r}. Use {', '.join(SYNONYMS)} or skip.")
        if len(names) != count:
            message = f'the row has {count} fields, and columns names {len(names)}. Name each, or "skip" it.'
            raise bad_file(table.path, message, table.lines[0])
    elif table.header:
        names = [column_name(title) for title in table.header]
    else:
        names = [*_usual_order(table, values)]
    found: dict[str, int] = {}
    for index, name in enumerate(names):
        # Two labels, such as a number and a name, do no harm: the first serves.
        if name in found and name not in ("id", "survey", "track"):
            message = f"columns {found[name] + 1} and {index + 1} both mean {name}. Rename one."
            raise bad_file(table.path, message, table.header_line)
        if name:
            found.setdefault(name, index)
    return found


def _usual_order(table: Table, values: Sequence[str]) -> list[str]:
    """[id] lat lon [height] values, as GRAVSOFT writes them."""
    count = len(table.columns)

    def is_label(cells: Sequence[str]) -> bool:
        return not any(re.fullmatch(r"[+\-]?\d*[.,]\d*([eE][+\-]?\d+)?", cell) for cell in cells)

    has_id = count > max(3, 2 + len(values)) and is_label(table.columns[0])
    names = ["id"] * has_id + ["lat", "lon"]
    names += ["height"] * (count > len(names) + len(values)) + list(values)
    if count > 3:
        read = ", ".join(names[:count]) + (" and the rest ignored" if count > len(names) else "")
        log.warning(
            "%s has no header, so it is read as %s. Name its columns if that is wrong.", table.path, read
        )
    return names[:count]
