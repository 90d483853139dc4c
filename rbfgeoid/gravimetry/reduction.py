"""From a meter's reading to its value at the mark, without the tide and the weather."""

import numpy as np
import pandas as pd

from rbfgeoid.earth.bodytide import permanent_deformation, tide_correction
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

# By how much gravity falls upward, in mGal/m, where a station has no gradient of its own.
FREE_AIR_GRADIENT = 0.3086
# In mGal/hPa, after the IAG's resolution 9 of 1983.
ADMITTANCE = 0.0003
# No weather takes the pressure so many hPa from the normal one.
WILDEST_WEATHER = 80
# In mGal rms. Other formulas make up to 0.003, and a meter that is still set to a place 100 km away 0.007.
# An hour's error of the clock makes some 0.02.
TIDES_APART = 0.01
CHECKED_A_DAY = 30
ZONES = np.arange(-14, 14.1, 0.5)


def reduce_readings(readings: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Adds the corrections `tide`, `to_mark` and `air`, and the reduced `value`, all in mGal.

    A reading has its meter's own `lat`, `lon` and `height`, which serve where `stations` have none.
    """
    at = stations.reindex(readings["id"]).set_index(readings.index).fillna(readings[["lat", "lon", "height"]])
    if (lost := at["lat"].isna() | at["lon"].isna()).any():
        row = readings[lost].iloc[0]
        message = (
            f"{row['id']} has no position, which the tide needs. Give lat and lon here or in --stations."
        )
        raise bad_file(row["file"], message, row["line"])
    lat, lon, height = at[["lat", "lon", "height"]].fillna(0).to_numpy().T
    tide = tide_correction(lat, lon, height, readings["time"].to_numpy())
    # A height that was not noted is more likely the meter's usual one than zero.
    above = readings["sensor_height"].fillna(readings.groupby("meter")["sensor_height"].transform("median"))
    to_mark = above.fillna(0) * at["gradient"].fillna(FREE_AIR_GRADIENT)
    air = _air(readings, at["height"])
    value = readings["reading"] + tide + to_mark + air + readings["correction"].fillna(0)
    return readings.assign(tide=tide, to_mark=to_mark, air=air, value=value)


def _air(readings: pd.DataFrame, height: pd.Series) -> pd.Series:
    normal = 1013.25 * (1 - 0.0065 * height.fillna(0) / 288.15) ** 5.2559
    excess = readings["pressure"] - normal
    if (wild := excess.abs() > WILDEST_WEATHER).any():
        row = readings[wild].iloc[0]
        message = f"the pressure is {row['pressure']:g} hPa, where {normal[wild].iloc[0]:.0f} is normal at {row['id']}."
        cure = "Give the pressure at the station, not at sea level, and check the station's height."
        raise bad_file(row["file"], f"{message} {cure}", row["line"])
    return ADMITTANCE * excess.fillna(0)


def check_clocks(readings: pd.DataFrame) -> None:
    """Refuse a day whose `listed_tide` fits neither its `time` nor its `clock`, at the place that the meter was told.

    A meter that took local time for UTC lists the tide of its own clock, and the user has then mended `time`.
    """
    listing = readings[readings["listed_tide"].notna()]
    for _, day in listing.groupby(["file", listing["clock"].dt.date], sort=False):
        day = day[:: len(day) // CHECKED_A_DAY + 1]
        apart = _tides_apart(day, day["time"])
        if min(apart, _tides_apart(day, day["clock"])) < TIDES_APART or not day["listed_tide"].any():
            continue
        trials = [_tides_apart(day, day["clock"] - pd.Timedelta(hours=ahead)) for ahead in ZONES]
        ahead, first = ZONES[np.argmin(trials)], day.iloc[0]
        cure = (
            "No offset of the clock explains that. Check the date, and the signs of latitude and longitude."
        )
        if min(trials) < TIDES_APART:
            cure = (
                f"Its clock seems to be {abs(ahead):g} h {'ahead of' if ahead > 0 else 'behind'} UTC. "
                f"If so, give --clock-offset {first['meter']}={ahead:g}."
            )
        message = f"the meter's tide is {1000 * apart:.0f} µGal rms from the tide at this time and place."
        raise bad_file(first["file"], f"{message} {cure}", first["line"])


def _tides_apart(day: pd.DataFrame, time: pd.Series) -> float:
    lat, lon = day["listed_lat"].to_numpy(), day["listed_lon"].to_numpy()
    ours: Floats = tide_correction(lat, lon, np.zeros(len(day)), time.to_numpy()) - permanent_deformation(lat)
    return float(np.sqrt(np.mean((day["listed_tide"].to_numpy() - ours) ** 2)))
