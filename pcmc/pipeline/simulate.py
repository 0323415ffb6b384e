"""Finish one simulation: take what is stored, then tune, score and measure the rest."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.executor import Executor
from pcmc.engine.runner import Runner, refuse_non_finite
from pcmc.engine.scoring import scoring_task
from pcmc.engine.stages import stages
from pcmc.engine.tuning import tune
from pcmc.pipeline.task_loop import Listener, TaskLoop
from pcmc.plan.simulation import Simulation, Summary
from pcmc.plan.tasks import Reduction, RunTasks, Task
from pcmc.results.store import Store

# Scores that come with sums wait in memory, for up to this many realizations.
_MOST_WAITING = 2**20


def restore(simulation: Simulation, store: Store) -> Summary | None:
    """The summary of its stored scores; None if it has not begun."""
    parameters = store.parameters(simulation.identity.key)
    if parameters is None:
        return None
    summary = Summary(simulation, parameters)
    for scores in store.read(simulation.identity.key):
        summary.add(scores)
        if summary.stopped_by:
            break
    return summary


def simulate(
    simulation: Simulation, store: Store, executor: Executor, listener: Listener
) -> Summary:
    stored, key = restore(simulation, store), simulation.identity.key
    summary = stored or Summary(simulation, simulation.method.parameters())
    run = TaskLoop(summary, store, executor, listener)
    if not stored:
        if count := simulation.method.cost().tuning_realizations:
            (summary.parameters,) = run([Task(tune, Reduction.ONCE, weight=count)])
        store.begin(key, summary.parameters)
    if simulation.simulates_payload or simulation.may_stop_early:
        score(summary, run)
        measure(summary, run, summary.count)
        return summary
    # Without a payload, the draws behind any sums give the scores as well, so those come first.
    spare = SpareScores(simulation.realizations)
    measure(summary, TaskLoop(summary, store, executor, listener, spare.add), spare.count)
    if not summary.stopped_by and (scores := spare.from_index(summary.count)):
        indices = range(summary.count, spare.count)
        run.commit(indices, scores)
        listener.advance(scoring_task(summary.parameters, Stream.SCORED, spare.count), len(indices))
    score(summary, run)
    return summary


def score(summary: Summary, run: RunTasks) -> None:
    """Add scored realizations to the summary until it has enough."""
    simulation = summary.simulation
    if summary.stopped_by:
        return
    learned = [each.learn(summary, run) for each in simulation.measurements]
    task = scoring_task(
        summary.parameters,
        Stream.SCORED,
        simulation.realizations,
        finishers=[finisher for finisher in learned if finisher],
    )
    next(run([task]))


def measure(summary: Summary, run: RunTasks, count: int) -> None:
    """Run each measurement's further tasks, for the first `count` realizations."""
    for measurement in summary.simulation.measurements:
        summary.computed[measurement] = measurement.compute(summary, run, count)


class SpareScores:
    """Scores that arrive with sums, in any order of the realizations."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._scores: Scores = {}
        self._has_arrived = np.zeros(min(count, _MOST_WAITING), bool)

    def add(self, indices: Sequence[int], scores: Scores) -> None:
        if self.count > _MOST_WAITING:
            return
        for name, values in scores.items():
            if name not in self._scores:
                self._scores[name] = np.zeros((self.count, *values.shape[1:]), values.dtype)
            self._scores[name][indices] = values
        self._has_arrived[indices] = True

    def from_index(self, start: int) -> Scores:
        """The scores from that realization on; none unless all of them have arrived."""
        if not self._has_arrived[start:].all():
            return {}
        return {name: values[start:] for name, values in self._scores.items()}


def try_user_code(
    simulations: list[Simulation], executor: Executor, options: Callable[[], Any]
) -> None:
    """Run each of a user's functions on a few blocks, so that a bad one fails early.

    The run reuses what this compiles. Its first simulation is its own trial.
    """
    tried: set[Hashable] = set()
    for place, simulation in enumerate(simulations):
        parts = _user_parts(simulation)
        if place and not parts <= tried:
            with options():
                next(executor.map(simulation, [_first_blocks]))
        tried |= parts


def _user_parts(simulation: Simulation) -> set[Hashable]:
    """Each compiled piece of it that holds a user's code."""
    draw, score = stages(simulation)
    parts: list[Any] = [x.scorer() for x in simulation.measurements if x.demands().user_code]
    if simulation.method.traits.code:
        parts.append(score.kernel)
    if simulation.scene.stages.code:
        parts.append(draw.stages)
    return set(parts)


def _first_blocks(runner: Runner, simulation: Simulation) -> None:
    count = min(runner.min_batch_size(simulation), simulation.realizations)
    task = scoring_task(simulation.method.parameters(), Stream.SCORED, count)
    refuse_non_finite(task.function(runner, simulation, task.indices), simulation, task.indices)
