"""The kind of heights that a levelling network is tied to, and that it gives."""

from dataclasses import replace
from typing import Annotated

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.heights import HeightReference, Surface, convert_height
from rbfgeoid.earth.reference import MEAN_GRAVITY
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.heights import separation_at
from rbfgeoid.fields.separation import separation_variance
from rbfgeoid.heights.systems import convert_height_system, to_geopotential
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file
from rbfgeoid.support.ledger import note_heights
from rbfgeoid.support.points import source_of
from rbfgeoid.support.settings import OneOf, checked


class DatumHeights:
    """Of benchmarks with `gravity`, at about the `raw` heights. `system` is "normal", "orthometric" or "helmert"."""

    def __init__(self, benchmarks: xr.Dataset, raw: Floats, heights: str | None, model: Field | None) -> None:
        self._marks, self._model, self._raw = benchmarks, model, raw
        self._place = lat, lon = benchmarks["lat"].to_numpy(), benchmarks["lon"].to_numpy()
        self._separation = separation_at(model, lat, lon, raw) if model else None
        stated = HeightReference.levelled(benchmarks.attrs)
        system = checked(
            "heights", heights, Annotated[str, OneOf(("normal", "orthometric", "helmert"))] | None
        )
        system = system or ("helmert" if "is_helmert" in benchmarks.attrs else stated.kind)
        try:
            kind = HeightReference.of_datum(
                stated.datum, "orthometric" if system == "helmert" else system
            ).kind
        except InputError as error:
            raise bad_file(source_of(benchmarks), str(error)) from None
        self._stated, self.system = replace(stated, kind=kind), system or "normal"
        if self.system == "orthometric" and self._separation is None:
            self.system = "helmert"
            note_heights(
                source_of(benchmarks), ["without a model of the terrain, H is taken to be Helmert's"]
            )

    def geopotential(self, given: Floats, tide_system: str) -> Floats:
        """Of the given heights, in that tide system."""
        is_helmert = self.system == "helmert"
        target = HeightReference("orthometric" if is_helmert else "normal", tide_system=tide_system)
        via = Surface(np.nan * given, HeightReference("ellipsoidal"), target, lambda: self._separation)
        height = convert_height(given, *self._place, self._stated, target, source_of(self._marks), via)
        return to_geopotential(self._marks, "helmert" if is_helmert else "normal", height)

    def with_heights(
        self, adjusted: xr.Dataset, is_datum: NDArray[np.bool_], is_held: NDArray[np.bool_]
    ) -> xr.Dataset:
        """Each kind of height, from the `geopotential` numbers. The given ones of those that are held are exact."""
        if self._separation is None or self._model is None:
            return _in_all_systems(adjusted)
        own = separation_variance(
            self._model, self._model._locate(*self._place, self._raw, ellipsoidal=False)
        )
        is_tied = self.system == "orthometric"
        if is_tied:
            # The datum's geopotential numbers are only as good as its N − ζ.
            of_datum = MEAN_GRAVITY * np.sqrt(np.where(is_held, own, own[is_datum].mean()))
            sigma = adjusted["geopotential_sigma"]
            adjusted = adjusted.assign(
                geopotential_sigma=sigma.copy(data=np.hypot(sigma.to_numpy(), of_datum))
            )
        found = _in_all_systems(adjusted)
        variance = np.where(is_held & is_tied, 0, found["normal_sigma"].to_numpy() ** 2 + own)
        return found.assign(
            orthometric=found["normal"].copy(data=found["normal"].to_numpy() - self._separation),
            orthometric_sigma=found["normal_sigma"].copy(data=np.sqrt(variance)),
        )


def _in_all_systems(benchmarks: xr.Dataset) -> xr.Dataset:
    for system in ("normal", "dynamic", "helmert"):
        benchmarks = convert_height_system(benchmarks, "geopotential", system)
    return benchmarks
