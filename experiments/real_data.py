"""Run a project of public data with each global model, and print a table of the results."""

import argparse
import tomllib
from itertools import product
from pathlib import Path

import rbfgeoid as rg
from experiments.data import fetch
from rbfgeoid.workflow.project import METHODS

MODELS = ("EGM96", "ITU_GGC16", "EGM2008")


def run_with(project: Path, model: str, out: Path, method: str = "splines") -> rg.Result:
    """The project names its files as they lie in RBFGEOID_DATA."""
    content = tomllib.loads(project.read_text(encoding="utf-8"))
    names = {
        "ggm.file": f"ggm/{model}.gfc",
        "terrain.file": content["terrain"]["file"],
        "observations.0.file": content["observations"][0]["file"],
        "validation.file": content["validation"]["file"],
    }
    return rg.run(
        project, out, {key: str(fetch(name)) for key, name in names.items()} | {"model.method": method}
    )


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(prog=f"python -m experiments.{folder.name}", description=__doc__)
    parser.add_argument("--ggm", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--method", nargs="+", choices=METHODS, default=["splines"])
    parser.add_argument("--out", type=Path, default=Path("results", folder.name))
    arguments = parser.parse_args()
    print(
        "| Global model | Method | Alone, cm | Quasigeoid, cm | Cross-validation, mGal | Seconds |"
        + "\n"
        + "| --- " * 6
        + "|"
    )
    for model, method in product(arguments.ggm, arguments.method):
        with rg.show_progress():
            summary = run_with(
                folder / "project.toml", model, arguments.out / f"{model}-{method}", method
            ).summary
        alone, whole = (100 * summary[key]["sd_m"] for key in ("validation_ggm", "validation"))
        cells = f"{alone:.1f} | {whole:.1f} | {summary['cv_rms_mgal']:.2f} | {sum(summary['seconds'].values()):.0f}"
        print(f"| {model} | {method} | {cells} |", flush=True)
