"""Which column of a table holds what, and in which unit."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rbfgeoid.fields.functionals import TENSOR
from rbfgeoid.formats.tables.heighttitles import height_by_words, stated_kind
from rbfgeoid.formats.tables.records import as_headers
from rbfgeoid.formats.tables.table import SAMPLE_LINES, Table
from rbfgeoid.formats.units import is_unit
from rbfgeoid.support.errors import InputError, bad_file, log

SYNONYMS = {
    "id": "id name station stn point benchmark bm pointid stationid stationname site number no nr pid",
    "lat": "lat latitude phi φ declat latdec decimallatitude",
    "lon": "lon long longitude lng lambda lam λ declon declong londec longdec decimallongitude",
    "easting": "easting east x e utme utmx",
    "northing": "northing north y utmn utmy",
    "height": "height elevation elev altitude alt",
    "h": "hell hellips hellipsoidal ellipsoidalheight ellipsoidheight ellheight ellipht hgnss hgps",
    "H": "h* hnormal normalheight hnorm hlev orthometricheight orthoheight hortho",
    "value": "value val obs observation",
    "sigma": "sigma sd std stddev stdev error err uncertainty σ sdg sigmag",
    "survey": "survey campaign dataset source block surveyid",
    "track": "track line flight flightline profile lineid",
    "gravity": "gravity g gobs grav obsgrav observedgravity graobs",
    "anomaly": "anomaly faa fa freeair freeairanomaly freeairgravityanomaly gravityanomaly deltag",
    "disturbance": "disturbance gravitydisturbance",
    "dg": "dg δg",
    "zeta": "zeta ζ heightanomaly quasigeoid geoid geoidheight undulation n",
    "xi": "xi ξ",
    "eta": "eta η",
    "ssh": "ssh seasurfaceheight",
    # Either axis may come first, and T or G before both.
    **{name: f"{name} {name[::-1]} t{name} g{name} t{name[::-1]} g{name[::-1]}" for name in TENSOR},
    "uv": "uv tuv guv",
}
# The parts of an angle that stand in columns of their own, after its degrees.
ANGLE_PARTS = {
    "min": "min minute minutes",
    "sec": "sec second seconds",
    "side": "side hem hemisphere dir ns ew n/s e/w",
}
_NAME_OF = {word: name for name, words in (SYNONYMS | ANGLE_PARTS).items() for word in words.split()}
_NAME_OF |= {
    axis + word: part
    for axis in ("lat", "latitude", "lon", "long", "longitude")
    for part, words in ANGLE_PARTS.items()
    for word in words.split()
}
_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]", re.DOTALL)
_WIDTH = re.compile(r"(.*):\s*([1-9]\d{0,3})(?:\.(\d))?")
_LON_FIRST = re.compile(r"(?i)(?<![a-z])lon(g|gitude)?[^a-z]+lat(itude)?(?![a-z])")
_ROLES = {"h": "height", "H": "height", "northing": "lat", "easting": "lon"}
_ROLES |= dict.fromkeys(("gravity", "anomaly", "disturbance", "dg", "zeta"), "value")
HEIGHTS = ("height", "h", "H")


class Column(NamedTuple):
    place: int
    title: str
    unit: str


def parse_title(title: str) -> tuple[str | None, str]:
    """The name that a header's title stands for, and its unit. Only h and H differ by case."""

    def name_of(words: str) -> str | None:
        return words if words in ("h", "H") else _NAME_OF.get(re.sub(r"[\s_.\-]", "", words.lower()))

    return split_unit(title, name_of)


def split_unit(title: str, name_of: Callable[[str], str | None]) -> tuple[str | None, str]:
    title = title.strip()[:200]
    if match := _BRACKETS.fullmatch(title):
        return name_of(match[1]), re.sub(r"[()\[\]]", " ", match[2])
    if name := name_of(title):
        return name, ""
    for mark in re.finditer(r" in |[\s_/,]", title):
        if (name := name_of(title[: mark.start()])) and is_unit(title[mark.end() :]):
            return name, title[mark.end() :]
    return None, ""


def fixed_widths(columns: Sequence[str]) -> tuple[list[str], list[int], list[int]]:
    """The titles, widths and implied decimals of columns such as "lat:8.4". There are no widths without any colon."""
    if not any(matches := list(map(_WIDTH.fullmatch, columns))):
        return list(columns), [], []
    if None in matches:
        raise InputError(
            f"columns gives {columns[matches.index(None)]!r} no width. Give each one, as in lat:8.4."
        )
    given = list(filter(None, matches))
    return (
        [each[1] for each in given],
        [int(each[2]) for each in given],
        [int(each[3] or 0) for each in given],
    )


