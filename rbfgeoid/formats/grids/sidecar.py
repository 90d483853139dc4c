"""GDAL's NAME.aux.xml, which states the conventions of a grid whose own format cannot."""

import re
from html import escape, unescape
from pathlib import Path

from rbfgeoid.formats.files import decode, read_start
from rbfgeoid.formats.grids.raster import CONVENTIONS, Attributes
from rbfgeoid.formats.staging import write_text


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.aux.xml")


def read_sidecar(path: Path) -> dict[str, str]:
    text = decode(read_start(sidecar_of(path), 100_000)) if sidecar_of(path).is_file() else ""
    items = re.findall(r'<MDI key="(\w+)">([^<]*)', text)
    return {key: unescape(value) for key, value in items if key in (*CONVENTIONS, "units")}


def write_sidecar(path: Path, attrs: Attributes) -> None:
    items = "".join(
        f'    <MDI key="{key}">{escape(str(attrs[key]))}</MDI>\n'
        for key in (*CONVENTIONS, "units")
        if key in attrs
    )
    write_text(sidecar_of(path), f"<PAMDataset>\n  <Metadata>\n{items}  </Metadata>\n</PAMDataset>\n")
