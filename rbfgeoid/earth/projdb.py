"""What PROJ's copy of the EPSG register says, and pyproj does not hand out."""

import re
import sqlite3
from collections.abc import Container
from contextlib import closing
from pathlib import Path

import pyproj


def query(sql: str) -> list[tuple]:
    address = Path(pyproj.datadir.get_data_dir(), "proj.db").absolute().as_uri()
    with closing(sqlite3.connect(f"{address}?mode=ro", uri=True)) as register:
        return register.execute(sql).fetchall()


def key_of(name: str) -> str:
    """The same for "NAVD 88" and "navd88"."""
    return re.sub(r"[\W_]", "", name.lower())


def named_in(words: list[str], keys: Container[str]) -> slice | None:
    """The longest run of words that spells one of the keys."""
    runs = (slice(at, at + count) for count in range(5, 0, -1) for at in range(len(words) - count + 1))
    return next((run for run in runs if "".join(words[run]) in keys), None)
