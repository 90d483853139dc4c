"""Closed loops on archives that break the fit's assumptions."""

import argparse
import logging
from collections.abc import Iterator, Sequence

import rbfgeoid as rg
from experiments.archives.archive import FAULTS, archive
from experiments.archives.scores import THIRDS, pooled, scored
from experiments.archives.terrain import terrain_archive
from experiments.tables import Table, parse_arguments

ERRORS = Table("archives", ("Loop", "Case"))
FOUND = Table("archive_found", ("Loop", "Case"), in_manual=False)
# Each loop's kinds of global model, and its faults. A satellite model has no bullseyes.
LOOPS = {
    "all": {"satellite": tuple(each for each in FAULTS if each != "bullseyes"), "combined": FAULTS},
    "clean": {"satellite": (), "combined": ()},
    "surveys": {"combined": ("surveys",)},
    "stretch": {"combined": ("stretch",)},
    "bullseyes": {"combined": ("bullseyes",)},
    "roughness": {"satellite": ("roughness",)},
    "fill-in": {"combined": ("fill-in",)},
    "common": {"satellite": ("common",), "combined": ("common",)},
    "colombia": {
        "satellite": ("roads only", "surveys", "roughness"),
        "combined": ("roads only", "surveys", "roughness", "fill-in"),
    },
}
TERRAIN = {
    "exact DEM": ("combined", "exact"),
    "DEM 3 times coarser": ("combined", "coarse"),
    "DEM shifted by a cell": ("combined", "shifted"),
    "no DEM": ("combined", "missing"),
    "no DEM, valleys only": ("combined", "missing", "valleys"),
}


def draw(loop: str, seed: int, share: float) -> Iterator[tuple[str, dict[str, float]]]:
    """Each case's scores, with this share of the stations."""
    if loop == "terrain":
        for label, settings in TERRAIN.items():
            case, known = terrain_archive(seed, *settings, count=int(900 * share))
            yield label, scored(case, rg.Splines().fit(case.data), known)
        return
    for kind, faults in LOOPS[loop].items():
        case = archive(seed, kind, faults, int(1500 * share))
        yield kind, scored(case, rg.Splines().fit(case.data))
        if "surveys" in faults:
            yield f"{kind}, no `survey` column", scored(case, rg.Splines().fit(case.data.drop_vars("survey")))


def cells(found: dict[str, float]) -> dict[Table, dict[str, object]]:
    errors = {"No fit, mm": "no fit", "Fit, mm": "fit", "Ideal, mm": "limit"}
    shares = {"Stretch found": "stretch found", "Bullseyes corrected": "bullseyes corrected"}
    shares |= {"Good stations rejected": "good rejected", "Beyond 2σ": "beyond 2σ", "Warned": "warned"}
    sigmas = {"ζ": "ζ", "ζ over 50 km": "50 km", "Gravity": "gravity"}
    return {
        ERRORS: {column: found[name] for column, name in errors.items() if name in found}
        | {
            column: " / ".join(f"{found[f'{name}/σ {third}']:.2f}" for third in THIRDS)
            for column, name in sigmas.items()
        },
        FOUND: {column: f"{100 * found[name]:.3g}%" for column, name in shares.items() if name in found},
    }


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.archives", description=__doc__)
    parser.add_argument("--loops", nargs="+", choices=[*LOOPS, "terrain"], default=[*LOOPS, "terrain"])
    parser.add_argument("--seeds", nargs="+", type=int, default=list(range(8)))
    arguments = parse_arguments(parser, words, quick="a third of the stations")
    logging.getLogger("rbfgeoid").setLevel(logging.ERROR)
    for loop in arguments.loops:
        draws: dict[str, list] = {}
        for seed in arguments.seeds:
            for label, found in draw(loop, seed, 1 / 3 if arguments.quick else 1):
                print(
                    loop,
                    seed,
                    label,
                    {name: round(float(each), 2) for name, each in found.items()},
                    flush=True,
                )
                draws.setdefault(label, []).append(found)
        rows = {(f"`{loop}`", label): cells(pooled(own)) for label, own in draws.items()}
        for table in (ERRORS, FOUND):
            table.publish({labels: own[table] for labels, own in rows.items()}, arguments.docs)


if __name__ == "__main__":
    main()
