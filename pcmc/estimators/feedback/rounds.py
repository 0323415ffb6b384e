"""Decode the payload in rounds, revealing nothing but the decisions."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.estimators.feedback.fit import Local, fit_channel, gather_locally, predict
from pcmc.estimators.linear import lmmse_from_known
from pcmc.model.signals import Modulation, amplitudes
from pcmc.model.switches import count_chains
from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked, require_count
from pcmc.numerics.draws import uniform
from pcmc.numerics.fusion import materialise
from pcmc.numerics.rounding import MOST_BITS
from pcmc.receiver.likelihood import Ratios, decisions_from, likelihood_ratios, weigh_symbols

# The variance left in a decided symbol: in the second round, its fall in each later one, and the
# least. These and the next two were chosen on randomly drawn layouts.
_DOUBT, _FALL, _LEAST_DOUBT = 0.1, 0.3, 0.01
# A residual of more than this many variances is taken for a wrong decision.
_OUTLIER = 6.0
# The share of the doubt that counts as noise when decisions serve as pilots.
_CAUTION = 0.1


class Decoded(NamedTuple):
    channel: Complex[Array, "aps antennas users"]
    symbols: Complex[Array, "users data"]


@checked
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
) -> Decoded:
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
        modulation: "qpsk" or "16qam".
        correlation: Complex, (aps, users, antennas, antennas), each of trace N_a; default: I.

    Returns:
        `channel`, (aps, antennas, users), in the units of y; and the decided `symbols`,
        (users, data).

    Example:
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
    require_count("rounds", rounds)
    require_count("pilots.shape[1]", pilots.shape[1], most=y.shape[2] - 1)
    if bits is not None:
        require_count("bits", bits, most=MOST_BITS)
    known = (pilots, gains, noise_variance, correlation)
    return decode(key, y, mask, *known, rounds, bits, count_chains(mask, rf_chains), modulation)[0]


def decode(
    key: PRNGKeyArray,
    y: Array,
    mask: Array,
    pilots: Array,
    gains: Array,
    noise_variance: Scalar,
    correlation: Array | None,
    rounds: int,
    bits: int | None,
    chains: int,
    modulation: Modulation,
) -> tuple[Decoded, Float[Array, "rounds edges 2 users aps data"]]:
    """The result, and the ratios that the APs sent."""
    local, length = gather_locally(y, mask, gains, noise_variance, chains), pilots.shape[1]
    symbols, excess, sent = _exchange(key, local, pilots, rounds, bits, modulation)
    # The mean bounds the range of an antenna's weights, which keeps its solve accurate.
    noise = jnp.maximum(
        safe.in_squared_units(noise_variance, local.unit[:, 0]), jnp.finfo(y.dtype).eps ** 2
    )
    weights = noise / (noise + excess + 1e-4 * excess.mean(2, keepdims=True))
    channel = lmmse_from_known(
        y, mask, symbols, gains, noise_variance, correlation, chains, weights.swapaxes(0, 1)
    )
    return Decoded(channel, symbols[:, length:]), sent[..., length:]


@functools.partial(jax.jit, static_argnames=("rounds", "bits", "modulation"))
def _exchange(
    key: PRNGKeyArray,
    local: Local,
    pilots: Complex[Array, "users pilot_slots"],
    rounds: int,
    bits: int | None,
    modulation: Modulation,
) -> tuple[Complex[Array, "users slots"], Float[Array, "antennas aps slots"], Array]:
    """Pilots and decisions; each sample's noise beyond the receiver's; and all that was sent."""
    (users, length), (_, aps, slots), dtype = pilots.shape, local.observed.shape, local.y.dtype
    is_pilot = jnp.arange(slots) < length
    padded = jnp.pad(jnp.stack([pilots.real, pilots.imag]), ((0, 0), (0, 0), (0, slots - length)))
    padded, power = padded.astype(dtype), local.gains.sum(0)[:, None]
    shape = (len(amplitudes(modulation)) - 1, 2, users, aps, slots)
    dither = None if bits is None else uniform(key, shape, dtype)

    def one_round(
        state: tuple[Array, Array], step: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Ratios]:
        (symbols, excess), (index, doubt) = state, step
        noise = local.noise + jnp.where(is_pilot, 0, excess + _CAUTION * doubt * power)
        weights = materialise(local.observed * (is_pilot | (index > 0)) / noise)
        fit = fit_channel(local.y, local.gains, symbols, weights)
        spread = materialise(local.noise + fit.variance + doubt * fit.error.sum(0)[..., None])
        evidence = weigh_symbols(local.switches, fit.channel, fit.residual, spread, symbols, doubt)
        # Turned by the golden ratio, one draw rounds differently in every round.
        turned = None if dither is None else dither + index * (5**0.5 - 1) / 2
        turned = None if turned is None else turned - jnp.floor(turned)
        ratios, step_size = likelihood_ratios(evidence, modulation, bits, turned)
        ratios = materialise(ratios)

        decided = jnp.where(is_pilot, padded, decisions_from(ratios.sum(3), modulation))

        missed = fit.residual - predict(fit.channel, decided - symbols)
        excess = jnp.maximum(missed[0] ** 2 + missed[1] ** 2 - _OUTLIER * spread, 0)
        return (decided, excess * local.observed * ~is_pilot), ratios * step_size

    later = np.maximum(_DOUBT * _FALL ** np.arange(rounds - 1), _LEAST_DOUBT)
    schedule = (jnp.arange(rounds, dtype=dtype), jnp.asarray([1, *later], dtype))
    initial = (padded, jnp.zeros_like(local.observed))
    (symbols, excess), sent = lax.scan(one_round, initial, schedule)
    return lax.complex(*symbols), excess, sent
