"""Scores of one realization."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.model.grid import with_slots
from pcmc.core.model.signals import Modulation, amplitudes, decide, nearest_levels
from pcmc.core.model.switches import count_chains
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.receiver.detection import whiten


@checked()
def nmse(
    estimate: Complex[Array, "aps antennas users"] | Complex[Array, "aps antennas users slots"],
    channel: Complex[Array, "aps antennas users"] | Complex[Array, "aps antennas users slots"],
    *,
    per_ap: bool = False,
) -> Float[Array, ""]:
    """The normalised squared error: NMSE = ‖Ĥ − H‖²/‖H‖².

    Args:
        estimate: Ĥ, complex, (aps, antennas, users), in any unit.
        channel: H, with the same shape and unit. If either has a last axis of slots, both sums are
            over those too.
        per_ap: True takes the ratio at each AP, and averages over those that have a channel.

    Returns:
        A linear scalar.

    Examples:
        >>> import numpy as np, pcmc
        >>> channel = np.ones((3, 2, 1), complex)
        >>> float(pcmc.nmse(channel / 2, channel))
        0.25
    """
    if estimate.ndim != channel.ndim:
        estimate, channel = jnp.broadcast_arrays(with_slots(estimate), with_slots(channel))
    axes = tuple(range(1 if per_ap else 0, channel.ndim))
    inverse = 1 / safe.magnitude(channel, axes)
    error = jnp.sum(safe.power(safe.rescale(estimate - channel, inverse)), axes)
    energy = jnp.sum(safe.power(safe.rescale(channel, inverse)), axes)
    return jnp.sum(safe.divide(error, energy)) / jnp.sum(energy > 0, dtype=energy.dtype)


@checked()
def symbol_error_rate(
    statistic: Complex[Array, "users data"],
    symbols: Complex[Array, "users data"],
    *,
    modulation: Modulation = "qpsk",
) -> Float[Array, ""]:
    """SER = wrong decisions / symbols, with each user's statistic first scaled to unit power.

    Args:
        statistic: Complex, (users, data), on any scale, such as the sum of the APs' statistics.
        symbols: The payload, complex, (users, data), of unit mean power.
        modulation: "qpsk", "16qam", "64qam" or "256qam".

    Returns:
        A scalar from 0 to 1, or NaN if the statistic is not finite.

    Examples:
        >>> import numpy as np, pcmc
        >>> symbols = np.full((1, 2), (1 + 1j) / 2**0.5)
        >>> float(pcmc.symbol_error_rate([[3 + 2j, -1 + 2j]], symbols))
        0.5
    """
    decided = safe.propagate_nan(decide(statistic, modulation), statistic)
    return share_wrong(decided, symbols, modulation)


def share_wrong(decided: Array, symbols: Array, modulation: Modulation) -> Float[Array, ""]:
    wrong = jnp.any(nearest_levels(decided, modulation) != nearest_levels(symbols, modulation), 0)
    return jnp.where(jnp.isfinite(decided).all(), wrong.mean(dtype=symbols.real.dtype), jnp.nan)


def share_of_bits_wrong(decided: Array, symbols: Array, modulation: Modulation) -> Float[Array, ""]:
    """The bit error rate, with a Gray code in each real dimension."""
    changed = nearest_levels(decided, modulation) ^ nearest_levels(symbols, modulation)
    wrong = jax.lax.population_count(changed ^ (changed >> 1))
    return wrong.mean(dtype=symbols.real.dtype) / math.log2(len(amplitudes(modulation)))


@checked(noise_variance=NON_NEGATIVE, pilot_slots=NON_NEGATIVE, rf_chains=COUNT)
def spectral_efficiency(
    estimate: Complex[Array, "aps antennas users"] | Complex[Array, "aps antennas users data"],
    channel: Complex[Array, "aps antennas users"] | Complex[Array, "aps antennas users data"],
    mask: Bool[Array, "aps antennas data"],
    *,
    noise_variance: Scalar,
    pilot_slots: int,
    rf_chains: int | None = None,
) -> Float[Array, " users"]:
    """Each user's uplink rate, with LMMSE combining at the APs and a plain sum of their outputs.

    SE = τ_d/τ_c·log2(1 + SINR). The decoder knows each user's mean effective gain over the block;
    its variation from slot to slot counts as noise.

    Args:
        estimate: Ĥ, complex, (aps, antennas, users), from which the combiners are built.
        channel: H, with the same shape, in the same unit of amplitude. Either may have a last axis
            of data slots.
        mask: Boolean, (aps, antennas, data): the switches in the data slots.
        noise_variance: The noise of one sample, in the units of |channel|².
        pilot_slots: τ_p; these slots carry no data.
        rf_chains: The most antennas that any slot observes (static); it only saves work.

    Returns:
        bit/s/Hz, (users,).

    Examples:
        >>> import numpy as np, pcmc
        >>> h, mask = np.ones((1, 3, 1), complex), np.ones((1, 3, 9), bool)
        >>> rate = pcmc.spectral_efficiency(h, h, mask, noise_variance=1, pilot_slots=1)
        >>> round(float(rate[0]), 3)
        1.8
    """
    unit = safe.magnitude(channel)
    estimate, channel = safe.rescale(estimate, 1 / unit), safe.rescale(channel, 1 / unit)
    noise = safe.in_squared_units(noise_variance, unit)
    chains, slots = count_chains(mask, rf_chains), mask.shape[2]

    def combiner(column: Array) -> Array:
        target = jnp.broadcast_to(column, mask.shape)
        return whiten(target, mask, estimate, noise.reshape(1, 1, 1), chains)

    combiners = jax.vmap(combiner, in_axes=2)(with_slots(estimate))
    product = "kmnt,mnj->kjt" if channel.ndim == 3 else "kmnt,mnjt->kjt"
    effective = jnp.einsum(product, combiners.conj(), channel)
    useful = jnp.diagonal(effective.mean(2))
    stray = effective - jnp.diag(useful)[..., None]
    disturbance = safe.power(stray).sum((1, 2)) + noise * safe.power(combiners).sum((1, 2, 3))
    ratio = safe.divide(slots * safe.power(useful), disturbance)
    return slots / (slots + pilot_slots) * jnp.log2(1 + ratio)
