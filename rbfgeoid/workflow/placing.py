"""Positions that are wrong: swapped, with a wrong sign, packed, or all on one spot."""

import numpy as np
import xarray as xr

from rbfgeoid.earth.reference import MEAN_RADIUS
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.fields.functionals import quantities_in
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.grids import unit_vectors
from rbfgeoid.surveys.slips import CONVINCING, scatter, unpacked_degrees

# Stations within so many metres are on one spot, and their gravity cannot differ by so many mGal.
SPOT, SPOT_MGAL = 10.0, 5.0
# Metres by which sound heights scatter about a DEM, and by which a survey may lie from the others.
ON_DEM, NEAR = 30.0, 400e3
SMOOTH_MGAL = 10.0
# Points that miss the region by less than so many metres are likely where they should be.
BESIDE = 50e3
_SAMPLE = 300


def _mistakes(lat: Floats, lon: Floats) -> dict[str, tuple[Floats, Floats]]:
    """Each cause with its cure, and where the points would then lie."""
    return {
        "Latitude and longitude seem to be swapped: name the columns in their order": (lon, lat),
        "The longitudes seem to count west: negate them, or name the column lon [W]": (lat, -lon),
        "The latitudes seem to count south: negate them, or name the column lat [S]": (-lat, lon),
    }


def _mistake_that_fits(lat: Floats, lon: Floats, region: Region) -> str | None:
    for cure, place in _mistakes(lat, lon).items():
        if np.any(region.distance(*place)[np.abs(place[0]) <= 90] < 1):
            return cure
    return None


def check_near_region(points: xr.Dataset, region: Region, reach: float) -> None:
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    if (nearest := np.nanmin(region.distance(lat, lon))) <= reach + 1:
        return
    usual = "Check the order of the coordinates, their crs, and [region]"
    usual = (
        "Widen [region] to take them in, or take this file out of the project" if nearest < BESIDE else usual
    )
    cure = _mistake_that_fits(lat, lon, region) or usual
    distance = f"{nearest:,.0f} m" if nearest < 10e3 else f"{nearest / 1000:,.0f} km"
    raise bad_file(
        points.attrs["source"],
        f"its points (latitude {np.nanmin(lat):g} to {np.nanmax(lat):g}, longitude {np.nanmin(lon):g} to "
        f"{np.nanmax(lon):g}) miss the region ({region}) by {distance}. {cure}.",
    )


def warn_of_strays(far: xr.Dataset, region: Region) -> None:
    """Rows that are too far to be used, if a slip would put most of them in or beside the region."""
    lat, lon = far["lat"].to_numpy(), far["lon"].to_numpy()
    for cure, place in _mistakes(lat, lon).items() if lat.size else ():
        if np.mean((region.distance(*place) < 150e3) & (np.abs(place[0]) <= 90)) > 0.5:
            first = f", the first on line {int(far['line'][0])}" if "line" in far else ""
            log.warning(
                "%s: %d rows lie far from the region%s. %s.", far.attrs["source"], lat.size, first, cure
            )
            return


def on_one_spot(data: xr.Dataset) -> str | None:
    """A station that is measured again and again gives one value."""
    places = unit_vectors(data["lat"].to_numpy(), data["lon"].to_numpy())
    if len(places) < 5 or MEAN_RADIUS * np.abs(places - places[0]).max() > SPOT:
        return None
    values = data[
        "reduced" if "reduced" in data else "value" if "value" in data else quantities_in(data)[0]
    ].to_numpy()
    if np.ptp(values) < SPOT_MGAL:
        return None
    return f"its {len(places):,} stations lie on one spot, though their values differ. Check lat and lon."


def misplaced(known: Field, data: xr.Dataset, whole: xr.Dataset) -> str | None:
    """Whether the stations would fit the DEM, or the known field, far better somewhere else.

    A survey can only belong near the `whole` that it is a part of.
    """
    sample = data.isel(point=slice(None, None, data.sizes["point"] // _SAMPLE + 1))
    lat, lon, height = (sample[name].to_numpy() for name in ("lat", "lon", "normal_height"))
    packed = "Its angles seem to be packed as dd.mm, degrees and minutes: give decimal degrees, or 61:30.25"
    mistakes = _mistakes(lat, lon) | {packed: (unpacked_degrees(lat), unpacked_degrees(lon))}
    reduced = sample["reduced"].to_numpy()
    given = (sample["observed"] - sample["normal_gravity"]).to_numpy()
    off_dem = scatter(height - sample["dem_height"].to_numpy()) if "dem_height" in sample else 0
    is_at_home = "dem_height" in sample and off_dem < ON_DEM
    others = unit_vectors(whole["lat"].to_numpy(), whole["lon"].to_numpy())
    for cure, (new_lat, new_lon) in mistakes.items():
        if not np.all(np.abs(new_lat) <= 90) or np.isnan(new_lon).any():
            continue
        is_near = (
            MEAN_RADIUS * np.linalg.norm(others - unit_vectors(new_lat[0], new_lon[0]), axis=1).min() < NEAR
        )
        # Smooth data would fit some far place by chance.
        if not is_near and (data is not whole or is_at_home or scatter(given) < SMOOTH_MGAL):
            continue
        ground = known._ground(new_lat, new_lon)
        is_on_dem = ground is not None and np.isfinite(ground).mean() > 0.5
        if is_on_dem and off_dem > 10 and scatter(height - ground) < CONVINCING * off_dem:
            return f"its heights fit the DEM far better elsewhere. {cure}."
        # Most data sets are well explained where they are, and need no second synthesis.
        if scatter(reduced) < 0.5 * scatter(given):
            continue
        moved = sample.assign(lat=("point", new_lat), lon=("point", new_lon))
        moved = moved if "height" in moved else moved.assign(height=("point", height))
        there = (known if is_on_dem else known._parts[0]).remove(moved)["reduced"].to_numpy()
        is_smoother = scatter(there) < 0.6 * min(scatter(reduced), scatter(given))
        if is_smoother and np.nanmedian(np.abs(there)) < 0.6 * np.median(np.abs(reduced)):
            return f"it fits the global model far better elsewhere. {cure}."
    return None
