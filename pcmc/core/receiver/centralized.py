"""Detection at the central processor, from every AP's raw samples."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.lapack import solve_hermitian
from pcmc.core.receiver.likelihood import noise_floor


def centralized_terms(
    data: Complex[Array, "aps antennas data"],
    mask: Bool[Array, "aps antennas data"],
    channel: Complex[Array, "aps antennas users"],
    error: Float[Array, "aps antennas users"],
    noise_variance: Scalar,
) -> Complex[Array, "aps users data"]:
    """Each AP's term of the unbiased LMMSE symbols. The estimate's `error` counts as noise."""
    least = noise_floor(error.dtype) * safe.power(channel).sum(2)
    scale = safe.divide(1.0, safe.root(jnp.maximum(noise_variance + error.sum(2), least)))
    rows, samples = safe.rescale(channel, scale[..., None]), safe.rescale(data, scale[..., None])
    pairs = rows.conj()[..., None] * rows[..., None, :]
    grams = jnp.einsum("mnt,mnij->tij", mask.astype(error.dtype), pairs)
    identity = jnp.broadcast_to(jnp.eye(grams.shape[1], dtype=grams.dtype), grams.shape)
    inverses = solve_hermitian(grams + identity, identity)
    gain = jnp.einsum("tij,tji->it", inverses, grams).real
    matched = jnp.einsum("mnk,mnt->mkt", rows.conj(), jnp.where(mask, samples, 0))
    return safe.rescale(jnp.einsum("tij,mjt->mit", inverses, matched), safe.divide(1.0, gain))
