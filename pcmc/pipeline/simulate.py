"""Finish one simulation: take what is stored, and compute and store the rest."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pcmc.core.realization.keys import MOST_BLOCKS_ON_A_DRAWING, Stream
from pcmc.core.realization.scoring import Scores, join
from pcmc.engine.executor import Done, Executor
from pcmc.engine.runner import Batch, Runner, refuse_non_finite
from pcmc.engine.tuning import tune
from pcmc.errors import InputError
from pcmc.plan.measurement import Job, PartialSum
from pcmc.plan.simulation import Simulation
from pcmc.results.store import Store
from pcmc.results.summary import Summary

# A lone layout's realizations are dealt into this many groups, for the jackknife.
GROUPS = 8
_MOST_IN_A_PIECE = 2**17
# Scores that come with sums wait in memory for their turn, up to this many realizations.
_MOST_WAITING = 2**20


class Listener(Protocol):
    """Hears how a simulation is getting on."""

    def scored(self, count: int, stream: Stream) -> None: ...

    def summed(self, count: float) -> None: ...

    def say(self, line: str) -> None: ...


def restore(simulation: Simulation, store: Store) -> Summary | None:
    """What the store has of it; None if it has not begun."""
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
    summary = restore(simulation, store)
    if summary is None:
        parameters = simulation.method.parameters()
        if simulation.method.cost().tuning_realizations:
            parameters = next(executor.map(simulation, [tune])).result
            listener.scored(simulation.method.cost().tuning_realizations, Stream.TUNING)
        store.begin(simulation.identity.key, parameters)
        summary = Summary(simulation, parameters)
    SimulationRun(summary, store, executor, listener).finish()
    return summary


class Pace:
    """The size of the next piece of work, from the time that the last one took."""

    def __init__(self, executor: Executor, simulation: Simulation) -> None:
        self._executor = executor
        self._worthwhile = max(each.cost().realizations_at_once for each in simulation.measurements)
        self.size = self.least = executor.first_piece(simulation)

    def next_size(self, left: int) -> int:
        """Pieces shrink towards the end, so that all hosts finish together."""
        share = -(-left // (self._executor.width() * self.least)) * self.least
        return min(self.size, share, left)

    def update(self, count: int, done: Done) -> None:
        self.least = done.min_batch_size
        fitting = min(count / done.seconds * self._executor.piece_seconds, _MOST_IN_A_PIECE)
        # A slow piece would otherwise keep the next one small, and so as slow for each realization.
        self.size = max(max(1, int(fitting / self.least)) * self.least, self._worthwhile)


class SimulationRun:
    """One simulation's work. Measurements use it as their `ComputeContext`."""

    def __init__(
        self, summary: Summary, store: Store, executor: Executor, listener: Listener
    ) -> None:
        self.simulation, self.parameters = summary.simulation, summary.parameters
        self._summary, self._store = summary, store
        self._executor, self._listener = executor, listener
        self._waiting: Scores = {}
        self._is_waiting = np.zeros(0, bool)

    def finish(self) -> None:
        simulation, summary = self.simulation, self._summary
        if simulation.simulates_payload or simulation.may_stop_early:
            self._score()
            self._sum(summary.count)
            return
        # Sums come first, since their draws may give the scores as well.
        if simulation.realizations <= _MOST_WAITING:
            self._is_waiting = np.zeros(simulation.realizations, bool)
        self._sum(simulation.realizations)
        if (
            len(self._is_waiting)
            and not summary.stopped_by
            and self._is_waiting[summary.count :].all()
        ):
            waiting = {name: x[summary.count :] for name, x in self._waiting.items()}
            self._commit(range(summary.count, simulation.realizations), waiting)
        self._score()

    def map(self, jobs: Iterable[Job]) -> Iterator[Any]:
        return (done.result for done in self._executor.map(self.simulation, jobs))

    def scores(self, stream: Stream, count: int) -> Scores:
        parts = []
        for indices, scores in self._pieces(stream, 0, count, ()):
            refuse_non_finite(scores, self.simulation, indices)
            self._listener.scored(len(indices), stream)
            parts.append(scores)
        return join(parts)

    def sums(
        self,
        key: str,
        job_for: Callable[[int], Job],
        count: int,
        upgrade: Callable[[int, Scores], Scores] | None = None,
        drawings: int | None = None,
    ) -> Iterator[PartialSum]:
        units = (
            _Drawings(drawings, count // drawings) if drawings else _Units(self.simulation, count)
        )
        store = self._store
        pace = Pace(self._executor, self.simulation)
        asked: collections.deque[np.ndarray] = collections.deque()

        def jobs() -> Iterator[Job]:
            for unit in range(units.number):
                wanted = units.size(unit)
                start = store.summed_count(key, unit, wanted)
                while start < wanted:
                    # Each piece returns whole sums, so a layout is split only if it is slow.
                    end = min(start + max(pace.size, 4 * pace.least), wanted)
                    asked.append(units.indices(unit, start, end))
                    job = job_for(units.layout(unit))
                    yield functools.partial(job, indices=asked[-1], most=units.size(0))
                    start = end

        results = self._executor.map(self.simulation, jobs())
        for unit in range(units.number):
            wanted = units.size(unit)
            summed, total = store.sums(key, unit, wanted)
            if summed and upgrade:
                total = upgrade(units.layout(unit), total)
            while summed < wanted:
                done, indices = next(results), asked.popleft()
                terms, scores = done.result
                total = {name: x + total.get(name, 0) for name, x in terms.items()}
                summed += len(indices)
                store.keep_sums(key, unit, wanted, summed, total)
                self._keep_waiting(indices, scores)
                self._listener.summed(len(indices) * (drawings or count) / count)
                pace.update(len(indices), done)
            yield PartialSum(summed, total)

    def kept(self, key: str, jobs: Sequence[Job]) -> Iterator[Scores]:
        stored = [self._store.sums(key, place, wanted=1)[1] for place in range(len(jobs))]
        results = self.map(job for job, found in zip(jobs, stored, strict=True) if not found)
        for place, found in enumerate(stored):
            if not found:
                found = next(results)
                self._store.keep_sums(key, place, wanted=1, count=1, sums=found)
                self._listener.scored(int(found["blocks"]), Stream.TRAINING)
            yield found

    def announce_revision(self, old_key: str, key: str, reason: str) -> None:
        if self._store.has_sums(old_key) and not self._store.has_sums(key):
            self._listener.say(f"computing the sums of {self.simulation.name} again: {reason}")

    def _sum(self, count: int) -> None:
        for measurement in self.simulation.measurements:
            self._summary.sums[measurement] = measurement.sum(self, count)

    def _score(self) -> None:
        simulation, summary = self.simulation, self._summary
        if summary.stopped_by:
            return
        finishers = tuple(filter(None, (each.learn(self) for each in simulation.measurements)))
        pieces = self._pieces(Stream.SCORED, summary.count, simulation.realizations, finishers)
        for indices, scores in pieces:
            self._commit(indices, scores)
            if summary.stopped_by:
                break

    def _commit(self, indices: range, scores: Scores) -> None:
        refuse_non_finite(scores, self.simulation, indices)
        self._store.append(self.simulation.identity.key, indices.start, scores)
        self._summary.add(scores)
        self._listener.scored(len(indices), Stream.SCORED)

    def _pieces(
        self, stream: Stream, start: int, stop: int, finishers: tuple[Any, ...]
    ) -> Iterator[tuple[range, Scores]]:
        simulation, pace = self.simulation, Pace(self._executor, self.simulation)

        def ranges(start: int) -> Iterator[range]:
            while start < stop:
                end = start + pace.next_size(stop - start)
                if stream == Stream.SCORED:
                    end = min(end, max(simulation.next_check(start), start + pace.least))
                yield range(start, end)
                start = end

        asked, answered = itertools.tee(ranges(start))
        jobs = (
            functools.partial(_score, Batch.of(stream, indices, self.parameters), finishers)
            for indices in asked
        )
        for done, indices in zip(self._executor.map(simulation, jobs), answered, strict=True):
            pace.update(len(indices), done)
            yield indices, done.result

    def _keep_waiting(self, indices: np.ndarray, scores: Scores) -> None:
        if not (scores and len(self._is_waiting)):
            return
        for name, values in scores.items():
            if name not in self._waiting:
                shape = (len(self._is_waiting), *values.shape[1:])
                self._waiting[name] = np.zeros(shape, values.dtype)
            self._waiting[name][indices] = values
        self._is_waiting[indices] = True


def _score(
    batch: Batch, finishers: tuple[Any, ...], runner: Runner, simulation: Simulation
) -> Scores:
    scores = runner.run(simulation, batch)
    for finish in finishers:
        refuse_non_finite(scores, simulation, batch.indices)
        scores = finish(simulation, batch.indices, scores)
    return scores


class _Units:
    """The layouts of a simulation, or the groups of its lone layout, and their realizations."""

    def __init__(self, simulation: Simulation, count: int) -> None:
        self._layouts, self._count = simulation.scene.layout.count, count
        # A realization's subcarriers stay in one group.
        self._run = simulation.scene.files.subcarriers
        self._stride = self._run * (self._layouts if self._layouts > 1 else GROUPS)
        runs = -(-count // self._run)
        if runs < max(2, self._layouts):
            raise InputError("too few realizations were scored for sums; raise stop.check_every")
        self.number = min(self._stride // self._run, runs)

    def layout(self, unit: int) -> int:
        return unit if self._layouts > 1 else 0

    def size(self, unit: int) -> int:
        starts = range(unit * self._run, self._count, self._stride)
        return (len(starts) - 1) * self._run + min(self._run, self._count - starts[-1])

    def indices(self, unit: int, start: int, end: int) -> np.ndarray:
        runs, within = np.divmod(np.arange(start, end), self._run)
        return unit * self._run + runs * self._stride + within


class _Drawings(NamedTuple):
    """The same for drawings of the users, each of which has blocks of its own."""

    number: int
    blocks: int

    def layout(self, unit: int) -> int:
        return unit

    def size(self, unit: int) -> int:
        return self.blocks

    def indices(self, unit: int, start: int, end: int) -> np.ndarray:
        return unit * MOST_BLOCKS_ON_A_DRAWING + np.arange(start, end)
