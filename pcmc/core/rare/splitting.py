"""Walk down the levels of the margin: once to choose them, and then in independent repeats.

Each level's share of the states that reach the next one estimates a conditional chance. With the
levels and the steps fixed beforehand, the product of those shares has no bias.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.core.numerics.host import at_precision
from pcmc.core.rare.chains import STEPS, Chain, ChainLevel, State, Visited, rekeys
from pcmc.core.realization.drawing import Environment
from pcmc.core.realization.kernel import Inputs
from pcmc.core.realization.scoring import Scores
from pcmc.errors import InputError

CHAINS = 64
BLOCKS_PER_LEVEL = CHAINS * STEPS
# The share of one level's states that reach the next; and of moves that should be accepted.
_SURVIVING, _ACCEPTED = 0.15, 0.25
_FIRST_STEP, _MOST_LEVELS = 0.6, 20
# Keeps these random numbers apart from those of any other use of the seed.
_STREAM = 0x52415245


class Walker(NamedTuple):
    """What it takes to run the chains of one method on one layout."""

    method: str
    chain: Chain
    environment: Environment
    inputs: Inputs
    seed: int
    precision: str
    # `apply(function, items, shared)` gives each `function(item, shared)`, on any devices.
    apply: Callable[[Chain, Any, ChainLevel], tuple[State, Visited]]


class Population:
    """The chains of one walk. Their random numbers depend on the seed and its `number` alone."""

    def __init__(self, walker: Walker, number: int) -> None:
        self._walker = walker
        self._generator = np.random.default_rng([walker.seed, _STREAM, number])
        blank = walker.chain.blank(np.finfo(walker.precision).dtype)
        self._states = jax.tree.map(lambda x: np.zeros((CHAINS, *x.shape), x.dtype), blank)
        self._keys = self._new_keys()

    def run(self, level: float, next_level: float, step: float) -> tuple[State, Visited]:
        """Until `advance` is called, this visits the same states each time."""
        walker = self._walker
        stage = ChainLevel(
            environment=walker.environment,
            inputs=walker.inputs,
            level=np.float64(level),
            next_level=np.float64(next_level),
            step=np.float64(step),
        )
        given = (self._states, self._keys)
        kept, visited = walker.apply(walker.chain, given, at_precision(stage, walker.precision))
        if not visited.finite.all():
            raise InputError(
                f"{walker.method} gave non-finite symbols in a rare block, so nothing was "
                "estimated; try precision=complex128, or check your own code"
            )
        return kept, visited

    def advance(self, kept: State, counts: np.ndarray) -> None:
        """Start new chains from the kept states, in proportion to how many each stands for."""
        marks = (np.arange(CHAINS) + self._generator.random()) * counts.sum() / CHAINS
        parents = np.searchsorted(np.cumsum(counts), marks, side="right")
        self._states, self._keys = jax.tree.map(lambda x: x[parents], kept), self._new_keys()

    def _new_keys(self) -> np.ndarray:
        return self._generator.integers(2**32, size=(CHAINS, 2), dtype=np.uint32)


def choose_levels(walker: Walker, most_blocks: int) -> Scores:
    """The pilot walk: falling `levels`, which end at 0 if it got there, and a step for each."""
    population = Population(walker, number=0)
    levels, steps, step, blocks = [np.inf], [1.0], 1.0, 0
    while levels[-1] > 0 and len(levels) <= _MOST_LEVELS and blocks < most_blocks:
        visited = population.run(levels[-1], levels[-1], step)[1]
        distances, blocks = np.asarray(visited.margin.distance), blocks + BLOCKS_PER_LEVEL
        # Rounded ratios give margins that tie.
        lower = distances[distances < levels[-1]]
        if not len(lower):
            break
        quantile = np.quantile(distances, _SURVIVING, method="lower")
        level = max(min(float(quantile), float(lower.max())), 0.0)
        if level > 0:
            kept = population.run(levels[-1], level, step)[0]
            population.advance(kept, (distances <= level).sum(1))
            blocks += BLOCKS_PER_LEVEL
        if len(levels) == 1:
            step = _FIRST_STEP
        else:
            acceptance = float(visited.accepted[:, ~rekeys(np.arange(STEPS))].mean())
            steps[-1] = step = min(step * math.exp(1.5 * (acceptance - _ACCEPTED)), 0.95)
        levels.append(float(level))
        steps.append(step)
    return {"levels": np.array(levels), "steps": np.array(steps), "blocks": np.array(blocks)}


def repeat(walker: Walker, pilot: Scores, number: int) -> Scores:
    """One estimate of each rate; and the moves accepted at each level, by whether they rekeyed."""
    population = Population(walker, number)
    levels, is_rekeying = pilot["levels"], rekeys(np.arange(STEPS))
    chance, bit_error_rate, blocks, accepted = 1.0, 0.0, 0, np.zeros((len(levels), 2))
    for place, level in enumerate(levels):
        next_level = levels[min(place + 1, len(levels) - 1)]
        kept, visited = population.run(level, next_level, pilot["steps"][place])
        blocks += BLOCKS_PER_LEVEL
        accepted[place] = [visited.accepted[:, x].mean() for x in (~is_rekeying, is_rekeying)]
        counts = np.asarray(visited.margin.distance <= next_level).sum(1)
        if next_level == 0:
            # The last two levels each see wrong blocks, and each gives half of this.
            bit_error_rate += chance * float(np.mean(visited.margin.bit_error_rate)) / 2
        chance *= counts.sum() / BLOCKS_PER_LEVEL
        if not chance:
            break
        population.advance(kept, counts)
    results = {"block_error": chance, "ber": bit_error_rate, "blocks": blocks, "accepted": accepted}
    return {name: np.asarray(value) for name, value in results.items()}
