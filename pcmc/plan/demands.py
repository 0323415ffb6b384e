"""The values that a measurement hands to the engine, the store and the files."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from pcmc.core.realization.scoring import Scores
from pcmc.plan.columns import Row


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


class Demands(NamedTuple):
    """What a measurement asks of the engine and the store. The defaults are the safe ones."""

    cost: CostEstimate = CostEstimate()
    # Whether its scorer looks at the data slots even under `scores.symbols=false`.
    needs_payload: bool = True
    # The optional sections that it depends on, even where the method does not read them.
    reads: tuple[str, ...] = ("privacy", "knowledge")
    # The digest of each plugin behind its kept scores, by the plugin's section.
    user_code: Mapping[str, str] = {}
    # Why its kept scores changed, oldest first, for each part that has revisions.
    changes: Mapping[str, tuple[str, ...]] = {}


class Tally(Protocol):
    """Gathers scores as they arrive."""

    def add(self, scores: Scores, start: int) -> None:
        """Take the next realizations, of which the first has index `start`."""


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
