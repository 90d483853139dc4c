"""What a grid says of itself: its kind and unit, and its model, horizontal system and vertical datum."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
import pyproj

from rbfgeoid.earth.datums import name_of, vertical_crs
from rbfgeoid.earth.frames import frame_of, frame_shift, is_local_ellipsoid, local_ellipsoid
from rbfgeoid.earth.heights import GNSS_TIDE_SYSTEM, HEIGHTS_OF, HeightReference, unit_name
from rbfgeoid.earth.reference import ITRF, LARGEST_ZETA, Reference
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.formats.crs import code_of, has_ellipsoidal_heights, parse_crs, split_epoch
from rbfgeoid.formats.grids.raster import CONVENTIONS, Attributes, Raster
from rbfgeoid.formats.numbers import to_number
from rbfgeoid.support.errors import InputError
from rbfgeoid.support.settings import OneOf, checked


class Kind(NamedTuple):
    unit: str | None
    words: str
    # The broad class, which foreign files state too, and by which a grid is refused for another use.
    holds: str


KINDS = {
    "quasigeoid": Kind("m", "a quasigeoid", "a geoid"),
    "geoid": Kind("m", "a geoid", "a geoid"),
    "hybrid": Kind("m", "a hybrid surface", "a geoid"),
    "sigma": Kind(None, "standard deviations", "errors"),
    "anomaly": Kind("mGal", "free-air anomalies", "gravity"),
    "disturbance": Kind("mGal", "gravity disturbances", "gravity"),
    "bouguer": Kind("mGal", "complete Bouguer anomalies", "Bouguer anomalies"),
    "xi": Kind("arcsec", "deflections of the vertical to the north", "deflections"),
    "eta": Kind("arcsec", "deflections of the vertical to the east", "deflections"),
}
SURFACES = ("quasigeoid", "geoid", "hybrid")
NAMES = ("model_name", "horizontal_crs", "vertical_datum")
# `base_kind` is the kind that a σ belongs to, or that a hybrid surface was made from.
# `epoch` is that at which a surface was taken to its frame, and `datum_W0` shows that W0 is its datum's own.
# `heights` is "ellipsoidal" for a DEM that has such.
PROOFS = ("epoch", "datum_W0")
LABELS = (*CONVENTIONS, "kind", "base_kind", *NAMES, *PROOFS, "heights", "notice")
LONGEST_NAME = 80
# Programs write this where they know no better.
UNSTATED_FRAME = "EPSG:4326"
# Grids from before there were kinds have these long names.
_KIND_OF_LONG_NAME = {"height anomaly": "quasigeoid", "geoid height": "geoid", "standard deviation": "sigma"}


def kind_of(attrs: Mapping) -> str | None:
    return attrs.get("kind") or _KIND_OF_LONG_NAME.get(str(attrs.get("long_name")).partition(" from ")[0])


def check_kind(kind: str) -> str:
    return checked("kind", kind, Annotated[str, OneOf(KINDS)])


def check_name(name: str) -> str:
    """A name has to fit on one line of a header."""
    if not 0 < len(name.strip()) <= LONGEST_NAME or not name.isprintable():
        raise InputError(f"{name[:100]!r} is no name. Give one line of up to {LONGEST_NAME} characters.")
    return name.strip()


def check_horizontal_crs(name: str, lat: float, lon: float) -> str:
    """The system's code, if it has one. Positions are not transformed, so they have to agree with the ITRF's."""
    crs = parse_crs(name)
    if crs.is_projected or local_ellipsoid(crs, lat, lon):
        raise InputError(
            f"horizontal_crs = {name!r} is {crs.name}, whose coordinates are not those of GNSS. "
            'Give a geographic system within 5 m of the ITRF, such as "EPSG:4258".'
        )
    # A system with ellipsoidal heights stays as it is; of a compound one, the horizontal part counts.
    whole = pyproj.CRS.from_user_input(split_epoch(name)[0])
    own = crs if whole.is_compound else whole
    return code_of(own) or own.to_wkt()


def check_vertical_datum(datum: str) -> str:
    return code_of(vertical_crs(datum := check_name(datum))) or datum


def heights_of(attrs: Attributes) -> str | None:
    """Whether a surface gives normal or orthometric heights, if it or its datum says so."""
    kind = HEIGHTS_OF.get(attrs.get("base_kind" if attrs.get("kind") == "hybrid" else "kind", ""))
    return kind or HeightReference.of_datum(attrs.get("vertical_datum")).kind


def is_gravimetric(attrs: Attributes) -> bool:
    return attrs.get("kind") in HEIGHTS_OF or ("W0" in attrs and not attrs.get("kind"))


def references_of(attrs: Attributes) -> tuple[HeightReference, HeightReference]:
    """Those of the ellipsoidal heights that a surface leads from, and of the heights that it leads to."""
    system, ellipsoid = named_tide_system(str(attrs.get("tide_system"))), str(attrs.get("ellipsoid", ""))
    is_hybrid = attrs.get("kind") == "hybrid"
    start = HeightReference(
        "ellipsoidal",
        ellipsoid if is_local_ellipsoid(ellipsoid) else None,
        attrs.get("horizontal_crs", ITRF if is_gravimetric(attrs) else None),
        float(attrs.get("epoch", 0)) or None,
        # A hybrid surface is fitted to h as GNSS gives it.
        tide_system=GNSS_TIDE_SYSTEM if is_hybrid else system,
        is_frame_assumed=is_hybrid and attrs.get("horizontal_crs") == UNSTATED_FRAME,
    )
    end = HeightReference.of_datum(attrs.get("vertical_datum"), heights_of(attrs))
    zero = f"the datum of W0 = {attrs['W0']} m²/s²" if "W0" in attrs and not is_hybrid else None
    return start, replace(end, datum=end.datum or zero, tide_system=system)


def leads_from_gnss(values: np.ndarray, attrs: Attributes) -> bool:
    """Whether other programs may take a grid for a geoid above GNSS's ellipsoid."""
    kind = attrs.get("kind")
    could_be = attrs.get("units", "m") == "m" and np.nanmax(np.abs(values), initial=0) <= LARGEST_ZETA
    return (kind in SURFACES or (kind is None and could_be)) and not references_of(attrs)[0].ellipsoid


