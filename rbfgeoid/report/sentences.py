"""Which rows were left out of the fit, and why.

"Left out" always means so. A row that is set aside only to test the fit is "held out".
"""

from typing import Any

import pandas as pd

# For each cause, so that a million repeats do not hide the one blunder.
MOST_LISTED = 100
# By how a row's reason begins: what it was left out for, and its name in a legend.
_CAUSES = {
    "height": ("a height that the DEM contradicts", "Height unlike the DEM's"),
    "blunder": ("a value that the neighbours contradict", "Value unlike the neighbours'"),
    "stretch": ("lying in a stretch that other surveys contradict", "Stretch unlike other surveys"),
    "duplicate": ("repeating another row", "Repeat of another row"),
    "flagged": ("being flagged as bad in the file", "Flagged in the file"),
    "missing": ("a missing value", "Missing value"),
    "listed in reject": ("being listed in the project's key reject", "Listed in reject"),
    "no height, and off the DEM": ("having no height and lying off the DEM", "No height, and off the DEM"),
}


def _words(reason: str) -> tuple[str, str]:
    cause = reason.partition(":")[0]
    plain = f"lying {cause}" if cause.startswith("over ") else f"the reason “{cause}”"
    return _CAUSES.get(cause, (plain, cause[:1].upper() + cause[1:]))


def legend_name(reason: str) -> str:
    return _words(reason)[1]


def rows_were(count: int) -> str:
    return {0: "No row was", 1: "One row was"}.get(count, f"{count:,} rows were")


def account_of_rows(reasons: pd.Series) -> str:
    """`reasons` are empty for the rows that were used."""
    causes = reasons[reasons != ""].map(lambda reason: _words(reason)[0]).value_counts()
    left_out = [f"{rows_were(count)} left out for {cause}." for cause, count in causes.items()]
    return " ".join([f"{rows_were(len(reasons) - causes.sum())} used.", *left_out])


def left_out_lists(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """For each cause, from the rarest: its sentence, its first rows, and how many more there are."""
    left_out = rows[rows["reason"] != ""]
    by_cause = left_out.groupby(left_out["reason"].map(lambda reason: _words(reason)[0]).to_numpy())
    return [
        {
            "sentence": f"{rows_were(len(own))} left out for {cause}.",
            "rows": own[:MOST_LISTED].to_dict("records"),
            "more": max(len(own) - MOST_LISTED, 0),
        }
        for cause, own in sorted(by_cause, key=lambda each: len(each[1]))
    ]
