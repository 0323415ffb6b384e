"""Decode the payload in rounds, revealing nothing but the decisions."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.feedback.fit import LocalSamples, fit_channel, predict, summed_error
from pcmc.core.estimators.feedback.protocol import (
    Comparison,
    Pooling,
    Protocol,
    Sent,
    check_protocol,
    decode,
    signs,
)
from pcmc.core.model.signals import Modulation
from pcmc.core.model.switches import count_chains
from pcmc.core.numerics import loops
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.ranges import COUNT, GAIN, NON_NEGATIVE
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.receiver.likelihood import symbol_likelihoods

# The variance left in a decided symbol: in the second round, its fall in each later one, and the
# least. These and the next two were chosen on randomly drawn layouts.
_SYMBOL_VARIANCE, _DECAY, _LEAST_VARIANCE = 0.1, 0.3, 0.01
# A residual of more than this many variances is taken for a wrong decision.
_OUTLIER = 6.0
# The share of the symbol_variance that counts as noise when decisions serve as pilots.
_NOISE_SHARE = 0.1


@checked(gains=GAIN, noise_variance=NON_NEGATIVE, rounds=COUNT, bits=COUNT, rf_chains=COUNT)
def decision_feedback(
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
    """APs pool likelihood ratios, only the signs of the sum come out, and those serve as pilots.

    Each round decides D̂ = sign(Σ_m round(clip(LLR_m, ±8))): see docs/methods.md. The guarantee is
    not an ε (docs/privacy.md). `channel` is differentiable in the samples, gains and noise with the
    decisions held fixed; `symbols` has a zero derivative.

    Args:
        key: One random key, as from `jax.random.key(0)`. Only the rounding uses it.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, in the units of |y|².
        rounds: How many times the APs send (static).
        bits: For each ratio, from 1 to 16 (static); None sends floating point.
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
        >>> decoded = pcmc.decision_feedback(
        ...     jax.random.key(1), y, mask, pilots, gains=np.ones((3, 1)), noise_variance=0.01
        ... )
        >>> np.allclose(decoded.symbols, symbols)
        True
    """
    protocol = Protocol(rounds, bits, modulation, comparison)
    check_protocol(protocol, y, pilots)
    decoded, sent = decode(
        exchange_decisions,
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


@functools.partial(jax.jit, static_argnames="protocol")
def exchange_decisions(
    key: PRNGKeyArray,
    local: LocalSamples,
    pilots: Complex[Array, "users pilot_slots"],
    protocol: Protocol,
) -> tuple[Complex[Array, "users slots"], Float[Array, "antennas aps slots"], Sent]:
    """Pilots and decisions; each sample's noise beyond the receiver's; and all that was sent."""
    rounds, dtype, pooling = protocol.rounds, local.y.dtype, Pooling(key, local, pilots, protocol)
    is_pilot, power = pooling.is_pilot, local.gains.sum(0)[:, None]

    def one_round(
        state: tuple[Array, Array], step: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Sent]:
        (symbols, excess), (index, symbol_variance) = state, step
        noise = local.noise + jnp.where(
            is_pilot, 0, excess + _NOISE_SHARE * symbol_variance * power
        )
        weights = materialise(local.observed * (is_pilot | (index > 0)) / noise)
        fit = fit_channel(local.y, local.gains, symbols, weights, local.modes)
        spread = materialise(local.noise + fit.variance + symbol_variance * summed_error(fit.error))
        evidence = symbol_likelihoods(
            local.switches, fit.channel, fit.residual, spread, symbols, symbol_variance
        )
        pooled = pooling.pool(evidence, index)
        decided = pooling.decisions(pooled)
        missed = fit.residual - predict(fit.channel, decided - symbols)
        excess = jnp.maximum(missed[0] ** 2 + missed[1] ** 2 - _OUTLIER * spread, 0)
        return (decided, excess * local.observed * ~is_pilot), pooling.sent(pooled, signs(pooled))

    later = np.maximum(_SYMBOL_VARIANCE * _DECAY ** np.arange(rounds - 1), _LEAST_VARIANCE)
    schedule = (jnp.arange(rounds, dtype=dtype), jnp.asarray([1, *later], dtype))
    initial = (pooling.pilots, jnp.zeros_like(local.observed))
    (symbols, excess), sent = loops.scan(one_round, initial, schedule)
    return lax.complex(*symbols), excess, sent
