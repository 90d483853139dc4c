"""Figures into a page, and into files."""

import base64
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rbfgeoid.report.helper import helper
from rbfgeoid.report.style import rendered
from rbfgeoid.support.errors import collect_warnings, log

# The content of a figure's files by their format, and what was warned of.
Drawn = tuple[dict[str, bytes], list[str]]


@dataclass
class Picture:
    """As text, it is an address that holds the image, once its `Pictures` are saved."""

    name: str
    draw: Callable[[], Drawn]
    begun: "Future[Drawn | None] | None"
    address: str = ""

    def __str__(self) -> str:
        return self.address


def _drawn(formats: Sequence[str], drawing: Callable[..., Figure], *arguments: Any) -> Drawn:
    with collect_warnings() as warnings:
        figure = drawing(*arguments)
        return {kind: rendered(figure, kind) for kind in dict.fromkeys(["png", *formats])}, warnings


class Pictures:
    """The figures of one page. A second process, if there is one, begins on each as soon as it is added."""

    def __init__(self, formats: Sequence[str] = ("png", "pdf")) -> None:
        self._formats = tuple(formats)
        self._waiting: list[Picture] = []

    def add(self, name: str, drawing: Callable[..., Figure], *arguments: Any) -> Picture:
        draw, beside = partial(_drawn, self._formats, drawing, *arguments), helper.get()
        self._waiting.append(picture := Picture(name, draw, beside.submit(draw) if beside else None))
        return picture

    def save(self, folder: Path) -> None:
        """Under figures/, in each of the formats."""
        # From the last, so that this process takes what the other has not begun.
        for each in reversed(self._waiting):
            files, warnings = (each.begun and not each.begun.cancel() and each.begun.result()) or each.draw()
            for message in warnings:
                log.warning("%s", message)
            each.address = "data:image/png;base64," + base64.b64encode(files["png"]).decode()
            for kind in self._formats:
                (folder / "figures").mkdir(exist_ok=True)
                (folder / "figures" / f"{each.name}.{kind}").write_bytes(files[kind])
