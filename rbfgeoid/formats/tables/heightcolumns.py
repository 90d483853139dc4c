"""What a table says of its heights: in their titles, in its crs, and in columns of labels."""

from dataclasses import replace

import numpy as np
import pyproj
import xarray as xr

from rbfgeoid.earth.datums import datum_of
from rbfgeoid.earth.frames import frame_of, is_realised_by, local_ellipsoid
from rbfgeoid.earth.heights import HeightReference, unit_name
from rbfgeoid.earth.projdb import key_of
from rbfgeoid.earth.tides import named_tide_system
from rbfgeoid.formats.crs import has_ellipsoidal_heights, parse_crs, split_epoch, vertical_code
from rbfgeoid.formats.tables import heighttitles
from rbfgeoid.formats.tables.named import NamedTable
from rbfgeoid.formats.tables.remarks import title_unit
from rbfgeoid.formats.units import unit_size
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, listed

# Results label their heights in these columns, and so can be read again. NGS calls the datum VERT_DATUM.
_LABELS = {
    "system": ("hsystem",),
    "kind": ("heightkind",),
    "unit": ("hunit",),
    "datum": ("verticaldatum", "vertdatum"),
    "tide_system": ("tidesystem",),
    "gnss_tide_system": ("gnsstidesystem",),
    "frame": ("hframe",),
}


def label_columns(gnss: HeightReference, levelled: HeightReference) -> dict[str, str]:
    """What a table of results says of its h and its H."""
    labels = {
        "H_system": "depth" if levelled.unit < 0 else levelled.kind,
        "H_unit": unit_name(levelled.unit) if abs(levelled.unit) != 1 else None,
        "vertical_datum": levelled.datum,
        "h_frame": gnss.frame and gnss.frame + (f"@{gnss.epoch}" if gnss.epoch else ""),
    }
    return {name: each for name, each in labels.items() if each}


def with_label_columns(points: xr.Dataset) -> xr.Dataset:
    """With those columns, from the attributes of points whose values are in m."""
    levelled, dims = HeightReference.levelled(points.attrs), points["lat"].dims
    labels = label_columns(HeightReference.gnss(points.attrs), levelled)
    if levelled.datum and (own := datum_of(levelled.datum)).unit != 1:
        # Its code would speak of feet or of depths, which its name does not.
        labels["vertical_datum"] = own.name
    return points.assign(
        {name: (dims, np.full(points["lat"].size, each, object)) for name, each in labels.items()}
    )


