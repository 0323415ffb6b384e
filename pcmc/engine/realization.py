"""One realization of a sweep, in two stages: draw it, then estimate and score it.

The stages are compiled apart, so that all methods share one compilation of the draw.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.attack.readings import Eavesdropper
from pcmc.config.schema import Attack
from pcmc.estimators.interface import Observation
from pcmc.methods.base import Block, Inputs, Kernel
from pcmc.methods.fusion import Fusion
from pcmc.model.fading import draw_channel
from pcmc.model.realization import draw_realization
from pcmc.model.signals import Modulation
from pcmc.numerics import safe
from pcmc.numerics.draws import standard_normal
from pcmc.plan.drops import Drop, Stream, realization_keys
from pcmc.plan.simulation import CHANNEL_ENERGY, ERROR_ENERGY, WATCHED_ERRORS, Simulation
from pcmc.receiver.scores import nmse, share_wrong, spectral_efficiency

# The scores whose names start so are for the attacker, and are not stored.
READING = "reading_"


@dataclass(frozen=True)
class Draw:
    antennas: int
    rf_chains: int
    data_slots: int
    modulation: Modulation

    @jax.default_matmul_precision("highest")
    def __call__(self, drop: Drop, block: Array | None = None) -> Block:
        channel_key, block_key, knowledge_key, method_key, _ = realization_keys(drop.address, block)
        links, gains = drop.links, drop.links.gains
        channel = links.channel
        if channel is None:
            channel = draw_channel(
                channel_key,
                gains,
                antennas=self.antennas,
                scattering=links.scattering,
                line_of_sight=links.line_of_sight,
            )
        y, mask, symbols = draw_realization(
            block_key,
            channel,
            drop.pilots,
            data_slots=self.data_slots,
            rf_chains=self.rf_chains,
            noise_variance=1.0,
            modulation=self.modulation,
        )
        error = standard_normal(knowledge_key, gains.shape, gains.dtype)
        seen = Observation(
            y,
            mask,
            drop.pilots,
            gains * 10 ** ((drop.bias_db + drop.spread_db * error) / 10),
            links.correlation,
            jnp.ones((), gains.dtype),
            drop.epsilon,
            drop.delta,
            self.rf_chains,
            self.modulation,
        )
        return Block(jax.random.key_data(method_key), seen, gains, channel, symbols)


@dataclass(frozen=True)
class Score:
    kernel: Kernel
    fusion: Fusion = field(default_factory=Fusion)
    with_rate: bool = False
    attack: Attack | None = None

    @jax.default_matmul_precision("highest")
    def __call__(self, block: Block, inputs: Inputs) -> dict[str, Any]:
        seen, channel, symbols = block.seen, block.channel, block.symbols
        assert channel is not None and symbols is not None
        eavesdropper = self.attack and Eavesdropper(
            # Methods fold small integers into their key; this one is apart from all of them.
            jax.random.fold_in(block.key, 2**31 - 1),
            seen.pilots,
            symbols,
            seen.mask if self.attack.knows_switches else None,
            self.attack.known_users,
        )
        transcript = self.kernel(block, inputs, eavesdropper)
        estimate, detected = transcript.estimate, self.fusion(block, transcript)
        scores = {
            "nmse": nmse(estimate.channel, channel),
            "nmse_per_ap": nmse(estimate.channel, channel, per_ap=True),
            ERROR_ENERGY: safe.power(estimate.channel - channel).mean(),
            CHANNEL_ENERGY: safe.power(channel).mean(),
            "ser": share_wrong(detected.symbols, symbols, seen.modulation),
        }
        if estimate.private_symbols is not None:
            decided = transcript.private_decisions(seen.modulation)
            scores["ser_private"] = share_wrong(decided, symbols, seen.modulation)
        if self.with_rate:
            length = seen.pilots.shape[1]
            scores["spectral_efficiency"] = spectral_efficiency(
                estimate.channel,
                channel,
                seen.mask[..., length:],
                noise_variance=seen.noise_variance,
                pilot_slots=length,
                rf_chains=seen.rf_chains,
            ).mean()
        if eavesdropper:
            readings = eavesdropper.read_detection(detected.statistics, detected.total)
            readings |= transcript.readings or {}
            scores |= {READING + name: values for name, values in readings.items()}
        return scores


@dataclass(frozen=True)
class Watch:
    """Many blocks of one drop: the first one's scores, and the attacker's mean readings."""

    draw: Draw
    score: Score
    blocks: int

    def __call__(self, drop: Drop, inputs: Inputs) -> dict[str, Any]:
        @jax.jit
        def one(block: Array) -> dict[str, Any]:
            scores = self.score(self.draw(drop, block), inputs)
            errors = {WATCHED_ERRORS: scores["ser_private"]} if "ser_private" in scores else {}
            return {
                name: x / self.blocks if name.startswith(READING) else jnp.where(block == 0, x, 0)
                for name, x in scores.items()
            } | errors

        def add(total: dict[str, Any], block: Array) -> tuple[dict[str, Any], None]:
            return jax.tree.map(jnp.add, total, one(block)), None

        blocks = jnp.arange(self.blocks, dtype=jnp.uint32)
        empty = jax.tree.map(jnp.zeros_like, one.eval_shape(blocks[0]))
        return jax.lax.scan(add, empty, blocks)[0]


def _undrawn(drop: Drop) -> Drop:
    return drop


def stages(simulation: Simulation, stream: Stream = Stream.SCORED) -> tuple[Any, Any]:
    """A function of the drop, and one of its result and the method's inputs."""
    system, scores, method = simulation.scene.system, simulation.scores, simulation.method
    draw = Draw(system.num_antennas, system.num_rf_chains, system.tau_d, system.modulation)
    fusion = Fusion(method.setup.detection.fusion, method.bits)
    attack = simulation.attack if scores.location else None
    score = Score(method.kernel(), fusion, scores.spectral_efficiency, attack)
    if not attack or attack.blocks == 1:
        return draw, score
    if stream == Stream.TUNING:
        return draw, Score(method.kernel())
    return _undrawn, Watch(draw, score, attack.blocks)
