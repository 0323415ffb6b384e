"""Which antennas the RF chains are switched to."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from pcmc.numerics.draws import uniform


def draw_chains(
    key: PRNGKeyArray, aps: int, antennas: int, rf_chains: int, slots: int
) -> Int[Array, "aps antennas slots"]:
    """The RF chain on each antenna, or −1; every subset of `rf_chains` antennas is as likely.

    Antennas are visited in turn, each taken with probability (chains left)/(antennas left).
    """
    uniforms = uniform(key, (slots, antennas, aps), jnp.float32).transpose(1, 2, 0)

    def visit(used: Array, antenna: tuple[Array, Array]) -> tuple[Array, Array]:
        draw, remaining = antenna
        taken = draw * remaining < (rf_chains - used).astype(jnp.float32)
        return used + taken, jnp.where(taken, used, -1)

    remaining = jnp.arange(antennas, 0, -1, dtype=jnp.float32)
    return lax.scan(visit, jnp.zeros((aps, slots), jnp.int32), (uniforms, remaining))[1].swapaxes(
        0, 1
    )


def chain_selectors(
    mask: Bool[Array, "aps antennas slots"], rf_chains: int
) -> Bool[Array, "rf_chains aps antennas slots"]:
    """The paper's C_m[t]: true where a chain is connected to an antenna."""
    antennas = jnp.arange(mask.shape[1])
    earlier = antennas[:, None] > antennas
    chain = jnp.sum(earlier[:, :, None] & mask[:, None], axis=2, dtype=jnp.int32)
    return mask & (chain == jnp.arange(rf_chains)[:, None, None, None])
