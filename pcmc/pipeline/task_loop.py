"""The one loop that runs tasks: it cuts them into pieces, sends those out, and stores results."""

import collections
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Protocol

from pcmc.core.realization.scoring import PartialSum, Scores, join
from pcmc.engine.executor import Done, Executor, Job
from pcmc.engine.runner import refuse_non_finite
from pcmc.plan.simulation import Simulation, Summary
from pcmc.plan.tasks import Reduction, Task
from pcmc.results.store import Store

_MOST_IN_A_PIECE = 2**17
# Some of a task's indices, and what its function returned for them.
Answer = tuple[Sequence[int], Any]


class Listener(Protocol):
    """Hears how a simulation is getting on."""

    def advance(self, task: Task, count: int) -> None:
        """So many more of the task's indices are done."""


class Pace:
    """The size of the next piece, from the time that the last one took."""

    def __init__(self, executor: Executor, simulation: Simulation) -> None:
        self._executor = executor
        self._worthwhile = max(
            each.demands().cost.realizations_at_once for each in simulation.measurements
        )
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


class Dispatch:
    """Cuts tasks into pieces as the executor asks for them, and gives their results in order."""

    def __init__(
        self,
        executor: Executor,
        simulation: Simulation,
        listener: Listener,
        tasks: Iterable[tuple[Task, int]],
    ) -> None:
        """Each task comes with the number of its indices that are done already."""
        self._simulation, self._listener = simulation, listener
        self._pace = Pace(executor, simulation)
        # The indices of each piece that is on its way.
        self._sent: collections.deque[Sequence[int]] = collections.deque()
        self._results = executor.map(simulation, self._jobs(tasks))

    def answers(self, task: Task, start: int) -> Iterator[Answer]:
        """The pieces of the next task."""
        while start < len(task.indices):
            done, indices = next(self._results), self._sent.popleft()
            start += len(indices)
            self._pace.update(len(indices), done)
            self._listener.advance(task, len(indices))
            yield indices, done.result

    def _jobs(self, tasks: Iterable[tuple[Task, int]]) -> Iterator[Job]:
        for task, start in tasks:
            while start < len(task.indices):
                indices = task.indices[start : self._piece_end(task, start)]
                self._sent.append(indices)
                start += len(indices)
                yield functools.partial(task.function, indices=indices)

    def _piece_end(self, task: Task, start: int) -> int:
        pace = self._pace
        if task.reduction == Reduction.SUM:
            # Each piece returns whole sums, so a layout is split only if it is slow.
            return start + max(pace.size, 4 * pace.least)
        end = start + pace.next_size(len(task.indices) - start)
        if task.reduction == Reduction.SCORE:
            # Little is computed past a check that may end the simulation.
            return min(end, max(self._simulation.next_check(start), start + pace.least))
        return end


class TaskLoop:
    """Runs one simulation's tasks. What the store already has is not computed again."""

    def __init__(
        self,
        summary: Summary,
        store: Store,
        executor: Executor,
        listener: Listener,
        offer_scores: Callable[[Sequence[int], Scores], None] | None = None,
    ) -> None:
        """`offer_scores` gets the scores that come with sums."""
        self._simulation, self._summary = summary.simulation, summary
        self._store, self._executor, self._listener = store, executor, listener
        self._offer_scores = offer_scores

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Each task's result, in order. Later tasks may run meanwhile, on other hosts."""
        to_send, to_reduce = itertools.tee((task, self._stored_count(task)) for task in tasks)
        dispatch = Dispatch(self._executor, self._simulation, self._listener, to_send)
        reducers = {
            Reduction.SCORE: self._score,
            Reduction.KEEP: self._keep,
            Reduction.SUM: self._sum,
            Reduction.ONCE: self._once,
        }
        for task, start in to_reduce:
            yield reducers[task.reduction](task, start, dispatch.answers(task, start))

    def commit(self, indices: Sequence[int], scores: Scores) -> None:
        """Store the simulation's next scores, and add them to its summary."""
        refuse_non_finite(scores, self._simulation, indices)
        self._store.append(self._simulation.identity.key, indices[0], scores)
        self._summary.add(scores)

    def _stored_count(self, task: Task) -> int:
        if task.reduction == Reduction.SCORE:
            return self._summary.count
        if task.key is None:
            return 0
        return self._store.summed_count(task.key, task.unit, len(task.indices))

    def _score(self, task: Task, start: int, pieces: Iterator[Answer]) -> None:
        for indices, scores in pieces:
            self.commit(indices, scores)
            if self._summary.stopped_by:
                break

    def _keep(self, task: Task, start: int, pieces: Iterator[Answer]) -> Scores:
        assert task.key is None, "only a simulation's own scores are stored one by one"
        kept = join([scores for _, scores in pieces])
        refuse_non_finite(kept, self._simulation, task.indices)
        return kept

    def _sum(self, task: Task, start: int, pieces: Iterator[Answer]) -> PartialSum:
        assert task.key is not None
        total = self._store.sums(task.key, task.unit, start)
        for indices, (terms, scores) in pieces:
            total = total.plus(PartialSum(len(indices), terms))
            self._store.keep_sums(task.key, task.unit, len(task.indices), total)
            if scores and self._offer_scores:
                self._offer_scores(indices, scores)
        return total

    def _once(self, task: Task, start: int, pieces: Iterator[Answer]) -> Any:
        if task.key is not None and start:
            return self._store.sums(task.key, task.unit, 1).terms
        ((_, result),) = pieces
        if task.key is not None:
            self._store.keep_sums(task.key, task.unit, 1, PartialSum(1, result))
        return result
