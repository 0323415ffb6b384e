"""Compile a sweep's kernels in threads, in the order of need, while those that are ready run."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any

from pcmc import machine
from pcmc.engine.compilation import WorkPerRealization
from pcmc.engine.stages import program_key
from pcmc.plan.simulation import Simulation

_BYTES_PER_THREAD = 2**30
# Python hears Ctrl-C between waits.
_WAIT_SECONDS = 0.5
# Kernels that are compiled too early would be dropped from memory before their turn.
_MOST_AHEAD = 16


def compiler_threads() -> int:
    """One for each core, as far as memory allows beside the run itself."""
    return max(0, min(machine.usable_cores(), machine.free_memory() // _BYTES_PER_THREAD - 1))


class CompileQueue:
    """The kernels that are being compiled ahead. Any others are compiled as they are called."""

    def __init__(self) -> None:
        self._jobs: dict[Any, futures.Future[None]] = {}
        # For each program that is not yet in the queue, a function that puts it there.
        self._later: dict[Any, Callable[[], futures.Future[None]]] = {}

    @contextlib.contextmanager
    def compiling(
        self,
        simulations: Sequence[Simulation],
        compiler: Callable[[Simulation], None],
        threads: int,
    ) -> Iterator[None]:
        """A failure is left for the simulation itself to meet again, and to report."""
        needed: dict[Any, Simulation] = {}
        for simulation in simulations:
            # Without a payload, sums give the scores as well.
            if simulation.simulates_payload or not WorkPerRealization.of(simulation).summing:
                needed.setdefault(program_key(simulation), simulation)
        if len(needed) < 2 or not threads:
            yield
            return
        pool = futures.ThreadPoolExecutor(threads, "compiler")
        try:
            self._later = {
                key: functools.partial(pool.submit, compiler, each) for key, each in needed.items()
            }
            self._submit(list(needed)[:_MOST_AHEAD])
            yield
        finally:
            # It waits for those that have begun: XLA aborts a process that exits while it compiles.
            pool.shutdown(cancel_futures=True)

    def as_ready(self, simulations: Sequence[Simulation]) -> Iterator[Simulation]:
        """Each time, the first of them whose kernels are compiled."""
        left = {each: program_key(each) for each in simulations}
        while left:
            window = dict(itertools.islice(left.items(), _MOST_AHEAD))
            self._submit(window.values())
            jobs = {each: self._jobs.get(key) for each, key in window.items()}
            ready = next((each for each, job in jobs.items() if job is None or job.done()), None)
            if ready is None:
                futures.wait(
                    set(filter(None, jobs.values())), _WAIT_SECONDS, futures.FIRST_COMPLETED
                )
            else:
                del left[ready]
                yield ready

    def _submit(self, keys: Iterable[Any]) -> None:
        for key in keys:
            if key in self._later:
                self._jobs[key] = self._later.pop(key)()
