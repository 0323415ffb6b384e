"""Check a sweep, and estimate its time and memory from a short trial. Nothing is stored."""

import collections
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import psutil

from pcmc.config.schema import Config
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.cache_folder import add_nothing_to_cache
from pcmc.engine.compilation import WorkPerRealization
from pcmc.engine.compile_queue import compiler_threads
from pcmc.engine.devices import describe, jax_options, select_devices
from pcmc.engine.runner import Batch, Runner, program_key
from pcmc.machine import free_memory, gibibytes
from pcmc.pipeline.settings import plan_sweep
from pcmc.pipeline.simulate import GROUPS
from pcmc.plan.measurement import Job, PartialSum, Table
from pcmc.plan.notices import opening_notices
from pcmc.plan.simulation import Simulation
from pcmc.report.limits import MOST_PANELS
from pcmc.report.terminal import Terminal, duration
from pcmc.results.store import refuse_other_experiment
from pcmc.wording import counted

_TRIAL_SECONDS = 0.25
_TRAINING_REALIZATIONS = 16
# In units of the time that this process took to start, which tells how fast the host is.
_EACH_FIGURE, _EACH_PANEL, _EACH_SIMULATION = 0.05, 0.035, 0.01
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
        memory = runner.memory_bytes(largest, runner.batch_layout(largest))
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
    """A `ComputeContext` that does a little of each task, and adds up what all would take."""

    def __init__(self, simulation: Simulation, runner: Runner) -> None:
        self.simulation, self.parameters = simulation, simulation.method.parameters()
        self._runner, self._compiling, self._running = runner, 0.0, 0.0
        self._sums: dict[str, PartialSum] = {}
        self._seconds: dict[str, float] = {}
        self._summed = collections.Counter[str]()
        self._has_scores = False

    def timing(self) -> Timing:
        simulation, count = self.simulation, self.simulation.realizations
        layouts = count if simulation.scene.layout.redraw_users else simulation.scene.layout.count
        for measurement in simulation.measurements:
            measurement.sum(self, count)
            # Again, for the time that the host takes on the sums of two layouts or groups.
            finishing = _timed(measurement.sum, self, count)[1]
            self._running += finishing * (layouts if layouts > 1 else GROUPS) / 2
        if self._has_scores and not simulation.may_stop_early:
            return Timing(self._compiling, self._running)
        finishers = list(filter(None, (each.learn(self) for each in simulation.measurements)))

        def score(size: int) -> None:
            scores = self._runner.run(
                simulation, Batch.of(Stream.SCORED, range(size), self.parameters)
            )
            for finish in finishers:
                scores = finish(simulation, range(size), scores)

        each = self._seconds_each(score, count)[1]
        self._running += each * (count + WorkPerRealization.of(simulation).unscored)
        return Timing(self._compiling, self._running)

    def map(self, jobs: Iterable[Job]) -> Iterator[Any]:
        for job in jobs:
            result, seconds = _timed(job, self._runner, self.simulation)
            self._running += seconds
            yield result

    def scores(self, stream: Stream, count: int) -> Scores:
        batch = Batch.of(stream, range(min(count, _TRAINING_REALIZATIONS)), self.parameters)
        return self._runner.run(self.simulation, batch)

    def sums(
        self,
        key: str,
        job_for: Callable[[int], Job],
        count: int,
        upgrade: Any = None,
        drawings: int | None = None,
    ) -> Iterator[PartialSum]:
        layouts = self.simulation.scene.layout.count
        most = -(-count // (drawings or (layouts if layouts > 1 else GROUPS)))

        def add_up(size: int) -> PartialSum:
            job, indices = job_for(0), np.arange(size) * layouts
            terms, scores = job(self._runner, self.simulation, indices=indices, most=most)
            self._has_scores |= bool(scores)
            return PartialSum(size, terms)

        if key not in self._sums:
            self._sums[key], self._seconds[key] = self._seconds_each(add_up, most)
        # A longer sum goes on from a shorter one.
        self._running += self._seconds[key] * max(count - self._summed[key], 0)
        self._summed[key] = max(count, self._summed[key])
        # Scaled to `most` realizations, since callers subtract one partial sum from another.
        size, terms = self._sums[key]
        yield from [PartialSum(most, {name: x * most / size for name, x in terms.items()})] * 2

    def kept(self, key: str, jobs: Sequence[Job]) -> Iterator[Scores]:
        """None are run: their blocks are counted among the unscored realizations."""
        return iter(())

    def announce_revision(self, old_key: str, key: str, reason: str) -> None:
        """A trial has no store."""

    def _seconds_each(self, function: Callable[[int], Any], most: int) -> tuple[Any, float]:
        """On ever more realizations, until the time is long enough to go by."""
        size = min(most, self._runner.min_batch_size(self.simulation))
        first = _timed(function, size)[1]
        result, seconds = _timed(function, size)
        self._compiling += max(first - seconds, 0)
        while seconds < _TRIAL_SECONDS and size < most:
            size = min(most, 4 * size)
            result, seconds = _timed(function, size)
        return result, seconds / size


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began
