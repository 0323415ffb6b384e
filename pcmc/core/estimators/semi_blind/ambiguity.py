"""Hedge a blind channel estimate over the symmetries that unknown symbols leave.

Data alone cannot tell which user a component belongs to, nor its quarter turn. Belief
propagation settles on one reading, and on a long block grows sure of it, right or wrong. Here
every reading is weighed by the side information: the pilots, and any broadcast symbols.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from pcmc.core.numerics import loops
from pcmc.core.numerics.safe import power

# (Re η, Im η, λ) of a likelihood exp(2·Re(h̄η) − λ|h|²).
Evidence: TypeAlias = Float[Array, "3 users antennas"]
_BALANCING_SWEEPS = 8


class ChannelBelief(NamedTuple):
    mean: Complex[Array, "users antennas"]
    variance: Float[Array, "users antennas"]


def average_modes(
    total: Evidence, side: Evidence, gains: Float[Array, " users"], hedge: float
) -> tuple[ChannelBelief, Float[Array, "3 users antennas"]]:
    """The hedged belief, and how far its mean and variance are from the single reading's.

    The single reading is overconfident, and the mixture, which treats the two sources as
    independent, is too timid. `hedge` is the mixture's share.
    """
    single, mixture = _belief(total, gains), _mixture(_belief(side, gains), total - side)
    mean = hedge * (mixture.mean - single.mean)
    variance = hedge * (mixture.variance - single.variance)
    belief = ChannelBelief(single.mean + mean, single.variance + variance)
    return belief, jnp.stack([mean.real, mean.imag, variance])


def _belief(evidence: Evidence, gains: Float[Array, " users"]) -> ChannelBelief:
    variance = gains[:, None] / (1 + gains[:, None] * evidence[2])
    return ChannelBelief(lax.complex(evidence[0] * variance, evidence[1] * variance), variance)


def _mixture(side: ChannelBelief, blind: Evidence) -> ChannelBelief:
    # Axes below: the user, the blind component, the antenna.
    mean, variance = side.mean[:, None], side.variance[:, None]
    pull, precision = lax.complex(blind[0], blind[1]), jnp.maximum(blind[2], 0)
    shrink = 1 / (1 + precision * variance)
    # Each component's own term is subtracted exactly: it is huge for a strong link.
    spread = power(pull) * (variance - side.variance) / (1 + precision * side.variance)
    fit = jnp.sum((spread - precision * power(mean)) * shrink + jnp.log(shrink), axis=-1)
    turns = jnp.array([1, 1j, -1, -1j], pull.dtype)[:, None, None]
    alignment = 2 * (turns * jnp.sum(mean.conj() * pull * shrink, axis=-1)).real
    turn = jnp.sum(jax.nn.softmax(alignment, axis=0) * turns, axis=0)[..., None]
    weights = _balance(fit + jax.nn.logsumexp(alignment, axis=0))[..., None]

    blind_part = variance * shrink * pull
    means = mean * shrink + turn * blind_part
    average = jnp.sum(weights * means, axis=1)
    within = variance * shrink + jnp.maximum(1 - power(turn), 0) * power(blind_part)
    return ChannelBelief(average, jnp.sum(weights * (within + power(means - average[:, None])), 1))


def _balance(scores: Float[Array, "users components"]) -> Float[Array, "users components"]:
    """Sinkhorn's approximation to the marginals of a one-to-one assignment."""

    def sweep(_: int, scores: Array) -> Array:
        scores -= jax.nn.logsumexp(scores, axis=0, keepdims=True)
        return scores - jax.nn.logsumexp(scores, axis=1, keepdims=True)

    return jnp.exp(loops.fori_loop(0, _BALANCING_SWEEPS, sweep, scores))
