"""Check a sweep, and estimate its time and memory from a short trial. Nothing is stored."""

import collections
import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import psutil

from pcmc.config.schema import Config
from pcmc.core.realization.scoring import PartialSum
from pcmc.engine.cache_folder import add_nothing_to_cache
from pcmc.engine.compilation import WorkPerRealization
from pcmc.engine.compile_queue import compiler_threads
from pcmc.engine.devices import describe, jax_options, select_devices
from pcmc.engine.runner import Runner
from pcmc.engine.stages import program_key
from pcmc.machine import free_memory, gibibytes
from pcmc.pipeline.settings import plan_sweep
from pcmc.pipeline.simulate import measure, score
from pcmc.plan.notices import opening_notices
from pcmc.plan.simulation import Simulation, Summary
from pcmc.plan.tasks import Reduction, Task
from pcmc.report.captions import MOST_PANELS
from pcmc.report.tables.cells import Table
from pcmc.report.terminal import Terminal, duration
from pcmc.results.store import refuse_other_experiment
from pcmc.wording import counted

_TRIAL_SECONDS = 0.25
_TRAINING_REALIZATIONS = 16
# The fewest layouts or groups that give a jackknife.
_SUMS_TRIED = 2
# In units of the time that this process took to start, which tells how fast the host is.
_EACH_FIGURE, _EACH_PANEL, _EACH_SIMULATION = 0.08, 0.05, 0.01
# Of compiling. Python does that part, so further threads do not shorten it.
_TRACING_SHARE = 0.35


class Timing(NamedTuple):
    """The seconds that a simulation takes: to compile, and then to run."""

    compiling: float
    running: float


def dry_run(config: Config) -> None:
    start_up = time.process_time()
    # The run then finds the cache as the trial did, cold or warm.
    add_nothing_to_cache()
    terminal, devices = Terminal(), select_devices(config.device)
    with jax_options(config.precision, devices[0]):
        plan, planning = _timed(plan_sweep, config)
        if config.output_dir:
            refuse_other_experiment(config.output_dir, plan.identity)
        runner = Runner(devices, terminal.say, plan.simulations)
        runner.refuse_too_large(plan.simulations)
        terminal.say(f"device: {describe(devices)}, {config.precision}", *opening_notices(plan))
        seconds, largest = _estimates(plan.simulations, runner)
        memory = runner.memory_bytes(largest, runner.batch_shape(largest))
    total = planning + start_up * _host_work(config, plan.simulations) + sum(seconds.values())
    cells = [[each.label, f"{each.realizations:,}", duration(seconds[each])] for each in seconds]
    terminal.show([Table("The plan:", ["simulation", "realizations", "time"], cells)])
    terminal.say(
        f"{counted(len(plan.scenes), 'point')}, {counted(len(plan.simulations), 'simulation')}",
        f"memory: about {gibibytes(psutil.Process().memory_info().rss)} on the host, where "
        f"{gibibytes(free_memory())} more is free; the largest batch takes {gibibytes(memory)} on "
        "each device",
        f"estimated time: {duration(total)}, on this host alone, "
        "with nothing stored and no early stop",
    )


def _host_work(config: Config, simulations: list[Simulation]) -> float:
    """Starting, storing and drawing, in units of the start."""
    lengths = [len(values) for values in config.sweep.grid.values()]
    along_x = 1 if config.sweep.axis else max(lengths, default=1)
    panels = min(math.prod(lengths) / along_x, MOST_PANELS)
    figures = 2 * max(len(each.measurements) for each in simulations) + 1
    drawing = figures * (_EACH_FIGURE + panels * _EACH_PANEL)
    return 1.3 + drawing + len(simulations) * _EACH_SIMULATION


