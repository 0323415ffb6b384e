"""What a sweep has so far, and the files that show it."""

import time
from pathlib import Path
from typing import Any

from pcmc.plan.notices import drowning_notices
from pcmc.plan.planning import Plan
from pcmc.plan.simulation import Simulation
from pcmc.results.cautions import cautions
from pcmc.results.rates import Rates, rate_columns, rate_rows
from pcmc.results.record import run_record
from pcmc.results.rows import make_row
from pcmc.results.summary import Summary
from pcmc.results.tables import Row, write_results

# Writing may take this share of the time.
_WRITING_SHARE, _LEAST_PAUSE = 0.02, 10.0


class Progress:
    """By each simulation's place in the plan. Without a `folder`, nothing is written."""

    def __init__(
        self, plan: Plan, folder: Path | None, machine: tuple[str, int], opening: list[str]
    ) -> None:
        self.summaries: dict[int, Summary] = {}
        self.rates: dict[int, Rates] = {}
        self._plan, self._folder, self._machine, self._opening = plan, folder, machine, opening
        self._next_write = time.monotonic() + _LEAST_PAUSE

    def unfinished(self) -> list[Simulation]:
        done = {place for place, summary in self.summaries.items() if summary.stopped_by}
        return [each for place, each in enumerate(self._plan.simulations) if place not in done]

    def rows(self) -> list[Row]:
        return [
            make_row(summary)
            | (rate_columns(summary.simulation, self.rates[place]) if place in self.rates else {})
            for place, summary in self._started().items()
        ]

    def rate_rows(self) -> list[Row]:
        simulations = self._plan.simulations
        return [
            row
            for place in sorted(self.rates)
            for row in rate_rows(simulations[place], self.rates[place])
        ]

    def closing_notices(self) -> list[str]:
        started = list(self._started().values())
        return drowning_notices(
            [(each.simulation, each.parameters) for each in started]
        ) + cautions(started)

    def write(self, *, finished: bool) -> tuple[list[Row], dict[str, Any]] | None:
        if not (self._folder and self._started()):
            return None
        began, rows = time.monotonic(), self.rows()
        notices = self._opening + self.closing_notices()
        record = run_record(self._plan, list(self._started().values()), *self._machine, notices)
        record |= {"rates": self.rate_rows()} | ({} if finished else {"unfinished": True})
        write_results(self._folder, rows, record)
        self._next_write = began + max((time.monotonic() - began) / _WRITING_SHARE, _LEAST_PAUSE)
        return rows, record

    def write_if_due(self) -> None:
        if time.monotonic() > self._next_write:
            self.write(finished=False)

    def _started(self) -> dict[int, Summary]:
        return {place: each for place, each in sorted(self.summaries.items()) if each.count}
