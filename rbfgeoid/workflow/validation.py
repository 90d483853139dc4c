"""A grid or a field against GNSS/levelling."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.heights import GNSS_TIDE_SYSTEM, SURFACE_OF, HeightReference, Surface
from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.heights import has_terrain
from rbfgeoid.fields.separation import geoid_separation, separation_variance
from rbfgeoid.formats.grids.labels import references_of
from rbfgeoid.heights import misfits
from rbfgeoid.heights.baselines import baselines
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.points import source_of
from rbfgeoid.support.settings import OneOf, checked
from rbfgeoid.workflow.heights import interpolate, is_on_grid, sigma_of
from rbfgeoid.workflow.surfaces import of_kind

# No height datum lies this many metres from W0.
LARGEST_OFFSET = 5.0
# The differences from so many points tell what the errors of all have in common.
BASES = 6
Levelled = Annotated[str, OneOf(SURFACE_OF)] | None


@dataclass(frozen=True)
class Validation:
    """Statistics of the misfit, which is GNSS/levelling less the grid, over the `n` points on the grid.

    `sd_m` is taken about the mean, with n − 1 degrees of freedom; it is None for a single point.
    `points` holds every point, with `zeta_grid`, any `zeta_grid_sigma`, and `misfit`, which are NaN off the grid.
    """

    n: int
    mean_m: float
    sd_m: float | None
    min_m: float
    max_m: float
    outside: int
    points: xr.Dataset
    _shared_variance: float | None = field(default=None, repr=False)

    def _known(self, *names: str) -> list[NDArray]:
        counts = np.isfinite(self.points["misfit"].to_numpy())
        return [self.points[name].to_numpy()[counts] for name in names]

    @cached_property
    def fits(self) -> dict[str, dict[str, Any] | None]:
        """By "1", "3", "4", "5" and "7": the `parameters`, and the statistics of what they leave, such as `sd_m`."""
        lat, lon, misfit = self._known("lat", "lon", "misfit")
        return {str(count): misfits.fit(lat, lon, misfit, count) for count in misfits.FITS}

    @cached_property
    def baselines(self) -> list[dict[str, Any]]:
        """For each class of length: the misfit of height differences, and the share within levelling's tolerances."""
        return baselines(*self._known("lat", "lon", "misfit"))

    @cached_property
    def is_suspect(self) -> NDArray[np.bool_]:
        """For each of `points`, whether the others contradict it. It counts in every figure all the same."""
        found = np.isfinite(self.points["misfit"].to_numpy())
        found[found] = misfits.suspects(*self._known("lat", "lon", "misfit"))
        return found

    def summary(self) -> dict[str, Any]:
        """All the figures, as `rbfgeoid validate --json` prints them."""
        misfit = self.points["misfit"].to_numpy()
        ids = self.points["id"].to_numpy() if "id" in self.points else np.arange(1, misfit.size + 1)
        sound = misfit[np.isfinite(misfit) & ~self.is_suspect]
        return {
            "n": self.n,
            **misfits.statistics(self._known("misfit")[0]),
            "outside": self.outside,
            "fits": self.fits,
            "baselines": self.baselines,
            "suspects": ids[self.is_suspect].astype(str).tolist(),
            "sd_without_suspects_m": misfits.statistics(sound)["sd_m"],
            "sigma": self._against_sigma(),
        }

    def _against_sigma(self) -> dict[str, Any] | None:
        if "zeta_grid_sigma" not in self.points or self.n < 2:
            return None
        misfit, sigma = self._known("misfit", "zeta_grid_sigma")
        if not np.isfinite(sigma).all():
            return None
        own = self._known("sigma")[0] if "sigma" in self.points else np.zeros(self.n)
        found = misfits.against_sigma(misfit, sigma, stated_sigmas(own), self._shared_variance or 0.0)
        return found | {"is_about_the_mean": self._shared_variance is not None}


def stated_sigmas(sigma: Floats) -> Floats:
    """A point that states none is taken to be as good as the median of the others."""
    known = sigma[np.isfinite(sigma)]
    return np.nan_to_num(sigma, nan=np.median(known) if known.size else 0.0)


def levelled_as(points: xr.Dataset, heights: str | None) -> HeightReference:
    """That of the points' levelled heights. The kind that the user gives overrules their titles, but no datum."""
    stated = HeightReference.levelled(points.attrs)
    try:
        kind = HeightReference.of_datum(
            stated.datum, checked("heights", heights, Levelled) or stated.kind
        ).kind
    except InputError as error:
        raise bad_file(source_of(points), str(error)) from None
    return replace(stated, kind=kind)


