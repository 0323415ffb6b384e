"""What the methods that send Gram matrices share."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.completion.shared import Completion
from pcmc.estimators.interface import Estimate, Observation
from pcmc.estimators.linear import channel_from_pilots
from pcmc.methods.base import Block, Inputs, Sizes, Transcript
from pcmc.numerics import safe
from pcmc.privacy.printed import signal_bound
from pcmc.receiver.detection import decode_broadcast, zero_forcing_detector


def in_units_of_the_bound(block: Block, inputs: Inputs) -> tuple[Array, Array, Array, Array]:
    """Samples, summed deviation and L in working units, and the unit. The noise is over L²."""
    seen, noise = block.seen, inputs["noise"]
    _, antennas, slots = seen.y.shape
    bound = inputs["bound"]
    if bound is None:
        bound = signal_bound(
            block.gains, antennas=antennas, slots=slots, noise_variance=seen.noise_variance
        )
    unit = safe.magnitude(bound * jnp.sqrt(1 + noise))
    return safe.rescale(seen.y, 1 / unit), noise * (bound / unit) ** 2, bound / unit, unit


def transcript_of(
    seen: Observation,
    result: Completion,
    eavesdropper: Eavesdropper | None,
    deviation: Array,
    rounds: Array | int,
    unit: Array | None = None,
) -> Transcript:
    channel = channel_from_pilots(result.signal, seen.pilots)
    estimate = Estimate(
        channel if unit is None else safe.rescale(channel, unit),
        private_symbols=decode_broadcast(result.pilot_rows, seen.pilots),
    )
    detector = zero_forcing_detector(result.signal[..., seen.pilots.shape[1] :], channel)
    if eavesdropper is None:
        return Transcript(estimate, detector)
    scale = 1 if unit is None else unit**2
    readings = eavesdropper.read_grams(result.heard, deviation, rounds, scale)
    return Transcript(estimate, detector, readings)


def printed_noise_to_signal(noise: float, sizes: Sizes, snr: np.ndarray) -> float:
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
