"""Units, by their usual spellings."""

import re

import numpy as np

_SPELLINGS = {
    "m": {
        "m meter meters metre metres masl": 1.0,
        "ft foot feet ift": 0.3048,
        "usft ftus usfoot usfeet ussurveyfoot ussurveyfeet sft": 1200 / 3937,
        "km": 1e3,
        "dm": 0.1,
        "cm": 1e-2,
        "mm": 1e-3,
    },
    "mGal": {
        "mgal mgals milligal milligals 105m/s2 105ms2 1e5m/s2 1e5ms2": 1.0,
        "m/s2 ms2 m/s/s mps2": 1e5,
        "gal cm/s2 cms2": 1e3,
        "mm/s2 mms2": 100.0,
        "um/s2 ums2 gu": 0.1,
        "ugal mugal microgal microgals 108m/s2 108ms2 1e8m/s2 1e8ms2": 1e-3,
        "nm/s2 nms2": 1e-4,
    },
    "arcsec": {
        "arcsec arcsecs arcsecond arcseconds as sec s ″ \" ''": 1.0,
        "mas": 1e-3,
        "cc": 0.324,
        "mgon": 3.24,
    }
    | {"urad": 0.648 / np.pi, "arcmin": 60.0},
    "E": {
        "e eo eö eotvos eötvös eoetvoes 109s2 1e9s2": 1.0,
        "s2 1/s2": 1e9,
        "mgal/km": 10.0,
        "mgal/m": 1e4,
        "ugal/m": 10.0,
    },
    "deg": {
        "deg degree degrees dd decimaldegrees dms ° n e degn dege °n °e north east degreesnorth degreeseast": 1.0,
        "degreenorth degreeeast degreen degreee": 1.0,
        "s w degs degw °s °w south west degreessouth degreeswest": -1.0,
        "gon grad": 0.9,
        "rad radian radians": 180 / np.pi,
    },
}
_SIZES = {
    base: {word: size for words, size in spellings.items() for word in words.split()}
    for base, spellings in _SPELLINGS.items()
}
_SIZES["arcsec"] |= {word: 3600 * _SIZES["deg"][word] for word in ("deg", "degrees", "°", "rad", "gon")}
_ASCII = str.maketrans("µμ²⁵⁸º", "uu258°", " ._^*·-−⁻()[]")


def unit_size(unit: str, base: str) -> float | None:
    """How many of `base` (such as "m", "mGal" or "deg") make one `unit`; None if it is no such unit.

    The unit may stand among other words, as in "US ft, NAVD88".
    """
    text, sizes = unit.lower(), _SIZES.get(base, {base.lower().translate(_ASCII): 1.0})
    words = [text, *re.split(r"[,;]", text), *re.split(r"[ ,;]", text)]
    return next(filter(None, (sizes.get(word.translate(_ASCII)) for word in words)), None)


def base_unit(unit: str) -> tuple[str, float]:
    """Ours for a grid's unit, and its size. One of another quantity, such as m2/s2, stays; other words give none."""
    is_foreign = re.search(r"^(K|Pa|%|percent)$|/ ?(s|m|a|yr|year|day)\d?$|[a-z](\^|\*\*)?-\d$", unit.strip())
    for base in ("m", "mGal", "arcsec"):
        if size := _SIZES[base].get(unit.lower().translate(_ASCII)) or (
            not is_foreign and unit_size(unit, base)
        ):
            return base, size
    return unit if is_foreign else "", 1.0


def is_unit(text: str) -> bool:
    return any(text.lower().translate(_ASCII) in sizes for sizes in _SIZES.values())