def _estimates(
    simulations: list[Simulation], runner: Runner
) -> tuple[dict[Simulation, float], Simulation]:
    """Each method is tried at its lightest and its heaviest point; a model places the rest."""
    running: dict[Simulation, float] = {}
    compiling: dict[Any, float] = {}
    for name in dict.fromkeys(each.name for each in simulations):
        own = [each for each in simulations if each.name == name]
        ends = list(dict.fromkeys([min(own, key=_work), max(own, key=_work)]))
        tried = [Trial(each, runner).timing() for each in ends]
        for each, timing in zip(ends, tried, strict=True):
            compiling.setdefault(program_key(each), timing.compiling)
        for each in own:
            times = [x.running for x in tried]
            running[each] = float(np.interp(_work(each), list(map(_work, ends)), times))
            compiling.setdefault(program_key(each), max(x.compiling for x in tried))
    threads = max(1, min(compiler_threads(), len(compiling)))
    share = _TRACING_SHARE + (1 - _TRACING_SHARE) / threads
    seconds, seen = {}, set()
    for each in simulations:
        is_shared = each.identity.key in seen and not WorkPerRealization.of(each).summing
        seconds[each] = 0.0 if is_shared else running[each]
        seconds[each] += share * compiling.pop(program_key(each), 0)
        seen.add(each.identity.key)
    return seconds, max(simulations, key=lambda each: _work(each) / each.realizations)


def _work(simulation: Simulation) -> float:
    each = WorkPerRealization.of(simulation)
    scored = (simulation.realizations + each.unscored) * (each.drawing + each.scoring)
    return scored + simulation.realizations * each.summing


class Trial:
    """Runs a little of each task in place of the `TaskLoop`, and adds up what all would take."""

    def __init__(self, simulation: Simulation, runner: Runner) -> None:
        self._simulation, self._runner = simulation, runner
        self._compiling = self._running = 0.0
        # By key: a short sum, the seconds that each realization took, and how many were wanted.
        self._sums: dict[str | None, tuple[PartialSum, float]] = {}
        self._summed = collections.Counter[str | None]()
        self._units = 0
        self._sums_give_scores = False

    def timing(self) -> Timing:
        simulation = self._simulation
        summary = Summary(simulation, simulation.method.parameters())
        measure(summary, self, simulation.realizations)
        # Again, for the time that the host takes on each layout's or group's sums.
        solving = _timed(measure, summary, self, simulation.realizations)[1]
        self._running += solving * self._units / _SUMS_TRIED
        if simulation.may_stop_early or not self._sums_give_scores:
            score(summary, self)
        return Timing(self._compiling, self._running)

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """The tasks of one call are alike, so only the first is tried."""
        alike = list(tasks)
        task = alike[0]
        if task.reduction == Reduction.SUM:
            return iter([self._try_sums(alike)] * _SUMS_TRIED)
        if task.reduction == Reduction.ONCE:
            if task.key:  # It is long, and its blocks are counted among the unscored realizations.
                return iter(())
            result, seconds = _timed(self._run, task, 1)
            self._running += seconds
            return iter([result])
        if task.reduction == Reduction.KEEP:
            return iter([self._run(task, _TRAINING_REALIZATIONS)])
        each = self._seconds_each(task)[2]
        unscored = WorkPerRealization.of(self._simulation).unscored
        self._running += each * (len(task.indices) + unscored)
        return iter([None])

    def _try_sums(self, tasks: list[Task]) -> PartialSum:
        first, count = tasks[0], sum(len(task.indices) for task in tasks)
        if first.key not in self._sums:
            size, (terms, scores), seconds = self._seconds_each(first)
            self._sums[first.key] = PartialSum(size, terms), seconds
            self._sums_give_scores |= bool(scores)
        short, seconds = self._sums[first.key]
        # A longer sum goes on from a shorter one.
        self._running += seconds * max(count - self._summed[first.key], 0)
        self._summed[first.key] = max(count, self._summed[first.key])
        self._units = len(tasks)
        # Scaled to the task's length, since callers subtract one partial sum from another.
        size = len(first.indices)
        return PartialSum(size, {name: x * size for name, x in short.means().items()})

    def _run(self, task: Task, size: int) -> Any:
        return task.function(self._runner, self._simulation, indices=task.indices[:size])

    def _seconds_each(self, task: Task) -> tuple[int, Any, float]:
        """Run enough realizations to time them. Gives their number, result and time for each."""
        most = len(task.indices)
        size = min(most, self._runner.min_batch_size(self._simulation))
        first = _timed(self._run, task, size)[1]
        result, seconds = _timed(self._run, task, size)
        self._compiling += max(first - seconds, 0)
        while seconds < _TRIAL_SECONDS and size < most:
            size = min(most, 4 * size)
            result, seconds = _timed(self._run, task, size)
        return size, result, seconds / size


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began
