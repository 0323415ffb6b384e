"""One block's errors, and their running totals."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.numerics import safe
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.core.receiver.scores import nmse, share_of_bits_wrong, share_wrong, spectral_efficiency
from pcmc.core.statistics.running import RunningMean, RunningShare

ERROR_RATES = ("ser", "ser_private", "ber", "ber_private", "block_error", "block_error_private")


@dataclass(frozen=True)
class Errors:
    """Scores one block."""

    with_spectral_efficiency: bool
    blocks: int = 1

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        observation, channel, symbols = block.observation, block.channel, block.symbols
        assert channel is not None and symbols is not None
        estimate = observation.to_antennas(outcome.estimate.channel)
        in_each_slot = estimate
        if channel.ndim == 4:
            channel, in_each_slot = _in_two_slots(channel), estimate[..., None]
        modulation = observation.modulation
        scores = {
            "nmse": nmse(estimate, channel),
            "nmse_per_ap": nmse(estimate, channel, per_ap=True),
            "error_energy": safe.power(in_each_slot - channel).mean(),
            "channel_energy": safe.power(channel).mean(),
        }
        if detected is None:
            return scores
        scores["ser"] = share_wrong(detected.symbols, symbols, modulation)
        scores["ber"] = share_of_bits_wrong(detected.symbols, symbols, modulation)
        if outcome.estimate.private_symbols is not None:
            decided = outcome.private_decisions(modulation)
            scores["ser_private"] = share_wrong(decided, symbols, modulation)
            scores["ber_private"] = share_of_bits_wrong(decided, symbols, modulation)
        if self.with_spectral_efficiency and outcome.estimate.local_symbols is None:
            length = observation.pilots.shape[1]
            scores["spectral_efficiency"] = spectral_efficiency(
                outcome.estimate.channel,
                block.equivalent_channel,
                observation.mask[..., length:],
                noise_variance=observation.noise_variance,
                pilot_slots=length,
                rf_chains=observation.rf_chains,
            ).mean()
        return scores


def _in_two_slots(channel: Array) -> Array:
    """Two slots with the mean and variance of all, and so the same distance to any estimate."""
    parts = materialise((channel.real, channel.imag))
    share = jnp.full(channel.shape[3], 1 / channel.shape[3], parts[0].dtype)
    means = [x @ share for x in parts]
    variance = sum((x - mean[..., None]) ** 2 for x, mean in zip(parts, means, strict=True)) @ share
    mean, deviation = jax.lax.complex(*means), safe.root(variance)
    return jnp.stack([mean + deviation, mean - deviation], axis=-1)


class ErrorTally:
    """The error rates, and the sum of the two energies, which gives their covariance."""

    def __init__(self, layouts: int, subcarriers: int) -> None:
        self.shares = {name: RunningShare(layouts, subcarriers) for name in ERROR_RATES}
        self.both_energies = RunningMean(layouts, subcarriers)

    def add(self, scores: Scores, start: int) -> None:
        for whole, symbols in (("block_error", "ser"), ("block_error_private", "ser_private")):
            if symbols in scores:
                scores = scores | {whole: scores[symbols] > 0}
        for name in self.shares.keys() & scores.keys():
            self.shares[name].add(scores[name])
        if "error_energy" in scores:
            self.both_energies.add(scores["error_energy"].astype(float) + scores["channel_energy"])
