"""Decode the payload by expectation propagation, from sums over the APs alone."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.feedback.fit import LocalSamples, fit_channel, predict
from pcmc.core.estimators.feedback.protocol import (
    Comparison,
    Pooling,
    Protocol,
    Sent,
    check_protocol,
    decode,
    signs,
)
from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.model.switches import count_chains
from pcmc.core.numerics import loops
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.ranges import COUNT, GAIN, NON_NEGATIVE
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.receiver.likelihood import SymbolLikelihood, ratio_limit, symbol_likelihoods

# These were chosen on randomly drawn layouts. The first rounds have little to unlearn; in later
# ones a new message gets this weight beside the old one.
_UNDAMPED_ROUNDS, _DAMPING = 4, 0.7
# Where an AP cannot divide its own message out, it takes the posterior's variance times this.
_CAUTION = 2.0
# A residual of more than this many variances is taken for a wrong symbol.
_OUTLIER = 8.0
# The ratio that a clipped one stands for: the symbol then counts as known.
_CERTAIN = 40.0


@checked(gains=GAIN, noise_variance=NON_NEGATIVE, rounds=COUNT, bits=COUNT, rf_chains=COUNT)
def soft_feedback(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    rounds: int = 4,
    bits: int | None = None,
    rf_chains: int | None = None,
    modulation: Modulation = "qpsk",
    correlation: Complex[Array, "aps users antennas antennas"] | None = None,
    comparison: Comparison = "box",
    return_messages: bool = False,
) -> Any:
    """Expectation propagation from sums alone: `decision_feedback` with a soft broadcast.

    In all rounds but the last, the APs are told the summed ratios, clipped to ±8. That tells them
    more than decisions would (docs/privacy.md). `channel` is differentiable with the last decisions
    held fixed; `symbols` has a zero derivative.

    Args:
        key: One random key, as from `jax.random.key(0)`. Only the rounding uses it.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, in the units of |y|².
        rounds: How many times the APs send (static).
        bits: For each ratio, up and down, from 1 to 16 (static); None is floating point.
        rf_chains: The most antennas that any slot observes (static); it only saves work.
        modulation: "qpsk", "16qam", "64qam" or "256qam".
        correlation: Complex, (aps, users, antennas, antennas), each of trace N_a; default: I.
        comparison: What finds the signs: a trusted "box", or "two_servers", which needs `bits`.
        return_messages: True returns `(result, Messages)`. The uplink has the form "per_user".

    Returns:
        `channel`, (aps, antennas, users), in the units of y; and the decided `symbols`,
        (users, data).

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> decoded = pcmc.soft_feedback(
        ...     jax.random.key(1), y, mask, pilots, gains=np.ones((3, 1)), noise_variance=0.01
        ... )
        >>> np.allclose(decoded.symbols, symbols)
        True
    """
    protocol = Protocol(rounds, bits, modulation, comparison)
    check_protocol(protocol, y, pilots)
    decoded, sent = decode(
        exchange_soft_symbols,
        key,
        y,
        mask,
        pilots,
        gains=gains,
        noise_variance=noise_variance,
        correlation=correlation,
        chains=count_chains(mask, rf_chains),
        protocol=protocol,
    )
    return (decoded, sent.as_messages()) if return_messages else decoded


class _SoftState(NamedTuple):
    # What all APs know of each symbol.
    mean: Float[Array, "2 users slots"]
    variance: Float[Array, "users slots"]
    # Each AP's own last message.
    message: SymbolLikelihood
    excess: Float[Array, "antennas aps slots"]


@functools.partial(jax.jit, static_argnames="protocol")
def exchange_soft_symbols(
    key: PRNGKeyArray,
    local: LocalSamples,
    pilots: Complex[Array, "users pilot_slots"],
    protocol: Protocol,
) -> tuple[Complex[Array, "users slots"], Float[Array, "antennas aps slots"], Sent]:
    """Pilots and decisions; each sample's noise beyond the receiver's; and all that was sent."""
    pooling, dtype = Pooling(key, local, pilots, protocol), local.y.dtype
    is_pilot, (users, aps) = pooling.is_pilot, local.gains.shape

    def one_round(state: _SoftState, index: Array) -> tuple[_SoftState, Sent]:
        noise = local.noise + local.gains.T @ state.variance + state.excess
        weights = materialise(local.observed * (is_pilot | (index > 0)) / noise)
        fit = fit_channel(local.y, local.gains, state.mean, weights)
        shift, variance = materialise(_without_own_message(state))
        unknown = sum(fit.error[k][..., None] * variance[k] for k in range(users))
        spread = materialise(local.noise + fit.variance + unknown)
        new = symbol_likelihoods(
            local.switches, fit.channel, fit.residual, spread, state.mean, variance, shift
        )
        weight = jnp.where(index < _UNDAMPED_ROUNDS, 1, _DAMPING).astype(dtype)
        # An AP whose arithmetic broke down starts afresh.
        old = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), state.message)
        message = materialise(jax.tree.map(lambda x, y: weight * x + (1 - weight) * y, new, old))

        pooled, is_last = pooling.pool(message, index), index == protocol.rounds - 1
        clipped = _clipped(pooled.total, protocol.bits)
        mean, variance = _posterior(clipped, protocol)
        is_decided = is_pilot | is_last
        mean = jnp.where(is_decided, pooling.decisions(pooled), mean)
        variance = jnp.where(is_decided, 0, variance)

        missed = fit.residual - predict(fit.channel, mean - state.mean)
        expected = spread + local.gains.T @ variance
        excess = jnp.maximum(missed[0] ** 2 + missed[1] ** 2 - _OUTLIER * expected, 0)
        # Two servers cannot clip a sum that neither knows, so each AP gets all of it.
        early = clipped if pooled.servers is None else pooled.total
        sent = pooling.sent(pooled, jnp.where(is_last, signs(pooled), early))
        return _SoftState(mean, variance, message, excess * local.observed * ~is_pilot), sent

    silent = jnp.zeros((users, aps, len(is_pilot)), dtype)
    initial = _SoftState(
        mean=pooling.pilots,
        variance=jnp.broadcast_to(~is_pilot, (users, len(is_pilot))).astype(dtype),
        message=SymbolLikelihood(jnp.stack([silent, silent]), silent),
        excess=jnp.zeros_like(local.observed),
    )
    final, sent = loops.scan(one_round, initial, jnp.arange(protocol.rounds, dtype=dtype))
    return lax.complex(*final.mean), final.excess, sent


def _without_own_message(
    state: _SoftState,
) -> tuple[Float[Array, "2 users aps slots"], Float[Array, "users aps slots"]]:
    """Each AP's prior: its mean less the posterior's, and its variance."""
    (matched, precision), variance = state.message, state.variance[:, None]
    # The prior's precision, times the posterior's variance. It must be that of a symbol or more.
    rest = 1 - variance * precision
    is_proper = rest >= variance
    own = variance / jnp.where(is_proper & (rest > 0), rest, 1)
    shift = jnp.where(is_proper, own * (state.mean[:, :, None] * precision - matched), 0)
    return shift, jnp.where(is_proper, own, jnp.minimum(_CAUTION * variance, 1))


def _clipped(total: Array, bits: int | None) -> Array:
    """The broadcast. A sum of rounded ratios lies on their own levels, and needs no rounding."""
    limit = ratio_limit(bits)
    if bits == 1:
        return jnp.where(total > 0, limit, -limit).astype(total.dtype)
    return jnp.clip(total, -limit, limit)


def _posterior(
    ratios: Float[Array, "edges 2 users slots"], protocol: Protocol
) -> tuple[Float[Array, "2 users slots"], Float[Array, "users slots"]]:
    """Each symbol's mean and variance."""
    levels = jnp.asarray(amplitudes(protocol.modulation), ratios.dtype)[:, None, None, None]
    is_clipped = abs(ratios) > 0.999 * ratio_limit(protocol.bits)
    ratios = jnp.where(is_clipped, _CERTAIN * jnp.sign(ratios), ratios)
    chances = jax.nn.softmax(jnp.cumsum(jnp.pad(ratios, ((1, 0), (0, 0), (0, 0), (0, 0))), 0), 0)
    mean = jnp.sum(chances * levels, axis=0)
    return mean, jnp.sum(chances * (levels - mean) ** 2, axis=(0, 1))