def _with_heights(titles: Sequence[str]) -> list[tuple[str | None, str]]:
    """A title's own words tell the kind of height. One that is known only by its words yields to a usual title."""
    parsed = [parse_title(title) for title in titles]
    taken = {name for name, _ in parsed}
    for place, (title, (name, unit)) in enumerate(zip(titles, parsed, strict=True)):
        by_words = height_by_words(title[:200])
        if name in HEIGHTS:
            parsed[place] = stated_kind(title) or name, by_words[1] if by_words else unit
        elif by_words and not name and not taken & set(HEIGHTS if by_words[0] == "height" else by_words[:1]):
            parsed[place] = by_words
    return parsed


def is_header(cells: list[str]) -> bool:
    names = {parse_title(cell)[0] for cell in cells[:1000]}
    return {"lat", "lon"} <= names or ("easting" in names and bool(names & {"northing", "zeta"}))


def name_columns(
    table: Table, columns: Sequence[str] | None, values: Sequence[str], projected: bool = False
) -> dict[str, Column]:
    """Find the columns: by `columns` if given, else by the header, else by the usual order.

    `values` are the names that follow the position and height in a file with no header.
    """
    titles = columns or table.header or _usual_order(table, values, projected)
    parsed = _with_heights(titles)
    if columns:
        if unknown := [
            title for title, (name, _) in zip(columns, parsed, strict=True) if not name and title != "skip"
        ]:
            raise bad_file(table.path, f"columns names {unknown[0]!r}. Use {', '.join(SYNONYMS)} or skip.")
        if len(columns) != len(table.columns):
            message = f"the row has {len(table.columns)} fields, and columns names {len(columns)}."
            raise bad_file(table.path, f'{message} Name each, or "skip" it.', table.lines[0])
    names = [name for name, _ in parsed]
    found: dict[str, Column] = {}
    axis = None
    for place, (title, (name, unit)) in enumerate(zip(titles, parsed, strict=True)):
        if name == "zeta" and title[0] in "nN" and "easting" in names and "northing" not in {*names, *found}:
            name = "northing"
        elif axis and (name in ANGLE_PARTS or (name == axis and unit.lower() in ("m", "s", "min", "sec"))):
            name = f"{axis}_{name if name in ANGLE_PARTS else 'min' if unit[0] in 'mM' else 'sec'}"
        else:
            axis = name if name in ("lat", "lon") else None
        # Two labels, such as a number and a name, do no harm: the first serves.
        if name in found and name not in ("id", "survey", "track", *ANGLE_PARTS):
            message = f"columns {found[name].place + 1} and {place + 1} both mean {name}"
            message += f" ({found[name].title}, {title})."
            raise bad_file(table.path, f'{message} Rename one, or "skip" it in columns.', table.header_line)
        if name:
            found.setdefault(name, Column(place, title, unit))
    return found


def is_grav_d(table: Table) -> bool:
    """GRAV-D gives the time as 17 digits, in the second or third column."""
    return any(
        re.fullmatch(r"(19|20)\d{15}", f"{cell:.0f}" if isinstance(cell, float) else cell)
        for cell in (column[0] for column in table.columns[1:3])
    )


def _usual_order(table: Table, values: Sequence[str], projected: bool) -> list[str]:
    """[id] lat lon [height] values, as GRAVSOFT writes them."""
    count = len(table.columns)
    if count >= 6 and is_grav_d(table):
        return ["track", "skip", "lat", "lon", "h", "gravity"]
    is_label = table.columns[0].dtype != float and not any(
        re.fullmatch(r"[+\-]?\d*[.,]\d*([eEdD][+\-]?\d+)?|.*[°:].*|[NS]?[\d.,]*[.,]\d+ ?[NS]?", cell)
        for cell in table.columns[0][:SAMPLE_LINES]
    )
    names = ["id"] * (count > max(3, 2 + len(values)) and is_label)
    names += ["northing", "easting"] if projected else ["lat", "lon"]
    names += ["height"] * (count > len(names) + len(values)) + list(values)
    _check_titles(table, names)
    if count > 3 or projected:
        read = ", ".join(names[:count]) + (" and the rest ignored" if count > len(names) else "")
        log.warning(
            "%s has no header, so it is read as %s. Name its columns if that is wrong.", table.path, read
        )
    return names[:count]


def _check_titles(table: Table, usual: list[str]) -> None:
    """A line above the rows may be a header with unknown words. What is known of it has to bear the order out."""
    for title in table.titles:
        is_odd = bool(_LON_FIRST.search(" ".join(title.cells)))
        for header in as_headers([title], len(table.columns)):
            said = [_ROLES.get(name or "", name) for name, _ in _with_heights(header.cells)]
            agrees = all(name in (None, _ROLES.get(own, own)) for name, own in zip(said, usual, strict=False))
            agrees &= said[: len(usual)].count(None) < 2
            has_place = {"lat", "lon"} & set(said)
            is_odd |= (
                not (agrees and has_place <= set(said[: len(usual)]))
                if has_place
                else {"height", "value"} <= set(said)
            )
        if is_odd:
            message = f"{' '.join(title.cells)[:300]!r} seems to be a header, but is not understood."
            raise bad_file(table.path, f"{message} Name lat and lon in it, or give columns.", title.line)
