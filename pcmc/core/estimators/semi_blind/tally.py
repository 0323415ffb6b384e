"""Read symbols from the noisy sums of ballots. All of this is public post-processing."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.numerics import safe

# Orthonormal patterns over the four quadrants: real sign, imaginary sign, their product, mass.
_PATTERNS = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1], [1, 1, 1, 1]]) / 2
# Chosen on randomly drawn layouts; the result changes little with any of them.
_SIGN_PER_MASS = 0.5
_PRODUCT_PER_SIGN = 0.65
_SIGN_POWER_SPREAD = 0.4
_SURPRISE_EXPONENT = 0.3
_PAYLOAD_REACH = 1.2
_ALWAYS_VOTED = 100


class VoteTotals(NamedTuple):
    """Weighted sums of the releases so far, and of their weights."""

    total: Float[Array, "4 users data"]
    weight: Float[Array, "4 users data"]

    def add(self, release: Array, emphasis: Float[Array, "4 users data"]) -> "VoteTotals":
        return VoteTotals(self.total + emphasis * release, self.weight + emphasis**2)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def voted_slots(slots: int, users: int, aps: int, deviation: Array) -> Float[Array, " data"]:
    """1 for the slots that are voted on, given the deviation of all rounds' mean. It is public.

    In heavy noise, a ballot spread over a very long payload says too little about any symbol.
    """
    count = jnp.arange(slots, dtype=deviation.dtype) + 1
    affordable = count * (users * deviation) ** 2 <= _PAYLOAD_REACH * aps**2
    return ((count <= _ALWAYS_VOTED) | affordable).astype(deviation.dtype)


def symbol_log_probabilities(
    tally: VoteTotals,
    voted: Float[Array, " data"],
    deviation: Array,
    aps: int,
    modulation: Modulation,
) -> Float[Array, "levels 2 users data"]:
    """The log-probability of each level, with each user's turnout estimated from the tally."""
    users, dtype = tally.total.shape[1], tally.total.dtype
    weight = jnp.where(voted > 0, tally.weight, 1)
    mean = tally.total / weight
    # Wrong votes add at most the APs' whole energy, spread over all entries.
    variance = deviation**2 / weight + aps / (4 * users * voted.sum())
    patterns = jnp.asarray(_PATTERNS, dtype)
    sign, mass = _turnout(jnp.tensordot(patterns, mean, 1), variance.mean(0), voted)

    levels = amplitudes(modulation) * 2**0.5
    real, imag = np.meshgrid(levels, levels, indexing="ij")
    product = _PRODUCT_PER_SIGN * np.sign(real * imag) * np.minimum(abs(real), abs(imag))
    shapes = jnp.asarray(np.stack([real, imag, product], axis=-1) @ _PATTERNS[:3], dtype)
    expected = sign[:, None] * shapes[..., None, None] + mass[:, None] / 2
    scores = -voted * jnp.sum((mean - expected) ** 2 / variance, axis=2) / 2
    marginals = jnp.stack([jax.nn.logsumexp(scores, 1), jax.nn.logsumexp(scores, 0)], axis=1)
    return jax.nn.log_softmax(marginals, axis=0)


def _turnout(
    parts: Float[Array, "4 users data"], variance: Float[Array, "users data"], voted: Array
) -> tuple[Array, Array]:
    """Each user's amplitude on the sign patterns, and on the mass pattern.

    The mass is measured well even in heavy noise, so it gives a prior for the sign's power.
    """
    slots = voted.sum()
    noise = variance @ voted / slots
    mass = jnp.maximum(parts[3] @ voted / slots, jnp.sqrt(noise / slots))
    guess = (_SIGN_PER_MASS * mass) ** 2
    measured = jnp.mean(parts[:2] ** 2, axis=0) @ voted / slots - noise
    ratio = noise / guess
    trust = 1 / (1 + (ratio**2 + 2 * ratio) / (slots * _SIGN_POWER_SPREAD**2))
    return jnp.sqrt(jnp.maximum(guess + trust * (measured - guess), guess / 5)), mass


def quadrant_emphasis(
    log_probabilities: Float[Array, "levels 2 users data"], voted: Float[Array, " data"]
) -> Float[Array, "4 users data"]:
    """Weights that steer the next ballots towards what the tally does not already say."""
    positive = jnp.exp(log_probabilities[len(log_probabilities) // 2 :]).sum(0)
    real, imag = jnp.stack([positive, 1 - positive], axis=1)
    believed = (real[:, None] * imag).reshape(4, *real.shape[1:])
    weights = voted * (1.02 - believed) ** _SURPRISE_EXPONENT
    typical = jnp.sum(believed * weights**2, axis=(0, 2)) / voted.sum()
    return weights / safe.root(typical)[:, None]


def expected_symbols(
    log_probabilities: Float[Array, "levels 2 users data"], modulation: Modulation
) -> Complex[Array, "users data"]:
    levels = jnp.asarray(amplitudes(modulation), log_probabilities.dtype)
    return jax.lax.complex(*jnp.tensordot(levels, jnp.exp(log_probabilities), 1))
