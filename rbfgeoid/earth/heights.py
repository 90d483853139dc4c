"""What a height refers to, and the one way from one reference to another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbfgeoid.earth.reference import ITRF
from rbfgeoid.earth.tides import crust_shift, levelled_shift
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.ledger import note_heights

# The ITRF's heights are tide-free, and so are those of the frames that are tied to it.
GNSS_TIDE_SYSTEM = "tide_free"
# The heights that each kind of surface gives.
HEIGHTS_OF = {"quasigeoid": "normal", "geoid": "orthometric"}
SURFACE_OF = {heights: surface for surface, heights in HEIGHTS_OF.items()}
# N − ζ in m at the points, which is worked out only where it is needed; None if it cannot be.
Separation = Callable[[], Floats | None]


@dataclass(frozen=True)
class HeightReference:
    """What is known of a column of heights. A part that nobody stated is None, and agrees with any other.

    Attributes
    ----------
    kind : "ellipsoidal", "normal" or "orthometric"; None for heights above the sea that may be either.
    ellipsoid : that of a classical datum; None for the one that GNSS works on.
    frame, epoch : of ellipsoidal heights, a code for PROJ and a decimal year.
    datum : of other heights, a code or a name.
    tide_system : "tide_free", "zero_tide" or "mean_tide".
    unit : its size in m, which is negative for depths.
    is_frame_assumed : whether the frame is only the usual one, which is too little to transform from.
    """

    kind: str | None = None
    ellipsoid: str | None = None
    frame: str | None = None
    epoch: float | None = None
    datum: str | None = None
    tide_system: str | None = None
    unit: float = 1.0
    is_frame_assumed: bool = False

    @classmethod
    def gnss(cls, attrs: Mapping[Any, Any]) -> "HeightReference":
        """Of the ellipsoidal heights of points with these attributes."""
        keys = ("local_ellipsoid", "frame", "epoch", "gnss_tide_system")
        ellipsoid, frame, epoch, system = map(attrs.get, keys)
        return cls("ellipsoidal", ellipsoid, frame, epoch, tide_system=system)

    @classmethod
    def levelled(cls, attrs: Mapping[Any, Any]) -> "HeightReference":
        """Of their heights above the sea."""
        system = attrs.get("tide_system")
        system = None if system == "unknown" else system
        return cls(attrs.get("levelled"), datum=attrs.get("vertical_datum"), tide_system=system)

    @classmethod
    def of_datum(cls, datum: str | None, kind: str | None = None) -> "HeightReference":
        """Heights as a datum defines them: of its kind, in its unit and in its direction."""
        if datum is None:
            return cls(kind)
        from rbfgeoid.earth.datums import datum_of, name_of

        own = datum_of(datum)
        if kind and own.kind not in (None, kind):
            raise InputError(f"{name_of(datum)} has {own.kind} heights, and not {kind} ones.")
        return cls(kind or own.kind, datum=datum, unit=own.unit)

    @property
    def is_ellipsoidal(self) -> bool:
        return self.kind == "ellipsoidal"

    def attrs(self) -> dict[str, Any]:
        """The attributes from which `gnss` or `levelled` makes it again, in m."""
        if self.is_ellipsoidal:
            found = {"local_ellipsoid": self.ellipsoid, "frame": self.frame, "epoch": self.epoch}
            found |= {"gnss_tide_system": self.tide_system}
        else:
            found = {"levelled": self.kind, "vertical_datum": self.datum, "tide_system": self.tide_system}
        return {key: value for key, value in found.items() if value}


@dataclass(frozen=True)
class Surface:
    """Values of h − H at some places, which lead from an `ellipsoidal` reference to a `levelled` one.

    A grid is one, and so is a field, and a set of GNSS/levelling points.
    """

    values: Floats
    ellipsoidal: HeightReference
    levelled: HeightReference
    separation: Separation | None = None

    def between(
        self, ellipsoidal: HeightReference, levelled: HeightReference, lat: Floats, lon: Floats, name: str
    ) -> Floats:
        """The values in m that lead from that ellipsoidal reference to that levelled one."""
        h = convert_height(self.values, lat, lon, self.ellipsoidal, ellipsoidal, name)
        start, end = (replace(each, unit=1.0) for each in (self.levelled, levelled))
        return h - convert_height(0 * self.values, lat, lon, start, end, name, self)


def convert_height(
    heights: Floats,
    lat: Floats,
    lon: Floats,
    source: HeightReference,
    target: HeightReference,
    name: str,
    via: Surface | None = None,
) -> Floats:
    """Take the heights of the file `name` to another reference, and say so; or refuse, and name the cure.

    `via` is the surface at the same places that leads between ellipsoidal heights and the others.
    """
    metres, said = heights * source.unit, list[str]()
    try:
        if source.is_ellipsoidal != target.is_ellipsoidal:
            if via is None:
                raise InputError(
                    "it takes a geoid to go between ellipsoidal heights and those above the sea."
                )
            start, end = (via.ellipsoidal, via.levelled)[:: 1 if source.is_ellipsoidal else -1]
            metres = metres + _shift(source, start, lat, lon, via, said)
            metres, source = metres + (via.values if end.is_ellipsoidal else -via.values), end
        metres = metres + _shift(source, target, lat, lon, via, said)
    except InputError as error:
        raise bad_file(name, str(error)) from None
    note_heights(name, said)
    return metres / target.unit


def _shift(
    source: HeightReference,
    target: HeightReference,
    lat: Floats,
    lon: Floats,
    via: Surface | None,
    said: list[str],
) -> Floats | float:
    if source.is_ellipsoidal:
        return _frame_shift(source, target, lat, lon, said) + _crust_shift(source, target, lat, said)
    _check_datums(source, target)
    return _kind_shift(source, target, via, said) + _tide_shift(source, target, lat, said)


def _frame_shift(
    source: HeightReference, target: HeightReference, lat: Floats, lon: Floats, said: list[str]
) -> Floats | float:
    if source.ellipsoid != target.ellipsoid:
        one, other = (
            f"the ellipsoid {e}" if e else "that of GNSS" for e in (source.ellipsoid, target.ellipsoid)
        )
        raise InputError(
            f"heights above {one} meet heights above {other}, which may lie 100 m apart, and no datum shift is "
            "good enough for heights. Use a surface above GRS80, or give h in the grid's own three-dimensional crs. "
            "If only the grid's coordinates are in that datum, name its frame with convert --horizontal-crs."
        )
    if source.ellipsoid or not (source.frame or target.frame):
        return 0.0
    if not target.frame:
        said.append("what h is compared with states no frame, and is taken to be in the same")
        return 0.0
    if not source.frame and (target.frame == ITRF or target.is_frame_assumed):
        said.append(
            f"h is taken to be in {'the frame of the benchmarks' if target.is_frame_assumed else 'the ITRF'}"
        )
        return 0.0
    # A fit needs no PROJ, which a machine with an accelerator may lack.
    from rbfgeoid.earth.frames import frame_name, frame_shift

    if not source.frame:
        said.append(f"h is taken to be in {frame_name(target.frame)}")
        return 0.0
    epoch = source.epoch or target.epoch
    is_assumed = source.is_frame_assumed or target.is_frame_assumed
    if (shift := frame_shift(source.frame, target.frame, lat, lon, 2010.0 if is_assumed else epoch)) is None:
        return 0.0
    if is_assumed:
        stated = frame_name(target.frame if source.is_frame_assumed else source.frame)
        raise InputError(
            f"the hybrid surface was fitted to heights h of no stated frame, which may be {stated} or lie "
            f"{np.nanmax(np.abs(shift)):.1f} m from it. Fit it again, with the benchmarks' frame as --crs."
        )
    said.append(f"h is converted from {frame_name(source.frame)} to {frame_name(target.frame)} at {epoch:g}")
    return shift


def _crust_shift(source: HeightReference, target: HeightReference, lat: Floats, said: list[str]) -> Floats:
    systems = [each.tide_system or GNSS_TIDE_SYSTEM for each in (source, target)]
    if not source.tide_system:
        said.append(f"h is taken to be {GNSS_TIDE_SYSTEM}")
    if systems.count(GNSS_TIDE_SYSTEM) == 1:
        said.append(f"h is converted from {systems[0]} to {systems[1]}")
    return crust_shift(lat, *systems)


def _check_datums(source: HeightReference, target: HeightReference) -> None:
    if not (source.datum and target.datum) or source.datum == target.datum:
        return
    from rbfgeoid.earth.datums import datum_of, name_of

    if datum_of(source.datum).zero != datum_of(target.datum).zero:
        raise InputError(
            f"heights in {name_of(source.datum)} meet heights in {name_of(target.datum)}, and two datums may lie a "
            "metre apart. Use a surface of the heights' own datum: rbfgeoid hybrid fits one."
        )


def _kind_shift(
    source: HeightReference, target: HeightReference, via: Surface | None, said: list[str]
) -> Floats | float:
    if not (source.kind and target.kind) or source.kind == target.kind:
        said += [f"H is taken to be {target.kind}"] * bool(target.kind and not source.kind)
        return 0.0
    if (apart := via.separation() if via and via.separation else None) is None:
        raise InputError(
            f"{source.kind} heights meet {target.kind} ones, and the two differ by decimetres in mountains. Use the "
            "other surface, or the model.nc of a run with [terrain]; output.geoid = true makes a run write both "
            "surfaces. If a title such as zeta, N or H_orthometric is untrue, call that column value or H."
        )
    said.append(f"H is converted from {source.kind} to {target.kind}")
    return apart if target.kind == "normal" else -apart


def _tide_shift(
    source: HeightReference, target: HeightReference, lat: Floats, said: list[str]
) -> Floats | float:
    start, end = source.tide_system, target.tide_system
    if not (start and end) or start == end:
        said += [f"H is taken to be {end}"] * bool(end and not start)
        return 0.0
    said.append(f"H is converted from {start} to {end}")
    return levelled_shift(lat, start, end)


def unit_name(unit: float) -> str:
    """Of a datum's heights, as a title would have it."""
    sizes = {"m": 1.0, "ft": 0.3048, "usft": 1200 / 3937}
    return next(
        (name for name, size in sizes.items() if np.isclose(abs(unit), size, 1e-7)), f"{abs(unit):.10g} m"
    )
