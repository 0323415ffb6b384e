"""Where jobs run: the contract, and this process's own runner."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

from pcmc.engine.devices import describe
from pcmc.engine.runner import Runner
from pcmc.plan.simulation import Simulation

# A piece of a task, as a function of a runner and a simulation. It may be sent to another host.
Job = Callable[[Runner, Simulation], Any]


class Done(NamedTuple):
    """A job's result, and what it showed of the host's speed."""

    result: Any
    seconds: float
    min_batch_size: int


class Executor(Protocol):
    """Runs jobs, here or on other hosts."""

    # How long a piece of work should take.
    piece_seconds: float

    @property
    def processes(self) -> int:
        """How many have worked so far."""

    def describe(self) -> str:
        """The devices, in words."""

    def width(self) -> int:
        """How many jobs of one simulation can expect to run at once."""

    def first_piece(self, simulation: Simulation) -> int:
        """How many realizations to ask for before their speed is known."""

    def map(self, simulation: Simulation, jobs: Iterable[Job]) -> Iterator[Done]:
        """The results in order. Jobs are taken from the iterable only as there is room for them."""

    def each(self, tasks: Iterable[Callable[[], None]]) -> None:
        """Call functions that use this executor, side by side if it has several hosts."""


def timed(job: Job, runner: Runner, simulation: Simulation) -> Done:
    began = time.perf_counter()
    result = job(runner, simulation)
    return Done(result, time.perf_counter() - began, runner.min_batch_size(simulation))


class LocalExecutor:
    """Runs each job when its result is asked for."""

    piece_seconds, processes = 1.5, 1

    def __init__(self, runner: Runner) -> None:
        self.runner = runner

    def describe(self) -> str:
        return describe(self.runner.devices)

    def width(self) -> int:
        return 1

    def first_piece(self, simulation: Simulation) -> int:
        return self.runner.min_batch_size(simulation)

    def map(self, simulation: Simulation, jobs: Iterable[Job]) -> Iterator[Done]:
        return (timed(job, self.runner, simulation) for job in jobs)

    def each(self, tasks: Iterable[Callable[[], None]]) -> None:
        for task in tasks:
            task()
