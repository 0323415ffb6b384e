"""A simulation's row of results.csv, and ways to tell rows apart."""

from collections.abc import Callable, Iterable
from typing import Any

from pcmc.paths import PACKAGE
from pcmc.plan.columns import Column, Row
from pcmc.plan.simulation import Summary
from pcmc.results.run import Run
from pcmc.wording import number_among

# The order that programs may rely on. Any other column follows.
_ORDER = (PACKAGE / "results/column_order.txt").read_text().split()
POINT_COLUMNS = ("method", "sweep_value", "grid")
# The columns that no measurement brings.
RUN_COLUMNS = (
    Column("method", "its name"),
    Column("sweep_axis", "the swept key"),
    Column("sweep_value", "its value"),
    Column(
        "grid",
        "with `sweep.grid`, the point's values; each of its keys has a column too. Text that "
        "starts like a formula gets a leading apostrophe",
    ),
    Column("epsilon", "as configured; for `fw` and `svd` it is only the paper's label"),
    Column("delta", "as configured"),
    Column("tau_d", "τ_d"),
    Column("num_aps", "M"),
    Column("num_users", "K"),
    Column("realizations", "how many were scored"),
    Column("stopped_by", "why no more were"),
    Column("revision", "of the method; it rises when a release changes the method's numbers"),
)


def make_row(summary: Summary) -> Row:
    simulation = summary.simulation
    sizes, privacy = simulation.scene.sizes, simulation.method.setup.privacy
    columns: Row = {
        "epsilon": privacy.epsilon,
        "delta": privacy.delta,
        "tau_d": sizes.data_slots,
        "num_aps": sizes.aps,
        "num_users": sizes.users,
        "realizations": summary.count,
        "stopped_by": summary.stopped_by or "interruption",
        "revision": 1 + len(simulation.method.traits.changes),
    }
    for report in summary.reports():
        columns |= report.columns
    return simulation.place | {name: columns[name] for name in _ORDER if name in columns} | columns


def as_decoded(row: Row, name: str) -> Row:
    """The row, with that error rate taken from the method's own decisions if it has any."""
    if row["ser_private"] is None:
        return row
    return row | {name + end: row.get(f"{name}_private{end}") for end in ("", "_lo", "_hi")}


def point_of(row: Row) -> Row:
    """The columns that tell a row from the others."""
    return {name: row[name] for name in POINT_COLUMNS if name in row}


def point_key(row: Row) -> tuple[Any, ...]:
    """Equal for all rows, of any table, that belong to one method at one point."""
    return tuple(row.get(name) for name in POINT_COLUMNS)


def same_point(first: Row, second: Row) -> bool:
    return point_key(first) == point_key(second)


def point_label(row: Row, among: Iterable[Row]) -> str:
    """Where in the sweep a row lies, as in `tau_d=20`; empty without a sweep."""
    axis = row["sweep_axis"]
    swept = [f"{axis.rpartition('.')[2]}={_swept_value(row, among)}"] if axis else []
    return ", ".join([*swept, row["grid"]] if "grid" in row else swept)


def point_words(row: Row, run: Run, label: Callable[[Any], str]) -> str:
    """The same in plain words, for a figure."""
    axis = row["sweep_axis"]
    swept = [f"{label(axis)}: {_swept_value(row, run.rows)}"] if axis else []
    return ", ".join([*swept, *(f"{label(key)}: {label(row[key])}" for key in run.grid)])


def _swept_value(row: Row, among: Iterable[Row]) -> str:
    return number_among(row["sweep_value"], {other["sweep_value"] for other in among})
