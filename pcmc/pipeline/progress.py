"""What a sweep has so far: the bar that shows it, and the files that hold it."""

import threading
import time
from pathlib import Path

from pcmc.engine.compilation import COMPILING, WorkPerRealization
from pcmc.engine.executor import Executor
from pcmc.engine.stages import program_key
from pcmc.engine.tuning import tune
from pcmc.formats import write_results
from pcmc.measurements.registry import MEASUREMENTS
from pcmc.notices import Notice
from pcmc.pipeline.profile import Profile
from pcmc.pipeline.simulate import restore
from pcmc.plan.planning import Plan
from pcmc.plan.simulation import Simulation, Summary
from pcmc.plan.tasks import Reduction, Task
from pcmc.report.terminal import Bar
from pcmc.results.record import make_run
from pcmc.results.run import Run
from pcmc.results.store import Store

# Writing may take this share of the time.
_WRITING_SHARE, _LEAST_PAUSE = 0.02, 10.0


class Progress:
    """The summaries of a plan's simulations. Without a `folder`, nothing is written."""

    def __init__(
        self,
        plan: Plan,
        folder: Path | None,
        executor: Executor,
        opening: list[Notice],
        command: str,
    ) -> None:
        self.summaries: dict[Simulation, Summary] = {}
        self._plan, self._folder, self._executor, self._opening = plan, folder, executor, opening
        self._command = command
        self._next_write = time.monotonic() + _LEAST_PAUSE
        self._writing = threading.Lock()

    def restore(self, store: Store) -> None:
        for simulation in self.unfinished():
            if stored := restore(simulation, store):
                self.summaries[simulation] = stored

    def unfinished(self) -> list[Simulation]:
        summaries, simulations = self.summaries, self._plan.simulations
        return [
            each for each in simulations if not (each in summaries and summaries[each].stopped_by)
        ]

    def work_left(self) -> dict[Simulation, float]:
        """A model of each one's work. Simulations of one identity share their scores."""
        work, identities, programs = {}, set(), set()
        for simulation in self.unfinished():
            each, stored = WorkPerRealization.of(simulation), self.summaries.get(simulation)
            left = simulation.realizations - (stored.count if stored else 0)
            work[simulation] = left * each.summing
            if simulation.identity.key not in identities:
                work[simulation] += (left + each.unscored) * (each.drawing + each.scoring)
                work[simulation] += 0 if program_key(simulation) in programs else COMPILING
            identities.add(simulation.identity.key)
            programs.add(program_key(simulation))
        return work

    def closing_notices(self) -> list[Notice]:
        notices = []
        for kind in MEASUREMENTS:
            if own := [each for each in self._started() if each.simulation.measurement(kind)]:
                notices += kind.notices(own)
        return [notice for notice in dict.fromkeys(notices) if notice not in self._opening]

    def write(self, *, finished: bool) -> Run | None:
        """The results so far, also written to any folder; None if there are none."""
        with self._writing:
            began, started = time.monotonic(), self._started()
            if not started:
                return None
            facts = {
                "commands": [self._command],
                "devices": self._executor.describe(),
                "processes": self._executor.processes,
                "notices": [str(each) for each in self._opening + self.closing_notices()],
            }
            run = make_run(self._plan, started, facts if finished else facts | {"unfinished": True})
            if self._folder:
                write_results(self._folder, run)
            self._next_write = began + max(
                (time.monotonic() - began) / _WRITING_SHARE, _LEAST_PAUSE
            )
            return run

    def write_if_due(self) -> None:
        if self._folder and time.monotonic() > self._next_write:
            self.write(finished=False)

    def _started(self) -> list[Summary]:
        summaries = (self.summaries.get(each) for each in self._plan.simulations)
        return [summary for summary in summaries if summary and summary.count]


class BarListener:
    """Moves the bar, and takes the profile's laps, as one simulation gets on."""

    def __init__(self, simulation: Simulation, work: float, bar: Bar, profile: Profile) -> None:
        # How many scored realizations were computed.
        self.computed = 0
        self._simulation, self._each = simulation, WorkPerRealization.of(simulation)
        self._left, self._bar, self._profile = work, bar, profile
        self._has_compiled = False
        efforts = [measurement.demands().cost for measurement in simulation.measurements]
        self._passes = sum(effort.passes for effort in efforts if effort.summing) or 1

    def advance(self, task: Task, count: int) -> None:
        step = "tuning" if task.function is tune else "kernels"
        self._profile.lap(f"{step} of {self._simulation.name}")
        if task.reduction == Reduction.SCORE:
            self.computed += count
        each = self._each.drawing + self._each.scoring
        if task.reduction == Reduction.SUM:
            each = self._each.summing / self._passes
        work = count * task.weight * each
        if not self._has_compiled:
            self._has_compiled, work = True, work + COMPILING
        work = min(work, self._left)
        self._left -= work
        self._bar.advance(work, self._simulation.label)

    def close(self) -> None:
        """Work that an early stop leaves undone comes off the total."""
        self._bar.drop(self._left)
