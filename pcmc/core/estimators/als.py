"""Private alternating least squares, after Chien and others (arXiv 2107.09802).

Each AP keeps its own factor, the channel. Only the shared one, the payload, is released.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.feedback.fit import Fit, LocalSamples, fit_channel, local_samples
from pcmc.core.estimators.interface import Estimate, Messages, Observation
from pcmc.core.estimators.protocol.exchange import Schedule, Steps, exchange
from pcmc.core.model.switches import count_chains
from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.receiver.likelihood import symbol_likelihoods

# These were chosen on randomly drawn layouts. The steps in which an AP learns its ridges, each
# round; the least share of its received power that it takes for signal; and the largest share of a
# user's released power that is taken for that user's symbols.
_RIDGE_STEPS, _LEAST_SIGNAL, _MOST_TRUST = 3, 0.03, 0.97


class Factors(NamedTuple):
    channel: Complex[Array, "aps antennas users"]
    symbols: Complex[Array, "users data"]


@checked(noise_variance=NON_NEGATIVE, noise_std=NON_NEGATIVE, rounds=COUNT, rf_chains=COUNT)
def private_als(
    key: PRNGKeyArray,
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    noise_variance: Scalar,
    noise_std: Scalar,
    rounds: int = 3,
    rf_chains: int | None = None,
    return_messages: bool = False,
) -> Any:
    """Y ≈ H·[P, D] by alternating least squares, with D found from noisy sums over the APs.

    Each AP sends its LMMSE symbols at norm 1, so a round's sensitivity is 2. It needs neither the
    gains nor the constellation, and is differentiable.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        noise_variance: The receiver noise of one sample, in the units of |y|².
        noise_std: The deviation that each AP adds to each real number, without units.
        rounds: How many times the APs send (static).
        rf_chains: The most antennas that any slot observes (static); it only saves work.
        return_messages: True returns `(result, Messages)`. The uplink has the form "symbols".

    Returns:
        `channel`, (aps, antennas, users), in the units of y; and soft `symbols`, (users, data),
        from the releases alone.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> found = pcmc.private_als(
        ...     jax.random.key(1), y, mask, pilots, noise_variance=0.01, noise_std=0.01
        ... )
        >>> float(pcmc.symbol_error_rate(found.symbols, symbols))
        0.0
    """
    require_count("rounds", rounds)
    require_count("pilots.shape[1]", pilots.shape[1], most=y.shape[2] - 1)
    # A float keeps its range this way: a power in physical units can underflow float32.
    amplitude = (
        noise_variance**0.5 if isinstance(noise_variance, float) else safe.root(noise_variance)
    )
    unused: Any = None
    observation = Observation(
        y, mask, pilots, unused, None, unused, unused, unused, count_chains(mask, rf_chains), "qpsk"
    )
    estimate, messages, _ = alternate(key, observation, amplitude, noise_std, rounds)
    factors = Factors(estimate.channel, estimate.private_symbols)
    return (factors, messages) if return_messages else factors


def samples_without_gains(
    y: Array, mask: Array, users: int, noise_amplitude: Scalar, chains: int
) -> LocalSamples:
    """Each AP first takes all users to share its signal power equally."""
    y = jnp.where(mask, y, 0)
    unit = safe.magnitude(y, (1, 2))
    y = safe.rescale(y, 1 / unit)
    power = safe.divide(safe.power(y).sum((1, 2)), mask.sum((1, 2), dtype=unit.dtype))
    noise = (noise_amplitude / unit.ravel()).astype(unit.dtype) ** 2
    power = jnp.maximum(power - noise, _LEAST_SIGNAL * power)
    gains = jnp.repeat(power[:, None] / users, users, axis=1)
    local = local_samples(y, mask, gains, noise, chains)
    return local._replace(unit=local.unit * unit)


class _AlsState(NamedTuple):
    local: LocalSamples
    # The sum of all releases so far, and their number.
    total: Float[Array, "2 users data"]
    releases: Float[Array, ""]
    # What each AP has made of those.
    gains: Float[Array, "users aps"]
    channel: Float[Array, "2 users antennas aps"]
    error: Float[Array, "users antennas aps"]


@functools.partial(jax.jit, static_argnames=("rounds", "bits"))
def alternate(
    key: PRNGKeyArray,
    observation: Observation,
    noise_amplitude: Scalar,
    noise_std: Scalar,
    rounds: int,
    bits: int | None = None,
) -> tuple[Estimate, Messages, Float[Array, "aps antennas users"]]:
    """The estimate, the messages, and the channel's error variance."""
    dtype = observation.y.real.dtype
    deviation = jnp.asarray(noise_std, dtype)
    # The steps take all APs at once, which is twice as fast as `vmap` over them.
    steps = als_steps(observation, noise_amplitude, deviation)
    schedule = Schedule.of(rounds, 1, None, dtype)
    estimate, messages, state = exchange(key, observation, steps, schedule, deviation, bits)
    return estimate, messages, state.error.T * state.local.unit**2


