"""Where to measure gravity next."""

from pathlib import Path
from typing import Annotated

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rbfgeoid.earth.border import Border
from rbfgeoid.earth.reference import MEAN_RADIUS, MGAL
from rbfgeoid.earth.region import Region, near_longitude
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.quantities import Places, is_ellipsoidal
from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.results import write_points
from rbfgeoid.formats.staging import staged
from rbfgeoid.report.planning import plan_maps
from rbfgeoid.report.style import rendered
from rbfgeoid.solution.covariance import ErrorCovariance, values_at
from rbfgeoid.solution.coverage import Coverage
from rbfgeoid.solution.planning import choose_stations
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import InputError, bad_file, log
from rbfgeoid.support.grids import first_in_squares, unit_vectors
from rbfgeoid.support.points import source_of
from rbfgeoid.support.settings import Between, checked

MOST_STATIONS, MOST_CANDIDATES, MOST_TARGETS, FEWEST_TARGETS = 2000, 5000, 2500, 800
# Places that are tried for each station, unless the field's shortest waves ask for more.
CANDIDATES_PER_STATION = 10
# Places that measure the share of the region within a border.
TRIALS = 50_000


def plan_stations(
    field: Field,
    region: Region,
    stations: int,
    *,
    candidates: xr.Dataset | None = None,
    noise: float | None = None,
    border: Border | None = None,
) -> xr.Dataset:
    """Choose new gravity stations one by one, so that each lowers the mean variance of ζ the most.

    Parameters
    ----------
    field : Field
        One that holds a fit, as from `read_model`.
    region : Region
        Where ζ counts, and where the stations may lie.
    stations : int
        How many, up to 2,000.
    candidates : xarray.Dataset, optional
        The places that can be reached, from `read_points`. By default any place on the ground or the sea.
    noise : float, optional
        Of a new value, in mGal. By default that of the largest survey of gravity.
    border : Border, optional
        From `read_border`. It narrows the region.

    Returns
    -------
    xarray.Dataset
        Along `point`: `id`, `lat`, `lon` and normal `height`; `region_sigma`, the rms σ of ζ once the station is
        measured; and the `gain`, by which the station lowers that, in m. Along `target`, maps of σ.

    Examples
    --------
    >>> field = rg.read_model("results/model.nc")  # doctest: +SKIP
    >>> rg.plan_stations(field, rg.Region(61.4, 62.6, 4.7, 7.3), 20).gain.sum()  # doctest: +SKIP
    """
    stations = checked("stations", stations, Annotated[int, Between(1, MOST_STATIONS)])
    noise = checked("noise", noise, Annotated[float, Between(0, 100, "mGal")] | None)
    coverage = coverage_of(field)
    frame, survey = coverage.rows.frame, coverage.main_gravity
    if noise is None and not len(survey):
        raise InputError("The fit had no gravity, which would tell the noise of a station. Give the noise.")
    noise = float(np.sqrt(np.median(survey.total_noise))) / MGAL if noise is None else noise

    half_waves = _area(region) * (coverage.sharpest / np.pi) ** 2
    count = int(np.clip(half_waves, FEWEST_TARGETS, MOST_TARGETS))
    targets = field._on_ground(*_spread(region, count, border, 0.5))
    if candidates is None:
        count = int(np.clip(2 * half_waves, CANDIDATES_PER_STATION * stations, MOST_CANDIDATES))
        places, ids = field._on_ground(*_spread(region, max(count, FEWEST_TARGETS), border, 0.3)), None
    else:
        places, ids = _reachable(field, candidates, region, border, stations)
    new = values_at(frame, places, "anomaly")
    new = new.changed(survey=np.full(len(new), survey.survey[0] if len(survey) else -1))
    errors, wanted = ErrorCovariance(coverage, region), values_at(frame, targets, "zeta")
    choice = choose_stations(errors, wanted, new, (noise * MGAL) ** 2, stations)

    chosen, sigma, metres = places[choice.chosen], np.sqrt(choice.mean_variances), {"units": "m"}
    found = {
        "id": ("point", np.arange(1, stations + 1) if ids is None else ids[choice.chosen]),
        "lat": ("point", chosen.lat),
        "lon": ("point", near_longitude(chosen.lon, 0).round(9) if ids is None else chosen.lon),
        "height": ("point", chosen.normal.round(3), metres),
        "gain": ("point", -np.diff(sigma), metres),
        "region_sigma": ("point", sigma[1:], metres),
        "target_lat": ("target", targets.lat),
        "target_lon": ("target", targets.lon),
        "sigma_before": ("target", np.sqrt(choice.before), metres),
        "sigma_after": ("target", np.sqrt(choice.after), metres),
    }
    sigmas = {"sigma_before_m": float(sigma[0]), "sigma_after_m": float(sigma[-1])}
    return xr.Dataset(found, attrs=field._conventions() | sigmas | {"noise_mgal": noise})


