"""One realization of a sweep, in two stages: draw it, then estimate and score it.

The stages are compiled apart, so that all methods share one compilation of the draw.
"""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from pcmc.analysis.eavesdropping import read_detection, read_messages, symbol_directions
from pcmc.analysis.scores import nmse, spectral_efficiency, symbol_error_rate
from pcmc.estimators.interface import Observation
from pcmc.estimators.kernels import Call, Kernel, Knobs, Options, detection_statistics
from pcmc.model.fading import draw_channel
from pcmc.model.realization import draw_realization
from pcmc.model.signals import Modulation
from pcmc.numerics.draws import standard_normal


class Stream(enum.IntEnum):
    """Disjoint sets of realizations."""

    SCORED = 0
    TUNING = 1
    ATTACK_TRAINING = 2


def realization_keys(address: UInt32[Array, "3"]) -> PRNGKeyArray:
    """Keys for the channel, block, knowledge, method and users, from (seed, stream, index)."""
    key = jax.random.wrap_key_data(address[:2], impl="threefry2x32")
    return jax.random.split(jax.random.fold_in(key, address[2]), 5)


class Links(NamedTuple):
    """The large-scale state of one realization, in units of the receiver noise."""

    gains: Float[Array, "aps users"]
    scattering: Complex[Array, "aps users antennas antennas"] | None = None
    line_of_sight: Complex[Array, "aps users antennas"] | None = None
    correlation: Complex[Array, "aps users antennas antennas"] | None = None
    # Given when it comes from a file.
    channel: Complex[Array, "aps antennas users"] | None = None


class Order(NamedTuple):
    """Everything that one draw depends on."""

    address: UInt32[Array, "3"]
    links: Links
    pilots: Complex[Array, "users pilot_slots"]
    epsilon: Float[Array, ""]
    delta: Float[Array, ""]
    bias_db: Float[Array, ""]
    spread_db: Float[Array, ""]


class Trial(NamedTuple):
    key_data: UInt32[Array, "2"]
    seen: Observation
    gains: Float[Array, "aps users"]
    channel: Complex[Array, "aps antennas users"]
    symbols: Complex[Array, "users data"]


@dataclass(frozen=True)
class Draw:
    antennas: int
    rf_chains: int
    data_slots: int
    modulation: Modulation

    @jax.default_matmul_precision("highest")
    def __call__(self, order: Order) -> Trial:
        channel_key, block_key, knowledge_key, method_key, _ = realization_keys(order.address)
        links, gains = order.links, order.links.gains
        channel = links.channel
        if channel is None:
            channel = draw_channel(
                channel_key,
                gains,
                antennas=self.antennas,
                scattering=links.scattering,
                line_of_sight=links.line_of_sight,
            )
        block = draw_realization(
            block_key,
            channel,
            order.pilots,
            data_slots=self.data_slots,
            rf_chains=self.rf_chains,
            noise_variance=1.0,
            modulation=self.modulation,
        )
        error = standard_normal(knowledge_key, gains.shape, gains.dtype)
        seen = Observation(
            block.y,
            block.mask,
            order.pilots,
            gains * 10 ** ((order.bias_db + order.spread_db * error) / 10),
            links.correlation,
            jnp.ones((), gains.dtype),
            order.epsilon,
            order.delta,
            self.rf_chains,
            self.modulation,
        )
        return Trial(jax.random.key_data(method_key), seen, gains, channel, block.symbols)


@dataclass(frozen=True)
class Score:
    kernel: Kernel
    options: Options
    with_rate: bool = False
    with_readings: bool = False

    @jax.default_matmul_precision("highest")
    def __call__(self, trial: Trial, knobs: Knobs) -> dict[str, Array]:
        seen, symbols = trial.seen, trial.symbols
        key = jax.random.wrap_key_data(trial.key_data, impl="threefry2x32")
        sent = jnp.concatenate([seen.pilots, symbols], axis=1)
        directions = symbol_directions(sent) if self.with_readings else None
        outcome = self.kernel(
            Call(key, seen, knobs, self.options, trial.gains, symbols, directions)
        )
        estimate = outcome.estimate
        statistics, summed = detection_statistics(seen, outcome)
        scores = {
            "nmse": nmse(estimate.channel, trial.channel),
            "nmse_per_ap": nmse(estimate.channel, trial.channel, per_ap=True),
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
                trial.channel,
                seen.mask[..., length:],
                noise_variance=seen.noise_variance,
                pilot_slots=length,
                rf_chains=seen.rf_chains,
            ).mean()
        if self.with_readings:
            scores["detection_readings"] = read_detection(statistics, symbols)
            # Methods fold small integers into their key; this one is apart from all of them.
            listener = jax.random.fold_in(key, 2**31 - 1)
            rounds = 1 if knobs.iterations is None else knobs.iterations
            messages = read_messages(listener, outcome, symbols, rounds)
            if messages is not None:
                scores["message_readings"] = messages
        return scores
