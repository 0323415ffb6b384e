"""Walk down the levels of the margin: once to choose them, and then in independent repeats.

Each level's share of the states that reach the next one estimates a conditional chance. With the
levels and the steps fixed beforehand, the product of those shares has no bias.
"""

import math

import jax
import numpy as np

from pcmc.core.numerics.host import at_precision
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import Scores
from pcmc.engine.runner import Runner
from pcmc.engine.stages import environment_of, stages
from pcmc.errors import InputError
from pcmc.measurements.rare.chains import STEPS, Chain, Stage, State, Visited, rekeys
from pcmc.methods.contract import Parameters, kernel_inputs
from pcmc.plan.simulation import Simulation

CHAINS = 64
BLOCKS_PER_LEVEL = CHAINS * STEPS
# The share of one level's states that reach the next; and of moves that should be accepted.
_SURVIVING, _ACCEPTED = 0.15, 0.25
_FIRST_STEP, _MOST_LEVELS = 0.6, 20
# Keeps these random numbers apart from those of any other use of the seed.
_STREAM = 0x52415245


class Population:
    """The chains of one walk. Their random numbers depend on the seed and its `number` alone."""

    def __init__(
        self, runner: Runner, simulation: Simulation, parameters: Parameters, number: int
    ) -> None:
        scene, (draw, score) = simulation.scene, stages(simulation)
        assert score.fusion is not None
        self._runner, self._simulation = runner, simulation
        self._chain = Chain(draw, score.kernel, score.fusion, scene.sizes)
        self._environment = environment_of(scene, simulation.method.setup.privacy, Stream.SCORED)
        self._inputs = jax.tree.map(np.asarray, kernel_inputs(simulation.method, parameters))
        self._generator = np.random.default_rng([scene.seed, _STREAM, number])
        blank = self._chain.blank(np.finfo(scene.precision).dtype)
        self._states = jax.tree.map(lambda x: np.zeros((CHAINS, *x.shape), x.dtype), blank)
        self._keys = self._new_keys()

    def run(self, level: float, next_level: float, step: float) -> tuple[State, Visited]:
        """Until `advance` is called, this visits the same states each time."""
        numbers = (np.float64(x) for x in (level, next_level, step))
        stage = Stage(self._environment, self._inputs, *numbers)
        stage = at_precision(stage, self._simulation.scene.precision)
        given = (self._states, self._keys)
        kept, visited = self._runner.apply(self._simulation, self._chain, given, stage)
        if not visited.finite.all():
            raise InputError(
                f"{self._simulation.name} gave non-finite symbols in a rare block, so nothing was "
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


def choose_levels(
    parameters: Parameters, most_blocks: int, runner: Runner, simulation: Simulation
) -> Scores:
    """The pilot walk: falling `levels`, which end at 0 if it got there, and a step for each."""
    population = Population(runner, simulation, parameters, number=0)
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


def repeat(
    parameters: Parameters, pilot: Scores, number: int, runner: Runner, simulation: Simulation
) -> Scores:
    """One estimate of each rate; and the moves accepted at each level, by whether they rekeyed."""
    population = Population(runner, simulation, parameters, number)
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
    found = {"block_error": chance, "ber": bit_error_rate, "blocks": blocks, "accepted": accepted}
    return {name: np.asarray(value) for name, value in found.items()}
