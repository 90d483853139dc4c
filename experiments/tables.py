"""The manual's tables of measured figures, which stand between `<!-- table NAME -->` and `<!-- end -->` in a page."""

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[1] / "docs"

# The cells by their column, for each row's labels.
Rows = Mapping[tuple[str, ...], Mapping[str, object]]


def parse_arguments(parser: ArgumentParser, words: Sequence[str] | None, quick: str) -> Namespace:
    """Adds `--quick`, with this help, and `--docs`. The latter comes back as None where nothing may be written."""
    parser.add_argument("--quick", action="store_true", help=quick)
    parser.add_argument(
        "--docs", type=Path, help="the pages whose tables are updated: the manual, or none if quick"
    )
    arguments = parser.parse_args(words)
    if arguments.quick and arguments.docs and arguments.docs.resolve() == MANUAL:
        parser.error("the figures of a quick run do not belong in the manual. Give --docs a copy of it.")
    if not arguments.quick:
        arguments.docs = arguments.docs or MANUAL
    return arguments


def rounded(value: float) -> str:
    """To two or three digits, which is as far as an experiment repeats."""
    size = abs(value)
    digits = f"{size:,.0f}" if size >= 100 else f"{size:.1f}" if size >= 1 else f"{size:#.2g}"
    return "−" * int(value < 0) + (digits if size else "0")


@dataclass(frozen=True)
class Table:
    """`labels` head the columns that name a row. Rows with the same first label come from one run.

    A table that is not `in_manual` is only printed.
    """

    name: str
    labels: tuple[str, ...]
    in_manual: bool = True

    def publish(self, rows: Rows, docs: Path | None) -> None:
        """Print the rows, and put them into the page of `docs` that holds this table."""
        print(f"\n{self._markdown(rows)}", flush=True)
        if docs is not None and self.in_manual:
            page, place = self._find(docs)
            table, text = self._markdown(_merged(self.read(docs), rows)), place.string
            page.write_text(f"{text[: place.start()]}\n{table}\n{text[place.end() :]}", "utf-8", newline="\n")

    def read(self, docs: Path) -> Rows:
        """The rows that the page holds now, as text."""
        lines = self._find(docs)[1][0].strip().splitlines()
        cells = [[each.strip() for each in line.split("|")[1:-1]] for line in lines]
        rows, first, count = {}, "", len(self.labels)
        for line in cells[2:]:
            first = line[0] or first
            rows[first, *line[1:count]] = dict(zip(cells[0][count:], line[count:], strict=True))
        return rows

    def _find(self, docs: Path) -> tuple[Path, re.Match[str]]:
        between = re.compile(rf"(?<=<!-- table {self.name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        for page in sorted(docs.glob("*.md")):
            if place := between.search(page.read_text(encoding="utf-8")):
                return page, place
        raise LookupError(f"No page in {docs} has <!-- table {self.name} --> and <!-- end -->. Add them.")

    def _markdown(self, rows: Rows) -> str:
        columns = list(dict.fromkeys(column for cells in rows.values() for column in cells))
        lines, above = [[*self.labels, *columns], ["---"] * (len(self.labels) + len(columns))], None
        for (first, *others), cells in rows.items():
            shown = [cells.get(column, "") for column in columns]
            shown = [rounded(each) if isinstance(each, float) else str(each) for each in shown]
            lines.append(["" if first == above else first, *others, *shown])
            above = first
        return "".join(f"| {' | '.join(line)} |\n".replace("|  ", "| ") for line in lines)


def _merged(old: Rows, new: Rows) -> Rows:
    """Under each first label of the new rows, they replace all that their columns held. The rest stays."""
    merged = {}
    for first in dict.fromkeys(labels[0] for labels in (*old, *new)):
        fresh = {labels: cells for labels, cells in new.items() if labels[0] == first}
        cleared = {column: "" for cells in fresh.values() for column in cells}
        kept = [labels for labels in old if labels[0] == first]
        for labels in kept if set(fresh) <= set(kept) else dict.fromkeys([*fresh, *kept]):
            cells = {**old.get(labels, {}), **cleared, **fresh.get(labels, {})}
            if any(each != "" for each in cells.values()):
                merged[labels] = cells
    return merged
