"""Front ends other than the paper's switches: fixed antennas, and beams from phase shifters."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, PRNGKeyArray

from pcmc.core.model.network import Network
from pcmc.core.model.stages import Samples
from pcmc.core.model.switches import draw_mask


def fixed(key: PRNGKeyArray, received: Array, network: Network, *, rf_chains: int) -> Samples:
    """`rf_chains` antennas of each AP, drawn once for the block."""
    mask = jnp.broadcast_to(draw_mask(key, (*received.shape[:2], 1), rf_chains, 1), received.shape)
    return Samples(jnp.where(mask, received, 0), mask)


def beams(key: PRNGKeyArray, received: Array, network: Network, *, rf_chains: int) -> Samples:
    """`rf_chains` beams of the codebook, drawn afresh for every OFDM symbol."""
    return _on_beams(received, draw_mask(key, received.shape, rf_chains, network.subcarriers))


def strongest_beams(
    key: PRNGKeyArray, received: Array, network: Network, *, rf_chains: int
) -> Samples:
    """The beams with the most mean power at each AP. Without correlation, the first ones."""
    aps, antennas, _ = received.shape
    power = jnp.zeros((aps, antennas))
    if network.correlation is not None:
        covariance = jnp.sum(network.gains[..., None, None] * network.correlation, axis=1)
        rows = codebook(antennas, received.dtype)
        power = jnp.sum((rows @ covariance) * rows.conj(), axis=2).real
    is_taken = jnp.argsort(jnp.argsort(-power, axis=1), axis=1) < rf_chains
    return _on_beams(received, jnp.broadcast_to(is_taken[..., None], received.shape))


def codebook(antennas: int, dtype: jnp.dtype) -> Complex[Array, "beams antennas"]:
    """The unitary DFT matrix, whose entries all have one modulus."""
    return jnp.asarray(np.fft.fft(np.eye(antennas), norm="ortho"), dtype)


def _on_beams(received: Array, mask: Bool[Array, "aps beams slots"]) -> Samples:
    basis = codebook(received.shape[1], received.dtype)
    turned = jnp.fft.fft(received, axis=1, norm="ortho")
    return Samples(jnp.where(mask, turned, 0), mask, basis)