def target_crs(attrs: Attributes) -> pyproj.CRS:
    """The system of the heights that a surface leads to."""
    datum, kind = attrs.get("vertical_datum"), heights_of(attrs)
    if datum and (crs := vertical_crs(datum)):
        return crs
    is_hybrid = attrs.get("kind") == "hybrid"
    unnamed = "That of the levelling" if is_hybrid else "Zero at W0" if "W0" in attrs else "Unknown"
    name, quoted = f"{kind or ''} height".strip().capitalize(), (datum or unnamed).replace('"', '""')
    return pyproj.CRS(
        f'VERTCRS["{name}",VDATUM["{quoted}"],CS[vertical,1],'
        'AXIS["gravity-related height (H)",up,LENGTHUNIT["metre",1]]]'
    )


def _check_true(labels: Attributes, lat: float, lon: float) -> None:
    """A surface that was computed from gravity lies in the ITRF and at its W0, until something has moved it."""
    datum, frame = labels.get("vertical_datum"), labels.get("horizontal_crs")
    if is_gravimetric(labels) and "W0" in labels:
        if datum and to_number(str(labels["W0"])) == Reference.w0 and "datum_W0" not in labels:
            raise unfitted(datum)
        if frame and "epoch" not in labels:
            frame_shift(ITRF, frame, np.array([lat]), np.array([lon]), None)
    if datum and labels.get("kind") in SURFACES:
        HeightReference.of_datum(datum, heights_of(labels))


def unfitted(datum: str) -> InputError:
    return InputError(
        f"a gravimetric surface is zero at its W0, which may lie a metre from the zero of {name_of(datum)}, so it "
        "cannot bear that name. Fit it to the datum with rbfgeoid hybrid, or state the datum's own reference.w0 in "
        "the project."
    )


