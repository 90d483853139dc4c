"""Run the scripts of the manual's page on Python, and draw its figures and the kernels'."""

import argparse
import re
import tempfile
from collections.abc import Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import rbfgeoid as rg
from rbfgeoid.kernels.families import FAMILIES

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def scripts() -> list[str]:
    return re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


def run_scripts(folder: Path, pictures: Path) -> dict[str, Any]:
    """Their variables. The demo's files have to lie in `folder`."""
    variables: dict[str, Any] = {"__name__": __name__}
    was_double = jax.config.read("jax_enable_x64")
    try:
        with chdir(folder):
            for script in scripts():
                exec(script, variables)
        for number, name in zip(pyplot.get_fignums(), ("basis", "curves"), strict=True):
            pyplot.figure(number).savefig(pictures / f"gallery_{name}.png", dpi=80)
    finally:
        jax.config.update("jax_enable_x64", was_double)
        pyplot.close("all")
    return variables


def draw_kernels(path: Path) -> None:
    """Each family for a bandwidth of 1000, with sources 30 km deep; and the spline of Kaula's rule."""
    n, angles = np.arange(1001.0), np.linspace(0, 100 / 6371, 300)
    families = {name: family(n, 1000, 1 - 30 / 6371) for name, family in FAMILIES.items()}
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    by_degree, by_distance = figure.subplots(1, 2)
    for name, coefficients in {"spline": 1 / (n + 1) ** 2, **families}.items():
        own = coefficients * (n > 100)
        by_degree.plot(n[101:], own[101:] / own.max(), label=name)
        values = np.polynomial.legendre.legval(np.cos(angles), own * (2 * n + 1))
        by_distance.plot(6371 * angles, values / values[0])
    by_degree.set(xlabel="Degree", ylabel="Coefficient, over the largest", title="Degrees 101 to 1000")
    by_distance.set(
        xlabel="Distance, km", ylabel="Potential, over its peak", title="The kernel of those degrees"
    )
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=80)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.gallery", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the figures go here, and not into the manual")
    pictures = Path.cwd() if parser.parse_args(words).quick else PAGE.parent
    draw_kernels(pictures / "kernels.png")
    with tempfile.TemporaryDirectory() as folder:
        rg.write_demo(Path(folder, "rbfgeoid-demo"))
        run_scripts(Path(folder), pictures)


if __name__ == "__main__":
    main()
