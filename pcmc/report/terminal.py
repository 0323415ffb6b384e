"""Notices, the progress bar and the final table."""

import contextlib
import datetime
import time
from collections.abc import Iterator
from math import inf
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from pcmc.privacy.guarantee import CLAIMED
from pcmc.report.output import ForgivingOutput
from pcmc.results.tables import Row, point_label

_SECONDS_PER_LOG_LINE = 10
# A run starts by compiling, so its early pace would promise several times the true wait.
_SECONDS_BEFORE_ESTIMATE = 60
_HEADINGS = {
    "nmse": "NMSE",
    "nmse_per_ap": "per-AP NMSE",
    "ser": "SER†",
    "ser_private": "private SER",
    "spectral_efficiency": "bit/s/Hz†",
    "location_error_m": "location (m)",
}


class Bar:
    """A live bar on a terminal, and a line now and then in a log."""

    def __init__(self, progress: Progress, total: float) -> None:
        self._progress, self._total, self._done = progress, total, 0.0
        self._task = progress.add_task("", total=total or 1, left="")
        self._began, self._logged, self._label = time.monotonic(), -float("inf"), ""

    @contextlib.contextmanager
    def part(self, label: str, share: float) -> Iterator[None]:
        """Work that an early stop leaves undone comes off the total."""
        self._label, before = label, self._done
        self._progress.update(self._task, description=label)
        yield
        self._total -= share - (self._done - before)

    def advance(self, work: float) -> None:
        self._done += work
        now, share = time.monotonic(), self._done / max(self._total, self._done)
        seconds = round((now - self._began) * (1 / share - 1))
        left = (
            f"about {datetime.timedelta(seconds=seconds)} left"
            if share > 0.01 and now - self._began >= _SECONDS_BEFORE_ESTIMATE
            else "estimating time left"
        )
        self._progress.update(self._task, completed=self._done, total=self._total, left=left)
        if self._progress.disable and now - self._logged > _SECONDS_PER_LOG_LINE:
            self._logged = now
            self._progress.console.print(f"{share:4.0%} {self._label}, {left}", soft_wrap=True)


