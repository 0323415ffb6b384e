"""One realization of a sweep, in stages: draw it, then estimate and score it.

The stages are compiled apart, so that all methods share one compilation of the draw. Each takes
what differs between realizations, and then what all of them share.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.config.schema import Privacy
from pcmc.estimators.interface import Observation
from pcmc.methods.contract import Inputs, Kernel, Outcome
from pcmc.methods.detection import Fusion
from pcmc.methods.setup import Block
from pcmc.model.fading import draw_channel
from pcmc.model.realization import draw_realization
from pcmc.model.signals import Modulation
from pcmc.numerics.draws import standard_normal
from pcmc.plan.keys import Keys, Stream, realization_keys
from pcmc.plan.measurement import Scorer
from pcmc.plan.placement import LargeScale, at_precision
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Simulation


class Environment(NamedTuple):
    """What all realizations of a simulation share. It is sent to a device once."""

    seed: Any
    stream: Any
    sequences: Any
    table: LargeScale
    epsilon: Any
    delta: Any
    bias_db: Any
    spread_db: Any

    @classmethod
    def of(
        cls, scene: Scene, privacy: Privacy, stream: Stream, table: LargeScale | None = None
    ) -> "Environment":
        environment = cls(
            seed=np.uint32(scene.seed),
            stream=np.uint32(stream),
            sequences=scene.sequences,
            table=scene.table if table is None else table,
            epsilon=np.float64(privacy.epsilon),
            delta=np.float64(privacy.delta),
            bias_db=np.float64(scene.knowledge.bias_db),
            spread_db=np.float64(scene.knowledge.spread_db),
        )
        return at_precision(environment, scene.precision)


class Item(NamedTuple):
    """What is particular to one realization."""

    index: Any
    # What the environment's table lacks, drawn on the device.
    layout: LargeScale = LargeScale()
    # Given when it comes from a file.
    channel: Any = None

    @classmethod
    def of(cls, scene: Scene, stream: Stream, indices: np.ndarray) -> "Item":
        """A batch, without its layouts."""
        channels = at_precision(scene.stored_channels(indices, stream), scene.precision)
        return cls(indices.astype(np.uint32), channel=channels)


@dataclass(frozen=True)
class Draw:
    """Draws one block."""

    antennas: int
    rf_chains: int
    data_slots: int
    modulation: Modulation

    @classmethod
    def of(cls, scene: Scene, data_slots: int) -> "Draw":
        system = scene.system
        return cls(system.num_antennas, system.num_rf_chains, data_slots, system.modulation)

    def __call__(self, item: Item, environment: Environment, block: Any = 0) -> Block:
        keys = realization_keys(environment.seed, environment.stream, item.index, block)
        layout = environment.table.of_realization(item.index).filled_from(item.layout)
        return self.on_layout(keys, layout, item.channel, environment)

    @jax.default_matmul_precision("highest")
    def on_layout(
        self, keys: Keys, layout: LargeScale, channel: Array | None, environment: Environment
    ) -> Block:
        gains, pilots = layout.gains, environment.sequences[layout.pilots]
        if channel is None:
            channel = draw_channel(
                keys.channel,
                gains,
                antennas=self.antennas,
                scattering=layout.scattering,
                line_of_sight=layout.line_of_sight,
            )
        y, mask, symbols = draw_realization(
            keys.block,
            channel,
            pilots,
            data_slots=self.data_slots,
            rf_chains=self.rf_chains,
            noise_variance=1.0,
            modulation=self.modulation,
        )
        error = standard_normal(keys.knowledge, gains.shape, gains.dtype)
        observation = Observation(
            y=y,
            mask=mask,
            pilots=pilots,
            gains=gains * 10 ** ((environment.bias_db + environment.spread_db * error) / 10),
            correlation=layout.correlation,
            noise_variance=jnp.ones((), gains.dtype),
            epsilon=environment.epsilon,
            delta=environment.delta,
            rf_chains=self.rf_chains,
            modulation=self.modulation,
        )
        return Block(jax.random.key_data(keys.method), observation, gains, channel, symbols)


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
        return _merged(self.by_scorer(block, outcome))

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
        def weighted(number: Array) -> dict[str, Array]:
            block = self.draw(item, environment, number)
            parts = self.score.by_scorer(block, self.score.kernel(block, inputs))
            return _merged(
                [
                    {
                        name: jnp.where(number < scorer.blocks, x / scorer.blocks, 0)
                        for name, x in part.items()
                    }
                    for scorer, part in zip(scorers, parts, strict=True)
                ]
            )

        def add(total: dict[str, Array], number: Array) -> tuple[dict[str, Array], None]:
            return jax.tree.map(jnp.add, total, weighted(number)), None

        numbers = jnp.arange(max(scorer.blocks for scorer in scorers), dtype=jnp.uint32)
        empty = jax.tree.map(jnp.zeros_like, weighted.eval_shape(numbers[0]))
        return jax.lax.scan(add, empty, numbers)[0]


def _merged(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: values for part in parts for name, values in part.items()}


def stages(simulation: Simulation, stream: Stream = Stream.SCORED) -> tuple[Draw, Score]:
    setup = simulation.method.setup
    draw = Draw.of(simulation.scene, setup.sizes.data_slots if simulation.simulates_payload else 1)
    scorers = [scorer for each in simulation.measurements if (scorer := each.scorer())]
    if stream == Stream.TUNING:
        scorers = [scorer for scorer in scorers if scorer.blocks == 1]
    fusion = Fusion(setup.fusion, setup.bits) if simulation.detects_symbols else None
    return draw, Score(simulation.method.kernel(), fusion, tuple(scorers))


def blocks_per_realization(score: Score) -> int:
    return max(scorer.blocks for scorer in score.scorers)
