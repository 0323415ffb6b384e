"""Run a method on a block, detect its symbols, and give each measurement's scores."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected, Fusion, FusionRule
from pcmc.core.realization.drawing import Draw, Environment, Item
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome

# By name, with one entry per realization.
Scores: TypeAlias = dict[str, np.ndarray]


def count_of(scores: Scores) -> int:
    """The number of realizations that the scores cover."""
    return len(next(iter(scores.values())))


def join(parts: Sequence[Scores]) -> Scores:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


class PartialSum(NamedTuple):
    """Terms, summed over some realizations."""

    count: int  # type: ignore[assignment]
    terms: Scores

    def plus(self, other: "PartialSum") -> "PartialSum":
        terms = {name: x + self.terms.get(name, 0) for name, x in other.terms.items()}
        return PartialSum(self.count + other.count, terms)

    def without(self, part: "PartialSum") -> "PartialSum":
        terms = {name: x - part.terms[name] for name, x in self.terms.items()}
        return PartialSum(self.count - part.count, terms)

    def means(self) -> Scores:
        return {name: x / self.count for name, x in self.terms.items()}


class Scorer(Protocol):
    """A pure JAX function of one block. Equal scorers share one compilation.

    One that reads only the outcome's `estimate` and `ratios` may say so with the attribute
    `reads_only_results`, and is then compiled once for all methods.

    Work that is slow for one realization, or that needs every block, can wait. The scorer then
    gives trees under names that start with `PENDING`, and has a method `finish`. That gets those
    trees, with a first axis of its blocks, and gives scores. It runs under `vmap` on any device.
    """

    @property
    def blocks(self) -> int:
        """Above 1, its numbers are means over so many blocks while the users stand still."""

    def __call__(self, block: Block, outcome: Outcome, detected: Detected | None) -> dict[str, Any]:
        """`detected` is None under `scores.symbols=false`."""


# Among the scores, until the host has checked them. No plugin can have this name.
FAULTS = "_faults"
PENDING = "_pending_"


@dataclass(frozen=True)
class Score:
    """Runs the method on a block, and gives every measurement's numbers."""

    kernel: Kernel
    # None detects nothing.
    fusion: Fusion | None
    scorers: tuple[Scorer, ...]

    def __call__(self, given: tuple[Block, Inputs], shared: None = None) -> dict[str, Array]:
        block, inputs = given
        return self.of_outcome(block, self.kernel(block, inputs))

    def of_outcome(self, block: Block, outcome: Outcome) -> dict[str, Array]:
        return ScoreOutcome(self.fusion, self.scorers)((block, outcome))

    def by_scorer(self, block: Block, outcome: Outcome) -> list[dict[str, Array]]:
        return ScoreOutcome(self.fusion, self.scorers).by_scorer(block, outcome)

    @property
    def finishing(self) -> "FinishScores | None":
        """The program for what its scorers leave pending, if any do."""
        waiting = tuple(scorer for scorer in self.scorers if hasattr(scorer, "finish"))
        return FinishScores(waiting) if waiting else None

    def halves(self) -> "tuple[RunMethod, ScoreOutcome] | None":
        """The same in two programs, of which all methods share the second; None if they cannot."""
        if self.fusion and all(getattr(x, "reads_only_results", False) for x in self.scorers):
            return RunMethod(self.kernel, self.fusion.rule), ScoreOutcome(self.fusion, self.scorers)
        return None


@dataclass(frozen=True)
class RunMethod:
    """Runs the method on a block, and keeps only what detection under this rule needs."""

    kernel: Kernel
    rule: FusionRule

    def __call__(self, given: tuple[Block, Inputs], shared: None = None) -> Outcome:
        outcome = self.kernel(*given)._replace(messages=None)
        if self.rule == "average":
            return outcome._replace(known=None, error=None, modes=None)
        return outcome._replace(detector=None)


@dataclass(frozen=True)
class ScoreOutcome:
    """Detects the payload with a method's outcome, and gives every measurement's numbers."""

    fusion: Fusion | None
    scorers: tuple[Scorer, ...]

    def __call__(self, given: tuple[Block, Outcome], shared: None = None) -> dict[str, Array]:
        scores, pending = split_pending(_merged(self.by_scorer(*given)))
        return scores | jax.tree.map(lambda x: x[None], pending) | _faults(given[0])

    @jax.default_matmul_precision("highest")
    def by_scorer(self, block: Block, outcome: Outcome) -> list[dict[str, Array]]:
        detected = self.fusion(block, outcome) if self.fusion else None
        return [scorer(block, outcome, detected) for scorer in self.scorers]


@dataclass(frozen=True)
class ScoreManyBlocks:
    """Draws and scores many blocks on one layout. A scorer of one block gets only the first."""

    draw: Draw
    score: Score

    def __call__(self, given: tuple[Item, Inputs], environment: Environment) -> dict[str, Array]:
        (item, inputs), scorers = given, self.score.scorers

        @jax.jit
        def weighted(number: Array) -> tuple[dict[str, Array], list[dict[str, Any]]]:
            block = self.draw(item, environment, number)
            parts = self.score.by_scorer(block, self.score.kernel(block, inputs))
            ready, pending = zip(*map(split_pending, parts), strict=True)
            shares = {
                name: jnp.where(number < scorer.blocks, x / scorer.blocks, 0)
                for scorer, part in zip(scorers, ready, strict=True)
                for name, x in part.items()
            }
            return shares | _faults(block), list(pending)

        def add(total: dict[str, Array], number: Array) -> tuple[dict[str, Array], Any]:
            shares, pending = weighted(number)
            return jax.tree.map(jnp.add, total, shares), pending

        numbers = jnp.arange(max(scorer.blocks for scorer in scorers), dtype=jnp.uint32)
        empty = jax.tree.map(jnp.zeros_like, weighted.eval_shape(numbers[0])[0])
        scores, by_block = jax.lax.scan(add, empty, numbers)
        for scorer, pending in zip(scorers, by_block, strict=True):
            scores |= jax.tree.map(operator.itemgetter(slice(scorer.blocks)), pending)
        return scores


@dataclass(frozen=True)
class FinishScores:
    """Turns one realization's pending trees into scores."""

    scorers: tuple[Any, ...]

    def __call__(self, pending: dict[str, Any], shared: None = None) -> dict[str, Array]:
        return _merged([scorer.finish(pending) for scorer in self.scorers])


def split_pending(scores: dict[str, Any]) -> tuple[dict[str, Array], dict[str, Any]]:
    """The scores that are ready, and the trees that are pending."""
    pending = {name: x for name, x in scores.items() if name.startswith(PENDING)}
    return {name: x for name, x in scores.items() if name not in pending}, pending


def _faults(block: Block) -> dict[str, Array]:
    return {} if block.faults is None else {FAULTS: block.faults}


def _merged(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: values for part in parts for name, values in part.items()}


def blocks_per_realization(score: Score) -> int:
    return max(scorer.blocks for scorer in score.scorers)
