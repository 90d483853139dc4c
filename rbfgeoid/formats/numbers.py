"""Numbers and angles as people type them, and the marks for a missing one."""

import re

import numpy as np
from numpy.typing import NDArray

from rbfgeoid.support.compute import Floats

_NUMBER = re.compile(r"[+\-−]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eEdD][+\-]?[0-9]+)?")
# Only groupings that cannot be a decimal sign: 979 123,4 and 979,123.4, but not 979,123.
_GROUPED = re.compile(
    r"[+\-−]?[1-9][0-9]{0,2}(?:([ '’\xa0\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:[.,][0-9]+)?"
    r"|(,)[0-9]{3}(?:,[0-9]{3})*\.[0-9]+|(\.)[0-9]{3}(?:\.[0-9]{3})*,[0-9]+)"
)
_PLAIN = str.maketrans({",": ".", "d": "e", "D": "e", "−": "-"})
_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+\-−]?){_PART}(?:(?: ?[°º˚d:\-] ?| ){_PART}(?:(?: ?['′’m:\-] ?| ){_PART})?)?"
    r" ?(?:[°º˚'′’\"″”]{1,2}|(?<=[0-9])s(?=.)|d)? ?([NSEW]?)",
    re.IGNORECASE,
)
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_MISSING = re.compile(r"|[+\-]?nan|n\.?/?[ad]\.?|null|none|nil|missing|[\-–—*?.]+|\\n", re.IGNORECASE)
_NINES = [10.0**whole - 10.0**-decimals for whole in range(3, 10) for decimals in range(6)]
_CODES = np.array([*np.round(_NINES, 6), 32767, 32768])


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """A finite number with a decimal point or comma and a C or Fortran exponent; NaN for anything else."""
    if not is_number(cell):
        if not (grouped := _GROUPED.fullmatch(cell)):
            return np.nan
        cell = cell.replace(next(filter(None, grouped.groups())), "")
    value = float(cell.translate(_PLAIN))
    return value if abs(value) < np.inf else np.nan


def to_angle(cell: str, sides: str = "NSEW") -> float:
    """Degrees, perhaps with minutes and seconds, and a sign or one of `sides`; NaN for anything else."""
    if is_number(cell) and not re.fullmatch(r"[+\-−]?[0-9]+d[0-9]+", cell):
        return to_number(cell)
    # In 12d30m15s the last letter stands for seconds, not for south.
    if not (match := _ANGLE.fullmatch(re.sub(r"(m ?[0-9.,]+)s", r"\1", " ".join(cell.split())))):
        return to_number(cell)
    before, sign, *given, after = match.groups()
    side, parts = (before + after).upper(), [to_number(each) for each in given if each]
    is_clear = len(side) < 2 and side in sides and not (side and sign)
    if not is_clear or any(each > 60 for each in parts[1:]) or any(each % 1 for each in parts[:-1]):
        return np.nan
    size = sum(each / 60**place for place, each in enumerate(parts))
    return -size if sign in ("-", "−") or side in ("S", "W") else size


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell))


def is_gap_code(values: Floats, is_height: bool = False) -> NDArray[np.bool_]:
    """9999, −999.99, −32768, 1e30 and their like. A station may well be 999 m high."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    found = np.abs(values) >= 1e20 if max(-low, high) >= 1e20 else np.zeros(len(values), bool)
    for code in (*-_CODES, *_CODES[(9999 if is_height else 0) <= _CODES]):
        if low <= code <= high:
            found |= values == code
    return found
