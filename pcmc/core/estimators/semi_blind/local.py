"""Semi-blind estimation by each AP on its own. Nothing is sent."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.feedback.fit import fit_channel
from pcmc.core.estimators.linear import to_local_units
from pcmc.core.estimators.semi_blind.ambiguity import ChannelBelief
from pcmc.core.estimators.semi_blind.belief_propagation import (
    ApSamples,
    IterationSettings,
    Memory,
    SymbolPrior,
    infer,
)
from pcmc.core.model.signals import Modulation, amplitudes
from pcmc.core.model.switches import chain_selectors, count_chains
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.ranges import COUNT, GAIN, NON_NEGATIVE
from pcmc.core.numerics.xla_barriers import map_in_cache
from pcmc.core.receiver.likelihood import noise_floor

_ITERATIONS = IterationSettings(iterations=10, hedge=0.5)
_PIECE_SLOTS = 100
# An iteration has about twenty arrays of this many numbers, which then stay in a CPU's cache.
_EDGES_AT_ONCE = 25_000


@checked(gains=GAIN, noise_variance=NON_NEGATIVE, rf_chains=COUNT)
def local_channel(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    rf_chains: int | None = None,
    modulation: Modulation = "qpsk",
) -> Complex[Array, "aps antennas users"]:
    """Each AP's estimate from its own pilots and data samples; nothing is sent.

    It approximates Ĥ_m = E[H_m | Y_m] by Gaussian belief propagation: see docs/methods.md.

    Args:
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, in the units of |y|².
        rf_chains: The most antennas that any slot observes (static); it only saves work.
        modulation: "qpsk", "16qam", "64qam" or "256qam".

    Returns:
        Ĥ, (aps, antennas, users), in the units of y.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> h = pcmc.local_channel(y, mask, pilots, gains=np.ones((3, 1)), noise_variance=0.01)
        >>> bool(pcmc.nmse(h, channel) < 0.005)
        True
    """
    samples, unit = gather_samples(y, mask, pilots, gains, noise_variance, rf_chains)
    pieces = _cut_payload(samples, pilots.shape[1])
    prior = uniform_prior(pieces, modulation)
    belief = infer_at_aps(pieces, pilots, prior, prior_belief(pieces), _ITERATIONS, modulation)[0]
    average = belief.mean.reshape(len(y), -1, *belief.mean.shape[1:]).mean(1)
    return safe.rescale(average.swapaxes(1, 2), unit)


def _cut_payload(samples: ApSamples, pilot_slots: int) -> ApSamples:
    """Each AP's block as pieces that share the pilots, stacked along the AP axis.

    On a long payload the iteration leaps to a reading before the pilots can guide it. Pieces
    leap independently, so their average gets better with length, not worse.
    """
    aps, _, chains, slots = samples.y.shape
    count = max(1, round((slots - pilot_slots) / _PIECE_SLOTS))
    length = -(-(slots - pilot_slots) // count)
    data = pilot_slots + np.arange(count * length).reshape(count, length)
    columns = np.hstack([np.tile(np.arange(pilot_slots), (count, 1)), data])

    def cut(x: Array) -> Array:
        taken = jnp.take(x, columns, axis=-1, mode="fill", fill_value=0)
        return jnp.moveaxis(taken, -2, 1).reshape(aps * count, *x.shape[1:-1], -1)

    switches = cut(samples.switches.reshape(aps, -1, chains, slots))
    return ApSamples(
        cut(samples.y),
        switches.reshape(*switches.shape[:2], -1),
        *(jnp.repeat(x, count, axis=0) for x in (samples.gains, samples.noise)),
    )


def gather_samples(
    y: Array, mask: Array, pilots: Array, gains: Array, noise_variance: Scalar, chains: int | None
) -> tuple[ApSamples, Float[Array, "aps 1 1"]]:
    """Every AP's samples by RF chain and in its own units, and those units."""
    aps, antennas, slots = y.shape
    chains = count_chains(mask, chains)
    require_count("pilots.shape[1]", pilots.shape[1], most=slots - 1)
    y, gains, noise, unit = to_local_units(y, gains, noise_variance, jnp.finfo(y.dtype).eps / 16)
    selectors = chain_selectors(mask, chains).transpose(1, 2, 0, 3)
    taken = jnp.sum(jnp.where(selectors, y[:, :, None], 0), axis=1)
    switches = selectors.reshape(aps, antennas, -1).astype(noise.dtype)
    return ApSamples(jnp.stack([taken.real, taken.imag], axis=1), switches, gains, noise), unit


def uniform_prior(samples: ApSamples, modulation: Modulation) -> SymbolPrior:
    shape = (len(amplitudes(modulation)), 2, samples.gains.shape[1], samples.y.shape[-1])
    return jnp.zeros(shape, samples.y.dtype)


def prior_belief(samples: ApSamples) -> ChannelBelief:
    variance = jnp.repeat(samples.gains[..., None], samples.switches.shape[1], axis=-1)
    return ChannelBelief(jnp.zeros_like(variance) * 1j, variance)


@functools.partial(jax.jit, static_argnames=("settings", "modulation"))
def infer_at_aps(
    samples: ApSamples,
    pilots: Complex[Array, "users pilot_slots"],
    prior: SymbolPrior,
    previous: ChannelBelief,
    settings: IterationSettings,
    modulation: Modulation,
    memory: Memory | None = None,
) -> tuple[ChannelBelief, Complex[Array, "aps users data"], Memory]:
    """Every AP on its own: only `pilots` and `prior` are shared."""
    pilot_planes = jnp.stack([pilots.real, pilots.imag]).astype(samples.y.dtype)

    @jax.checkpoint
    def at_one_ap(
        samples: ApSamples, previous: ChannelBelief, memory: Memory | None
    ) -> tuple[ChannelBelief, tuple[Array, Array], Memory]:
        mean, variance = previous
        # A floor on the variance keeps a zero gain from becoming infinite evidence.
        precision = 1 / (variance + samples.noise * 1e-6)
        learned = jnp.maximum(precision - 1 / (samples.gains[:, None] + samples.noise * 1e-6), 0)
        start = settings.warm_start * jnp.stack(
            [mean.real * precision, mean.imag * precision, learned]
        )
        return infer(samples, pilot_planes, prior, start, settings, modulation, memory)

    edges = samples.gains.shape[1] * samples.y[0, 0].size
    belief, votes, remembered = map_in_cache(
        at_one_ap, samples, previous, memory, at_once=_EDGES_AT_ONCE // edges
    )
    return belief, jax.lax.complex(*votes), remembered


def pilot_belief(samples: ApSamples, pilots: Complex[Array, "users pilot_slots"]) -> ChannelBelief:
    """The LMMSE estimate from the pilots, which saves the first iterations."""
    (aps, _, chains, slots), length = samples.y.shape, pilots.shape[1]
    switches = samples.switches.reshape(aps, -1, chains, slots)[..., :length]
    y = jnp.sum(switches[:, None] * samples.y[:, :, None, :, :length], axis=3).transpose(1, 2, 0, 3)
    noise = jnp.maximum(samples.noise, noise_floor(y.dtype))[:, None]
    known = jnp.stack([pilots.real, pilots.imag]).astype(y.dtype)
    fit = fit_channel(y, samples.gains.T, known, switches.sum(2).swapaxes(0, 1) / noise)
    return ChannelBelief(
        *(x.transpose(2, 0, 1) for x in (jax.lax.complex(*fit.channel), fit.error))
    )
