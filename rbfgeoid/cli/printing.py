"""What the commands print."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

import rbfgeoid as rg
from rbfgeoid.support.ledger import ledger

if TYPE_CHECKING:
    from rbfgeoid.workflow.run import Result


def _aside(line: str) -> None:
    # Looked up now, since a progress bar replaces the stream.
    print(line, file=sys.stderr)


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.seen: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self.seen:
            self.seen.add(record.getMessage())
            _aside(f"Warning: {record.getMessage()}")


@contextmanager
def reporting(shows_readings: bool = True) -> Iterator[None]:
    """Show progress, readings and warnings, and turn bad input into a message and exit status 2."""
    log, handler = logging.getLogger("rbfgeoid"), _Warnings()
    log.addHandler(handler)
    try:
        with rg.show_progress(), ledger(_aside if shows_readings else None):
            yield
    except (rg.InputError, MemoryError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(2) from None
    finally:
        log.removeHandler(handler)


def describe_score(score: dict) -> str:
    spread = "" if score["sd_m"] is None else f", sd {100 * score['sd_m']:.1f} cm"
    return f"{score['n']} points, mean {100 * score['mean_m']:z.1f} cm{spread}"


def _describe_grid(grid: dict) -> str:
    text = "The grid has {} x {} nodes, {:g} by {:g} degrees apart".format(*grid["shape"], *grid["spacing"])
    text += {"given": "", "chosen": ", as chosen", "limit": ", and no finer one is within the limits"}[
        grid["spacing_source"]
    ]
    lost, adds = grid["interpolation_rms_m"], grid["interpolation_adds"]
    text += f". Interpolating it loses {1000 * lost:.1f} mm, and adds {adds:.0%} to its sigma."
    is_coarse = grid["spacing_source"] == "given" and adds > 0.05
    return text + " Without region.spacing, it is made fine enough." * is_coarse


def print_result(result: "Result") -> None:
    from rbfgeoid.report.alpha import why_alpha
    from rbfgeoid.report.scores import against_sigma
    from rbfgeoid.report.sentences import rows_were

    summary = result.summary
    used = {
        "splines": "{nodes:,} splines (gamma {gamma}, alpha {alpha:.2g})",
        "collocation": "{form} collocation (alpha {alpha:.2g})",
        "stokes": "Stokes's integral ({nodes:,} blocks, cap {cap:.2f} degrees)",
    }[summary["method"]].format(**summary)
    print(
        f"Fitted {summary['observations']:,} observations with {used} in {sum(summary['seconds'].values()):.0f} s."
    )
    if why := why_alpha(summary, "alpha"):
        print(why)
    print(_describe_grid(summary["result_grid"]))
    if summary["rejected"]:
        print(
            f"{rows_were(summary['rejected'])} left out; the report and observations.csv say which, and why."
        )
    if score := summary["validation"]:
        print(f"GNSS/levelling less the quasigeoid:   {describe_score(score)}")
        print(f"GNSS/levelling less the global model: {describe_score(summary['validation_ggm'])}")
        print("The mean is mostly the offset of the levelling's datum, which rbfgeoid hybrid takes out.")
        if score["sigma"]:
            print(against_sigma(score)[0])
    else:
        print("The quasigeoid has not been checked against GNSS/levelling.")
    print(summary["verdict"]["text"])
    print(f"Report: {result.folder / 'report.html'}")


def _span(least: float, most: float) -> str:
    return f"{least:,} to {most:,}" if least < most else f"{most:,}"


def print_check(found: dict[str, Any]) -> None:
    def counted(causes: dict[str, int]) -> str:
        plain = {"height": "height unlike the DEM's", "blunder": "value unlike its neighbours'"}
        return (
            ", ".join(f"{count:,} ({plain.get(cause, cause)})" for cause, count in causes.items()) or "none"
        )

    for path, reading in found["readings"].items():
        print(f"Read {path}: {reading}")
    for data in found["datasets"]:
        print(f"{data['file']}: {data['rows']:,} rows of {data['kind']}, {data['in_region']:,} in the region")
        if not data["has_heights"]:
            print(
                f"  It has no heights, so its points lie {'on the DEM' if found['terrain'] else 'at sea level'}"
            )
        print(f"  Unusable rows: {counted(data['unusable'])}")
        print(f"  Suspect rows among {data['sampled']:,} tested: {counted(data['suspect'])}")
        if data["sd_after"] is not None:
            print(
                f"  Removing the known field takes the sd from {data['sd_before']:.3g} "
                f"to {data['sd_after']:.3g} {data['unit']}"
            )
    if points := found["validation"]:
        print(
            f"{points['file']}: {points['rows']:,} GNSS/levelling points, {points['in_region']:,} in the region"
        )
    print(f"Global model: {found['ggm']}")
    print(f"Terrain: {'; '.join(found['terrain']) or 'none'}")
    print(
        f"Coverage: the points lie about {found['spacing_km']:.1f} km apart, and {found['covered']:.0%} of the region "
        f"is within {found['covered_within_km']:.0f} km of one"
    )
    for gap in found["gaps"]:
        print(
            f"  Gap at latitude {gap['lat']:.2f}, longitude {gap['lon']:.2f}: {gap['km']:.0f} km to the nearest point"
        )
    if not found["gaps"]:
        print("  No gaps")
    unit, size = ("s", 1) if found["seconds"] < 120 else ("min", 60)
    time = _span(*(math.ceil(found[name] / size) for name in ("least_seconds", "seconds")))
    print(
        f"Expected on this machine: about {_span(found['least_nodes'], found['nodes'])} nodes, {time} {unit} of time "
        f"and {_span(found['least_gigabytes'], found['gigabytes'])} GB of memory. The device is {found['device']}."
    )
