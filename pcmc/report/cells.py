"""Numbers and points as the cells of a table."""

from collections.abc import Callable, Sequence

from pcmc.plan.measurement import Row, Table
from pcmc.results.intervals import Interval
from pcmc.results.rows import interval_in, point_label

# One side of an interval may be this much longer than the other, for a ± to stand for both.
_NEARLY_SYMMETRIC = 1.5


def with_interval(interval: Interval | None) -> str:
    """A value with ±, or with both limits where those are lopsided."""
    if interval is None:
        return "-"
    value, low, high = interval
    shorter, longer = sorted([value - low, high - value])
    if longer <= _NEARLY_SYMMETRIC * shorter:
        return f"{value:.3g} ±{float(f'{(high - low) / 2:.1g}'):g}"
    return f"{value:.3g} ({_rounded(low)} to {_rounded(high)})"


def score_cell(column: str) -> Callable[[Row], str]:
    return lambda row: with_interval(interval_in(row, column))


def table_of(title: str, rows: Sequence[Row], columns: dict[str, Callable[[Row], str]]) -> Table:
    """A line for each row. Columns that are empty throughout are left out."""
    every = {"method": lambda row: row["method"], **columns}
    points = list({(row["sweep_value"], row.get("grid")): row for row in rows}.values())
    if len(points) > 1:
        every = {"point": lambda row: point_label(row, points), **every}
    cells = {heading: [cell(row) for row in rows] for heading, cell in every.items()}
    filled = {heading: column for heading, column in cells.items() if set(column) != {"-"}}
    return Table(title, list(filled), [list(line) for line in zip(*filled.values(), strict=True)])


def _rounded(limit: float) -> str:
    return f"{float(f'{limit:.2g}'):g}"
