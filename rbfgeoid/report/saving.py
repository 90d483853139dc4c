"""Figures into a page, and into files."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from rbfgeoid.report.style import rendered


def image_address(png: bytes) -> str:
    """What an <img> takes as its src, so that the page needs no other file."""
    return "data:image/png;base64," + base64.b64encode(png).decode()


@dataclass(frozen=True)
class Pictures:
    """The figures of a page in `folder`. Each also goes under figures/, in each of the `formats`."""

    folder: Path
    formats: Sequence[str] = ("png", "pdf")

    def add(self, name: str, figure: Figure) -> str:
        """Write its files, and return its address for the page."""
        files = {"png": rendered(figure, "png")}
        # The other formats keep that layout, which is slow to find.
        figure.set_layout_engine("none")
        files |= {kind: rendered(figure, kind) for kind in self.formats if kind != "png"}
        for kind in self.formats:
            (self.folder / "figures").mkdir(exist_ok=True)
            (self.folder / "figures" / f"{name}.{kind}").write_bytes(files[kind])
        return image_address(files["png"])
