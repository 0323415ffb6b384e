"""How far a block is from having a wrong decision."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from pcmc.core.model.signals import amplitudes, equalised, nearest_levels
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Fusion
from pcmc.core.realization.kernel import Outcome
from pcmc.core.receiver.scores import share_of_bits_wrong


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
