"""Scores of one realization."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.estimators.detection import whiten
from pcmc.model.signals import Modulation, decide, nearest_levels
from pcmc.model.switches import count_chains
from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked


@checked
def nmse(
    estimate: Complex[Array, "aps antennas users"],
    channel: Complex[Array, "aps antennas users"],
    *,
    per_ap: bool = False,
) -> Float[Array, ""]:
    """‖Ĥ − H‖²/‖H‖²; with `per_ap`, the mean of that ratio over the APs that have a channel."""
    axes = (1, 2) if per_ap else (0, 1, 2)
    inverse = 1 / safe.magnitude(channel, axes)
    error = jnp.sum(safe.power(safe.rescale(estimate - channel, inverse)), axes)
    energy = jnp.sum(safe.power(safe.rescale(channel, inverse)), axes)
    return jnp.sum(safe.divide(error, energy)) / jnp.sum(energy > 0, dtype=energy.dtype)


@checked
def symbol_error_rate(
    statistic: Complex[Array, "users data"],
    symbols: Complex[Array, "users data"],
    *,
    modulation: Modulation = "qpsk",
) -> Float[Array, ""]:
    """The share of wrong decisions, or NaN if the statistic is not finite."""
    decided = nearest_levels(decide(statistic, modulation), modulation)
    wrong = jnp.any(decided != nearest_levels(symbols, modulation), axis=0)
    return jnp.where(jnp.isfinite(statistic).all(), wrong.mean(dtype=symbols.real.dtype), jnp.nan)


@checked
def spectral_efficiency(
    estimate: Complex[Array, "aps antennas users"],
    channel: Complex[Array, "aps antennas users"],
    mask: Bool[Array, "aps antennas data"],
    *,
    noise_variance: Scalar,
    pilot_slots: int,
    rf_chains: int | None = None,
) -> Float[Array, " users"]:
    """Uplink bit/s/Hz of each user, with LMMSE combining at the APs and their sum at the CPU.

    The CPU knows each user's mean effective gain over the block. Its variation with the
    switches counts as noise, and pilot slots carry no data.
    """
    unit = safe.magnitude(channel)
    estimate, channel = safe.rescale(estimate, 1 / unit), safe.rescale(channel, 1 / unit)
    noise = safe.in_squared_units(noise_variance, unit)
    chains, slots = count_chains(mask, rf_chains), mask.shape[2]

    def combiner(column: Array) -> Array:
        target = jnp.broadcast_to(column[..., None], mask.shape)
        return whiten(target, mask, estimate, noise.reshape(1, 1, 1), chains)

    combiners = jax.vmap(combiner, in_axes=2)(estimate)
    effective = jnp.einsum("kmnt,mnj->kjt", combiners.conj(), channel)
    useful = jnp.diagonal(effective.mean(2))
    stray = effective - jnp.diag(useful)[..., None]
    disturbance = safe.power(stray).sum((1, 2)) + noise * safe.power(combiners).sum((1, 2, 3))
    ratio = safe.divide(slots * safe.power(useful), disturbance)
    return slots / (slots + pilot_slots) * jnp.log2(1 + ratio)
