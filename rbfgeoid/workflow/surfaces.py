"""A grid as the way from one reference of heights to another: of the other kind, or between other references."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rbfgeoid.earth.heights import SURFACE_OF, HeightReference, Separation, Surface
from rbfgeoid.earth.lattice import SIGMAS
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.heights import has_terrain
from rbfgeoid.formats.grids.labels import heights_of, is_gravimetric, references_of
from rbfgeoid.formats.grids.reading import read_grid
from rbfgeoid.formats.grids.writing import layer_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.workflow.geoid import with_geoid
from rbfgeoid.workflow.heights import geoid_of, interpolate
from rbfgeoid.workflow.publishing import of_same_run

Grid = xr.Dataset | xr.DataArray


def other_surface(grid: Grid, model: Field | None = None) -> xr.DataArray | None:
    """The geoid of a run's quasigeoid, or the reverse: from its layers, from the run's folder, or from its model."""
    if isinstance(grid, xr.Dataset) and "geoid" in grid:
        return geoid_of(layer_of(grid, "geoid")).assign_attrs(
            source=geoid_of(grid).attrs.get("source", "grid")
        )
    own = geoid_of(grid)
    if own.attrs.get("kind") not in SURFACE_OF.values():
        return None
    name = "geoid" if own.attrs["kind"] == "quasigeoid" else "quasigeoid"
    path = Path(own.attrs.get("source", ""))
    # A script may have changed the values that it read.
    if (twin := of_same_run(path, f"{name}.tif")) and read_grid(path).equals(own):
        return geoid_of(read_grid(twin))
    if name == "geoid" and model and has_terrain(model):
        return _geoid_by_model(own.transpose("lat", "lon"), model)
    return None


def _geoid_by_model(quasigeoid: xr.DataArray, model: Field) -> xr.DataArray:
    # The grid may be clipped, or lie in another frame or tide system, so the model gives the separation alone.
    lat, lon = (each.ravel() for each in np.meshgrid(quasigeoid["lat"], quasigeoid["lon"], indexing="ij"))
    own = model._zeta(model._on_ground(lat, lon)).reshape(quasigeoid.shape)
    layers = {"zeta": quasigeoid.copy(data=own)}
    layers |= {f"zeta_{name}": quasigeoid[name] for name in SIGMAS if name in quasigeoid.coords}
    found = with_geoid(
        xr.Dataset({name: each.reset_coords(drop=True) for name, each in layers.items()}), model
    )
    geoid = layer_of(found, "geoid").copy(data=quasigeoid.to_numpy() + found["separation"].to_numpy())
    return geoid.assign_attrs(quasigeoid.attrs | {"kind": "geoid", "vertical_datum": None})


def of_kind(grid: Grid, kind: str | None, model: Field | None = None) -> xr.DataArray:
    """The surface for normal or for orthometric heights, if it is at hand; else the grid's own."""
    own = geoid_of(grid)
    if kind is None or heights_of(own.attrs) in (None, kind):
        return own
    return own if (other := other_surface(grid, model)) is None else other


def separation_between(grid: Grid, surface: xr.DataArray, points: xr.Dataset) -> Separation:
    """From a grid's own surface and the one that `of_kind` gave for it."""

    def separation() -> Floats | None:
        own = geoid_of(grid)
        other = surface if heights_of(surface.attrs) != heights_of(own.attrs) else other_surface(grid)
        if other is None:
            return None
        apart = interpolate(other, points) - interpolate(own, points)
        return apart if heights_of(own.attrs) == "normal" else -apart

    return separation


def led_between(grid: xr.DataArray, ellipsoidal: HeightReference, levelled: HeightReference) -> xr.DataArray:
    """The grid's values between other references. Its labels are the caller's to change."""
    grid = grid.transpose("lat", "lon")
    lat, lon = (each.ravel() for each in np.meshgrid(grid["lat"], grid["lon"], indexing="ij"))
    surface = Surface(grid.to_numpy().ravel().astype(float), *references_of(grid.attrs))
    values = surface.between(ellipsoidal, levelled, lat, lon, grid.attrs.get("source", "the grid"))
    return grid.copy(data=values.reshape(grid.shape))


def in_frame(grid: xr.DataArray, frame: str, epoch: float | None) -> xr.DataArray:
    """With `frame` as its label. A grid whose own frame is known is transformed, if the two differ."""
    start, end = references_of(grid.attrs)
    target = HeightReference("ellipsoidal", None, frame, epoch, tide_system=start.tide_system)
    moved = led_between(grid, target, end)
    is_moved = not np.array_equal(moved, grid.transpose("lat", "lon"), equal_nan=True)
    proof = {"epoch": epoch or start.epoch} if is_moved and is_gravimetric(grid.attrs) else {}
    return moved.assign_attrs(horizontal_crs=frame, **proof)


def with_labels(layers: xr.Dataset, labels: dict[str, Any]) -> xr.Dataset:
    """A field's grid, in the frame that the labels name. The global model's share takes the step to it."""
    if "epoch" in labels:
        zeta = geoid_of(layers)
        step = in_frame(zeta, labels["horizontal_crs"], labels["epoch"]).to_numpy() - zeta.to_numpy()
        moved = [name for name in ("zeta", "zeta_ggm", "geoid") if name in layers]
        layers = layers.assign(
            {name: layers[name].copy(data=layers[name].to_numpy() + step) for name in moved}
        )
    return layers.assign_attrs(labels)
