"""Where the figures of each part stand in the printed tables."""

from typing import Any

from experiments.tables import Rows, Table, rounded

REMOVAL = Table("removal", ("Gravity, mGal",), in_manual=False)
RESTORING = Table("restoring", ("Misfit of ζ, mm",), in_manual=False)
CAUSES = Table("causes", ("Cause",), in_manual=False)
QUESTIONS = Table("questions", ("Part", "Choice"), in_manual=False)
STATISTICS = {"min": "Least", "max": "Greatest", "mean": "Mean", "sd": "SD", "rms": "Rms"}
# What stands in brackets after a question's misfit.
REMARKS = {
    "grids": "{nodes:,} nodes",
    "spacings": "{nodes:,} nodes",
    "criteria": "α = {alpha:.2g}",
    "joins": "{unfitted_mm:.0f} before the fit",
}


def table_rows(part: str, found: dict[str, dict[str, Any]], is_auvergne: bool) -> dict[Table, Rows]:
    misfit = "Auvergne, mm" if is_auvergne else "Twin, mm"
    if part == "steps":
        rows = [
            ((name,), {column: f"{each[key]:z.1f}".replace("-", "−") for key, column in STATISTICS.items()})
            for name, each in found.items()
        ]
        return {} if is_auvergne else {REMOVAL: dict(rows[:4]), RESTORING: dict(rows[4:])}
    if part == "causes":
        # Only for the plain splines, whose α is in SI.
        columns = {} if is_auvergne else {"alpha": "Its α", "condition": "Its condition number"}
        return {
            CAUSES: {
                (name,): {misfit: each["sd_mm"]}
                | {column: f"{each[key]:.0e}" for key, column in columns.items() if "condition" in each}
                for name, each in found.items()
            }
        }
    remark = f" ({REMARKS[part]})" if part in REMARKS else ""
    return {
        QUESTIONS: {
            (f"`{part}`", name): {misfit: rounded(each["sd_mm"]) + remark.format(**each)}
            for name, each in found.items()
        }
    }
