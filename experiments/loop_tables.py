"""What each closed loop puts into the tables, pooled over its seeds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from experiments.tables import Rows, Table

METHODS = Table("methods", ("Loop", "Variant"))
SELF_TUNING = Table("self_tuning", ("Loop", "Variant"), in_manual=False)
FINDINGS = Table("findings", ("Loop", "Quantity"), in_manual=False)
CALIBRATION = Table("calibration", ("Loop", "Quantity"))
BUDGET = Table("budget", ("Loop", "Quantity"), in_manual=False)
ERROR, LARGEST = "Error of ζ, mm", "Largest over the regions"

# A table, a row, a column, and one seed's value.
Cells = Iterator[tuple[Table, str, str, float]]


def _errors(table: Table, errors: dict[str, float]) -> Cells:
    return ((table, variant, ERROR, value) for variant, value in errors.items())


def _findings(values: dict[str, float]) -> Cells:
    return ((FINDINGS, quantity, LARGEST, value) for quantity, value in values.items())


def _hand_set(found: dict[str, Any]) -> dict[str, float]:
    return {
        name.replace("×", " × ").replace("from", "handover at degree"): value
        for name, value in found.items()
        if name.startswith(("γ×", "α×", "from"))
    }


def _cells(loop: str, figures: Sequence[dict[str, Any]]) -> Cells:
    """From all that the loop yields for one seed."""
    found = {name: value for each in figures for name, value in each.items()}
    match loop:
        case "noisy" | "variants" | "kernels":
            yield from _errors(METHODS, found)
        case "dense":
            errors = {name.removesuffix(" - truth"): each for name, each in found.items() if "truth" in name}
            yield from _errors(METHODS, errors)
        case "budget":
            for at, quantity in enumerate(("ζ", "difference in ζ over 50 km")):
                yield BUDGET, quantity, "Predicted, mm", found["budget_mm"][at]
                yield BUDGET, quantity, "Found, mm", found["rms_mm"][at]
        case "calibration":
            quantities = {"zeta": "ζ", "anomaly": "gravity anomaly", "zeta_difference": "difference in ζ"}
            for name, quantity in quantities.items():
                for column, ratio in zip(("Among the data", "In a gap of 40 km"), found[name], strict=True):
                    yield CALIBRATION, quantity, column, ratio
        case "plain":
            errors = {"defaults": found["mm"], "ideal collocation": found["limit_mm"]}
            yield from _errors(SELF_TUNING, errors | _hand_set(found) | {"no noise": found["noise_free_mm"]})
        case "coarse":
            yield from _errors(SELF_TUNING, {"defaults": found["mm"]} | _hand_set(found))
        case "handover":
            best = min(_hand_set(found).values())
            yield from _errors(SELF_TUNING, {"defaults": found["mm"], "best fixed handover": best})
        case "valleys" | "clustered":
            limit, driven, coarser, reuter, finer = figures
            grids = {"data-driven grid": driven, "Reuter grid": reuter}
            others = {"Reuter grid, γ × 0.75": coarser, "Reuter grid, γ × 1.25": finer}
            errors = {name: each["mm"] for name, each in (grids | others).items()}
            yield from _errors(SELF_TUNING, errors | {"ideal collocation": limit["limit_mm"]})
            yield from _findings({f"nodes of the {name}": each["nodes"] for name, each in grids.items()})
        case "blunders":
            yield from _errors(SELF_TUNING, {"defaults": found["mm"], "no blunders": found["clean_mm"]})
            shares = {"blunders missed": 1 - found["caught"], "good points rejected": found["good_rejected"]}
            yield from _findings({f"{name}, %": 100 * share for name, share in shares.items()})
        case "surveys":
            yield from _errors(SELF_TUNING, {"defaults": found["mm"]})
            yield FINDINGS, "error of a survey's noise, %", LARGEST, 100 * found["noise_error"]
            yield FINDINGS, "error of a survey's bias, mGal", LARGEST, found["bias_error"]
        case "deflections":
            yield from _errors(SELF_TUNING, {"defaults": found["mm"]})
        case "airborne":
            smooth, offsets = figures
            errors = {"smooth noise": smooth["mm"], "and an offset in each line": offsets["mm"]}
            yield from _errors(SELF_TUNING, errors)
        case _:
            raise LookupError(f"The loop {loop} has no rows in a table. Give it some.")


def pooled_rows(loop: str, by_seed: Sequence[Sequence[dict[str, Any]]]) -> dict[Table, Rows]:
    """Each figure is the rms over the seeds, but for the findings, which give the worst."""
    values = defaultdict(list)
    for figures in by_seed:
        for *place, value in _cells(loop, figures):
            values[tuple(place)].append(value)
    tables = defaultdict(lambda: defaultdict(dict))
    for (table, row, column), own in values.items():
        pooled = np.max(own) if table is FINDINGS else np.sqrt(np.mean(np.square(own)))
        tables[table][f"`{loop}`", row][column] = float(pooled)
    return {
        table: {labels: cells | {"Regions": len(by_seed)} for labels, cells in rows.items()}
        for table, rows in tables.items()
    }
