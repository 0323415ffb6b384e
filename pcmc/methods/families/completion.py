"""What the methods that send Gram matrices share."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.estimators.completion.shared import Completion
from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.estimators.linear import channel_from_pilots
from pcmc.core.numerics import safe
from pcmc.core.privacy.paper_formulas import signal_bound
from pcmc.core.realization.block import Sizes
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.messages import GramMessages
from pcmc.core.receiver.detection import decode_broadcast, zero_forcing_detector


class Rescaled(NamedTuple):
    """Samples, the summed noise's deviation and L, in a unit that keeps all of them moderate."""

    y: Array
    deviation: Array
    bound: Array
    unit: Array


def rescaled(
    observation: Observation, true_gains: Array, noise_std: Array, bound: Array | None
) -> Rescaled:
    """For the paper's algorithms, whose `noise_std` is over L². No `bound` means the paper's L."""
    aps, antennas, slots = observation.y.shape
    if bound is None:
        bound = signal_bound(
            true_gains, antennas=antennas, slots=slots, noise_variance=observation.noise_variance
        )
    noise = aps**0.5 * noise_std
    unit = safe.magnitude(bound * jnp.sqrt(1 + noise))
    y = safe.rescale(observation.y, 1 / unit)
    return Rescaled(y, noise * (bound / unit) ** 2, bound / unit, unit)


def outcome_of(
    pilots: Array,
    result: Completion,
    deviation: Array,
    rounds: Array | int,
    unit: Array | None = None,
    *,
    only_once: bool = False,
) -> Outcome:
    """The estimate, the detector and the messages of a completed matrix."""
    channel = channel_from_pilots(result.signal, pilots)
    estimate = Estimate(
        channel if unit is None else safe.rescale(channel, unit),
        private_symbols=decode_broadcast(result.pilot_rows, pilots),
    )
    scale = 1.0 if unit is None else unit**2
    messages = GramMessages(result.sent, deviation, rounds, scale, keyed_by_round=not only_once)
    detector = zero_forcing_detector(result.signal[..., pilots.shape[1] :], channel)
    return Outcome(estimate, messages, detector)


def printed_noise_to_signal(noise: float, sizes: Sizes, snr: np.ndarray) -> float | None:
    """How far the noise of the paper's algorithms is above the signal; None if there is none."""
    if not noise:
        return None
    bound = signal_bound(
        jnp.asarray(snr), antennas=sizes.antennas, slots=sizes.slots, noise_variance=1
    )
    energy = sizes.rf_chains**2 / sizes.antennas * sizes.slots * snr
    return _edge_over_signal(noise, sizes, energy / float(bound) ** 2)


def tight_noise_to_signal(noise: float, sizes: Sizes, snr: np.ndarray) -> float:
    share = snr / (snr.sum(1, keepdims=True) + 1)
    return _edge_over_signal(noise, sizes, sizes.rf_chains / sizes.antennas**0.5 * share)


def _edge_over_signal(noise: float, sizes: Sizes, signal: np.ndarray) -> float:
    """The perturbation's spectral edge over the largest expected eigenvalue of the first sum."""
    return float(2 * noise * sizes.slots**0.5 / signal.sum(0).max())
