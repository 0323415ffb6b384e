"""One block through its stages, reduced to an equivalent system with switches and unit noise."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.model.fading import gaussian_fading
from pcmc.core.model.grid import Grid
from pcmc.core.model.network import Network
from pcmc.core.model.realization import draw_realization
from pcmc.core.model.signals import Modulation, draw_symbols
from pcmc.core.model.stages import (
    Fading,
    Samples,
    Stage,
    Stages,
    fading_faults,
    front_end_faults,
    power_faults,
)
from pcmc.core.model.switches import switches
from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import complex_normal
from pcmc.core.numerics.planes import product
from pcmc.core.numerics.split import Split


class Propagated(NamedTuple):
    """The users' signals as they reach the antennas. A last axis of slots is by position."""

    # With the gains at the users' powers, and the correlation that the APs are told.
    network: Network
    channel: Complex[Array, "aps antennas users *slots"]
    # The same at full power; None if that is what all send at.
    full_power_channel: Complex[Array, "aps antennas users *slots"] | None
    faults: list[Bool[Array, ""]]


class Sampled(NamedTuple):
    """What the front ends make of them. The samples are in units of each AP's own noise."""

    samples: Samples
    symbols: Complex[Array, "users data"]
    faults: list[Bool[Array, ""]]


def propagate(
    stages: Stages,
    power_key: PRNGKeyArray,
    fading_key: PRNGKeyArray,
    network: Network,
    slots: int,
    stored: Array | None,
) -> Propagated:
    """A `stored` channel takes the place of the fading."""
    faults = []
    if stages.power:
        shares = stages.power.powers(power_key, network)
        faults += power_faults(shares) if stages.power.label else []
    model = stages.fading or Stage(gaussian_fading)
    if stored is None:
        fading = model.fading(fading_key, network, slots)
        faults += fading_faults(fading) if model.label else []
    else:
        fading = Fading(stored, network.correlation)
    known_network = dataclasses.replace(
        network, correlation=fading.correlation, scattering=None, line_of_sight=None
    )
    if not stages.power:
        return Propagated(known_network, fading.channel, None, faults)
    amplitudes = safe.root(shares) if fading.channel.ndim == 3 else safe.root(shares)[:, None]
    known_network = dataclasses.replace(known_network, gains=network.gains * shares)
    return Propagated(
        known_network, safe.rescale(fading.channel, amplitudes), fading.channel, faults
    )


def sample(
    front_end: Stage | None,
    key: PRNGKeyArray,
    arrived: Propagated,
    pilots: Complex[Array, "users pilot_slots"],
    *,
    gain_errors: Float[Array, "aps users"],
    grid: Grid,
    rf_chains: int,
    modulation: Modulation,
) -> Sampled:
    """The samples, by slot. pcmc's front ends know the gains times `gain_errors`.

    A plugin gets the true ones.
    """
    channel, data_slots = arrived.channel, grid.data_slots
    if front_end is None and channel.ndim == 3 and grid.subcarriers == 1:
        # Switches look at nothing, so only the antennas that they take need noise.
        y, mask, symbols = draw_realization(
            key,
            channel,
            pilots,
            data_slots=data_slots,
            rf_chains=rf_chains,
            noise_variance=1.0,
            modulation=modulation,
        )
        return Sampled(Samples(y, mask, None, None), symbols, [])
    front_end, dtype = front_end or Stage(switches), channel.real.dtype
    symbol_key, front_end_key, noise_key = jax.random.split(key, 3)
    symbols = draw_symbols(symbol_key, len(pilots), data_slots, modulation, dtype)
    sent = grid.by_position(jnp.concatenate([pilots.astype(channel.dtype), symbols], axis=1))
    noise = complex_normal(noise_key, (sent.shape[1], *channel.shape[:2]), dtype)
    received = _through(channel, sent) + noise.transpose(1, 2, 0)
    network = arrived.network
    is_plugin = bool(front_end.label)
    if not is_plugin:
        network = dataclasses.replace(network, gains=network.gains * gain_errors)
    samples = front_end.samples(front_end_key, received, network, rf_chains)
    faults = front_end_faults(samples, rf_chains, grid.subcarriers) if is_plugin else []
    samples = samples._replace(y=grid.by_slot(samples.y), mask=grid.by_slot(samples.mask))
    if samples.noise_variance is not None:
        scale = jax.lax.rsqrt(samples.noise_variance)[:, None, None]
        samples = samples._replace(y=safe.rescale(samples.y, scale))
    return Sampled(samples, symbols, faults)


def equivalent_statistics(
    network: Network, samples: Samples
) -> tuple[Float[Array, "aps users"], Complex[Array, "aps users antennas antennas"] | None]:
    """The gains and the correlation of U·H/√v, for each AP's basis U and variance v."""
    gains, correlation = network.gains, network.correlation
    if samples.noise_variance is not None:
        gains = gains / samples.noise_variance[:, None]
    if samples.basis is not None and correlation is not None:
        basis = samples.basis[:, None]
        correlation = basis @ correlation @ basis.conj().mT
    return gains, correlation


def _through(channel: Array, sent: Complex[Array, "users slots"]) -> Array:
    if channel.ndim == 3:
        return product(channel, sent)
    links, symbols = Split.of(channel), Split.of(sent)
    real = links.real * symbols.real - links.imag * symbols.imag
    imag = links.real * symbols.imag + links.imag * symbols.real
    return jax.lax.complex(real.sum(2), imag.sum(2))
