"""What a measurement is. The engine, the store and the terminal use this contract alone.

A measurement may give numbers for each realization, which are kept; learn something first; or sum
terms over each layout. It then reports columns and tables, and shows them. Each step is optional.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from pcmc.config.declaration import Setting
from pcmc.config.schema import Config
from pcmc.core.realization.scoring import Scorer, Scores
from pcmc.methods.contract import Method
from pcmc.plan.scene import Scene
from pcmc.plan.tasks import RunTasks
from pcmc.plan.user_code import UserCode

if TYPE_CHECKING:
    from pcmc.core.statistics.pairing import Difference
    from pcmc.report.style import Style
    from pcmc.results.summary import Summary

Row: TypeAlias = dict[str, Any]
# Given a simulation, some indices and their scores, it returns the scores that are kept.
Finisher: TypeAlias = Callable[[Any, Sequence[int], Scores], Scores]


@dataclass(frozen=True, eq=False)
class Point:
    """One point of a sweep, while it is planned."""

    config: Config
    scene: Scene
    user_code: UserCode


class Tally(Protocol):
    """Gathers what a running mean of each score cannot."""

    def add(self, scores: Scores, start: int) -> None:
        """Take the next realizations, of which the first has index `start`."""


class CostEstimate(NamedTuple):
    """The time that a measurement adds, for each AP, in Frank-Wolfe rounds."""

    # For each slot of each block.
    scoring: float = 0
    # For each realization, in each of so many passes over the draws.
    summing: float = 0
    passes: int = 1
    training_realizations: int = 0
    # Fewer realizations than this take it as long.
    realizations_at_once: int = 1


class Report(NamedTuple):
    """What a measurement has to say of one simulation."""

    # Of results.csv.
    columns: Row
    # The rows of further CSV files, by the file's stem. Each gets the columns of its point.
    tables: Mapping[str, list[Row]] = {}
    # Entries for lists in run.json, by the list's name.
    record: Mapping[str, Row] = {}
    # Revisions of what is not in the simulation's identity. Merged jobs must agree on them.
    revisions: Mapping[str, int | str] = {}


class Run(NamedTuple):
    """A sweep's results, as its files hold them."""

    rows: list[Row]
    record: dict[str, Any]
    tables: dict[str, list[Row]]

    @property
    def grid(self) -> dict[str, list[Any]]:
        """The values of each key of `sweep.grid`."""
        return self.record["config"]["sweep"].get("grid", {})


class Table(NamedTuple):
    """A table for the terminal and the report."""

    title: str
    headings: list[str]
    cells: list[list[str]]
    # How to read it, for the report.
    guide: str = ""
    # Lines without which its numbers would mislead, and which go wherever it does.
    key: tuple[str, ...] = ()
    # True if it stays off the screen when there is a report.
    is_detail: bool = False


class Measurement:
    """One thing that a sweep measures, as planned for one method at one point."""

    # The config keys that it brings.
    settings: ClassVar[tuple[Setting, ...]] = ()
    # Sections that change its kept scores even where the method does not read them.
    reads: ClassVar[tuple[str, ...]] = ()
    # For axes and legends: plain words for its columns, keys and values.
    labels: ClassVar[Mapping[str, str]] = {}
    # The columns that are drawn on a logarithmic axis.
    logarithmic: ClassVar[tuple[str, ...]] = ()
    # True if its tables come before the others, which would mislead without them.
    leads: ClassVar[bool] = False
    # True if it looks at the data slots even under `scores.symbols=false`.
    needs_payload: ClassVar[bool] = False
    # The kept score that a method's tuner lowers, if it has that one.
    loss: ClassVar[str | None] = None
    # Its kept scores that are shares from 0 to 1, and mostly 0 where all goes well.
    error_rates: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        """The measurement, or None if the config does not ask for it. Refuse bad settings here."""
        return cls()

    @classmethod
    def check_together(cls, point: Point, planned: Sequence["Measurement"]) -> None:
        """Refuse any of its keys that are of use only with one of the `planned` measurements."""

    def user_code(self) -> Mapping[str, str]:
        """The digest of each plugin behind its kept scores, by the plugin's section."""
        return {}

    def changes(self) -> Mapping[str, tuple[str, ...]]:
        """Why its kept scores changed, oldest first, for each part that has revisions."""
        return {}

    def cost(self) -> CostEstimate:
        return CostEstimate()

    def scorer(self) -> Scorer | None:
        return None

    def learn(self, summary: "Summary", run: RunTasks) -> Finisher | None:
        """Run any tasks that must come before the scores."""
        return None

    def tally(self) -> Tally | None:
        return None

    def compute(self, summary: "Summary", run: RunTasks, count: int) -> Any:
        """Run any further tasks, for `count` realizations. `summary.computed` keeps the result."""
        return None

    def reason_to_stop(self, summary: "Summary") -> str | None:
        """The key of `stop` whose target the realizations so far meet, if any."""
        return None

    def report(self, summary: "Summary") -> Report:
        """`summary` has the scores' running means, and this measurement's tally and sums."""
        return Report({})

    @classmethod
    def notices(cls, summaries: Sequence["Summary"]) -> list[str]:
        """One line for each thing to know about the simulations that have this measurement."""
        return []

    @classmethod
    def interval_notices(cls, summaries: Sequence["Summary"]) -> list[str]:
        """The same for its intervals alone. They are not printed beside a table that has none."""
        return []

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        """Tables, and remarks on them, from stored results alone."""
        return iter(())

    @classmethod
    def files(cls, run: Run, style: "Style") -> Iterator[tuple[str, Any]]:
        """Figures, and tables as lists of rows, each with its file's stem."""
        return iter(())

    @classmethod
    def jackknife_values(cls, run: Run, row: Row, column: str) -> np.ndarray | None:
        """A column with each independent unit left out, unless it is the mean of a kept score."""
        return None

    @classmethod
    def difference(
        cls, run: Run, rows: tuple[Row, Row], column: str, scores: Callable[[Row], Scores]
    ) -> "Difference | None":
        """Its own paired test, for a column that is neither a mean nor smooth."""
        return None