class HeightColumns:
    """The columns h, H and height of a table. `datum` is that of heights above the sea that state none."""

    def __init__(self, table: NamedTable, crs: str | None, datum: str | None) -> None:
        name, self._epoch = split_epoch(crs or "")
        self._table, self._usual_datum = table, datum
        self._crs = pyproj.CRS.from_user_input(name) if name else None
        self.heeded: set[int] = set()
        self._is_ellipsoidal = {"h": True, "H": False, "height": False}

    def choose(self, usual: str, given: str | None = None, is_binding: bool = True) -> str:
        """Whether the table's height is "ellipsoidal" or "normal", which stands for any above the sea.

        h and H mean the same to every command, and the `usual` kind is that of a title that does not say. The kind
        that the user has `given` overrules a lone letter. If it `is_binding`, it may not contradict anything more.
        """
        table, wanted = self._table, given or usual
        if not (name := table.first_of(*self.names(wanted))):
            return wanted
        title = table.columns[name].title
        stated = {"h": "ellipsoidal", "H": "normal"}.get(name) or self._kind_of_plain_height()
        if stated is None or (given and name != "height" and heighttitles.is_lone(title)):
            stated = wanted
        if given and is_binding and stated != given:
            words = {"ellipsoidal": "ellipsoidal heights", "normal": "heights above the sea"}
            message = f"its column {title} holds {words[stated]}, and {words[given]} are asked for. Drop that setting,"
            raise bad_file(table.path, f"{message} or call the column h or H.", table.table.header_line)
        self._is_ellipsoidal[name] = stated == "ellipsoidal"
        return stated

    @staticmethod
    def names(kind: str) -> tuple[str, ...]:
        return ("h", "height", "H") if kind == "ellipsoidal" else ("H", "height", "h")

    def _kind_of_plain_height(self) -> str | None:
        if kind := self._label("kind"):
            return "ellipsoidal" if kind == "ellipsoidal" else "normal"
        if self._crs and has_ellipsoidal_heights(self._crs):
            return "ellipsoidal"
        return "normal" if self._crs and self._crs.is_compound else None

    def _label(self, label: str) -> str | None:
        table = self._table
        places = [at for at, title in enumerate(table.titles) if key_of(title) in _LABELS[label]]
        self.heeded.update(places[:1])
        values = sorted({str(each) for each in table.table.text(places[0])} - {""}) if places else []
        if len({key_of(each) for each in values}) > 1:
            message = f"its column {table.title(places[0])} mixes {listed(values)}. Give a table for each."
            raise bad_file(table.path, message, table.table.header_line)
        return values[0] if values else None

    def _coded_datum(self) -> str | None:
        """A code tells the unit too, which a name in a title does not."""
        label = self._label("datum")
        return (self._crs and vertical_code(self._crs)) or (label if label and ":" in label else None)

    def unit(self, name: str) -> float:
        """Its size in m, which is negative for depths."""
        table, (_, title, words) = self._table, self._table.columns[name]
        stated = title_unit(table, name, "m") if words.strip() else None
        datum = None
        if not self._is_ellipsoidal[name]:
            stated, datum = stated or unit_size(self._label("unit") or "", "m"), self._coded_datum()
        if own := datum or (not self._is_ellipsoidal[name] and self._usual_datum):
            size = datum_of(own).unit
            # An elevation is no depth, whatever the surface that it meets.
            return (stated or abs(size)) * (-1 if size < 0 and (datum or heighttitles.is_lone(title)) else 1)
        if (
            not stated
            and table.crs
            and table.crs.is_projected
            and table.crs.axis_info[0].unit_name != "metre"
        ):
            message = f"the unit of {table.crs.name} is no metre, and {title} states none. Name it, as in"
            raise bad_file(table.path, f"{message} {name} [usft] or {name} [m].", table.table.header_line)
        return stated or 1.0

    def in_metres(self, name: str, values: Floats) -> tuple[Floats, str]:
        """Heights that count up, and the words for the unit that they had."""
        unit = self.unit(name)
        words = self._table.columns[name].unit.strip() if abs(unit) != 1 else ""
        return values * unit, (words or unit_name(unit)) + (" of depth" if unit < 0 else "")

    def levelled(self, *names: str | None) -> HeightReference:
        """Of a column of heights above the sea, or of their differences from h. The first title that tells counts."""
        table = self._table
        titles = [table.title_of(name) for name in names if name]
        if (system := self._label("system")) not in (None, "normal", "orthometric", "depth"):
            message = f"its H_system is {system!r}. Give normal or orthometric heights."
            raise bad_file(table.path, message, table.table.header_line)
        # Results call h − H zeta whatever its kind, and say that in H_system.
        kinds = [system, *map(heighttitles.levelled_kind, titles), self._label("kind")]
        kind = next((each for each in kinds if each in ("normal", "orthometric")), None)
        # A geoid's name in the title of h − H says where the column came from, and not what it is.
        named = [
            heighttitles.parse(table.title_of(each)).datum for each in names if each in self._is_ellipsoidal
        ]
        stated = list(filter(None, [self._coded_datum(), *named, self._label("datum")]))
        try:
            if len({datum_of(each).zero for each in stated}) > 1:
                raise InputError(f"its heights are said to be in {' and in '.join(stated)}.")
            found = HeightReference.of_datum(next(iter(stated), None), kind)
        except InputError as error:
            raise bad_file(
                table.path, f"{error} Mend the title or the crs.", table.table.header_line
            ) from None
        return replace(found, unit=1.0, tide_system=named_tide_system(self._label("tide_system") or ""))

    def ellipsoidal(self, name: str | None, points: xr.Dataset) -> HeightReference:
        """Of a column of ellipsoidal heights, or of those behind a column of h − H."""
        frame = heighttitles.parse(self._table.title_of(name)).frame if name else None
        epoch = self._epoch
        if not frame and (label := self._label("frame")):
            frame, epoch = frame_of(parse_crs(label)), epoch or split_epoch(label)[1]
        ellipsoid, system = None, named_tide_system(self._label("gnss_tide_system") or "")
        if self._crs:
            local = local_ellipsoid(self._crs, *(float(points[each].median()) for each in ("lat", "lon")))
            own = None if local else frame_of(self._crs)
            # Beside the map coordinates of a classical datum, h is what the receiver gave.
            ellipsoid = local if has_ellipsoidal_heights(self._crs) and not frame else None
            frame = own if own and (not frame or is_realised_by(frame, own)) else frame
        return HeightReference("ellipsoidal", ellipsoid, frame, epoch, tide_system=system)
