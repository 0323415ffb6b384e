"""One realization of a sweep, in two stages: draw it, then estimate and score it.

The stages are compiled apart, so that all methods share one compilation of the draw.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.interface import Observation
from pcmc.methods.base import Block, Inputs, Kernel
from pcmc.model.fading import draw_channel
from pcmc.model.realization import draw_realization
from pcmc.model.signals import Modulation
from pcmc.numerics.draws import standard_normal
from pcmc.plan.drops import Drop, realization_keys
from pcmc.plan.simulation import Simulation
from pcmc.receiver.scores import nmse, spectral_efficiency, symbol_error_rate

# The scores whose names start so are for the attacker, and are not stored.
READING = "reading_"


@dataclass(frozen=True)
class Draw:
    antennas: int
    rf_chains: int
    data_slots: int
    modulation: Modulation

    @jax.default_matmul_precision("highest")
    def __call__(self, drop: Drop) -> Block:
        channel_key, block_key, knowledge_key, method_key, _ = realization_keys(drop.address)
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
    with_rate: bool = False
    with_readings: bool = False

    @jax.default_matmul_precision("highest")
    def __call__(self, block: Block, inputs: Inputs) -> dict[str, Any]:
        seen, channel, symbols = block.seen, block.channel, block.symbols
        assert channel is not None and symbols is not None
        # Methods fold small integers into their key; this one is apart from all of them.
        listener = jax.random.fold_in(block.key, 2**31 - 1)
        eavesdropper = Eavesdropper(listener, seen.pilots, symbols) if self.with_readings else None
        transcript = self.kernel(block, inputs, eavesdropper)
        estimate = transcript.estimate
        statistics, summed = transcript.statistics(seen)
        scores = {
            "nmse": nmse(estimate.channel, channel),
            "nmse_per_ap": nmse(estimate.channel, channel, per_ap=True),
            "ser": symbol_error_rate(summed, symbols, modulation=seen.modulation),
        }
        if estimate.private_symbols is not None:
            scores["ser_private"] = symbol_error_rate(
                estimate.private_symbols, symbols, modulation=seen.modulation
            )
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
            readings = {"detection": eavesdropper.read_statistics(statistics)}
            readings |= transcript.readings or {}
            scores |= {READING + name: values for name, values in readings.items()}
        return scores


def stages(simulation: Simulation) -> tuple[Draw, Score]:
    system, scores = simulation.scene.system, simulation.scores
    return (
        Draw(system.num_antennas, system.num_rf_chains, system.tau_d, system.modulation),
        Score(simulation.method.kernel(), scores.spectral_efficiency, scores.location),
    )
