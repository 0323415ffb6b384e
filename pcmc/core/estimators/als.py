"""Private alternating least squares, after Chien and others (arXiv 2107.09802).

Each AP keeps its own factor, the channel. Only the shared one, the payload, is released.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.estimators.feedback.fit import Fit, LocalSamples, fit_channel, local_samples
from pcmc.core.model.switches import count_chains
from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.privacy.mechanism import noisy_symbols, unit_symbols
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
) -> Factors:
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
    local = samples_without_gains(
        y, mask, len(pilots), noise_variance, count_chains(mask, rf_chains)
    )
    return alternate(key, local, pilots, jnp.asarray(noise_std, local.y.dtype), rounds)[0]


def samples_without_gains(
    y: Array, mask: Array, users: int, noise_variance: Scalar, chains: int
) -> LocalSamples:
    """Each AP first takes all users to share its signal power equally."""
    y = jnp.where(mask, y, 0)
    unit = safe.magnitude(y, (1, 2))
    y = safe.rescale(y, 1 / unit)
    power = safe.divide(safe.power(y).sum((1, 2)), mask.sum((1, 2), dtype=unit.dtype))
    noise = safe.in_squared_units(noise_variance, unit.ravel())
    power = jnp.maximum(power - noise, _LEAST_SIGNAL * power)
    gains = jnp.repeat(power[:, None] / users, users, axis=1)
    local = local_samples(y, mask, gains, noise, chains)
    return local._replace(unit=local.unit * unit)


class _AlsState(NamedTuple):
    gains: Float[Array, "users aps"]
    # The sum of all releases so far.
    total: Float[Array, "2 users data"]


@functools.partial(jax.jit, static_argnames=("rounds", "bits"))
def alternate(
    key: PRNGKeyArray,
    local: LocalSamples,
    pilots: Complex[Array, "users pilot_slots"],
    noise_std: Float[Array, ""],
    rounds: int,
    bits: int | None = None,
) -> tuple[Factors, Complex[Array, "rounds aps users data"], Float[Array, "aps antennas users"]]:
    """The factors, the APs' noisy messages, and the channel's error variance."""
    (users, length), (_, aps, slots), dtype = pilots.shape, local.observed.shape, local.y.dtype
    planes = jnp.stack([pilots.real, pilots.imag]).astype(dtype)

    def factor_of(state: _AlsState, count: Array) -> tuple[Array, Array]:
        """The pilots and the shared factor; and the variance that is left in each of them."""
        symbols, variance = _shrunk(state.total, 2 * count * aps * noise_std**2)
        left = jnp.where(jnp.arange(slots) < length, 0, variance[:, None])
        return jnp.concatenate([planes, symbols], axis=2), left

    def one_round(state: _AlsState, index: Array) -> tuple[_AlsState, Array]:
        gains, fit = fit_at_aps(local, state.gains, *factor_of(state, index.astype(dtype)))
        symbols = unit_symbols(symbols_at_aps(local, fit)[..., length:])
        sent = noisy_symbols(jax.random.fold_in(key, index), symbols, noise_std, bits)
        return _AlsState(gains, state.total + sent.sum(0)), lax.complex(sent[:, 0], sent[:, 1])

    initial = _AlsState(local.gains, jnp.zeros((2, users, slots - length), dtype))
    state, sent = loops.scan(one_round, initial, jnp.arange(rounds))
    known, left = factor_of(state, jnp.asarray(rounds, dtype))
    fit = fit_at_aps(local, state.gains, known, left)[1]
    channel = safe.rescale(lax.complex(*fit.channel).T, local.unit)
    return Factors(channel, lax.complex(*known[..., length:])), sent, fit.error.T * local.unit**2


def fit_at_aps(
    local: LocalSamples,
    gains: Float[Array, "users aps"],
    known: Float[Array, "2 users slots"],
    left: Float[Array, "users slots"],
) -> tuple[Float[Array, "users aps"], Fit]:
    """Ridge regression at each AP, which learns each link's gain from its own estimate."""

    def fit_with(gains: Array) -> Fit:
        return fit_channel(local.y, gains, known, local.observed / (local.noise + gains.T @ left))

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


def symbols_at_aps(local: LocalSamples, fit: Fit) -> Float[Array, "aps 2 users slots"]:
    """Each AP's LMMSE estimate of the symbols, with its channel's error counted as noise."""
    noise = jnp.broadcast_to(local.noise + fit.error.sum(0)[..., None], local.observed.shape)
    unknown = jnp.zeros((2, len(local.gains), noise.shape[-1]), noise.dtype)
    matched, precision = symbol_likelihoods(
        local.switches, fit.channel, local.y, noise, unknown, 1.0
    )
    return jnp.moveaxis(matched / (1 + precision), 2, 0)


def _shrunk(
    total: Float[Array, "2 users data"], noise: Float[Array, ""]
) -> tuple[Float[Array, "2 users data"], Float[Array, " users"]]:
    """The best linear guess at unit-power symbols, and its error. `noise` is that of one entry."""
    power = jnp.sum(total**2, axis=0).mean(1)
    share = _MOST_TRUST * jnp.maximum(safe.divide(power - noise, power), 0)
    return total * safe.root(safe.divide(share, power))[:, None], 1 - share
