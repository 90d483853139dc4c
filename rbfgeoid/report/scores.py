"""The figures of a validation as tables and sentences, for the page and the terminal alike."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rbfgeoid.heights.baselines import TOLERANCES
from rbfgeoid.support.errors import listed

Score = Mapping[str, Any]
_COLUMNS = {"min": "Min", "max": "Max", "mean": "Mean", "sd": "SD", "rms": "Rms"}
_FITS = {"1": "1 parameter (bias)", "3": "3 parameters (plane)"}


def _number(value: float | None, scale: float = 100, decimals: int = 1) -> str:
    return "n/a" if value is None else f"{scale * value:z.{decimals}f}"


def _row(score: Score, unit: str, scale: float, decimals: int) -> dict[str, str]:
    row = {title: _number(score[f"{key}_{unit}"], scale, decimals) for key, title in _COLUMNS.items()}
    limits = [_number(each, scale, decimals) for each in score[f"sd_interval_{unit}"] or [None]]
    return row | {"SD, 95%": " to ".join(limits)}


def fit_table(score: Score) -> pd.DataFrame:
    rows = {"Raw": _row(score, "m", 100, 1) | {"Held out": ""}}
    for count, fit in score["fits"].items():
        if fit:
            held_out = {"Held out": _number(fit["leave_one_out_rms_m"])}
            rows[_FITS.get(count, f"{count} parameters")] = _row(fit, "m", 100, 1) | held_out
    return pd.DataFrame(rows).T.rename_axis("Misfit, cm").reset_index()


def parameter_table(score: Score) -> pd.DataFrame:
    rows = [
        (count if not at else "", term, f"{value:z.4f}", f"{sigma:.4f}", "mm/km" if term.isalpha() else "m")
        for count, fit in score["fits"].items()
        if fit
        for at, (term, value, sigma) in enumerate(
            zip(fit["terms"], fit["parameters"], fit["parameter_sigmas"], strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["Fit", "Term", "Parameter", "σ", "Unit"])


def baseline_table(score: Score) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Baseline, km": f"{row['from_km']} to {row['to_km']}",
            "Pairs": f"{row['pairs']:,}",
            "Rms, cm": _number(row["rms_m"]),
            "Mean, cm": _number(row["mean_absolute_m"]),
            "Mean, ppm": _number(row["ppm"], 1, 2),
        }
        | {f"Within {limit:g} mm": f"{row[f'within_{order}']:.0%}" for order, limit in TOLERANCES.items()}
        for row in score["baselines"]
    )


def deflection_table(scores: Mapping[str, Score]) -> pd.DataFrame:
    """For the components of each of the scores, whose names may be empty."""
    return pd.DataFrame(
        {"Misfit, arcsec": f"{label} {name}".strip(), "Points": own["n"]} | _row(own, "arcsec", 1, 2)
        for label, score in scores.items()
        for name, own in score.items()
        if own
    )


def remarks(score: Score) -> list[str]:
    """On the fits that are lacking, the suspects, and σ."""
    found = []
    if lacking := [count for count, fit in score["fits"].items() if not fit]:
        found.append(
            f"The points are too few, or too close together, for a fit of {' or '.join(lacking)} parameters."
        )
    if suspects := score["suspects"]:
        found.append(
            f"The other points contradict {listed(suspects, 30)}. Suspects count in every figure here; "
            f"without them the sd would be {_number(score['sd_without_suspects_m'])} cm."
        )
    return found + ([" ".join(against_sigma(score))] if score["sigma"] else [])


def against_sigma(score: Score) -> tuple[str, str]:
    """What the stated sigmas leave unexplained, and the grounds for saying so."""
    sigma = score["sigma"]
    # A grid does not tell how much of its σ all points share, so it predicts only a bound.
    is_bound = not sigma["is_about_the_mean"]
    low, high = map(_number, score["sd_interval_m"])
    grounds = (
        f"The sigmas of the model{' and of the points' * bool(sigma['points_rms_m'])} predict an sd of "
        f"{'at most ' * is_bound}{_number(sigma['expected_sd_m'])} cm, and that of the misfits lies between {low} and "
        f"{high} cm with 95% confidence."
    )
    within = f"{sigma['within_two_sigma']:.0%} of the points are within two sigmas of the mean."
    if sigma["misfits_are"] != "larger":
        how = "smaller than" if sigma["misfits_are"] == "smaller" else "within what"
        return f"The misfits are {how} the stated sigmas allow.", f"{grounds} {within}"
    cause = "the points, which state no sigma, or in " * (not sigma["points_rms_m"])
    return (
        f"The stated sigmas leave {'at least ' * is_bound}{_number(sigma['unexplained_m'])} cm unexplained.",
        f"{grounds} The rest, which adds in squares, lies in {cause}errors that the sigmas lack. {within}",
    )
