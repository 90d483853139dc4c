"""The rows of an ICGEM model that vary in time."""

import re
from calendar import isleap
from datetime import date

import numpy as np

from rbfgeoid.formats.files import FilePath
from rbfgeoid.formats.numbers import to_number
from rbfgeoid.support.compute import Floats
from rbfgeoid.support.errors import bad_file

TIMED_ROW = re.compile(r"^[ \t]*(?:gfct|trnd|dot|acos|asin)\b.*$", re.MULTILINE)
_DATE = re.compile(r"([12]\d{3})(\d\d)(\d\d)(?:\.(\d\d)(\d\d)?\d*|\.\d?)?", re.ASCII)


def decimal_year(day: date, hours: float = 0.0) -> float:
    return day.year + (day.timetuple().tm_yday - 1 + hours / 24) / (365 + isleap(day.year))


def _year(cell: str) -> float:
    year, month, day, hour, minute = (int(each or 0) for each in re.findall(_DATE, cell)[0])
    # Minute 60 occurs.
    return decimal_year(date(year, month, day), hour + minute / 60)


def timed_rows(path: FilePath, body: str, first_line: int, epoch: float | None) -> Floats:
    """(rows, 6) n, m, C, S, σC, σS at an epoch in years. With none, each at its latest reference epoch."""
    terms: dict[tuple[float, float], list[tuple[str, list[float], list[float], float]]] = {}
    for match in TIMED_ROW.finditer(body):
        key, *cells = match.group().split()
        try:
            period = to_number(cells.pop()) if key in ("acos", "asin") else 1.0
            first_date = next(
                (at for at, cell in enumerate(cells) if at > 3 and _DATE.fullmatch(cell)), len(cells)
            )
            numbers, dates = [*map(to_number, cells[:first_date])], [*map(_year, cells[first_date:][:2])]
            if len(numbers) < 4 or np.isnan(numbers).any() or not period > 0 or (key == "gfct" and not dates):
                raise ValueError
        except (ValueError, IndexError):
            message = (
                f"the row is not {key}, degree, order, C, S and its times. Mend it, or fetch the file again."
            )
            raise bad_file(path, message, first_line + body.count("\n", 0, match.start())) from None
        terms.setdefault((numbers[0], numbers[1]), []).append((key, [*numbers, 0, 0][:6], dates, period))

    rows = []
    for (n, m), own in terms.items():
        valid = [
            term for term in own if epoch is None or len(term[2]) < 2 or term[2][0] <= epoch < term[2][1]
        ]
        bases = [(dates[0], numbers) for key, numbers, dates, _ in valid if key == "gfct"]
        if not bases:
            raise bad_file(
                path, f"no gfct row of degree {n:g}, order {m:g} holds at the epoch {epoch}. Give another."
            )
        start, row = max(bases)
        for key, numbers, dates, period in valid:
            if epoch is None:
                break
            years = epoch - (dates[0] if dates else start)
            phase = 2 * np.pi * years / period
            factor = {"gfct": 0, "acos": np.cos(phase), "asin": np.sin(phase)}.get(key, years)
            row = [n, m, row[2] + factor * numbers[2], row[3] + factor * numbers[3], *row[4:]]
        rows.append(row)
    return np.reshape(rows, (-1, 6))