class Terminal:
    def __init__(self, *, quiet: bool = False) -> None:
        output: Any = ForgivingOutput()
        self._console = Console(
            file=output, quiet=quiet, markup=False, highlight=False, emoji=False
        )

    def say(self, *lines: str) -> None:
        for line in lines:
            self._console.print(
                line, soft_wrap=True, style="yellow" if "warning:" in line else None
            )

    @contextlib.contextmanager
    def progress(self, total: float) -> Iterator[Bar]:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}"),
        )
        live = (self._console.is_terminal or self._console.is_jupyter) and not self._console.quiet
        with Progress(
            *columns, console=self._console, transient=True, disable=not live
        ) as progress:
            yield Bar(progress, total)

    def show_row(self, label: str, row: Row) -> None:
        scores = (
            f"{_HEADINGS[name]} {_with_interval(row, name)}"
            for name in ("nmse", "nmse_per_ap", "ser")
        )
        self.say(f"{label}: {', '.join(scores)}")

    def show_rates(self, rows: list[Row], rates: list[Row]) -> None:
        described = {(each["method"], point_label(each), each["scheme"]): each for each in rates}
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for label in ("method", "point", "scheme", "mean bit/s/Hz", "95%-likely", "bound"):
            table.add_column(Text(label), no_wrap=True)
        by_point = {(row["method"], point_label(row)): row for row in rows}
        for (method, point, scheme), each in described.items():
            if row := by_point.get((method, point)):
                values = [
                    _with_interval(row, f"se_{name}_{scheme}") for name in ("mean", "95_likely")
                ]
                table.add_row(*map(Text, [method, point, scheme, *values, each["bound"]]))
        if rates:
            self._print_whole(table)
        sent: dict[str, dict[str, None]] = {}
        for each in described.values():
            sent.setdefault(each["aps_send"], {})[each["scheme"]] = None
        self.say(*(f"{', '.join(names)}: the APs send {what}." for what, names in sent.items()))

    def _print_whole(self, table: Table) -> None:
        """Never cut a number short to fit a narrow window."""
        needed = self._console.measure(table, options=self._console.options.update_width(10_000))
        self._console.width = max(self._console.width, needed.maximum)
        self._console.print(table)

    def show_table(self, rows: list[Row]) -> None:
        axis = rows[0]["sweep_axis"]
        bounded = [row for row in rows if row.get("attacker_advantage_bound") is not None]
        shown = [
            column
            for column in _HEADINGS
            if column in rows[0] and (bounded or column != "ser_private")
        ]
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        labels = ["method", *(_HEADINGS[column] for column in shown), "ε sum", "ε per AP"]
        swept = ["grid"] * ("grid" in rows[0]) + ([axis.rpartition(".")[2]] if axis else [])
        for label in swept + labels:
            table.add_column(Text(label), no_wrap=True)
        for row in rows:
            cells = [row["method"], *(_with_interval(row, column) for column in shown)]
            cells += [_epsilon(row, "true_epsilon_sum"), _epsilon(row, "true_epsilon_per_ap")]
            place = [row["grid"]] if "grid" in row else []
            place += [f"{row['sweep_value']:g}"] if axis else []
            table.add_row(*map(Text, place + cells))
        self._print_whole(table)
        self.say(
            "± is a 95% interval. ε is the true value, at the run's δ, for one AP's "
            "channel-estimation messages, seen summed or one AP at a time.",
            "† Uses detection statistics sent in the clear, outside every guarantee.",
        )
        if any(row[column] == 0 for row in rows for column in shown if column.startswith("ser")):
            self.say("'0 in N' is no error in N symbols; results.csv has an upper bound.")
        if fewer := {
            row["honest_aps"] for row in rows if row.get("honest_aps", inf) < row["num_aps"]
        }:
            self.say(f"ε sum is for {' or '.join(map(str, sorted(fewer)))} honest APs.")
        if any(_is_conditional(row) for row in rows):
            self.say("* Holds only while every AP's samples stay within the paper's unclipped L.")
        if any(_is_claimed(row) for row in rows):
            self.say(f"‡ This guarantee is {CLAIMED}.")
        if "attacker" in rows[0]:
            named = "; ".join(dict.fromkeys(row["attacker"] for row in rows))
            self.say(
                f"location is the median error of pcmc's learned locator ({named}), where a blind "
                f"guess is {rows[0]['location_error_blind_m']:.0f} m off. Others may do better."
            )
        self.say(*map(_bound_statement, bounded))
        if bounded:
            self.say(f"{bounded[0]['guarantee']}. The bound is for the simulated positions.")
        if any(row["true_epsilon_sum"] is None and row["true_epsilon_per_ap"] for row in rows):
            self.say("? The sum of quantised messages has no known ε beyond that of each message.")


def _bound_statement(row: Row) -> str:
    where = f" at {point_label(row)}" * bool(point_label(row))
    return (
        f"{row['method']}{where}: the share of blocks with an error is "
        f"{row['block_error_private']:.2g} (at most "
        f"{row['block_error_private_hi']:.2g}), so the decisions raise any attacker's chance of "
        f"success by at most {row['attacker_advantage_bound']:.2g}, with 95% confidence."
    )


def _with_interval(row: Row, column: str) -> str:
    value, low, high = (row[column + end] for end in ("", "_lo", "_hi"))
    if value is None:
        return "-"
    if value == 0 and column.startswith("ser"):
        return f"0 in {row['realizations'] * row['num_users'] * row['tau_d']:,}"
    one_digit = float(f"{(high - low) / 2:.1g}")
    return f"{value:.3g} ±{one_digit:g}"


def _is_conditional(row: Row) -> bool:
    return bool(row["guarantee"].startswith("conditional"))


def _is_claimed(row: Row) -> bool:
    return bool(row["guarantee"].startswith(CLAIMED))


def _epsilon(row: Row, column: str) -> str:
    if row.get("attacker_advantage_bound") is not None:
        return "-"
    mark = "*" * _is_conditional(row) + "‡" * _is_claimed(row)
    return "?" if row[column] is None else f"{row[column]:.3g}{mark}"
