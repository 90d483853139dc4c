"""The user's reduced data sets as `Observations`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pandas.util import hash_pandas_object

from rbfgeoid.earth.reference import Reference
from rbfgeoid.fields.quantities import Places
from rbfgeoid.kernels.frame import Frame
from rbfgeoid.model.observations import Observations, keys_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.resources import remembered
from rbfgeoid.surveys.ground import DemShift, with_ground
from rbfgeoid.surveys.rows import in_order, stack
from rbfgeoid.surveys.screening import screen
from rbfgeoid.surveys.tracks import with_tracks

_KEPT = (
    "value",
    "terrain",
    "group",
    "survey",
    "track",
    "along",
    "progress",
    "drifts",
    "sigma",
    "off_ground",
    "relief",
    "rise",
    "dem_error",
    "smear",
    "heading",
    "coast",
)


@dataclass(frozen=True)
class Archive:
    """
    Attributes
    ----------
    rows : from `surveys.rows.stack`. Those with a `reason` take no part in the fit, and come last.
    ggm_errors : error degree variances of the global model that was removed, NaN where it states none.
    origin : the `axes`, where they are not to be those of the most central row.
    """

    datasets: Sequence[xr.Dataset]
    rows: pd.DataFrame
    frame: Frame
    ggm_errors: Floats
    origin: Floats | None = None

    @classmethod
    def stack(cls, datasets: Sequence[xr.Dataset]) -> "Archive":
        rows, first = stack(datasets), datasets[0]
        frame = Frame.under(_places(rows), Reference(first.attrs["ellipsoid"], first.attrs["W0"]))
        errors = first["ggm_error_variance"].to_numpy() if "ggm_error_variance" in first else np.zeros(2)
        rows = with_tracks(rows, frame.sites(_places(rows)).xyz)
        rows = in_order(rows)
        return cls(datasets, with_ground(rows, frame.sites(_places(rows)).xyz), frame, errors)

    def screened(self) -> "Archive":
        def verdict() -> tuple[list[str], Floats]:
            rows = screen(self.rows, self.frame.sites(self.places).xyz)
            return rows["reason"].tolist(), rows["noise"].to_numpy()

        # Pickled cell by cell, the text of a million rows would take ten seconds to digest.
        reason, noise = remembered(lambda: ("screen", hash_pandas_object(self.rows), self.frame), verdict)
        return self.judged(reason=reason, noise=noise)

    def judged(self, **columns: Any) -> "Archive":
        """With another `reason` or `noise` for each row."""
        rows = self.rows.assign(**columns)
        return replace(self, rows=rows.iloc[np.lexsort([rows.index, rows["reason"].to_numpy() != ""])])

    @property
    def places(self) -> Places:
        return _places(self.rows)

    def column(self, name: str) -> NDArray:
        return self.rows[name].to_numpy()

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """What tells a row from all others, whatever its file and its line."""
        rows = self.rows.sort_values(["dataset", "point"])
        same = hash_pandas_object(rows[["quantity", "lat", "lon", "observed"]], index=False)
        return (same + same.groupby(same).cumcount().astype(np.uint64))[self.rows.index].to_numpy()

    @cached_property
    def axes(self) -> Floats:
        """(2, 3) east and north of the observations' plane."""
        if self.origin is not None:
            return self.origin
        sites = self.frame.sites(self.places)
        return sites.axes[np.argmax(sites.direction @ sites.direction.mean(axis=0)), :2]

    @cached_property
    def everything(self) -> Observations:
        places, own = self.places, {name: self.column(name) for name in _KEPT}
        sites = self.frame.sites(places)
        own["plane"] = sites.xyz @ self.axes.T
        own["normal_gravity"] = self.frame.reference.normal_gravity(places.lat, places.normal)
        for label in ("survey", "track"):
            codes, distinct = pd.factorize(self.rows[f"{label}_name"])
            own[f"{label}_key"] = keys_of(distinct)[codes]
        names = self.rows["quantity"].to_numpy(str)
        return Observations.at(
            self.frame, sites, names, height=places.normal, relative_variance=self.column("noise"), **own
        )

    @cached_property
    def used(self) -> Observations:
        return self.everything.take(slice(np.sum(self.column("reason") == "")))

    @property
    def on_dem(self) -> NDArray[np.bool_]:
        """Which of the used rows are gravity on land, in a DEM."""
        return (self.used.relief > 0) & np.isfinite(self.column("dem_height")[: len(self.used)])

    @cached_property
    def dem_shift(self) -> DemShift | None:
        if not len(own := np.flatnonzero(self.on_dem)):
            return None
        return DemShift.of(self.rows.iloc[own], self.used.sites.xyz[own])


def _places(rows: pd.DataFrame) -> Places:
    return Places(*(rows[name].to_numpy() for name in ("lat", "lon", "ellipsoidal_height", "normal_height")))
