"""Faults that show only when observations are held against the global model and the DEM."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from rbfgeoid.earth.lattice import Lattice
from rbfgeoid.earth.reference import BOUGUER_MGAL_PER_M
from rbfgeoid.fields.field import Field
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file, listed, log
from rbfgeoid.support.points import usable
from rbfgeoid.surveys.slips import CONVINCING, FEWEST, constant_taken_off, scatter
from rbfgeoid.workflow.placing import misplaced, on_one_spot

Finder = Callable[[Field, xr.Dataset], str | None]
FOOT = 0.3048
POTSDAM_MGAL = 14.0
# Where ζ is smaller, in m, a DEM cannot tell the two kinds of height apart.
LEAST_ZETA = 8.0
# In water shallower than this, in m, a depth cannot be told from a height.
SHALLOW = 20.0
# A small survey on smooth ground may well differ from the global model by so many mGal, and vary less itself.
LEAST_MISFIT = 20.0
# In mGal: data that span so many of the global model's shortest half-waves cannot lie so far from it as a whole.
LARGEST_OFFSET, WAVES_SPANNED = 30.0, 3
# Gravity on the sea floor lacks at most 0.08 mGal/m of the water above, and a ship's that is put there 0.22 or more.
LOST_MGAL_PER_M = 0.15


def check_against_field(
    known: Field, reduced: xr.Dataset, is_strict: bool, dems: Sequence[Lattice] = ()
) -> None:
    """Hold observations from `known.remove` against that field, as a whole and survey by survey.

    Unless `is_strict`, a fault is only a warning.
    """
    data, source = usable(reduced), reduced.attrs["source"]
    surveys = _surveys(data)
    for name, part in ({"": data} | surveys).items():
        where = f"in survey {name}, " * bool(name)
        finders: list[Finder] = [*_FINDERS, partial(misplaced, whole=data), _wrong_sign]
        finders += [partial(_on_the_sea_floor, dems=dems)] + ([] if name else [_foreign])
        finders = finders if part.sizes["point"] >= FEWEST else []
        if fault := on_one_spot(part) or next(filter(None, (find(known, part) for find in finders)), None):
            if is_strict:
                raise bad_file(source, f"{where}{fault} If the data are right, set model.screen = false.")
            log.warning("%s: %s%s", source, where, fault)
            if not name:
                return
    for name, part in ({"": data} | surveys).items():
        if part.sizes["point"] >= FEWEST:
            doubts = [_unlike_the_model(part, LEAST_MISFIT * bool(name))]
            # Each survey has an offset of its own.
            doubts += [_offset(part)] if name or not surveys else []
            for doubt in filter(None, doubts):
                log.warning("%s %s", f"{source}, survey {name}," if name else source, doubt)
    few = [name for name, part in (surveys or {"": data}).items() if part.sizes["point"] < FEWEST]
    if few and data["reduced"].attrs["units"] == "mGal":
        log.warning(
            "%s has too few stations%s to be checked against the global model and the DEM, which takes %d.",
            *(source, f" in the survey {listed(few)}" * bool(surveys), FEWEST),
        )


def _surveys(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """By name; none where all rows are of one."""
    names = data["survey"].to_series() if "survey" in data else None
    rows = {} if names is None else names.groupby(names.to_numpy()).indices
    return {str(name) or "without a name": data.isel(point=at) for name, at in rows.items() if len(rows) > 1}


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
    follows = scatter(ratio) < max(0.7 * scatter(np.log(dem[on_land])), 0.01)
    if follows and abs(np.median(ratio) + np.log(FOOT)) < 0.2:
        return "its heights are 3.3 times the DEM's, and so seem to be in feet. Name the column H [ft]."
    if follows and abs(np.median(ratio) - np.log(FOOT)) < 0.2:
        return 'the DEM\'s heights are 3.3 times these, and so seem to be in feet. Set terrain.unit = "ft".'
    return None


def _lost_case(_: Field, data: xr.Dataset) -> str | None:
    """A lone h is ellipsoidal, but many tables have all their titles in lower case."""
    if data.attrs.get("doubted") != "heights" or "dem_height" not in data:
        return None
    as_read, as_normal = (
        abs(float((data[name] - data["dem_height"]).median()))
        for name in ("normal_height", "ellipsoidal_height")
    )
    if as_read > LEAST_ZETA and as_normal < as_read / 2:
        return (
            f"its column h stands for ellipsoidal heights, but as such they lie {as_read:.0f} m from the DEM, and as "
            'heights above the sea they fit it. Set heights = "normal", or "ellipsoidal" if they are.'
        )
    return None


def _wrong_unit(_: Field, data: xr.Dataset) -> str | None:
    if data.attrs["kind"] not in ("anomaly", "disturbance"):
        return None
    given, model = _data_and_model(data)
    size = np.median(np.abs(given)) / max(np.median(np.abs(model)), 3.0)
    if 0 < size < 0.005 and scatter(given) < 0.005 * scatter(model):
        unit = "Gal" if size > 1e-4 else "m/s2"
    elif size > 5 and scatter(given) > 5 * scatter(model) and np.corrcoef(given, model)[0, 1] > 0.5:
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
    off, left = abs(np.median(reduced)), abs(np.median(reduced + plate))
    # Without a DEM, stations in deep valleys lie far below the global model too. With one, nothing sound does.
    is_sure = scatter(reduced + plate) < scatter(reduced) or ("dem_height" in data and off > 60)
    if off > 30 and left < CONVINCING * off and is_sure:
        return "its values seem to be Bouguer anomalies. Give free-air anomalies, or observed gravity."
    return None


def _less_a_constant(_: Field, data: xr.Dataset) -> str | None:
    if data.attrs["kind"] not in ("anomaly", "disturbance") or np.median(np.abs(data["reduced"])) < 30:
        return None
    lat, height = data["lat"].to_numpy(), data["normal_height"].to_numpy()
    if constant := constant_taken_off(data["reduced"].to_numpy()[:, 0], lat, height):
        return (
            f"its values seem to be observed gravity with {constant:,.0f} mGal taken off. "
            'Add that constant, and set kind = "gravity".'
        )
    return None


def _all_alike(_: Field, data: xr.Dataset) -> str | None:
    if np.ptp(data["observed"].to_numpy()) == 0 and np.ptp(_data_and_model(data)[1]) > 10:
        return "all its values are the same, and do not follow the global model. Check which column is read."
    return None


_FINDERS: list[Finder] = [
    _all_alike,
    _heights_in_feet,
    _lost_case,
    _wrong_unit,
    _bouguer,
    _less_a_constant,
]


def _wrong_sign(_: Field, data: xr.Dataset) -> str | None:
    given, model = _data_and_model(data)
    if scatter(model) > LEAST_MISFIT / 2 and scatter(given + model) < CONVINCING * scatter(given - model):
        return "its values mirror those of the global model and the terrain. Reverse their sign."
    return None


def _foreign(known: Field, data: xr.Dataset) -> str | None:
    """Of a whole file. Without a DEM, stations in valleys are unlike the global model too."""
    if "dem_height" not in data or data["reduced"].attrs["units"] != "mGal":
        return None
    lat, lon = np.radians(data["lat"].to_numpy()), np.radians(data["lon"].to_numpy())
    east = np.cos(lat) * np.angle(np.exp(1j * (lon - lon[0])))
    span = min(np.ptp(np.percentile(each, [10, 90])) for each in (lat, east))
    if span < WAVES_SPANNED * np.pi / getattr(known._parts[0], "max_degree", 1):
        return None
    if abs(offset := float(data["reduced"].median())) > LARGEST_OFFSET:
        return f"it is {offset:.0f} mGal off the global model. Check kind, and the heights and their unit."
    doubt = scatter(data["reduced"].to_numpy().ravel()) > LEAST_MISFIT and _unlike_the_model(
        data, LEAST_MISFIT
    )
    return f"it {doubt}" if doubt else None


def _on_the_sea_floor(_: Field, data: xr.Dataset, dems: Sequence[Lattice]) -> str | None:
    """Gravity is measured there too, but seldom."""
    lat, lon, height = (data[name].to_numpy() for name in ("lat", "lon", "normal_height"))
    floor = np.full(len(lat), np.nan)
    for dem in reversed(dems):
        floor = np.where(dem.covers(lat, lon), dem.bilinear(lat, lon), floor)
    at_sea = data["dem_height"].to_numpy() == 0 if "dem_height" in data else height < -500
    is_deep = at_sea & (floor < -SHALLOW)
    # Depths that count down follow the sea floor too, which an aircraft does not.
    is_mirrored = is_deep & (np.abs(height + floor) < 0.1 * np.abs(floor))
    is_sunk = at_sea & (height < -SHALLOW)
    if data.attrs["kind"] == "gravity" and is_sunk.any():
        is_sunk &= np.median((data["reduced"].to_numpy()[:, 0] - LOST_MGAL_PER_M * height)[is_sunk]) < 0
    if is_sunk.sum() >= max(FEWEST, at_sea.sum() / 2) or is_mirrored.sum() >= max(
        FEWEST, 0.7 * is_deep.sum()
    ):
        return (
            'its heights seem to be depths of the sea floor. Give a ship the height 0, or "skip" that column.'
        )
    return None


def _unlike_the_model(data: xr.Dataset, least: float) -> str | None:
    given, model = _data_and_model(data)
    if data["reduced"].attrs["units"] not in ("mGal", "arcsec") or not (
        np.std(given) > 0 and np.std(given - model) > least
    ):
        return None
    # The model has to vary enough for the data to be able to follow it.
    is_unrelated = np.std(model) > max(0.3 * np.std(given), 15) and np.corrcoef(given, model)[0, 1] < 0.1
    if is_unrelated or np.std(given - model) > 1.2 * np.std(given):
        return (
            "does not follow the global model and the terrain: to remove them leaves "
            f"{np.std(given - model) / np.std(given):.1f} times its scatter. Check its columns, signs and units."
        )
    return None


def _offset(data: xr.Dataset) -> str | None:
    """A constant does no harm, since each survey has a bias. One survey in two datums does."""
    if data["reduced"].attrs["units"] != "mGal":
        return None
    if abs((offset := float(data["reduced"].median())) - POTSDAM_MGAL) < 4:
        return (
            f"lies {offset:.1f} mGal above the global model, as gravity in the Potsdam datum does. "
            "The fit takes the offset out. If only some rows are in that datum, subtract 14 mGal from them, "
            "or give them a survey of their own."
        )
    if abs(offset) > LARGEST_OFFSET:
        return f"is {offset:.0f} mGal off the global model. Check kind, and the heights and their unit."
    return None
