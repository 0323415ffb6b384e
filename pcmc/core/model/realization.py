"""One coherence block, from the channel to the samples that the APs keep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int, PRNGKeyArray

from pcmc.core.model.signals import Modulation, draw_symbols
from pcmc.core.model.switches import draw_chains
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.draws import complex_normal
from pcmc.core.numerics.planes import product
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE


class Realization(NamedTuple):
    y: Complex[Array, "aps antennas slots"]
    mask: Bool[Array, "aps antennas slots"]
    symbols: Complex[Array, "users data"]


@checked(data_slots=COUNT, rf_chains=COUNT, noise_variance=NON_NEGATIVE, powers=NON_NEGATIVE)
def draw_realization(
    key: PRNGKeyArray,
    channel: Complex[Array, "aps antennas users"],
    pilots: Complex[Array, "users pilot_slots"],
    *,
    data_slots: int,
    rf_chains: int,
    noise_variance: Scalar,
    powers: Float[Array, " users"] | None = None,
    modulation: Modulation = "qpsk",
) -> Realization:
    """One block: Y = H·diag(√powers)·[P, D] + N on the switched antennas, and zero elsewhere.

    Draws are made slot by slot, so a longer block extends a shorter one with the same key.

    Args:
        key: One random key, as from `jax.random.key(0)`.
        channel: H, complex, (aps, antennas, users), in any unit of amplitude.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.
        data_slots: τ_d (static).
        rf_chains: N_r (static): how many antennas each AP samples, at random, in each slot.
        noise_variance: The noise of one sample, in the units of |channel|².
        powers: (users,), linear factors on the transmit power. Default: ones.
        modulation: "qpsk", "16qam", "64qam" or "256qam".

    Returns:
        `y` and `mask`, each (aps, antennas, slots), and the payload `symbols`, (users, data_slots).

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> y.shape, symbols.shape
        ((3, 2, 8), (1, 7))
    """
    aps, antennas, users = channel.shape
    require_count("data_slots", data_slots)
    require_count("rf_chains", rf_chains, most=antennas)
    symbol_key, switch_key, noise_key = jax.random.split(key, 3)
    slots, dtype = pilots.shape[1] + data_slots, channel.real.dtype
    symbols = draw_symbols(symbol_key, users, data_slots, modulation, dtype)
    sent = jnp.concatenate([pilots.astype(channel.dtype), symbols], axis=1)
    if powers is not None:
        sent = safe.rescale(sent, safe.root(powers)[:, None].astype(dtype))
    chains = draw_chains(switch_key, aps, antennas, rf_chains, slots)
    # Noise is drawn per RF chain: an antenna that is not sampled needs none.
    noise = complex_normal(noise_key, (slots, aps, rf_chains), dtype).transpose(1, 2, 0)
    deviation = (
        noise_variance**0.5 if isinstance(noise_variance, float) else safe.root(noise_variance)
    )
    y = switched_samples(channel, sent, chains, safe.rescale(noise, jnp.asarray(deviation, dtype)))
    return Realization(y, chains >= 0, symbols)


def switched_samples(
    channel: Complex[Array, "aps antennas users"],
    sent: Complex[Array, "users slots"],
    chains: Int[Array, "aps antennas slots"],
    noise: Complex[Array, "aps rf_chains slots"],
) -> Complex[Array, "aps antennas slots"]:
    """`chains` has the RF chain on each antenna, or −1."""
    noise = jnp.take_along_axis(noise, jnp.maximum(chains, 0), axis=1, mode="promise_in_bounds")
    return jnp.where(chains >= 0, product(channel, sent) + noise, 0)
