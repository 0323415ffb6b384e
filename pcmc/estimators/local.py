"""Semi-blind estimation by each AP on its own. Nothing is sent."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.estimators.ambiguity import ChannelBelief
from pcmc.estimators.belief_propagation import Effort, Samples, SymbolPrior, infer
from pcmc.estimators.lmmse import to_local_units
from pcmc.model.signals import Modulation, amplitudes
from pcmc.model.switches import chain_selectors, count_chains
from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked, require_count, require_non_negative

_EFFORT = Effort(iterations=10, hedge=0.5)
_WARM_START = 0.7


@checked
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
    """Ĥ from each AP's own pilots, data samples and β.

    `rf_chains`, the most antennas that any slot observes, only saves work.
    """
    samples, unit = gather_samples(y, mask, pilots, gains, noise_variance, rf_chains)
    prior = uniform_prior(samples, modulation)
    belief, _ = infer_at_aps(samples, pilots, prior, prior_belief(samples), _EFFORT, modulation)
    return safe.rescale(belief.mean.swapaxes(1, 2), unit)


def gather_samples(
    y: Array, mask: Array, pilots: Array, gains: Array, noise_variance: Scalar, chains: int | None
) -> tuple[Samples, Float[Array, "aps 1 1"]]:
    """Every AP's samples by RF chain and in its own units, and those units."""
    aps, antennas, slots = y.shape
    chains = count_chains(mask, chains)
    require_count("pilots.shape[1]", pilots.shape[1], most=slots - 1)
    require_non_negative(noise_variance=noise_variance)
    y, gains, noise, unit = to_local_units(y, gains, noise_variance)
    selectors = chain_selectors(mask, chains).transpose(1, 2, 0, 3)
    taken = jnp.sum(jnp.where(selectors, y[:, :, None], 0), axis=1)
    switches = selectors.reshape(aps, antennas, -1).astype(noise.dtype)
    return Samples(jnp.stack([taken.real, taken.imag], axis=1), switches, gains, noise), unit


def uniform_prior(samples: Samples, modulation: Modulation) -> SymbolPrior:
    shape = (len(amplitudes(modulation)), 2, samples.gains.shape[1], samples.y.shape[-1])
    return jnp.zeros(shape, samples.y.dtype)


def prior_belief(samples: Samples) -> ChannelBelief:
    variance = jnp.repeat(samples.gains[..., None], samples.switches.shape[1], axis=-1)
    return ChannelBelief(jnp.zeros_like(variance) * 1j, variance)


@functools.partial(jax.jit, static_argnames=("effort", "modulation"))
def infer_at_aps(
    samples: Samples,
    pilots: Complex[Array, "users pilot_slots"],
    prior: SymbolPrior,
    previous: ChannelBelief,
    effort: Effort,
    modulation: Modulation,
) -> tuple[ChannelBelief, Complex[Array, "aps users data"]]:
    """Every AP on its own: only `pilots` and `prior` are shared."""
    pilot_planes = jnp.stack([pilots.real, pilots.imag]).astype(samples.y.dtype)

    @jax.checkpoint
    def at_one_ap(
        samples: Samples, previous: ChannelBelief
    ) -> tuple[ChannelBelief, tuple[Array, Array]]:
        mean, variance = previous
        # A floor on the variance keeps a zero gain from becoming infinite evidence.
        precision = 1 / (variance + samples.noise * 1e-6)
        learned = jnp.maximum(precision - 1 / (samples.gains[:, None] + samples.noise * 1e-6), 0)
        start = _WARM_START * jnp.stack([mean.real * precision, mean.imag * precision, learned])
        return infer(samples, pilot_planes, prior, start, effort, modulation)

    belief, votes = jax.vmap(at_one_ap)(samples, previous)
    return belief, jax.lax.complex(*votes)
