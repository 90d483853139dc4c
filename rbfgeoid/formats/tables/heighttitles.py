"""What the words of a title say of a height."""

import re
from typing import NamedTuple

from rbfgeoid.earth import datums, frames
from rbfgeoid.earth.projdb import named_in
from rbfgeoid.formats.units import is_unit

_HEIGHT = {*"h height heights elevation elev altitude alt hgt ht gndelev".split()}
_KINDS = {
    "h": {*"el ell ellip ellips ellipsoid ellipsoidal geometric geodetic gnss gps hae grs80 itrf".split()},
    "H": {*"sea msl amsl asl masl normal ortho orthometric helmert levelled leveled geoid".split()},
}
_FILLERS = {*"above over mean level reference station stn point the in of".split()}
_KNOWN = _HEIGHT | _FILLERS | _KINDS["h"] | _KINDS["H"]
_NORMAL = re.compile(r"(?i)quasi|zeta|ζ|anomal|normal|norm\b|\*")
_ORTHOMETRIC = re.compile(r"(?i)(?<!quasi)(?<!quasi.)geoid|undulation|^n(?![a-z])|ortho|helmert")
_HAS_HEIGHT = re.compile(
    r"height|elev|altitud|h(ö|oe|o)he|h[øö][jy]de?|hoogte|cota|altura|\b(h|z|alt|hgt|ht)\b"
)
_NO_STATION = re.compile(r"anomal|(?<!over )(?<!above )geoid|sigma|\berr|uncert|accura|\b(sd|std)\b")
_IS_OTHER = re.compile(
    r"year|date|time|day|epoch|month|hour|utc|depth|boug|terrain|corr|eotvos|anom|grav|gal\b|zeta|qual|flag|code|"
    r"type|class|num|index|dist|azim|head|course|speed|mag|tide|resid|misfit|\b(id|no|nr|w0|xi|eta|tc|c?ba|f?id)\b"
)


class Title(NamedTuple):
    """The codes of the vertical `datum` and of the `frame` that a title names, and its other `words`."""

    words: list[str]
    datum: str | None = None
    frame: str | None = None


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title).lower())


def parse(title: str) -> Title:
    words, codes = _words(title), []
    if all(word in _KNOWN or is_unit(word) for word in words):
        return Title(words)
    for register in (datums.codes_by_name(), frames.codes_by_name()):
        run = named_in(words, register)
        codes.append(run and register["".join(words[run])])
        if run:
            del words[run]
    return Title(words, *codes)


def stated_kind(title: str) -> str | None:
    """h or H, if the title's words name one kind of height. A frame counts last: positions have one too."""
    words, datum, frame = parse(title)
    kinds = [name for name, own in _KINDS.items() if own & set(words) or (name == "H" and datum)]
    return kinds[0] if len(kinds) == 1 else "h" if frame and not kinds else None


def levelled_kind(title: str) -> str | None:
    """Whether a height above the sea, or its difference from h, is normal or orthometric, if the title tells."""
    found = [
        kind for kind, words in (("normal", _NORMAL), ("orthometric", _ORTHOMETRIC)) if words.search(title)
    ]
    return found[0] if len(found) == 1 else None


def is_lone(title: str) -> bool:
    """A mere h or H, which may have lost its case on the way."""
    return not stated_kind(title) and bool(re.match(r"[hH](?![A-Za-z*]|[ _](ell|norm|orth|lev))", title))


def height_by_words(title: str) -> tuple[str, str] | None:
    """The name and the unit of a title such as height_sea_level_m, all of whose words are known."""
    if not _HEIGHT & set(_words(title)):
        return None
    words = parse(title).words
    unit = "".join(others := [word for word in words if word not in _KNOWN])
    # A geoid height is not a height above the geoid.
    is_geoid = "geoid" in words and not {"above", "over"} & set(words)
    return None if is_geoid or (others and not is_unit(unit)) else (stated_kind(title) or "height", unit)


def names_height(title: str) -> bool | None:
    """Whether an unknown title speaks of a height, or of something else; None if it does not tell."""
    words = " ".join(_words(title))
    if _NO_STATION.search(words):
        return False
    return True if _HAS_HEIGHT.search(words) else False if _IS_OTHER.search(words) else None