def als_steps(network: Observation, noise_amplitude: Scalar, deviation: Array) -> Steps:
    """The protocol, for one AP or many. Of the `network` it reads only the sizes and the pilots."""
    (aps, _, slots), (users, length), dtype = network.y.shape, network.pilots.shape, deviation.dtype
    pilots = jnp.stack([network.pilots.real, network.pilots.imag]).astype(dtype)

    def shared_factor(total: Array, releases: Array) -> tuple[Array, Array]:
        return _shrunk(total, 2 * releases * aps * deviation**2)

    def fitted(local: LocalSamples, gains: Array, total: Array, releases: Array) -> _AlsState:
        symbols, variance = shared_factor(total, releases)
        left = jnp.where(jnp.arange(slots) < length, 0, variance[:, None])
        gains, fit = fit_at_aps(local, gains, jnp.concatenate([pilots, symbols], axis=2), left)
        return _AlsState(local, total, releases, gains, fit.channel, fit.error)

    def start(own: Observation) -> _AlsState:
        local = samples_without_gains(own.y, own.mask, users, noise_amplitude, own.rf_chains)
        nothing = jnp.zeros((2, users, slots - length), dtype)
        return fitted(local, local.gains, nothing, jnp.zeros((), dtype))

    def send(state: _AlsState) -> Complex[Array, "aps users data"]:
        symbols = symbols_at_aps(state.local, state.channel, state.error)[..., length:]
        # With an entry of 1 or more, every message is cut to a norm of exactly 1.
        symbols *= 2 / safe.magnitude(symbols, (1, 2, 3))
        return lax.complex(symbols[:, 0], symbols[:, 1])

    def receive(state: _AlsState, release: Complex[Array, "users data"]) -> _AlsState:
        total = state.total + jnp.stack([release.real, release.imag]).reshape(state.total.shape)
        return fitted(state.local, state.gains, total, state.releases + 1)

    def finish(state: _AlsState) -> Estimate:
        channel = safe.rescale(lax.complex(*state.channel).T, state.local.unit)
        symbols, _ = shared_factor(state.total, state.releases)
        return Estimate(channel, private_symbols=lax.complex(*symbols))

    return Steps(start, send, receive, finish)


def fit_at_aps(
    local: LocalSamples,
    gains: Float[Array, "users aps"],
    known: Float[Array, "2 users slots"],
    left: Float[Array, "users slots"],
) -> tuple[Float[Array, "users aps"], Fit]:
    """Ridge regression at each AP, which learns each link's gain from its own estimate."""

    def fit_with(gains: Array) -> Fit:
        # XLA's GPU compiler fails on this short matrix product if only `gains` has a batch axis.
        unexplained = by_platform(
            gains.T, left, cpu=jnp.matmul, default=lambda a, b: jnp.sum(a[..., None] * b, axis=1)
        )
        return fit_channel(local.y, gains, known, local.observed / (local.noise + unexplained))

    def learn(gains: Array, _: None) -> tuple[Array, None]:
        fit = fit_with(gains)
        energy, error = jnp.sum(fit.channel**2, axis=0).mean(1), fit.error.mean(1)
        # Halfway between expectation-maximisation, which is slow, and MacKay's rule, which
        # collapses on few samples.
        learned = safe.divide(2 * energy + error, 2 - safe.divide(error, gains))
        # All slots measure the gains' sum, far better than the fit does.
        return learned * safe.divide(local.gains.sum(0), learned.sum(0)), None

    gains = loops.scan(learn, gains, length=_RIDGE_STEPS)[0]
    return gains, fit_with(gains)


def symbols_at_aps(
    local: LocalSamples, channel: Array, error: Array
) -> Float[Array, "aps 2 users slots"]:
    """Each AP's LMMSE estimate of the symbols, with its channel's error counted as noise."""
    noise = jnp.broadcast_to(local.noise + error.sum(0)[..., None], local.observed.shape)
    unknown = jnp.zeros((2, len(local.gains), noise.shape[-1]), noise.dtype)
    matched, precision = symbol_likelihoods(local.switches, channel, local.y, noise, unknown, 1.0)
    return jnp.moveaxis(matched / (1 + precision), 2, 0)


def _shrunk(
    total: Float[Array, "2 users data"], noise: Float[Array, ""]
) -> tuple[Float[Array, "2 users data"], Float[Array, " users"]]:
    """The best linear guess at unit-power symbols, and its error. `noise` is that of one entry."""
    power = jnp.sum(total**2, axis=0).mean(1)
    share = _MOST_TRUST * jnp.maximum(safe.divide(power - noise, power), 0)
    return total * safe.root(safe.divide(share, power))[:, None], 1 - share
