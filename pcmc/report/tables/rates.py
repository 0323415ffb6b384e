"""The users' rates in either direction, and the network's energy."""

import functools
from collections.abc import Iterator

from pcmc.core.statistics.intervals import (
    Interval,
)
from pcmc.measurements.energy import EFFICIENCY_PREFIX
from pcmc.measurements.rates.reporting import STATISTICS, Direction
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.plan.columns import Row, interval_in
from pcmc.report.tables.cells import Table, score_cell, table_of, with_interval
from pcmc.results.rows import point_key
from pcmc.results.run import Run


def rate_tables(direction: Direction, run: Run) -> Iterator[Table | str]:
    by_point = {point_key(row): row for row in run.rows}
    schemes = {(point_key(x), x["scheme"]): x for x in direction.rows_in(run)}
    if not schemes:
        return
    lines = [
        each
        | {
            statistic + end: by_point[point][direction.column(statistic, scheme) + end]
            for statistic in STATISTICS
            for end in ("", "_lo", "_hi")
        }
        for (point, scheme), each in schemes.items()
    ]
    columns = {
        "scheme": lambda line: line["scheme"],
        "mean": score_cell("mean"),
        "95%-likely": score_cell("95_likely"),
        "bound": lambda line: line["bound"],
    }
    yield table_of(
        f"Each user's {direction.word} rate, in bit/s/Hz:",
        lines,
        columns,
        "Higher is better. 95% of the users get at least the 95%-likely rate. The last column "
        "says how the rate is counted, and whether it is a lower bound.",
    )
    revealed: dict[str, dict[str, None]] = {}
    for line in lines:
        revealed.setdefault(line[direction.reveals], {})[line["scheme"]] = None
    for what, names in revealed.items():
        yield f"{', '.join(names)}: {direction.lead_in} {what}."


def _in_megabits(scheme: str, row: Row) -> str:
    interval = interval_in(row, EFFICIENCY_PREFIX + scheme)
    return with_interval(interval and Interval(*(x / 1e6 for x in interval)))


def energy_tables(run: Run) -> Iterator[Table | str]:
    # A user's score may be called power_w in a run without energy, and then has limits.
    if rows := [row for row in run.rows if row.get("power_w") and "power_w_lo" not in row]:
        columns = {"W": lambda row: f"{row['power_w']:.4g}"} | {
            f"Mbit/J, {name}": functools.partial(_in_megabits, name)
            for name in UPLINK.schemes_in(run)
        }
        yield table_of(
            "Energy, by a model of the hardware:",
            rows,
            columns,
            "Mbit/J is the users' data for each joule, so higher is better. W is the network's "
            "power without what a scheme sends, which Mbit/J counts.",
        )
