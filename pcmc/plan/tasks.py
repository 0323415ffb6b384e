"""The unit of work. Scores, tuning, attackers' training, rates and rare errors are all tasks."""

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias


class Reduction(enum.Enum):
    """What a task's function returns for some of its indices, and what the task's result is."""

    # The simulation's own scores. They are stored and go into its summary, which may end the task.
    SCORE = enum.auto()
    # Other scores for each index. The result has those of all indices.
    KEEP = enum.auto()
    # A sum of terms, and any scores that came with them. The result is a `PartialSum` of all.
    SUM = enum.auto()
    # The task has one index, and the function returns its result: named arrays, if it is stored.
    ONCE = enum.auto()


class Task(NamedTuple):
    """A function, the realizations to run it on, and how its results are reduced."""

    # `function(runner, simulation, indices)`, on any host. It holds none of a user's code, and
    # takes that from the simulation, since a host would compile each copy anew.
    function: Callable[..., Any]
    reduction: Reduction
    indices: Sequence[int] = range(1)
    # Where the store keeps a sum or a single result; None stores nothing.
    key: str | None = None
    # Its number among the tasks of that key: a layout, a group of realizations, or a repeat.
    unit: int = 0
    # How many realizations an index stands for, on the progress bar.
    weight: float = 1


# Gives each task's result, in order. A task is begun only shortly before its result is asked for.
RunTasks: TypeAlias = Callable[[Iterable[Task]], Iterator[Any]]
