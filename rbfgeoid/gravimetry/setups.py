"""Readings in a row at one station make a setup, and a meter's setups between two rests make a loop."""

import numpy as np
import pandas as pd

HOUR = pd.Timedelta(hours=1)
# A longer pause begins a new setup, and a longer rest a new loop.
LONGEST_PAUSE, LONGEST_REST = HOUR / 4, 8 * HOUR
# A meter that is left recording ties nothing meanwhile. Only so much of each end of its stay is used.
END_OF_STAY = HOUR / 2
# A reading that lies so many standard deviations from its setup's median is a stray.
STRAY = 5
# The least standard deviation of a reading, in mGal: meters round to 0.001.
LEAST_SCATTER = 0.002
MAD_TO_SD = 1.4826


def group_readings(readings: pd.DataFrame) -> pd.DataFrame:
    """In the order of work, with the number of each reading's `setup`, and its `use`: used, stray or resting.

    `series` names the readings that may share a loop. The user's own `loop` labels are part of it.
    """
    rows = readings.sort_values(["meter", "series", "time"], kind="stable", ignore_index=True)
    stay = (_changes(rows[["meter", "series", "id"]]) | (rows["time"].diff() > LONGEST_PAUSE)).cumsum()
    times = rows["time"].groupby(stay)
    since, until = rows["time"] - times.transform("first"), times.transform("last") - rows["time"]
    is_resting = np.minimum(since, until) > END_OF_STAY
    is_late = (since + until > 2 * END_OF_STAY) & (until <= END_OF_STAY)
    setup = _changes(pd.DataFrame({"stay": stay, "is_late": is_late})).cumsum() - 1

    value = rows["value"].mask(is_resting)
    apart = (value - value.groupby(setup).transform("median")).abs()
    steps = value.groupby(setup).diff().abs().groupby(rows["meter"]).transform("median")
    scatter = np.fmax(MAD_TO_SD * steps / np.sqrt(2), LEAST_SCATTER)
    is_stray = apart > STRAY * np.fmax(scatter, MAD_TO_SD * apart.groupby(setup).transform("median"))
    use = np.select([is_resting, is_stray], ["resting", "stray"], "used")
    return rows.assign(setup=setup, use=use, scatter=scatter)


def average_setups(readings: pd.DataFrame) -> pd.DataFrame:
    """The mean of each setup of `group_readings`, with its loop's number and its `hours` since that began.

    `unrest` is the variance of a mean whose readings disagree beyond the meter's habit, as two do if one is wrong.
    """
    groups = readings[readings["use"] == "used"].groupby("setup")
    setups = groups[["id", "meter", "series", "loop", "file", "line", "scatter"]].first()
    setups = setups.join(groups[["time", "reading", "tide", "to_mark", "air", "correction", "value"]].mean())
    setups["readings"] = groups.size()
    excess = groups["value"].var() - (STRAY * setups["scatter"]) ** 2 / 2
    setups["unrest"] = np.fmax(excess, 0) / setups["readings"]
    has_rested = (setups["time"].diff() > LONGEST_REST) & (setups["loop"] == "")
    loop = (_changes(setups[["meter", "series"]]) | has_rested).cumsum() - 1
    hours = (setups["time"] - setups["time"].groupby(loop).transform("first")) / HOUR
    return setups.rename(columns={"loop": "label"}).assign(loop=loop, hours=hours).reset_index(drop=True)


def _changes(table: pd.DataFrame) -> pd.Series:
    return (table != table.shift()).any(axis=1)