def validate(
    grid: xr.Dataset | xr.DataArray | Field,
    points: xr.Dataset,
    *,
    heights: str | None = None,
    region: Region | None = None,
) -> Validation:
    """Compare a grid of ζ, interpolated bilinearly as PROJ does, or a field with GNSS/levelling.

    Parameters
    ----------
    grid : xarray.Dataset, xarray.DataArray or Field
        ζ or N in m, from `Field.grid` or `read_grid`. A field is evaluated at each point's own height.
    points : xarray.Dataset
        From `read_levelling`. Their frame and their tide systems are converted to the grid's.
    heights : str, optional
        "normal" or "orthometric", the kind of the levelled heights. By default the table's titles tell.
        A run's other surface is taken if that is the right one, and a field that holds a terrain gives its geoid for
        orthometric heights. Any other mismatch is refused.
    region : Region, optional
        Points outside it do not count.

    Returns
    -------
    Validation
        The statistics of GNSS/levelling less the grid, in m.

    Examples
    --------
    >>> model = rg.read_ggm("demo/synthetic/satellite.gfc")
    >>> score = rg.validate(model, rg.read_levelling("demo/synthetic/gnss.csv"))
    >>> round(score.sd_m, 2), len(score.fits["4"]["parameters"])
    (0.35, 4)
    """
    source = source_of(points)
    if "zeta" not in points:
        raise bad_file(source, "the points have no zeta. Read them with read_levelling.")
    stated = levelled_as(points, heights)
    lat, lon, given = (points[name].to_numpy() for name in ("lat", "lon", "zeta"))
    counts = np.isfinite(given + lat + lon)
    if region:
        counts[counts] = region.distance(lat[counts], lon[counts]) < 1
    if isinstance(grid, Field):
        found = _of_field(grid, points, counts, stated.kind)
    else:
        found = _of_grid(of_kind(grid, stated.kind), points, counts)
    name, is_hybrid = found.attrs["source"], found.attrs.get("kind") == "hybrid"
    start, end = references_of(found.attrs)
    # The offset from a gravimetric surface's zero is what the mean misfit is to show.
    end = end if is_hybrid else replace(end, datum=None)
    zeta = Surface(given, HeightReference.gnss(points.attrs), stated).between(start, end, lat, lon, source)
    # A frame that was only assumed is not passed on as if it had been stated.
    start = replace(start, frame=points.attrs.get("frame") and start.frame)
    now = {"gnss_tide_system": GNSS_TIDE_SYSTEM} | start.attrs() | end.attrs()
    points = points.assign(zeta=points["zeta"].copy(data=zeta)).assign_attrs(now)
    misfit = points["zeta"].to_numpy() - found.values
    known = misfit[np.isfinite(misfit)]
    if not known.size:
        extent = found.attrs.get("extent", region)
        raise bad_file(
            source, f"no point lies on {name} ({extent}). Check the order and signs of lat and lon."
        )
    outside = int(np.isfinite(given).sum()) - known.size
    in_voids = int(np.sum(found.is_on & np.isnan(found.values)))
    for count, where in ((in_voids, "beside a void of the grid"), (outside - in_voids, "off the grid")):
        if count:
            cure = " A wider [region] would take them in." * (where == "off the grid")
            log.warning(
                "%s: %d of %d points lie %s, and do not count.%s", source, count, misfit.size, where, cure
            )
    if abs(known.mean()) > LARGEST_OFFSET:
        message = (
            f"it is {known.mean():.1f} m off {name} in the mean, as no datum is. Check that h and H are not"
        )
        raise bad_file(
            source, f"{message} swapped, that their units are named, and that both lie above GRS80."
        )
    if is_hybrid:
        log.warning(
            "%s is a hybrid surface. If the points of %s shaped it, their misfits say nothing of its accuracy.",
            *(name, source),
        )
    columns = {"zeta_grid": found.values, "zeta_grid_sigma": found.sigma, "misfit": misfit}
    dims, statistics = points["lat"].dims, misfits.statistics(known)
    points = points.assign(
        {key: (dims, each, {"units": "m"}) for key, each in columns.items() if each is not None}
    )
    figures = (statistics[key] for key in ("mean_m", "sd_m", "min_m", "max_m"))
    return Validation(known.size, *figures, outside, points, found.shared_variance)  # type: ignore[call-arg]


@dataclass(frozen=True)
class _AtPoints:
    values: Floats
    sigma: Floats | None
    is_on: NDArray[np.bool_]
    attrs: dict[str, Any]
    shared_variance: float | None = None


def _of_grid(zeta: xr.DataArray, points: xr.Dataset, counts: NDArray[np.bool_]) -> _AtPoints:
    lattice, sigma = Lattice.of(zeta), sigma_of(zeta)
    return _AtPoints(
        np.where(counts, interpolate(zeta, points), np.nan),
        None if sigma is None else np.where(counts, interpolate(sigma, points), np.nan),
        counts & is_on_grid(zeta, points),
        zeta.attrs | {"source": lattice.source, "extent": lattice.extent},
    )


def _of_field(model: Field, points: xr.Dataset, counts: NDArray[np.bool_], kind: str | None) -> _AtPoints:
    is_geoid = kind == "orthometric" and has_terrain(model)
    attrs = model._conventions() | {"source": "the model", "kind": "geoid" if is_geoid else "quasigeoid"}
    values, sigma = np.full((2, counts.size), np.nan)
    if not counts.any():
        return _AtPoints(values, None, counts, attrs)
    lat, lon = (points[name].to_numpy()[counts] for name in ("lat", "lon"))
    places = model._on_ground(lat, lon)
    if is_geoid:
        apart = geoid_separation(model, "complete", lat, lon)
    else:
        height = points["H"].to_numpy()[counts] if "H" in points else places.normal
        places, apart = (
            model._locate(lat, lon, np.where(np.isnan(height), places.normal, height), False),
            0 * lat,
        )
    values[counts] = model._zeta(places) + apart
    if (variances := model._variances(places, ["zeta"])) is None:
        return _AtPoints(values, None, counts, attrs)
    own = variances[0].sum(axis=0)
    sigma[counts] = np.sqrt(own + (separation_variance(model, places) if is_geoid else 0))
    bases = np.unique(np.linspace(0, len(lat) - 1, BASES).astype(int))
    differences = np.sum([model._variances(places, ["zeta"], int(each)) for each in bases])
    about_mean = differences / len(bases) / max(len(lat) - 1, 1) / 2
    return _AtPoints(values, sigma, counts, attrs, float(own.mean() - about_mean))
