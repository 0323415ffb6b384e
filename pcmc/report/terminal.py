"""Lines, tables and the progress bar on the terminal."""

import contextlib
import datetime
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from pcmc.notices import Notice
from pcmc.report.output import ForgivingOutput
from pcmc.report.tables.cells import Table

_SECONDS_PER_LOG_LINE = 60
# A run begins with compiling, so the time left is estimated only after this share or time.
_ESTIMATE_FROM_SHARE, _ESTIMATE_FROM_SECONDS = 0.2, 600
_RULE_UNDER_HEADINGS = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class Bar:
    """A live bar on a terminal, and a line now and then in a log. Several threads may move it."""

    def __init__(self, progress: Progress, total: float) -> None:
        self._progress, self._total, self._done = progress, total, 0.0
        self._task = progress.add_task("starting", total=total or 1, left="")
        self._began, self._logged = time.monotonic(), -float("inf")
        self._lock = threading.Lock()

    def drop(self, work: float) -> None:
        """Take work that will not be done off the total."""
        with self._lock:
            self._total -= work

    def advance(self, work: float, label: str) -> None:
        with self._lock:
            self._done += work
            if not self._done:
                return
            now, share = time.monotonic(), self._done / max(self._total, self._done)
            left, elapsed = "", now - self._began
            if share >= _ESTIMATE_FROM_SHARE or elapsed >= _ESTIMATE_FROM_SECONDS:
                left = f"about {duration(elapsed * (1 / share - 1))} left"
            self._progress.update(
                self._task, description=label, completed=self._done, total=self._total, left=left
            )
            if self._progress.disable and now - self._logged > _SECONDS_PER_LOG_LINE:
                self._logged = now
                line = ", ".join(filter(None, [f"{share:4.0%} {label}", left]))
                self._progress.console.print(line, soft_wrap=True)


class Terminal:
    """Standard output, in which a user's text is never taken for markup."""

    def __init__(self, *, quiet: bool = False) -> None:
        output: Any = ForgivingOutput()
        self._console = Console(
            file=output, quiet=quiet, markup=False, highlight=False, emoji=False
        )

    def say(self, *lines: str | Notice) -> None:
        for line in lines:
            self._console.print(str(line), soft_wrap=True)

    def show(self, items: Iterable[Table | str | Notice]) -> None:
        for item in items:
            if isinstance(item, Table):
                self._print_table(item)
            else:
                self.say(item)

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

    def _print_table(self, content: Table) -> None:
        """Never cut a number short to fit a narrow window."""
        table = rich.table.Table(
            box=_RULE_UNDER_HEADINGS, pad_edge=False, collapse_padding=True, show_edge=False
        )
        for heading in content.headings:
            table.add_column(Text(heading), no_wrap=True)
        for line in content.cells:
            table.add_row(*map(Text, line))
        needed = self._console.measure(table, options=self._console.options.update_width(10_000))
        self._console.width = max(self._console.width, needed.maximum)
        self.say(f"\n{content.title}")
        self._console.print(table)
        self.say(*content.key)
