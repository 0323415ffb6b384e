"""A simulation's row of results.csv, and ways to tell rows apart."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from pcmc.core.statistics.intervals import Interval
from pcmc.core.statistics.running import RunningShare
from pcmc.paths import PACKAGE
from pcmc.plan.measurement import Row, Run
from pcmc.results.summary import Summary
from pcmc.wording import number_among

# The order that programs may rely on. Any other column follows.
_ORDER = (PACKAGE / "results/column_order.txt").read_text().split()
_RESERVED = re.compile(
    r"method|grid|layout|ber|ber_private|ser_clear|ber_clear|block_error|waterfall|rare_.*|trust|coverage|located|round_trips|server_bytes|guarantee_kind"
    r"|blocks_watched|user_(block_errors?|advantage_bound|positions)|(error|channel)_energy"
    r"|(rates|downlink)_cdf|location_(map|error|vs_nmse|vs_ser)|attackers|ser_sent|sent_view|report|sweep_(axis|value)|.*_(lo|hi|ieee|worst_case|rare)"
    r"|(se_mean|se_95_likely|downlink_se|located_within|location_error|position|reading)_.*"
)
POINT_COLUMNS = ("method", "sweep_value", "grid")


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


def is_reserved(name: str) -> bool:
    """Whether a user's score of this name could be taken for a column, score or file of pcmc's."""
    return name.lower() in _ORDER or bool(_RESERVED.fullmatch(name.lower()))


def interval_columns(name: str, interval: Interval | None) -> Row:
    """A score and its limits, which are empty if there is no interval."""
    value, low, high = map(float, interval) if interval else (None, None, None)
    return {name: value, f"{name}_lo": low, f"{name}_hi": high}


def error_rate_columns(name: str, share: RunningShare | None) -> Row:
    """The same for an error rate, with the upper limit that allows for the worst as well."""
    worst = share.worst_case_interval().high if share else None
    return interval_columns(name, share.interval() if share else None) | {
        f"{name}_hi_worst_case": worst
    }


def interval_in(row: Row, name: str) -> Interval | None:
    if row.get(name) is None:
        return None
    return Interval(row[name], row[f"{name}_lo"], row[f"{name}_hi"])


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
