"""Which antennas the RF chains are switched to."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from pcmc.core.model.network import Network
from pcmc.core.model.stages import Samples
from pcmc.core.numerics import loops
from pcmc.core.numerics.checks import require, require_count
from pcmc.core.numerics.draws import uniform
from pcmc.core.numerics.xla_barriers import row_major

# Four decisions use up few of a draw's 23 bits.
_ANTENNAS_PER_DRAW = 4


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def draw_chains(
    key: PRNGKeyArray, aps: int, antennas: int, rf_chains: int, slots: int
) -> Int[Array, "aps antennas slots"]:
    """The RF chain on each antenna, or −1; every subset of `rf_chains` antennas is as likely.

    Antennas are visited in turn, each taken with probability (chains left)/(antennas left).
    """
    groups = -(-antennas // _ANTENNAS_PER_DRAW)
    draws = uniform(key, (slots, groups, aps), jnp.float32).transpose(1, 2, 0)
    remaining = antennas - jnp.arange(groups * _ANTENNAS_PER_DRAW, dtype=jnp.float32)

    def visit(used: Array, group: tuple[Array, Array]) -> tuple[Array, Array]:
        (draw, remaining), chains = group, []
        for left in jnp.maximum(remaining, 1):
            wanted, scaled = (rf_chains - used).astype(jnp.float32), draw * left
            taken = (scaled < wanted) | (wanted >= left)
            chains.append(jnp.where(taken, used, -1))
            # Stretched over its side of the decision, the draw is uniform again.
            draw = jnp.where(taken, scaled, jnp.maximum(scaled - wanted, 0))
            draw /= jnp.where(taken, wanted, left - wanted)
            used += taken
        return used, jnp.stack(chains, axis=1)

    inputs = (row_major(draws), remaining.reshape(groups, -1))
    chains = loops.scan(visit, jnp.zeros((aps, slots), jnp.int32), inputs)[1]
    return chains.swapaxes(0, 1).reshape(aps, -1, slots)[:, :antennas]


def draw_mask(
    key: PRNGKeyArray, shape: tuple[int, ...], rf_chains: int, subcarriers: int
) -> Bool[Array, "aps antennas slots"]:
    """`rf_chains` rows of each AP, drawn afresh for every OFDM symbol."""
    aps, antennas, slots = shape
    mask = draw_chains(key, aps, antennas, rf_chains, slots // subcarriers) >= 0
    return jnp.repeat(mask, subcarriers, axis=2)


def switches(key: PRNGKeyArray, received: Array, network: Network, *, rf_chains: int) -> Samples:
    """The default front end: `rf_chains` antennas of each AP, drawn for every OFDM symbol."""
    mask = draw_mask(key, received.shape, rf_chains, network.subcarriers)
    return Samples(jnp.where(mask, received, 0), mask)


def count_chains(mask: Bool[Array, "aps antennas slots"], rf_chains: int | None) -> int:
    """The most antennas that a slot may observe. A traced mask cannot be checked against it."""
    if rf_chains is None:
        return mask.shape[1]
    require_count("rf_chains", rf_chains, most=mask.shape[1])
    if not isinstance(mask, jax.core.Tracer):
        most = np.asarray(mask).sum(1).max()
        require(
            most <= rf_chains, f"`rf_chains` is {rf_chains}, but a slot observes {most} antennas"
        )
    return rf_chains


def chain_selectors(
    mask: Bool[Array, "aps antennas slots"], rf_chains: int
) -> Bool[Array, "rf_chains aps antennas slots"]:
    """The paper's C_m[t]: true where a chain is connected to an antenna."""
    antennas = jnp.arange(mask.shape[1])
    earlier = antennas[:, None] > antennas
    chain = jnp.sum(earlier[:, :, None] & mask[:, None], axis=2, dtype=jnp.int32)
    return mask & (chain == jnp.arange(rf_chains)[:, None, None, None])
