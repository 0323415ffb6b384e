"""A Markov chain over the blocks whose margin is at most some level."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, UInt32

from pcmc.core.model.signals import amplitudes, equalised, nearest_levels
from pcmc.core.numerics.draws import key_from, uniform
from pcmc.core.rare.randomness import Randomness
from pcmc.core.realization.block import Block, Sizes
from pcmc.core.realization.detection import Fusion
from pcmc.core.realization.drawing import Draw, Environment, Item
from pcmc.core.realization.kernel import Inputs, Kernel, Outcome
from pcmc.core.receiver.scores import share_of_bits_wrong

STEPS = 16
# Every so many steps, the method's own random numbers are drawn again as well.
_REKEY_EVERY = 4


class Margin(NamedTuple):
    # At most zero exactly if a decision is wrong.
    distance: Float[Array, ""]
    bit_error_rate: Float[Array, ""]


def margin_of(block: Block, outcome: Outcome, fusion: Fusion) -> Margin:
    """Of the method's own decisions if it has any, and otherwise of those that `fusion` makes."""
    assert block.symbols is not None
    modulation, soft = block.observation.modulation, outcome.estimate.private_symbols
    if soft is not None:
        decided, ratios = outcome.private_decisions(modulation), outcome.ratios
    else:
        _, soft, decided, ratios = fusion(block, outcome)
    levels = amplitudes(modulation)
    if ratios is None:
        scaled = equalised(soft, modulation)
        edges = jnp.asarray((levels[1:] + levels[:-1]) / 2, scaled.real.dtype)
        ratios = jnp.stack([scaled.real, scaled.imag]) - edges[:, None, None, None]
    is_above = (
        nearest_levels(block.symbols, modulation) > jnp.arange(len(ratios))[:, None, None, None]
    )
    least = jnp.where(is_above, ratios, -ratios).min()
    wrong = share_of_bits_wrong(decided, block.symbols, modulation)
    distance = jnp.where(wrong > 0, jnp.minimum(least, 0), jnp.maximum(least, 1e-6))
    return Margin(jnp.where(jnp.isfinite(decided).all(), distance, jnp.nan), wrong)


class State(NamedTuple):
    randomness: Randomness
    margin: Margin


class ChainLevel(NamedTuple):
    """What all chains of one level share."""

    environment: Environment
    inputs: Inputs
    # Moves stay at or below `level`. An infinite one, with a `step` of 1, gives plain draws.
    level: Any
    next_level: Any
    step: Any


class Visited(NamedTuple):
    """The state after each step."""

    margin: Margin
    accepted: Bool[Array, " steps"]
    # False if a move's margin was NaN.
    finite: Bool[Array, " steps"]


def rekeys(steps: Any) -> Any:
    return steps % _REKEY_EVERY == 0


@dataclass(frozen=True)
class Chain:
    """Takes `STEPS` steps, and keeps one of the states that reach the next level, at random."""

    draw: Draw
    kernel: Kernel
    fusion: Fusion
    sizes: Sizes

    def blank(self, dtype: Any) -> State:
        """The shapes of a state."""
        number = jax.ShapeDtypeStruct((), dtype)
        drawn = jax.eval_shape(lambda: self._fresh(key_from(0, 0), dtype))
        return State(drawn, Margin(number, number))  # type: ignore[arg-type]

    @jax.default_matmul_precision("highest")
    def __call__(
        self, given: tuple[State, UInt32[Array, "2"]], stage: ChainLevel
    ) -> tuple[State, Visited]:
        (start, words), dtype = given, stage.step.dtype
        like = self.draw(Item(jnp.uint32(0)), stage.environment)
        layout = stage.environment.table.of_realization(0)

        def move(carry: tuple[State, State, Array], number: Array) -> tuple[Any, Visited]:
            state, kept, reached = carry
            keys = jax.random.split(jax.random.fold_in(key_from(*words), number), 3)
            rekey = rekeys(number) | (stage.step == 1)
            moved = state.randomness.towards(
                self._fresh(keys[0], dtype), keys[1], stage.step, rekey
            )
            block = moved.block(layout, like)
            margin = margin_of(block, self.kernel(block, stage.inputs), self.fusion)
            margin = Margin(*(x.astype(dtype) for x in margin))
            accepted = margin.distance <= stage.level
            state = _choose(accepted, State(moved, margin), state)
            is_next = state.margin.distance <= stage.next_level
            reached += is_next
            kept = _choose(is_next & (uniform(keys[2], (), dtype) * reached < 1), state, kept)
            visited = Visited(state.margin, accepted, ~jnp.isnan(margin.distance))
            return (state, kept, reached), visited

        initial = (start, start, jnp.zeros((), dtype))
        (_, kept, _), visited = lax.scan(move, initial, jnp.arange(STEPS, dtype=jnp.uint32))
        return kept, visited

    def _fresh(self, key: Array, dtype: Any) -> Randomness:
        return Randomness.draw(key, self.sizes, self.draw.modulation, dtype)


def _choose(condition: Float[Array, ""], first: State, second: State) -> State:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)
