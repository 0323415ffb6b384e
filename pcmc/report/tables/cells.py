"""Numbers and points as the cells of a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from pcmc.core.statistics.intervals import Interval
from pcmc.plan.columns import Row, interval_in
from pcmc.report.captions import claim_mark
from pcmc.results.rows import point_label

# One side of an interval may be this much longer than the other, for a ± to stand for both.
_NEARLY_SYMMETRIC = 1.5


class Table(NamedTuple):
    """A table for the terminal and the report."""

    title: str
    headings: list[str]
    cells: list[list[str]]
    # How to read it, for the report.
    guide: str = ""
    # Lines without which its numbers would mislead, and which go wherever it does.
    key: tuple[str, ...] = ()
    # True if it stays off the screen when there is a report.
    is_detail: bool = False
    has_intervals: bool = True


def with_interval(interval: Interval | None) -> str:
    """A value with ±, or with both limits where those are lopsided."""
    if interval is None:
        return "-"
    value, low, high = interval
    shorter, longer = sorted([value - low, high - value])
    if longer <= _NEARLY_SYMMETRIC * shorter:
        return f"{value:.3g} ±{float(f'{(high - low) / 2:.1g}'):g}"
    # Two digits, or as many as it takes to tell the limits from the value.
    for digits in range(2, 9):
        shown = {_rounded(x, digits) for x in interval}
        if len(shown) == len(set(interval)):
            break
    return f"{value:.{max(digits, 3)}g} ({_rounded(low, digits)} to {_rounded(high, digits)})"


def score_cell(column: str) -> Callable[[Row], str]:
    return lambda row: with_interval(interval_in(row, column))


def table_of(
    title: str,
    rows: Sequence[Row],
    columns: Mapping[str, Callable[[Row], str]],
    guide: str,
    key: Iterable[str] = (),
) -> Table:
    """A line for each row. Columns that are empty throughout are left out."""
    every = {"method": lambda row: row["method"] + claim_mark(row), **columns}
    points = list({(row["sweep_value"], row.get("grid")): row for row in rows}.values())
    if len(points) > 1:
        every = {"point": lambda row: point_label(row, points), **every}
    cells = {heading: [cell(row) for row in rows] for heading, cell in every.items()}
    filled = {heading: column for heading, column in cells.items() if set(column) != {"-"}}
    lines = [list(line) for line in zip(*filled.values(), strict=True)]
    return Table(title, list(filled), lines, guide, tuple(key))


def _rounded(limit: float, digits: int) -> str:
    return f"{float(f'{limit:.{digits}g}'):.9g}"
