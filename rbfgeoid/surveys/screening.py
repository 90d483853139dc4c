"""Which rows to leave out of a fit, and why."""

import numpy as np
import pandas as pd

from rbfgeoid.fields.functionals import FUNCTIONALS, unit_of
from rbfgeoid.support.compute import Floats
from rbfgeoid.surveys.blunders import find_blunders

# A station may differ from the DEM by this many metres, plus the local relief and its survey's scatter.
HEIGHT_TOLERANCE = 30.0
# A survey that lies this many metres above the DEM, in the median, is airborne.
AIRBORNE = 100.0


def screen(rows: pd.DataFrame, xyz: Floats) -> pd.DataFrame:
    """Add `reason`, empty for a row that stays, and raise `noise` for doubtful rows.

    `rows` are those of `Residuals`. One that has `keep` stays, at full weight.
    """
    reason = duplicates(rows)
    reason = reason.where(reason != "", _off_the_ground(rows)).where(~rows["keep"], "")
    noise = rows["noise"].copy()
    for (quantity, _), own in rows[reason == ""].groupby(["quantity", _judged_together(rows)]):
        unit, size = unit_of(str(quantity))
        values, survey, relative = (own[name].to_numpy() for name in ("value", "survey", "noise"))
        verdict = find_blunders(
            xyz[own.index], values, survey, relative, FUNCTIONALS[str(quantity)].least_blunder * size
        )
        free = ~own["keep"].to_numpy()
        noise[own.index[free]] *= verdict.inflation[free]
        for at in np.flatnonzero(verdict.is_blunder & free):
            departure, score = verdict.departure[at] / size, abs(verdict.score[at])
            reason[own.index[at]] = f"blunder: {departure:+.3g} {unit} from its neighbours ({score:.0f} sd)"
    # All components of a point go together.
    reason = reason.where(reason != "").groupby([rows["dataset"], rows["point"]]).transform("first")
    return rows.assign(reason=reason.fillna(""), noise=noise)


def _judged_together(rows: pd.DataFrame) -> pd.Series:
    """A flown or filtered data set lacks short waves, so it and the stations under it would seem to be blunders."""
    # Without a DEM, a named track is taken for an aircraft's or a ship's.
    ground = rows["dem_height"].fillna(pd.Series(0.0, rows.index).where(rows["track_name"] != ""))
    return rows["group"].where(is_airborne(rows, ground) | (rows["smear"] > 0), -1)


def is_airborne(rows: pd.DataFrame, ground: pd.Series) -> pd.Series:
    """Whether each row's survey is. One under which the `ground` is unknown is not."""
    return (rows["normal_height"] - ground).groupby(rows["survey"]).transform("median") >= AIRBORNE


def duplicates(rows: pd.DataFrame) -> pd.Series:
    """The same value at the same place. A second measurement, with another value, is no duplicate."""
    rows = rows.sort_values(["is_new", "dataset", "point"])
    sizes = rows["quantity"].map({name: each.size for name, each in FUNCTIONALS.items()})
    keys = [rows["quantity"], rows["lat"].round(5), (rows["lon"] % 360).round(5)]
    keys += [rows["normal_height"].round(1), (rows["value"] / sizes).round(4)]
    same = rows.groupby(keys)["id"]
    return ("duplicate: of " + same.transform("first")).where(same.cumcount() > 0, "").sort_index()


def _off_the_ground(rows: pd.DataFrame) -> pd.Series:
    """Stations in tunnels, and heights with a slipped digit."""
    above = rows["normal_height"] - rows["dem_height"]
    usual = above.groupby(rows["survey"]).transform("median")
    scatter = 1.4826 * (above - usual).abs().groupby(rows["survey"]).transform("median")
    tolerance = HEIGHT_TOLERANCE + rows["dem_relief"] + 5 * scatter
    wrong = ((above - usual).abs() > tolerance).where(usual < AIRBORNE, above < -tolerance).astype(bool)
    texts = [f"height: {abs(each):.0f} m {'above' if each > 0 else 'below'} the DEM" for each in above[wrong]]
    return pd.Series(texts, rows.index[wrong], object).reindex(rows.index, fill_value="")
