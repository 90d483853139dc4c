"""What a hybrid surface starts from: the right surface for its datum, and the points as that surface has them."""

from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr

from rbfgeoid.earth.heights import GNSS_TIDE_SYSTEM, SURFACE_OF, HeightReference, Surface
from rbfgeoid.earth.reference import ITRF
from rbfgeoid.fields.field import Field
from rbfgeoid.formats.grids.labels import UNSTATED_FRAME, check_name, check_vertical_datum, references_of
from rbfgeoid.support.points import source_of
from rbfgeoid.workflow.surfaces import Grid, led_between, of_kind, separation_between
from rbfgeoid.workflow.validation import levelled_as


class Start(NamedTuple):
    """Neither the `surface` nor the `points` need any more converting. The `labels` are those of the hybrid."""

    surface: xr.DataArray
    points: xr.Dataset
    labels: dict[str, Any]


def start_of_hybrid(
    grid: Grid,
    points: xr.Dataset,
    model: Field | None,
    heights: str | None,
    model_name: str | None,
    vertical_datum: str | None,
) -> Start:
    """The hybrid leads from tide-free h in the points' frame to their datum, whose tide system it takes on."""
    gnss, stated = HeightReference.gnss(points.attrs), levelled_as(points, heights)
    datum = check_vertical_datum(vertical_datum) if vertical_datum else stated.datum
    kind = HeightReference.of_datum(datum).kind or stated.kind
    surface = of_kind(grid, kind, model)
    own_start, own_end = references_of(surface.attrs)
    frame = gnss.frame if gnss.frame not in (None, UNSTATED_FRAME) else own_start.frame or gnss.frame
    is_assumed = own_start.is_frame_assumed and frame == own_start.frame
    start = replace(
        gnss,
        frame=frame,
        is_frame_assumed=is_assumed,
        epoch=gnss.epoch or own_start.epoch,
        tide_system=GNSS_TIDE_SYSTEM,
    )
    end = HeightReference(kind or own_end.kind, datum=datum, tide_system=stated.tide_system)

    # The points are blamed first, since it is their crs or their titles that can be mended.
    source, lat, lon = source_of(points), points["lat"].to_numpy(), points["lon"].to_numpy()
    given = Surface(points["zeta"].to_numpy(), gnss, stated, separation_between(grid, surface, points))
    zeta = given.between(start, end, lat, lon, source)
    led = led_between(surface, start, replace(end, datum=None))

    name = model_name or (surface.attrs.get("model_name") and f"{surface.attrs['model_name'][:70]} hybrid")
    labels = {key: surface.attrs.get(key) for key in ("ellipsoid", "notice")} | {
        "model_name": name and check_name(name),
        "base_kind": SURFACE_OF.get(end.kind or ""),
        "horizontal_crs": UNSTATED_FRAME if frame == ITRF and gnss.frame != ITRF else frame,
        "epoch": start.epoch,
        "vertical_datum": datum,
    }
    kept = {key: surface.attrs[key] for key in ("source", "units") if key in surface.attrs}
    kept |= {"kind": "hybrid"} if surface.attrs.get("kind") == "hybrid" else {}
    points = points.assign(zeta=points["zeta"].copy(data=zeta)).drop_attrs(deep=False)
    return Start(
        led.drop_attrs(deep=False).assign_attrs(kept),
        points.assign_attrs(replace(start, frame=gnss.frame and frame).attrs() | end.attrs(), source=source),
        {"units": "m", "kind": "hybrid"} | {key: each for key, each in labels.items() if each},
    )
