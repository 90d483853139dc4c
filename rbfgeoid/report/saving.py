"""Figures into a page, and into files."""

import base64
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from rbfgeoid.report.helper import helper
from rbfgeoid.report.style import rendered

# From a figure's name and the figure, to an address that holds it.
Embed = Callable[[str, Figure], str]


@contextmanager
def embedding(folder: Path, formats: Sequence[str]) -> Iterator[Embed]:
    """By the end of the block, each embedded figure is also under figures/, in each of the `formats`."""
    beside, waiting = helper.get(), []

    def save(name: str, content: bytes) -> None:
        (folder / "figures").mkdir(exist_ok=True)
        (folder / "figures" / name).write_bytes(content)

    def embed(name: str, figure: Figure) -> str:
        image = rendered(figure, "png")
        for kind in formats:
            if beside and kind != "png":
                waiting.append((name, figure, kind, beside.rendered(figure, kind)))
            else:
                save(f"{name}.{kind}", image if kind == "png" else rendered(figure, kind))
        return "data:image/png;base64," + base64.b64encode(image).decode()

    yield embed
    # From the last, so that this process takes what the other has not begun.
    for name, figure, kind, drawn in reversed(waiting):
        save(f"{name}.{kind}", (not drawn.cancel() and drawn.result()) or rendered(figure, kind))
