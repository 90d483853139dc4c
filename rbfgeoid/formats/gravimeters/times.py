"""Times of readings."""

import pandas as pd
from numpy.typing import NDArray

from rbfgeoid.formats.tables.table import Table
from rbfgeoid.support.errors import bad_file

# Spring gravimeters are no older, and a clock that has lost its battery often shows 1900.
EARLIEST, LATEST = pd.Timestamp("1930"), pd.Timestamp("2200")


def parse_times(table: Table, cells: NDArray) -> NDArray:
    """In UTC, which is taken where no zone is stated. A date such as 01/02/2026 is refused, as it has two meanings."""
    text = pd.Series(cells, dtype=object).str.replace("/", "-")
    text = text.str.replace(r"^(\d\d?)\.(\d\d?)\.(\d{4})", r"\3-\2-\1", regex=True)
    text = text.str.replace(r" ?(UTC|GMT)$", "Z", regex=True).where(text.str.contains(":"))
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    if (bad := ~times.between(EARLIEST, LATEST).to_numpy()).any():
        message = f"{cells[bad][0][:40]!r} is no date with a time. Write it as 2026-06-15 08:30:00, in UTC."
        raise bad_file(table.path, message, table.lines[bad][0])
    return times.to_numpy("datetime64[us]")
