"""Faults that show only when one input is held against another."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.stats import median_abs_deviation

from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M
from rbfgeoid.earth.region import Region
from rbfgeoid.fields.field import Field
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, log
from rbfgeoid.support.points import usable

FOOT = 0.3048
POTSDAM_MGAL = 14.0
# Fewer stations than this prove nothing.
FEWEST = 30
# An explanation counts if it leaves at most this share of the scatter.
CONVINCING = 0.4


def check_near_region(points: xr.Dataset, region: Region, reach: float) -> None:
    lat, lon = points["lat"].to_numpy(), points["lon"].to_numpy()
    if (nearest := np.nanmin(region.distance(lat, lon))) <= reach + 1:
        return
    mistakes = {
        "Latitude and longitude seem to be swapped: name the columns in their order": (lon, lat),
        "The longitudes seem to count west: negate them, or name the column lon [W]": (lat, -lon),
        "The latitudes seem to count south: negate them, or name the column lat [S]": (-lat, lon),
    }
    fitting = (
        cure
        for cure, place in mistakes.items()
        if np.any(region.distance(*place)[np.abs(place[0]) <= 90] < 1)
    )
    raise bad_file(
        points.attrs["source"],
        f"its points (latitude {np.nanmin(lat):g} to {np.nanmax(lat):g}, longitude {np.nanmin(lon):g} to "
        f"{np.nanmax(lon):g}) miss the region ({region}) by {nearest / 1000:,.0f} km. "
        f"{next(fitting, 'Check the order of the coordinates, their crs, and [region]')}.",
    )


def check_against_field(known: Field, reduced: xr.Dataset, is_strict: bool) -> None:
    """Hold observations from `known.remove` against that field. Unless `is_strict`, a fault is only a warning."""
    data = usable(reduced)
    if data.sizes["point"] < FEWEST:
        return
    source = data.attrs["source"]
    for find in _FINDERS:
        if fault := find(known, data):
            if is_strict:
                raise bad_file(source, f"{fault} If the data are right, set model.screen = false.")
            log.warning("%s: %s", source, fault)
            return
    _warn_of_offsets(data)


def _scatter(values: Floats) -> float:
    return float(median_abs_deviation(values, None, scale="normal", nan_policy="omit"))


def _data_and_model(data: xr.Dataset) -> tuple[Floats, Floats]:
    given = (data["observed"] - data["normal_gravity"] + data["atmosphere"]).to_numpy().ravel()
    return given, given - data["reduced"].to_numpy().ravel()


def _heights_in_feet(_: Field, data: xr.Dataset) -> str | None:
    if "dem_height" not in data or np.isfinite(data["dem_height"]).sum() < FEWEST:
        return None
    height, dem = data["normal_height"].to_numpy(), data["dem_height"].to_numpy()
    on_land = (dem > 10) & (height > 1)
    if on_land.sum() < FEWEST:
        return None
    ratio = np.log(height[on_land] / dem[on_land])
    # An aircraft may fly at 3.28 times the ground's height, but does not follow it at that ratio.
    follows = _scatter(ratio) < max(0.7 * _scatter(np.log(dem[on_land])), 0.01)
    if follows and abs(np.median(ratio) + np.log(FOOT)) < 0.2:
        return "its heights are 3.3 times the DEM's, and so seem to be in feet. Name the column H [ft]."
    if follows and abs(np.median(ratio) - np.log(FOOT)) < 0.2:
        return 'the DEM\'s heights are 3.3 times these, and so seem to be in feet. Set terrain.unit = "ft".'
    return None


def _swapped_position(known: Field, data: xr.Dataset) -> str | None:
    """Near the diagonal, as at 45° N and 45° E, swapped points still fall in the region."""
    sample = data.isel(point=slice(None, None, data.sizes["point"] // 300 + 1))
    lat, lon = sample["lat"].to_numpy(), sample["lon"].to_numpy()
    if np.abs(lon).max() > 90 or abs(np.median(lat - lon)) > 10:
        return None
    swapped = known.remove(sample.assign(lat=sample["lon"], lon=sample["lat"]))["reduced"].to_numpy()
    if np.isfinite(swapped).mean() > 0.5 and _scatter(swapped) < 0.6 * _scatter(sample["reduced"].to_numpy()):
        return "it fits the global model far better with latitude and longitude swapped. Rename the columns."
    return None


def _wrong_unit(_: Field, data: xr.Dataset) -> str | None:
    if data.attrs["kind"] not in ("anomaly", "disturbance"):
        return None
    given, model = _data_and_model(data)
    size = np.median(np.abs(given)) / max(np.median(np.abs(model)), 3.0)
    if 0 < size < 0.005 and _scatter(given) < 0.005 * _scatter(model):
        unit = "Gal" if size > 1e-4 else "m/s2"
    elif size > 5 and _scatter(given) > 5 * _scatter(model) and np.corrcoef(given, model)[0, 1] > 0.5:
        unit = "µm/s2"
    else:
        return None
    return (
        f"its values are {size:.2g} times the global model's, as if in {unit}. Name the column dg [{unit}]."
    )


def _bouguer(_: Field, data: xr.Dataset) -> str | None:
    if data.attrs["kind"] != "anomaly":
        return None
    reduced, plate = data["reduced"].to_numpy()[:, 0], BOUGUER_MGAL_PER_M * data["normal_height"].to_numpy()
    off = abs(np.median(reduced))
    if (
        off > 30
        and abs(np.median(reduced + plate)) < CONVINCING * off
        and _scatter(reduced + plate) < _scatter(reduced)
    ):
        return "its values seem to be Bouguer anomalies. Give free-air anomalies, or observed gravity."
    return None


_FINDERS: list[Callable[[Field, xr.Dataset], str | None]] = [
    _heights_in_feet,
    _swapped_position,
    _wrong_unit,
    _bouguer,
]


def _warn_of_offsets(data: xr.Dataset) -> None:
    """A constant does no harm, since each survey has a bias. One survey in two datums does."""
    source = data.attrs["source"]
    given, _ = _data_and_model(data)
    if (
        np.std(data["reduced"].to_numpy()) > 1.2 * np.std(given) > 0
        and data.attrs["kind"] != "height_anomaly"
    ):
        log.warning(
            "%s scatters more after the global model and terrain are removed. Check its signs and units.",
            source,
        )
    if data["reduced"].attrs["units"] != "mGal":
        return
    survey = data["survey"].to_numpy() if "survey" in data else np.full(data.sizes["point"], "")
    for name, own in data["reduced"][:, 0].to_series().groupby(survey):
        offset, what = own.median(), f"{source}, survey {name}," if name else source
        if len(own) >= FEWEST and abs(offset - POTSDAM_MGAL) < 4:
            log.warning(
                "%s lies %.1f mGal above the global model, as gravity in the Potsdam datum does. "
                "The fit takes the offset out. If only some rows are in that datum, subtract 14 mGal from them, "
                "or give them a survey of their own.",
                *(what, offset),
            )
        elif len(own) >= FEWEST and abs(offset) > 30:
            log.warning(
                "%s is %.0f mGal off the global model. Check kind, and the heights and their unit.",
                what,
                offset,
            )