def to_write(attrs: Attributes, lat: float, lon: float) -> dict[str, Any]:
    """The labels and the unit among a grid's attributes, checked. The grid lies around that place."""
    labels = {key: attrs[key] for key in (*LABELS, "units") if attrs.get(key)}
    if kind := kind_of(attrs):
        labels["kind"] = check_kind(kind)
        unit = KINDS[labels["kind"]].unit
        if unit and labels.setdefault("units", unit) != unit:
            raise InputError(
                f"a grid of kind {kind!r} is in {unit}, and not in {labels['units']}. Check both."
            )
    if "model_name" in labels:
        labels["model_name"] = check_name(labels["model_name"])
    if "notice" in labels:
        labels["notice"] = " ".join(str(labels["notice"]).split())
    if "horizontal_crs" in labels:
        labels["horizontal_crs"] = check_horizontal_crs(labels["horizontal_crs"], lat, lon)
    if "vertical_datum" in labels:
        labels["vertical_datum"] = check_vertical_datum(labels["vertical_datum"])
    _check_true(labels, lat, lon)
    return labels


def crs_labels(crs: pyproj.CRS) -> dict[str, str]:
    """What the third axis of a grid's system says of its values."""
    if has_ellipsoidal_heights(crs):
        return {"heights": "ellipsoidal"}
    if not crs.is_compound:
        return {}
    axis = crs.axis_info[-1]
    direction = {"positive": "down"} if axis.direction == "down" else {}
    return {"units": unit_name(axis.unit_conversion_factor)} | direction


def as_read(raster: Raster) -> dict[str, Any]:
    """A raster's attributes, with what follows from its kind and its system, and without labels that are untrue."""
    attrs = {key: value for key, value in raster.attrs.items() if "kind" not in key or str(value) in KINDS}
    if kind := KINDS.get(attrs.get("kind", "")):
        attrs |= {"holds": kind.holds, "units": attrs.get("units") or kind.unit or ""}
    lon, lat = (float(each[1, 1]) for each in raster.geographic_nodes(3))
    attrs = _with_system(attrs, raster, lat, lon)
    if (attrs.get("holds") or attrs.get("vertical_datum")) and not attrs.get("height"):
        attrs.pop("heights", None)
    facts = {key: attrs.get(key) for key in ("kind", "base_kind", "W0", *PROOFS)}
    for key in NAMES:
        if said := " ".join(str(attrs.pop(key, None) or "").split()):
            try:
                attrs[key] = to_write(facts | {key: said}, lat, lon)[key]
            # It is passed over, so that it does not stop a conversion.
            except InputError:
                attrs["remarks"] = [*attrs.get("remarks", []), f"ignored: its {key} {said[:LONGEST_NAME]!r}"]
    return attrs


def _with_system(attrs: dict[str, Any], raster: Raster, lat: float, lon: float) -> dict[str, Any]:
    """A surface leads from heights in the frame of its own system, or above the ellipsoid of that."""
    if raster.crs is None or not abs(lat) <= 90:
        return attrs
    if not (ellipsoid := local_ellipsoid(raster.crs, lat, lon)):
        is_named = (code := frame_of(raster.crs)) not in (None, UNSTATED_FRAME)
        is_kept = not raster.crs.is_projected and attrs.get("horizontal_crs")
        return attrs | {"horizontal_crs": is_kept or (code if is_named else None)}
    attrs = attrs | {"horizontal_crs": None}
    is_surface = attrs.get("holds") in (None, "a geoid") and not (np.abs(raster.values) > LARGEST_ZETA).any()
    if attrs.get("ellipsoid") or not is_surface:
        return attrs
    # Beside the map coordinates of a classical datum, some geoids lie above its ellipsoid and some above GRS80.
    return attrs | {"ellipsoid": ellipsoid, "doubted": "" if attrs.get("heights") else "ellipsoid"}


def described(attrs: Attributes) -> list[str]:
    """Parts of the line that says how a grid was read."""
    parts = [KINDS[attrs["kind"]].words] if "kind" in attrs else []
    parts += [f"named {attrs['model_name']}"] if "model_name" in attrs else []
    parts += (
        [f"above the ellipsoid {attrs['ellipsoid']}"]
        if is_local_ellipsoid(str(attrs.get("ellipsoid")))
        else []
    )
    parts += ["ellipsoidal heights"] * (attrs.get("heights") == "ellipsoidal")
    return parts + ([f"in the datum {attrs['vertical_datum']}"] if "vertical_datum" in attrs else [])