def coverage_of(field: Field, source: FilePath = "the field") -> Coverage:
    found = next(filter(None, (getattr(part, "_coverage", None) for part in reversed(field._parts))), None)
    if found is None:
        message = "it does not say where its fit had data. Give the model.nc of a run by this release."
        raise bad_file(source, message)
    return found


def map_of_plan(table: Path) -> Path:
    return table.with_suffix(".map.png")


def write_plan(plan: xr.Dataset, field: Field, region: Region, border: Border | None, path: Path) -> None:
    rows = coverage_of(field).rows
    table = plan.drop_dims("target")
    with staged(path.parent) as scratch:
        write_points(
            table.assign({name: table[name].round(9) for name in ("gain", "region_sigma")}),
            scratch / path.name,
        )
        (scratch / map_of_plan(path).name).write_bytes(
            rendered(plan_maps(region, border, plan, rows.lat, rows.lon), "png")
        )


def _area(region: Region) -> float:
    """On the unit sphere."""
    return float(np.radians(region.width) * np.ptp(np.sin(np.radians([region.south, region.north]))))


def _spread(region: Region, count: int, border: Border | None, offset: float) -> tuple[Floats, Floats]:
    """About so many places that stand for equal areas, in rows, each at this `offset` within its cell."""

    def lattice(count: float) -> tuple[Floats, Floats]:
        across = np.radians(region.north - region.south) / np.sqrt(_area(region) / count)
        rows = int(np.clip(np.round(across), 1, count))
        lat, lon = ((np.arange(each) + offset) / each for each in (rows, int(np.ceil(count / rows))))
        low, high = np.sin(np.radians([region.south, region.north]))
        lat, lon = np.degrees(np.arcsin(low + (high - low) * lat)), region.west + region.width * lon
        lat, lon = (each.ravel().round(5) for each in np.meshgrid(lat, lon, indexing="ij"))
        within = border.contains(lat, lon) if border else slice(None)
        return lat[within], lon[within]

    if border is None:
        return lattice(count)
    if not (share := len(lattice(TRIALS)[0]) / TRIALS):
        raise bad_file(border.source, f"it takes in next to nothing of the region, {region}. Check both.")
    return lattice(count / share)


def _reachable(
    field: Field, candidates: xr.Dataset, region: Region, border: Border | None, stations: int
) -> tuple[Places, NDArray]:
    source, given = source_of(candidates), candidates["lat"].size
    if "id" not in candidates:
        candidates = candidates.assign(id=("point", np.arange(1, given + 1)))
    if "reason" in candidates:
        candidates = candidates.isel(point=candidates["reason"].to_numpy() == "")
    lat, lon = (candidates[name].to_numpy() for name in ("lat", "lon"))
    kept = np.flatnonzero((region.distance(lat, lon) < 1) & (border.contains(lat, lon) if border else True))
    if len(kept) < stations:
        message = f"{len(kept):,} of its {given:,} places lie in the region ({region}) and within any border."
        raise bad_file(
            source, f"{message} That is fewer than {stations:,} stations: give more, or ask for fewer."
        )
    if outside := len(lat) - len(kept):
        log.warning(
            "%s: %d of %d places lie outside the region or border, and are not tried.", source, outside, given
        )
    xyz, side, tried = MEAN_RADIUS * unit_vectors(lat[kept], lon[kept]), 10.0, np.arange(len(kept))
    while len(tried) > MOST_CANDIDATES:
        tried = first_in_squares(xyz, side := 1.2 * side)
    if len(tried) < len(kept):
        log.warning(
            "%s: of its many places, %d are tried, which lie about %.0f m apart.", source, len(tried), side
        )
    candidates = candidates.isel(point=kept[tried])
    if "height" not in candidates:
        return field._on_ground(lat[kept[tried]], lon[kept[tried]]), candidates["id"].to_numpy()
    places = field._place(candidates, is_ellipsoidal(candidates.attrs.get("heights", "normal")))
    return places, candidates["id"].to_numpy()
