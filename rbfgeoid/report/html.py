"""Pages that need no other file. Whatever goes into one is escaped."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from rbfgeoid.formats.staging import write_text
from rbfgeoid.report.saving import Pictures

REPORT = "report.html"
# A paragraph, a table, or a figure with its name.
Part: TypeAlias = str | pd.DataFrame | tuple[str, Figure]


def write_page(folder: Path, template: str, page: str = REPORT, /, **content: object) -> None:
    environment = Environment(
        loader=PackageLoader("rbfgeoid", "report"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters |= {"fixed": _fixed, "brief": brief}
    write_text(folder / page, environment.get_template(template).render(**content))


def write_brief(
    folder: Path, title: str, parts: Sequence[Part], warnings: Sequence[str], page: str = REPORT
) -> None:
    """These parts in turn. A page with a name of its own is alone in the folder: its figures get no files."""
    pictures = Pictures(folder) if page == REPORT else Pictures(folder, ())

    def labelled(part: Part) -> tuple[str, object]:
        if isinstance(part, tuple):
            return "figure", {"name": part[0], "image": pictures.add(*part)}
        return "text" if isinstance(part, str) else "table", part

    write_page(folder, "brief.html", page, title=title, parts=list(map(labelled, parts)), warnings=warnings)


def brief(value: object) -> str:
    """A number to four digits; anything else as it is."""
    if isinstance(value, float):
        return "–" if np.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return "–" if value is None else str(value)


def _fixed(value: float | None, decimals: int, scale: float = 1) -> str:
    if value is None or np.isnan(value):
        return "–"
    return f"{value * scale:z,.{decimals}f}".replace("-", "−")
